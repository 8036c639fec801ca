"""A slot's two steps: relieve the overloaded hosts, then drain the least used."""

import numpy as np

from madvm_env.arrays import Bools, Floats, Ints
from madvm_env.compiled import kernel, lean_kernel
from madvm_env.model.loops import indexes_of
from madvm_env.model.max_tree import NOWHERE
from madvm_env.model.rules import is_pinned
from madvm_env.model.transition import count_moves

from ...estimation.signals import explained_share, pearson
from ...indexes import Guests, after_taking, distinct_hosts, guests_of, relist, spare_hosts
from .rearrangement import Rearrangement, is_busy, least_power_host, lift, put


@kernel
def busy_hosts(work: Rearrangement) -> Bools:
    busy = np.zeros(len(work.hosts), np.bool_)
    for host in range(len(busy)):
        busy[host] = work.usage[host]["vms"] > 0 and is_busy(work, host, NOWHERE)
    return busy


@kernel
def select_leavers(
    work: Rearrangement,
    listed: Guests,
    busiest_first: Ints,
    ranks: Floats,
    by_correlation: bool,
    max_moves: int,
) -> None:
    """Lift VMs off each host, the lowest rank first, until its overload clears."""
    for host in busiest_first:
        guests = guests_of(listed, host, work.usage[host]["vms"] if max_moves else 0)
        for _ in guests:
            if max_moves == 0 or not is_busy(work, host, NOWHERE):
                break
            leaver = _lowest_ranked(work, host, guests, ranks, by_correlation)
            if leaver == NOWHERE:
                break
            lift(work, leaver)
            max_moves -= 1


@kernel
def rehouse(
    work: Rearrangement, largest_first: Ints, home: Ints, allowed: Bools, or_home: bool
) -> None:
    """Place removed VMs on allowed hosts. One that fits nowhere goes back, or stays unplaced."""
    is_spare = spare_hosts(work.usage, work.state) & (work.opening["vms"] == 0)
    among = distinct_hosts(work.hosts, is_spare)
    for vm in largest_first:
        target = least_power_host(work, vm, among, allowed)
        if target != NOWHERE or or_home:
            put(work, vm, home[vm] if target == NOWHERE else target)
        if target != NOWHERE:
            among = after_taking(among, work.hosts, is_spare, target)


@kernel
def drain(
    work: Rearrangement,
    least_used_first: Ints,
    listed: Guests,
    home: Ints,
    open_hosts: Bools,
    max_moves: int,
) -> None:
    """Empty each host onto ``open_hosts``, all of its VMs or none, within ``max_moves`` in all."""
    received = np.zeros(len(open_hosts), np.bool_)
    among = indexes_of(open_hosts)
    made = count_moves(home, work.state.placement)
    for host in least_used_first:
        if work.detector.like_cloudsim and received[host]:
            continue
        was_open = open_hosts[host]
        open_hosts[host] = False
        guests = guests_of(listed, host, work.usage[host]["vms"])
        moves = made
        for vm in guests:
            moves += home[vm] == host
        if moves <= max_moves and _try_to_empty(work, host, guests, among, open_hosts):
            for vm in guests:
                received[work.state.placement[vm]] = True
                relist(listed, vm, host, work.state.placement[vm])
                moves -= work.state.placement[vm] == home[vm]
            made = moves
        elif not work.detector.like_cloudsim:
            open_hosts[host] = was_open


@lean_kernel
def _try_to_empty(
    work: Rearrangement, host: int, guests: Ints, among: Ints, allowed: Bools
) -> bool:
    for count, vm in enumerate(guests):
        target = least_power_host(work, vm, among, allowed)
        if target == NOWHERE:
            for moved in guests[:count]:
                lift(work, moved)
                put(work, moved, host)
            return False
        lift(work, vm)
        put(work, vm, target)
    return True


@kernel
def _lowest_ranked(
    work: Rearrangement, host: int, guests: Ints, ranks: Floats, correlate: bool
) -> int:
    best = NOWHERE
    lowest = np.inf
    guests = guests[work.state.placement[guests] == host] if correlate else guests
    by_regression = correlate and work.detector.like_cloudsim
    for vm in guests:
        if work.state.placement[vm] == host and not is_pinned(work.state, vm):
            rank = ranks[vm]
            if by_regression and len(guests) <= work.recent.shape[1]:  # else too few samples
                rank = -explained_share(work.recent, vm, guests)
            elif correlate and not by_regression:
                rank = -pearson(work.recent[vm], work.series[host] - work.recent[vm])
            if rank < lowest:
                best = vm
                lowest = rank
    return best
