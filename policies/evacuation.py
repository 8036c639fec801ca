"""The rule by which the baselines empty hosts whose outage is announced.

Such a host takes no more VMs. Its VMs leave at once, before any other moves and as fast as the cap
and their copies allow. The host that goes down first is emptied first.

On it, the VMs with the most memory go first. Each goes where the policy would put an arrival, or
else to the least loaded host with room. When time runs out, any host will do that stays up for
longer. No other VM is moved aside to make room.
"""

from typing import NamedTuple

import numpy as np

from madvm_env.arrays import Bools, Floats, Ints, Records
from madvm_env.compiled import kernel, lean_kernel
from madvm_env.model.cost import SLACK, host_usage, is_overloaded, move_vm
from madvm_env.model.max_tree import NOWHERE
from madvm_env.model.reach import ALL_HOSTS, NO_HOST, reach_of
from madvm_env.model.rules import fits, may_go
from madvm_env.model.state import NOTHING_ANNOUNCED, Dynamics, State, placed_vms
from madvm_env.model.timing import awake_at_start, copy_slots

SPARE_SLOTS = 1  # before a deadline, for moves that turn out too slow or find no host


class Haste(NamedTuple):
    """How little time each host has left. Both are ``[hosts]``."""

    takes_any_host: Bools  # so its VMs cannot wait for a good place
    takes_no_waking: Bools  # its copies end in time only if none waits for a host to wake


def cordoned(state: State) -> State:
    """As if every announced host were down, so that the rules let no VM go there.

    It shares the placement and the VMs with ``state``.
    """
    return state._replace(down_in=np.minimum(state.down_in, 0))


def must_leave(state: State, dynamics: Dynamics) -> Ints:
    """The VMs on announced hosts that can move, by deadline and host.

    The longest copies come first, so that the short ones fill the gaps.
    """
    vms = state.vms
    deadlines = state.down_in[state.placement]
    is_quick_enough = copy_slots(dynamics, vms) <= 1 + SLACK
    can_move = placed_vms(state) & vms["had_host"] & ~vms["pinned"] & is_quick_enough
    leavers = np.flatnonzero(can_move & (deadlines > 0))
    order = np.lexsort((-vms["memory_mb"][leavers], state.placement[leavers], deadlines[leavers]))
    return leavers[order]


def within_a_slot(state: State, dynamics: Dynamics, leavers: Ints) -> Ints:
    """Those that their hosts have the time to send in this slot, if each is taken that fits."""
    busy = [0.0] * len(state.down_in)
    shares = copy_slots(dynamics, state.vms)[leavers].tolist()
    hosts = state.placement[leavers].tolist()
    is_taken = np.zeros(len(leavers), np.bool_)
    for index, (host, share) in enumerate(zip(hosts, shares, strict=True)):
        if busy[host] + share <= 1 + SLACK:
            busy[host] += share
            is_taken[index] = True
    return leavers[is_taken]


def slots_needed(state: State, dynamics: Dynamics, leavers: Ints, cap: int) -> Floats:
    """For each of ``must_leave``: the slots until it has left, if they leave in that order."""
    by_cap = np.arange(1, len(leavers) + 1) / max(cap, 1)
    own = copy_slots(dynamics, state.vms)[leavers]
    total = own.cumsum()
    is_first = np.diff(state.placement[leavers], prepend=NOWHERE) != 0
    of_earlier_hosts = np.maximum.accumulate(np.where(is_first, total - own, 0.0))
    return np.asarray(np.maximum(by_cap, total - of_earlier_hosts))


def haste_of(state: State, dynamics: Dynamics, leavers: Ints, cap: int) -> Haste:
    down_in = state.down_in
    hosts = state.placement[leavers]
    is_late = slots_needed(state, dynamics, leavers, cap) + SPARE_SLOTS >= down_in[hosts]
    latest = down_in[hosts[is_late]].max(initial=0)  # the earlier ones would hold it up

    sending = np.bincount(hosts, copy_slots(dynamics, state.vms)[leavers], len(down_in))
    waking = dynamics.wake_seconds / dynamics.slot_seconds
    return Haste(
        takes_any_host=(down_in > 0) & (down_in <= latest),
        takes_no_waking=(sending <= down_in) & (sending + waking > down_in),
    )


@kernel
def evacuate(
    hosts: Records,
    dynamics: Dynamics,
    state: State,
    leavers: Ints,
    wishes: Ints,
    haste: Haste,
    cap: int,
) -> int:
    """Move those that have a place to go, up to the cap. Return how many moved.

    Each goes to its host in ``wishes``, unless that is its own or the copy would not end in time.
    """
    homes = state.placement.copy()
    awake = awake_at_start(len(hosts), state)
    usage = host_usage(len(hosts), state.vms, state.placement, state.demand)
    made = 0
    for index, vm in enumerate(leavers):
        if made == cap:
            break
        reach = reach_of(dynamics, state, homes, vm)
        if reach == NO_HOST:
            continue
        source = homes[vm]
        target = wishes[index]
        may_wake = reach == ALL_HOSTS and not haste.takes_no_waking[source]
        is_quick = may_wake or awake[target]
        if target == source or not (is_quick and may_go(hosts, usage, state, vm, target)):
            is_urgent = haste.takes_any_host[source]
            target = _refuge(hosts, usage, state, vm, awake, may_wake, is_urgent)
            if target == NOWHERE and reach == ALL_HOSTS:
                target = _refuge(hosts, usage, state, vm, awake, True, is_urgent)
        if target != NOWHERE:
            move_vm(usage[source], usage[target], state.vms[vm], state.demand[vm])
            state.placement[vm] = target
            made += 1
    return made


@lean_kernel
def _refuge(
    hosts: Records,
    usage: Records,
    state: State,
    vm: int,
    awake: Bools,
    may_wake: bool,
    is_urgent: bool,
) -> int:
    """The least loaded host with room, in use if possible, and with no outage announced.

    If time is short and there is none, any will do that goes down later than the VM's own.
    """
    deadline = state.down_in[state.placement[vm]]
    best = NOWHERE
    lowest = (True, True, True, np.inf)
    for host in range(len(hosts)):
        is_announced = state.down_in[host] != NOTHING_ANNOUNCED
        if is_announced and state.down_in[host] <= deadline:
            continue
        if not ((may_wake or awake[host]) and may_go(hosts, usage, state, vm, host)):
            continue
        load = usage[host]["load"] + state.demand[vm]
        is_crowded = is_overloaded(hosts[host], load) or not fits(hosts, usage, state, vm, host)
        is_empty = usage[host]["vms"] == 0
        if (is_announced or (is_crowded and not is_empty)) and not is_urgent:
            continue
        rank = (is_announced, is_crowded, is_empty and not is_crowded, load / hosts[host]["cores"])
        if rank < lowest:
            best = host
            lowest = rank
    return best
