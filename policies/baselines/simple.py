"""The two policies that anything sensible must beat."""

import numpy as np

from madvm_env.arrays import Floats, Ints, Observation
from madvm_env.errors import check_count
from madvm_env.model.state import State
from madvm_env.model.transition import try_action

from ..base import OnlinePolicy, Policy


class Static(Policy):
    """Keeps the initial placement for ever, and each arrival's provisional host."""

    def act(self, observation: Observation) -> Ints:
        return np.array(observation["placement"])


class Random(OnlinePolicy):
    """Sends as many random VMs as the cap allows to random hosts, where they have the memory.

    Args:
        seed: A seed of its own, in place of the episode's.
    """

    def __init__(self, seed: int | None = None) -> None:
        self._seed = None if seed is None else check_count("seed", seed, 0)

    def _start(self, history: Floats) -> None:
        if self._seed is not None:
            self.rng = np.random.default_rng(self._seed)

    def _plan(self, state: State) -> Ints:
        wish = self._wish(state, np.flatnonzero(state.vms["had_host"]))
        arriving = state.vms["arriving"]
        wish[arriving] = self.rng.integers(len(self._hosts), size=np.count_nonzero(arriving))
        return wish

    def _decide(self, state: State) -> Ints:
        return try_action(self._model, state, self._wish(state, np.arange(len(state.vms))))[0]

    def _wish(self, state: State, among: Ints) -> Ints:
        wish = state.placement.copy()
        count = min(self._model.max_moves, len(among))
        movers = among[self.rng.choice(len(among), count, replace=False)]
        wish[movers] = self.rng.integers(len(self._hosts), size=count)
        return wish
