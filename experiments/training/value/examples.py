"""What a value agent learns from: hosts that it filled, and the shortage that their VMs then had.

Demand does not depend on the placement. So one host in one slot also shows what the same VMs would
have lacked in the later slots, and on a larger or a smaller host. That is far more than one cost.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from madvm_env.arrays import Bools, Floats, Ints
from madvm_env.policies.value.estimator import LearnedEstimator
from madvm_env.policies.value.inputs import PRESENT_USE, SLOW_VARIANCE, Inputs, lead_weights

_VMS_PER_SLOT = 64  # that are kept, on average; more would fill the memory with like examples
_OTHER_CAPACITIES = 7
_LEAST_ROOM = np.arcsinh(-3.0)  # of those, in the host's deviations
_MOST_ROOM = np.arcsinh(30.0)
_LEAST_SCALE = 0.005  # of the capacity


class Examples(NamedTuple):
    """Each host counts as a fleet of its own in ``inputs``, and its VMs' rows are together."""

    inputs: Inputs
    capacities: Any  # [hosts, tries]: its own, and some others
    shortages: Any  # [hosts, tries]: the mean over the horizon at each of those
    scales: Any  # [hosts]: the size of its usual error

    def some(self, first: int, end: int) -> "Examples":
        """Those of the hosts from ``first`` to before ``end``."""
        vms, parts, ceilings, fleets, host_of_vm = self.inputs
        rows = slice(*np.searchsorted(host_of_vm, [first, end]))
        hosts = slice(first, end)
        inputs = Inputs(
            vms[rows], parts[rows], ceilings[rows], fleets[hosts], host_of_vm[rows] - first
        )
        return Examples(inputs, self.capacities[hosts], self.shortages[hosts], self.scales[hosts])


def joined(groups: Sequence[Examples]) -> Examples:
    host_counts = [len(group.scales) for group in groups]
    firsts = np.cumsum([0, *host_counts[:-1]])
    renumbered = []
    for group, first in zip(groups, firsts, strict=True):
        renumbered.append(group.inputs._replace(fleet_of_vm=group.inputs.fleet_of_vm + first))
    return Examples(
        inputs=Inputs(*map(np.concatenate, zip(*renumbered, strict=True))),
        capacities=np.concatenate([group.capacities for group in groups]),
        shortages=np.concatenate([group.shortages for group in groups]),
        scales=np.concatenate([group.scales for group in groups]),
    )


class _Decision(NamedTuple):
    """One host, as the agent filled it for a slot."""

    slot: int
    seats: Ints
    capacity: float
    inputs: Inputs


class Recorder:
    """Follows one resource through an episode. ``capacities`` is ``[hosts]``."""

    def __init__(self, capacities: Floats, rng: np.random.Generator) -> None:
        self._capacities = capacities
        self._rng = rng
        self._vms_to_keep = 0  # a large host makes it negative, and then some slots are left out
        self._decisions: list[_Decision] = []
        self._use: list[Floats] = []
        self._alive: list[Bools] = []

    def add(self, estimator: LearnedEstimator, placement: Ints, use: Floats, alive: Bools) -> None:
        """After a slot. ``estimator`` is as it was for the decision, and the rest is the result."""
        slot = len(self._use)
        self._use.append(use)
        self._alive.append(alive)
        if estimator.inputs is None:
            return
        vms, parts, ceilings, fleet, _ = estimator.inputs
        hosts = placement[estimator.seats]
        self._vms_to_keep += _VMS_PER_SLOT
        for host in self._rng.permutation(np.unique(hosts)):
            capacity = self._capacities[host]
            if self._vms_to_keep <= 0:
                break
            if capacity == np.inf:
                continue
            rows = np.flatnonzero(hosts == host)
            inputs = Inputs(vms[rows], parts[rows], ceilings[rows], fleet, np.zeros_like(rows))
            self._decisions.append(_Decision(slot, estimator.seats[rows], capacity, inputs))
            self._vms_to_keep -= len(rows)
        self._vms_to_keep = min(self._vms_to_keep, 0)

    def examples(self, horizon: float) -> Examples | None:
        """In a random order. None if no host had a VM."""
        if not self._decisions:
            return None
        use = np.array(self._use)
        alive = np.array(self._alive)
        weights = lead_weights(horizon)
        examples = []
        for index in self._rng.permutation(len(self._decisions)):
            decision = self._decisions[index]
            coming = slice(decision.slot, decision.slot + len(weights))
            # Once a VM has left, its seat's use is another VM's.
            has_stayed = np.logical_and.accumulate(alive[coming, decision.seats])
            loads = (use[coming, decision.seats] * has_stayed).sum(axis=1)
            examples.append(self._example(decision, loads, weights[: len(loads)]))
        return joined(examples)

    def _example(self, decision: _Decision, loads: Floats, weights: Floats) -> Examples:
        totals = decision.inputs.parts.sum(axis=0)
        scale = np.sqrt(totals[SLOW_VARIANCE]) + _LEAST_SCALE * decision.capacity
        shares = (np.arange(_OTHER_CAPACITIES) + self._rng.random()) / _OTHER_CAPACITIES
        room = scale * np.sinh(_LEAST_ROOM + shares * (_MOST_ROOM - _LEAST_ROOM))
        capacities = np.append(decision.capacity, np.maximum(totals[PRESENT_USE] + room, scale))
        shortages = weights @ np.maximum(loads[:, None] - capacities, 0.0) / weights.sum()
        return Examples(
            inputs=decision.inputs,
            capacities=np.array([capacities], np.float32),
            shortages=np.array([shortages], np.float32),
            scales=np.array([scale], np.float32),
        )
