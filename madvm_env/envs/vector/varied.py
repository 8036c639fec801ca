"""Batches with ``vary``. Their copies differ in their hosts, so each is stepped by itself."""

from collections.abc import Callable
from typing import Any

import gymnasium
import numpy as np
from gymnasium.vector import AutoresetMode, SyncVectorEnv

from ...arrays import Bools
from ...errors import check_count
from .autoreset import as_autoreset_mode, as_step_limit


class VariedBatch(SyncVectorEnv):
    """``make`` gives one copy."""

    def __init__(
        self,
        num_envs: int,
        make: Callable[[], gymnasium.Env[Any, Any]],
        autoreset_mode: AutoresetMode | str,
        max_episode_steps: int | None,
    ) -> None:
        limit = as_step_limit(max_episode_steps)

        def make_copy() -> gymnasium.Env[Any, Any]:
            if limit == np.inf:
                return make()
            return gymnasium.wrappers.TimeLimit(make(), int(limit))

        makers = [make_copy] * check_count("num_envs", num_envs)
        super().__init__(makers, autoreset_mode=as_autoreset_mode(autoreset_mode))
        self.metadata = self.metadata | {"autoreset_mode": self.autoreset_mode}

    def action_masks(self) -> Bools:
        """In a view, ``[copies, actions]``: which actions are allowed now."""
        return np.array(self.call("action_masks"))
