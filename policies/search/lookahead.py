"""How much the slots after the next one count.

A shortage that is some slots away costs nothing if there is time to prevent it later. So a slot
counts only as far as the migrations that it calls for exceed those that the cap allows until then.
"""

import math

import numpy as np

from madvm_env.arrays import Floats, Ints
from madvm_env.compiled import kernel

LEADS = np.array([2, 3, 4, 6, 9, 14, 21, 32, 48, 72])
"""The later slots that are looked at, where 1 is the next. Each stands for those around it."""

_SLOTS_STOOD_FOR = np.gradient(LEADS)
_WEIGHT = 0.02  # of a slot with no time to spare, where the next has 1; more wastes power
_LEAST_WEIGHT = 1e-4  # below this, a slot is not worth the planner's time


def leads_within(n_vms: int, max_moves: int) -> Ints:
    """Nothing needs preparing for longer than it takes to move every VM, and a little more."""
    slots_to_move_all = math.ceil(n_vms / max(max_moves, 1))
    return LEADS[1.5 * slots_to_move_all + 1 >= LEADS]


def weights_of(next_slot: Floats, later: Floats, placement: Ints, max_moves: int) -> Floats:
    """A weight for each row of ``later[leads, vms]``, which has the first of ``LEADS``."""
    count = len(later)
    needed = _moves_needed(next_slot, later, placement, placement.max(initial=0) + 1)
    possible = max(max_moves, 1) * (LEADS[:count] - 1)
    urgency = np.minimum(needed / possible, 1)
    weights = _WEIGHT * _SLOTS_STOOD_FOR[:count] * np.square(np.square(urgency))
    return np.where(weights < _LEAST_WEIGHT, 0.0, weights)


@kernel
def _moves_needed(next_slot: Floats, later: Floats, placement: Ints, n_hosts: int) -> Floats:
    """For each later slot, the VMs that must leave for no host's load to rise.

    That hardly depends on how full the hosts are, so preparing does not end the reason to prepare.
    """
    vms = np.zeros(n_hosts)
    loads = np.zeros(n_hosts)
    for vm in range(len(placement)):
        if placement[vm] >= 0:
            vms[placement[vm]] += 1
            loads[placement[vm]] += next_slot[vm]
    needed = np.zeros(len(later))
    for lead in range(len(later)):
        later_loads = np.zeros(n_hosts)
        for vm in range(len(placement)):
            if placement[vm] >= 0:
                later_loads[placement[vm]] += later[lead, vm]
        for host in range(n_hosts):
            if later_loads[host] > max(loads[host], 0.0):
                needed[lead] += vms[host] * (1 - loads[host] / later_loads[host])
    return needed
