"""Indexes that save a policy from scanning all VMs or all hosts for each move."""

from typing import NamedTuple

import numpy as np

from madvm_env.arrays import Bools, Floats, Ints, Records
from madvm_env.compiled import kernel, lean_kernel
from madvm_env.model.loops import filled
from madvm_env.model.max_tree import NOWHERE
from madvm_env.model.rules import is_down, pinned_vms
from madvm_env.model.state import State, placed_vms


class Guests(NamedTuple):
    """Each host's VMs as a linked list, in a fixed order of the VMs."""

    first: Ints  # [hosts]
    following: Ints  # [vms]
    rank: Ints  # [vms]


@kernel
def list_guests(n_hosts: int, placement: Ints, order: Ints) -> Guests:
    """``order`` has the VMs that are on a host."""
    guests = Guests(
        first=filled(n_hosts, NOWHERE),
        following=filled(len(placement), NOWHERE),
        rank=filled(len(placement), NOWHERE),
    )
    for rank in range(len(order) - 1, -1, -1):
        vm = order[rank]
        guests.rank[vm] = rank
        guests.following[vm] = guests.first[placement[vm]]
        guests.first[placement[vm]] = vm
    return guests


@kernel
def guests_of(guests: Guests, host: int, count: int) -> Ints:
    """The host's first ``count`` VMs. It must have that many."""
    found = np.empty(count, np.int64)
    vm = guests.first[host]
    for index in range(count):
        found[index] = vm
        vm = guests.following[vm]
    return found


@lean_kernel
def relist(guests: Guests, vm: int, source: int, target: int) -> None:
    _link(guests, source, _predecessor(guests, vm, source), guests.following[vm])
    before = _predecessor(guests, vm, target)
    guests.following[vm] = guests.first[target] if before == NOWHERE else guests.following[before]
    _link(guests, target, before, vm)


@lean_kernel
def _predecessor(guests: Guests, vm: int, host: int) -> int:
    before = NOWHERE
    current = guests.first[host]
    while current != NOWHERE and guests.rank[current] < guests.rank[vm]:
        before = current
        current = guests.following[current]
    return before


@lean_kernel
def _link(guests: Guests, host: int, before: int, vm: int) -> None:
    if before == NOWHERE:
        guests.first[host] = vm
    else:
        guests.following[before] = vm


@kernel
def spare_hosts(usage: Records, state: State) -> Bools:
    """``[hosts]``: those that are empty, and not down."""
    is_spare = np.empty(len(usage), np.bool_)
    for host in range(len(usage)):
        is_spare[host] = usage[host]["vms"] == 0 and not is_down(state, host)
    return is_spare


@kernel
def distinct_hosts(hosts: Records, is_spare: Bools) -> Ints:
    """The hosts in order. Spare hosts are interchangeable, so only the first of a type is kept."""
    found = np.empty(len(hosts), np.int64)
    count = 0
    has_spare = np.zeros(len(hosts), np.bool_)  # by type
    for host in range(len(hosts)):
        if not (is_spare[host] and has_spare[hosts[host]["type"]]):
            has_spare[hosts[host]["type"]] |= is_spare[host]
            found[count] = host
            count += 1
    return found[:count]


@kernel
def after_taking(among: Ints, hosts: Records, is_spare: Bools, taken: int) -> Ints:
    """``distinct_hosts`` once a host has got a VM. If it was spare, the next of its type joins."""
    was_spare = is_spare[taken]
    is_spare[taken] = False
    if not was_spare:
        return among
    for host in range(taken + 1, len(hosts)):
        if is_spare[host] and hosts[host]["type"] == hosts[taken]["type"]:
            longer = filled(len(among) + 1, host)
            shift = 0
            for index in range(len(among)):
                if among[index] > host:
                    shift = 1
                longer[index + shift] = among[index]
            return longer
    return among


def drainable_hosts(usage: Records, state: State) -> Bools:
    """``[hosts]``: those that are awake, have no pinned VM, and are not being evacuated."""
    is_drainable = (usage["vms"] > 0) & (state.down_in != 0)
    is_drainable[state.placement[pinned_vms(state)]] = False
    return np.asarray(is_drainable)


def on_overloaded_hosts(hosts: Records, usage: Records, state: State, loads: Floats) -> Ints:
    """The VMs there, the largest of ``loads`` first."""
    vms = np.flatnonzero(placed_vms(state) & (usage["load"] > hosts["cores"])[state.placement])
    return vms[np.argsort(-loads[vms], kind="stable")]
