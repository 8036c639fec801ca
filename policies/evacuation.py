"""The rule by which the baselines empty hosts whose outage is announced.

Such a host takes no more VMs. Its VMs leave at once, before any other moves and as fast as the cap
and their copies allow. The host that goes down first is emptied first.
"""

import numpy as np

from madvm_env.arrays import Bools, Floats, Ints, Records
from madvm_env.compiled import kernel, lean_kernel
from madvm_env.model.cost import SLACK, host_usage, is_overloaded, move_vm
from madvm_env.model.max_tree import NOWHERE
from madvm_env.model.rules import fits, may_go
from madvm_env.model.state import NOTHING_ANNOUNCED, Dynamics, State, placed_vms
from madvm_env.model.timing import copy_slots

SPARE_SLOTS = 1  # before a deadline, for moves that turn out too slow or find no host


def cordoned(state: State) -> State:
    """As if every announced host were down, so that the rules let no VM go there.

    It shares the placement and the VMs with ``state``.
    """
    return state._replace(down_in=np.minimum(state.down_in, 0))


def must_leave(state: State, dynamics: Dynamics) -> Ints:
    """The VMs on announced hosts that can move: by deadline, and then the quickest first."""
    vms = state.vms
    deadlines = state.down_in[state.placement]
    is_quick_enough = copy_slots(dynamics, state.vms) <= 1 + SLACK
    can_move = placed_vms(state) & vms["had_host"] & ~vms["pinned"] & is_quick_enough
    leavers = np.flatnonzero(can_move & (deadlines > 0))
    order = np.lexsort((vms["memory_mb"][leavers], state.placement[leavers], deadlines[leavers]))
    return leavers[order]


def within_a_slot(state: State, dynamics: Dynamics, leavers: Ints) -> Ints:
    """Those of ``must_leave`` that their hosts have the time to send in this slot."""
    return leavers[_sending_slots(state, dynamics, leavers) <= 1 + SLACK]


def slots_needed(state: State, dynamics: Dynamics, leavers: Ints, cap: int) -> Floats:
    """For each of ``must_leave``: the slots until it has left, if they leave in that order."""
    by_cap = np.arange(1, len(leavers) + 1) / max(cap, 1)
    return np.asarray(np.maximum(by_cap, _sending_slots(state, dynamics, leavers)))


def _sending_slots(state: State, dynamics: Dynamics, leavers: Ints) -> Floats:
    """The time that each one's host needs to send it and those before it."""
    own = copy_slots(dynamics, state.vms)[leavers]
    total = own.cumsum()
    is_first = np.diff(state.placement[leavers], prepend=NOWHERE) != 0
    of_earlier_hosts = np.maximum.accumulate(np.where(is_first, total - own, 0.0))
    return np.asarray(total - of_earlier_hosts)


def urgent_hosts(state: State, dynamics: Dynamics, leavers: Ints, cap: int) -> Bools:
    """``[hosts]``: those that cannot wait for a good place for their VMs."""
    deadlines = state.down_in[state.placement[leavers]]
    is_late = slots_needed(state, dynamics, leavers, cap) + SPARE_SLOTS >= deadlines
    latest = deadlines[is_late].max(initial=0)  # the earlier ones would hold it up
    return np.asarray((state.down_in > 0) & (state.down_in <= latest))


@kernel
def rescue(hosts: Records, state: State, leavers: Ints, is_urgent: Bools, cap: int) -> int:
    """Move those that have a place to go, up to the cap. Return how many moved."""
    usage = host_usage(len(hosts), state.vms, state.placement, state.demand)
    made = 0
    for vm in leavers:
        if made == cap:
            break
        source = state.placement[vm]
        target = _refuge(hosts, usage, state, vm, is_urgent[source])
        if target != NOWHERE:
            move_vm(usage[source], usage[target], state.vms[vm], state.demand[vm])
            state.placement[vm] = target
            made += 1
    return made


@lean_kernel
def _refuge(hosts: Records, usage: Records, state: State, vm: int, is_urgent: bool) -> int:
    """The least loaded host with room, awake if possible, and with no outage announced.

    If time is short and there is none, any will do that goes down later than the VM's own.
    """
    deadline = state.down_in[state.placement[vm]]
    best = NOWHERE
    lowest = (True, True, True, np.inf)
    for host in range(len(hosts)):
        is_announced = state.down_in[host] != NOTHING_ANNOUNCED
        if is_announced and state.down_in[host] <= deadline:
            continue
        if not may_go(hosts, usage, state, vm, host):
            continue
        load = usage[host]["load"] + state.demand[vm]
        is_crowded = is_overloaded(hosts[host], load) or not fits(hosts, usage, state, vm, host)
        is_asleep = usage[host]["vms"] == 0
        if (is_announced or (is_crowded and not is_asleep)) and not is_urgent:
            continue
        rank = (is_announced, is_crowded, is_asleep and not is_crowded, load / hosts[host]["cores"])
        if rank < lowest:
            best = host
            lowest = rank
    return best
