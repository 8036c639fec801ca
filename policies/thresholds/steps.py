"""A slot's two steps: relieve the overloaded hosts, then drain the least used."""

import numpy as np

from madvm_env.arrays import Bools, Floats, Ints
from madvm_env.compiled import kernel
from madvm_env.max_tree import NOWHERE

from ..signals import pearson
from .state import State, distinct_hosts, is_busy, lift, put, thriftiest_host


@kernel
def busy_hosts(state: State) -> Bools:
    busy = np.zeros(len(state.hosts), np.bool_)
    for host in range(len(busy)):
        busy[host] = state.usage[host]["vms"] > 0 and is_busy(state, host, NOWHERE)
    return busy


@kernel
def select_leavers(
    state: State, busiest_first: Ints, ranks: Floats, by_correlation: bool, max_moves: int
) -> None:
    """Lift VMs off each host, the lowest rank first, until its overload clears."""
    for host in busiest_first:
        guests = np.flatnonzero(state.placement == host)
        for _ in guests:
            if max_moves == 0 or not is_busy(state, host, NOWHERE):
                break
            lift(state, _lowest_ranked(state, host, guests, ranks, by_correlation))
            max_moves -= 1


@kernel
def rehouse(state: State, largest_first: Ints, home: Ints, allowed: Bools) -> None:
    """Place lifted VMs on allowed hosts. One that fits nowhere goes home."""
    among = distinct_hosts(state, allowed)
    for vm in largest_first:
        target = thriftiest_host(state, vm, among)
        put(state, vm, home[vm] if target == NOWHERE else target)
        if target != NOWHERE and state.usage[target]["vms"] == 1:
            among = distinct_hosts(state, allowed)


@kernel
def drain(
    state: State,
    least_used_first: Ints,
    largest_first: Ints,
    home: Ints,
    open_hosts: Bools,
    max_moves: int,
) -> None:
    """Empty each host onto ``open_hosts``, all of its VMs or none, within ``max_moves`` in all."""
    received = np.zeros(len(open_hosts), np.bool_)
    for host in least_used_first:
        if state.like_cloudsim and received[host]:
            continue
        was_open, open_hosts[host] = open_hosts[host], False
        guests = largest_first[state.placement[largest_first] == host]
        moves = np.sum(state.placement != home) + np.sum(home[guests] == host)
        if moves <= max_moves and _try_to_empty(state, host, guests, np.flatnonzero(open_hosts)):
            for vm in guests:
                received[state.placement[vm]] = True
        elif not state.like_cloudsim:
            open_hosts[host] = was_open


@kernel
def _try_to_empty(state: State, host: int, guests: Ints, among: Ints) -> bool:
    for count, vm in enumerate(guests):
        target = thriftiest_host(state, vm, among)
        if target == NOWHERE:
            for moved in guests[:count]:
                lift(state, moved)
                put(state, moved, host)
            return False
        lift(state, vm)
        put(state, vm, target)
    return True


@kernel
def _lowest_ranked(state: State, host: int, guests: Ints, ranks: Floats, correlate: bool) -> int:
    best, lowest = NOWHERE, np.inf
    for vm in guests:
        if state.placement[vm] == host:
            rank = ranks[vm]
            if correlate:
                rank = -pearson(state.recent[vm], state.series[host] - state.recent[vm])
            if rank < lowest:
                best, lowest = vm, rank
    return best
