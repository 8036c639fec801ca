"""Hosts for VMs that arrive: the provisional one that is shown, and the one that they get."""

import numpy as np

from ..arrays import Floats, Ints, Record, Records
from ..compiled import kernel, lean_kernel
from .cost import SLACK, USAGE, add_vm, is_overloaded, sum_usage
from .max_tree import NOWHERE, build_tree, first_at_least, set_value
from .packing import least_loaded_host
from .rules import fits, may_go
from .state import State


@kernel
def arrivals(vms: Records) -> Ints:
    found = np.empty(len(vms), np.int64)
    count = 0
    for vm in range(len(vms)):
        found[count] = vm
        count += vms[vm]["arriving"]
    return found[:count]


@lean_kernel
def put_on_host(state: State, vm: int, host: int) -> None:
    state.placement[vm] = host
    state.vms[vm]["arriving"] = False


@lean_kernel
def put_each_on_its_host(state: State, seats: Ints, hosts: Ints) -> None:
    """``put_on_host`` those whose host is not ``NOWHERE``."""
    for index in range(len(seats)):
        if hosts[index] != NOWHERE:
            put_on_host(state, seats[index], hosts[index])


@kernel
def admit(hosts: Records, state: State, waiting: Ints, action: Ints) -> int:
    """Put the ``waiting`` VMs where ``action`` says, and count its choices that fail.

    One that may not go there gets another host by the provisional rule, or else waits.
    """
    if not len(waiting):
        return 0
    usage = np.zeros(len(hosts), USAGE)
    needs_sums = not hosts[0]["shares_memory"]
    if needs_sums:
        sum_usage(usage, state.vms, state.placement, state.demand)
    refused = np.empty(len(waiting), np.int64)
    count = 0
    overruled = 0
    for vm in waiting:
        if not _enter(hosts, usage, state, vm, action[vm]):
            overruled += action[vm] != state.placement[vm]
            refused[count] = vm
            count += 1
    if count:
        if not needs_sums:
            sum_usage(usage, state.vms, state.placement, state.demand)
        offer_hosts(hosts, usage.copy(), state, refused[:count])
        for vm in refused[:count]:
            _enter(hosts, usage, state, vm, state.placement[vm])
    return overruled


@lean_kernel
def _enter(hosts: Records, usage: Records, state: State, vm: int, host: int) -> bool:
    is_allowed = may_go(hosts, usage, state, vm, host)
    if is_allowed:
        add_vm(usage[host], state.vms[vm], state.demand[vm])
        put_on_host(state, vm, host)
    return is_allowed


@kernel
def offer_hosts(hosts: Records, usage: Records, state: State, waiting: Ints) -> None:
    """Show each of the ``waiting`` VMs on its provisional host, and count its size in ``usage``.

    That is the first awake host with room for its size, else the first sleeping one, else the
    least loaded. Each must fit it, if any does.
    """
    if not len(waiting):
        return
    vms = state.vms
    least = np.inf, np.inf
    for vm in waiting:
        least = min(least[0], vms[vm]["cores"]), min(least[1], max(vms[vm]["memory_mb"], 1.0))
    room = np.empty(len(hosts))
    asleep = np.empty(len(hosts))
    for host in range(len(hosts)):
        room[host] = _room(hosts[host], usage[host], least)
        asleep[host] = usage[host]["vms"] == 0
    room = build_tree(room)
    asleep = build_tree(asleep)

    # Each counts as being on its host for now, so that the rules keep its peers away.
    was_alive = np.empty(len(waiting), np.bool_)
    for index, vm in enumerate(waiting):
        record = vms[vm]
        was_alive[index] = record["alive"]
        host = _provisional_host(hosts, usage, room, asleep, least, state, vm)
        state.placement[vm] = host
        if may_go(hosts, usage, state, vm, host):
            record["alive"] = True
            record["arriving"] = False
            if not usage[host]["vms"]:
                set_value(asleep, host, 0.0)
            add_vm(usage[host], record, record["cores"])
            set_value(room, host, _room(hosts[host], usage[host], least))
    for index, vm in enumerate(waiting):
        vms[vm]["alive"] = was_alive[index]
        vms[vm]["arriving"] = True


@lean_kernel
def _room(host: Record, use: Record, least: tuple[float, float]) -> float:
    """In units of the least cores and memory that any arrival needs, so one tree serves both."""
    cores = host["cores"] - use["load"]
    memory = host["memory_mb"] - use["memory_mb"]
    return float(min(cores / least[0], memory / least[1])) if use["vms"] else -np.inf


@lean_kernel
def _provisional_host(
    hosts: Records,
    usage: Records,
    room: Floats,
    asleep: Floats,
    least: tuple[float, float],
    state: State,
    vm: int,
) -> int:
    cores = state.vms[vm]["cores"]
    memory_mb = state.vms[vm]["memory_mb"]
    needed = min((cores - SLACK) / least[0], (memory_mb - SLACK) / least[1])
    host = first_at_least(room, needed, NOWHERE)
    while host != NOWHERE and (
        is_overloaded(hosts[host], usage[host]["load"] + cores)
        or not fits(hosts, usage, state, vm, host)
    ):
        host = first_at_least(room, needed, host)
    if host == NOWHERE:
        host = first_at_least(asleep, 1.0, NOWHERE)
        while host != NOWHERE and not fits(hosts, usage, state, vm, host):
            host = first_at_least(asleep, 1.0, host)
    if host == NOWHERE:
        host = least_loaded_host(hosts, usage, state, vm)
    if host == NOWHERE:
        host = _least_loaded_of_all(hosts, usage, state, vm)
    return host


@lean_kernel
def _least_loaded_of_all(hosts: Records, usage: Records, state: State, vm: int) -> int:
    """Those to which the VM may go come first."""
    best = 0
    lowest = (True, np.inf)
    for host in range(len(hosts)):
        share = usage[host]["load"] / hosts[host]["cores"]
        rank = (not may_go(hosts, usage, state, vm, host), share)
        if rank < lowest:
            best = host
            lowest = rank
    return best
