"""Each VM's Markov chain, as the user's function ``transitions`` estimates it."""

from collections.abc import Callable

import numpy as np

from madvm_env.arrays import Floats, Ints
from madvm_env.model.cost import SLACK

from .levels import Levels

_RESTART_CHANCE = 1e-30


class OwnChains:
    """It answers what a ``TransitionWindow`` does. A VM's first level fills the slots before it."""

    def __init__(
        self, levels: Levels, window_slots: int, history: Floats, estimate: Callable[..., Floats]
    ) -> None:
        self.levels = levels
        self._estimate = estimate
        self._length = window_slots + 1
        self._path = np.array([levels.nearest(demand) for demand in history[-self._length :]])
        self._update()

    @property
    def current(self) -> Ints:
        return np.asarray(self._path[-1])

    def observe(self, demand: Floats) -> None:
        self._path = np.vstack([self._path, self.levels.nearest(demand)])[-self._length :]
        self._update()

    def restart(self, vms: Ints, demand: Floats) -> None:
        self._path[:, vms] = self.levels.of_some(vms).nearest(demand)
        self._update()

    def next_level_chances(self) -> Floats:
        return np.asarray(self._transitions[np.arange(len(self.current)), self.current])

    def expected_next(self) -> Floats:
        return np.asarray((self.next_level_chances() * self.levels.in_cores()).sum(axis=1))

    def features(self) -> Floats:
        unit = self.levels.unit
        mean = (long_run_shares(self._transitions, self.current) * unit).sum(axis=1)
        level = np.minimum(np.searchsorted(unit, mean - SLACK), len(unit) - 1)
        return np.asarray(unit[level] * self.levels.scale)

    def _update(self) -> None:
        self._transitions = self._estimate(self._path.copy(), len(self.levels.unit))


def long_run_shares(transitions: Floats, current: Ints) -> Floats:
    """``[vms, levels]``: the share of its time that each VM will spend at each level.

    A chain may have several closed sets of levels. So an extra state 0 is added, to which every
    level leads with a tiny chance, and which leads to the current level. That chain has just one
    balance, which the elimination of Grassmann, Taksar and Heyman finds without any subtraction.
    """
    n_vms, n_levels, _ = transitions.shape
    size = n_levels + 1
    flows = np.zeros((size, size, n_vms))
    flows[1:, 1:] = transitions.transpose(1, 2, 0)
    flows[1:, 0] = _RESTART_CHANCE
    flows[0, 1 + current, np.arange(n_vms)] = 1.0
    for last in range(n_levels, 0, -1):
        flows[:last, last] /= flows[last, :last].sum(axis=0)
        flows[:last, :last] += flows[:last, last, None] * flows[last, :last]

    weights = np.ones((size, n_vms))
    for state in range(1, size):
        weights[state] = (weights[:state] * flows[:state, state]).sum(axis=0)
    return np.asarray((weights[1:] / weights[1:].sum(axis=0)).T)
