"""Each VM's Markov chain, estimated from a sliding window.

The estimate of P(i → j) is the count of i → j over the count of i. A level that was never left
stays put.
"""

import numpy as np
from numpy.typing import NDArray

from madvm_env.arrays import Floats, Ints
from madvm_env.compiled import kernel, lean_kernel
from madvm_env.model.cost import SLACK

from .levels import Levels

Counts = NDArray[np.int16 | np.int32]


class TransitionWindow:
    """Counts each VM's last ``window_slots`` transitions, at O(1) a VM and slot.

    ``born`` is each VM's first row of the history.
    """

    def __init__(
        self, levels: Levels, window_slots: int, history: Floats, born: Ints | int = 0
    ) -> None:
        n_vms = len(levels.scale)
        n_levels = len(levels.unit)
        self.levels = levels
        kind = np.int16 if window_slots < 2**15 else np.int32
        self.counts: Counts = np.zeros((n_vms, n_levels, n_levels), kind)
        self._visits: Counts = np.zeros((n_vms, n_levels), kind)  # the rows' sums
        self._path = np.zeros((window_slots + 1, n_vms), np.uint8)  # a ring of the last levels
        self._seen = 0
        skipped = max(len(history) - len(self._path), 0)
        self._ages = np.zeros(n_vms, np.int64) - np.maximum(born - skipped, 0)  # in slots seen
        for demand in history[-len(self._path) :]:
            self.observe(demand)

    def observe(self, demand: Floats) -> None:
        self.current = self.levels.nearest(demand)
        _slide(self.counts, self._visits, self._path, self._seen, self._ages, self.current)
        self._seen += 1

    def restart(self, vms: Ints, demand: Floats) -> None:
        """Forget these VMs' past. Their present demand is their first."""
        self.counts[vms] = 0
        self._visits[vms] = 0
        self._ages[vms] = 1
        self.current[vms] = self.levels.of_some(vms).nearest(demand)
        self._path[(self._seen - 1) % len(self._path), vms] = self.current[vms]

    def transitions(self) -> Floats:
        """``[vms, from, to]``."""
        visits = np.expand_dims(self._visits, 2)
        estimates: Floats = np.tile(np.eye(len(self.levels.unit)), (len(visits), 1, 1))
        np.divide(self.counts, visits, out=estimates, where=visits > 0)
        return estimates

    def next_level_chances(self) -> Floats:
        """``[vms, levels]``: the row of each VM's matrix that starts at its current level."""
        return _current_rows(self.counts, self._visits, self.current)

    def expected_next(self) -> Floats:
        """Each VM's expected next demand in cores."""
        # Not by @: BLAS would start threads, which spin and slow down runs that share the cores.
        return np.asarray(
            np.einsum("vl,l->v", self.next_level_chances(), self.levels.unit) * self.levels.scale
        )

    def features(self) -> Floats:
        """The paper's feature states in cores: long-run mean demand, rounded up to a level."""
        ring, n_vms = self._path.shape
        first = self._path[(self._seen - np.minimum(self._ages, ring)) % ring, np.arange(n_vms)]
        return _features(self.counts, self._visits, first, self.current, *self.levels)


@lean_kernel
def _slide(
    counts: Counts, visits: Counts, path: NDArray[np.uint8], seen: int, ages: Ints, new: Ints
) -> None:
    oldest = path[seen % len(path)]
    second_oldest = path[(seen + 1) % len(path)]
    latest = path[(seen - 1) % len(path)]
    for vm in range(len(new)):
        if ages[vm] >= len(path):
            counts[vm, oldest[vm], second_oldest[vm]] -= 1
            visits[vm, oldest[vm]] -= 1
        if ages[vm] > 0:
            counts[vm, latest[vm], new[vm]] += 1
            visits[vm, latest[vm]] += 1
        oldest[vm] = new[vm]
        ages[vm] += 1


@kernel
def _current_rows(counts: Counts, visits: Counts, current: Ints) -> Floats:
    rows = np.zeros(visits.shape)
    for vm, level in enumerate(current):
        if visits[vm, level] == 0:
            rows[vm, level] = 1.0
            continue
        share = 1.0 / visits[vm, level]
        for following in range(len(rows[vm])):
            rows[vm, following] = counts[vm, level, following] * share
    return rows


@kernel
def _features(
    counts: Counts,
    visits: Counts,
    first: NDArray[np.uint8],
    current: Ints,
    unit: Floats,
    scale: Floats,
) -> Floats:
    n_levels = len(unit)
    features = np.empty(len(current))
    visited = np.empty(n_levels, np.int64)
    flows = np.empty((n_levels, n_levels))
    weights = np.empty(n_levels)
    for vm, level in enumerate(current):
        if visits[vm, level] > 0:
            size = _list_visited(visits, vm, level, visited)
            if first[vm] == level:  # a closed path leaves each level as often as it enters it
                weights[:size] = 1.0
            else:
                _balance(counts[vm], visited, size, flows, weights)
            time = demand = 0.0
            for state in range(size):
                share = weights[state] * visits[vm, visited[state]]
                time += share
                demand += share * unit[visited[state]]
            level = 0
            while level < n_levels - 1 and unit[level] < demand / time - SLACK:
                level += 1
        features[vm] = unit[level] * scale[vm]
    return features


@lean_kernel
def _list_visited(visits: Counts, vm: int, current: int, visited: Ints) -> int:
    """List the levels in the window, the current one first, and count them."""
    visited[0] = current
    size = 1
    for level in range(len(visited)):
        if level != current and visits[vm, level] > 0:
            visited[size] = level
            size += 1
    return size


@lean_kernel
def _balance(counts: Counts, visited: Ints, size: int, flows: Floats, weights: Floats) -> None:
    """Solve the balance equations by the elimination of Grassmann, Taksar and Heyman.

    The counts come from one path that ends in state 0, so every state has a way there, and those
    that state 0 cannot reach get weight zero. Periodic chains need no special care.
    """
    for row in range(size):
        for column in range(size):
            flows[row, column] = counts[visited[row], visited[column]]
    for last in range(size - 1, 0, -1):
        leaving = 0.0
        for column in range(last):
            leaving += flows[last, column]
        for row in range(last):
            if flows[row, last] > 0:
                detour = flows[row, last] = flows[row, last] / leaving
                for column in range(last):
                    flows[row, column] += detour * flows[last, column]
    weights[0] = 1.0
    for state in range(1, size):
        inflow = 0.0
        for earlier in range(state):
            inflow += weights[earlier] * flows[earlier, state]
        weights[state] = inflow
