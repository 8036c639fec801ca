"""What ``gymnasium.make_vec`` gives for a view's id."""

from typing import Any

import numpy as np
from gymnasium.vector import AutoresetMode

from madvm_env.traces.leaks import warn_if_leaky

from ..arrays import Bools, Floats, Ints
from ..envs.vector.autoreset import AutoresetEnv, Figures, Info
from .catalog import rules_of, view_scenario
from .reward import Reward
from .rules import Features


class ViewVectorEnv(AutoresetEnv):
    """``num_envs`` copies of a view. In the move view, they may stand at different slots."""

    def __init__(
        self,
        num_envs: int = 1,
        *,
        view: str,
        autoreset_mode: AutoresetMode | str = AutoresetMode.NEXT_STEP,
        render_mode: str | None = None,
        **keywords: Any,
    ) -> None:
        rules = rules_of(view)
        super().__init__(num_envs, view_scenario(rules, **keywords), autoreset_mode, render_mode)
        self._rules, self._reward = rules(self.datacenter, self.num_envs), Reward(self.datacenter)
        warn_if_leaky(self.scenario.trace)
        self._set_spaces(self._rules.observation_space, self._rules.action_space)

    def action_masks(self) -> Bools:
        """``[copies, actions]``: which actions are allowed now. Action 0 always is."""
        return self._rules.masks.copy()

    def _play(self, which: Bools, actions: Any) -> tuple[Floats, Figures]:
        state = self._simulation.state
        decided, masked = self._rules.choose(which, actions, self.scenario.strict)
        figures = self._play_slot(decided, self._rules.actions(decided))
        rewards, floors = self._reward.of(decided, figures["cost"], state)
        self._see(decided)
        return rewards, figures | {"floor": floors, "slot_ended": decided, "action_masked": masked}

    def _see(self, which: Bools) -> None:
        state = self._simulation.state
        self._rules.see(which, state.expected() if self._simulation.model.dynamics else state)

    def _observe(self) -> Features:
        return self._rules.observations.copy()

    def _restart(self, which: Bools, placements: Ints | None = None) -> Info:
        info = super()._restart(which, placements)
        for copy in np.flatnonzero(which).tolist():
            self._rules.start(copy, info["history"][copy])
        self._see(which)
        return info
