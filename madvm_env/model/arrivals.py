"""Hosts for VMs that arrive: the provisional one that is shown, and the one that they get."""

import numpy as np

from ..arrays import Floats, Ints, Record, Records
from ..compiled import kernel, lean_kernel
from .cost import SLACK, add_vm, has_memory_for, host_usage, is_overloaded, may_hold
from .max_tree import NOWHERE, build_tree, first_at_least, set_value
from .packing import least_loaded_host
from .state import State


@kernel
def arrivals(vms: Records) -> Ints:
    found, count = np.empty(len(vms), np.int64), 0
    for vm in range(len(vms)):
        found[count] = vm
        count += vms[vm]["arriving"]
    return found[:count]


@lean_kernel
def settle(state: State, vm: int, host: int) -> None:
    state.placement[vm], state.vms[vm]["arriving"] = host, False


@lean_kernel
def settle_each(state: State, seats: Ints, hosts: Ints) -> None:
    """``settle`` those whose host is not ``NOWHERE``."""
    for index in range(len(seats)):
        if hosts[index] != NOWHERE:
            settle(state, seats[index], hosts[index])


@kernel
def admit(hosts: Records, state: State, waiting: Ints, action: Ints) -> int:
    """Put the ``waiting`` VMs where ``action`` says, and count its choices that fail.

    One that finds no memory there gets another host by the provisional rule, or else waits.
    """
    vms, placement = state.vms, state.placement
    if not len(waiting):
        return 0
    if hosts[0]["shares_memory"]:
        for vm in waiting:
            settle(state, vm, action[vm])
        return 0
    usage, overruled = host_usage(len(hosts), vms, placement, state.demand), 0
    for vm in waiting:
        if not _enter(hosts, usage, state, vm, action[vm]):
            overruled += action[vm] != placement[vm]
    offer_hosts(hosts, usage.copy(), state)
    for vm in arrivals(vms):
        _enter(hosts, usage, state, vm, placement[vm])
    return overruled


@lean_kernel
def _enter(hosts: Records, usage: Records, state: State, vm: int, host: int) -> bool:
    fits = has_memory_for(hosts[host], usage[host], state.vms[vm])
    if fits:
        add_vm(usage[host], state.vms[vm], state.demand[vm])
        settle(state, vm, host)
    return fits


@kernel
def offer_hosts(hosts: Records, usage: Records, state: State) -> None:
    """Show each arrival on its provisional host, and count its size in ``usage``.

    That is the first awake host with room for its size, else the first sleeping one, else the
    least loaded. Each must have the memory, if any does.
    """
    vms, waiting = state.vms, arrivals(state.vms)
    if not len(waiting):
        return
    least = np.inf, np.inf
    for vm in waiting:
        least = min(least[0], vms[vm]["cores"]), min(least[1], max(vms[vm]["memory_mb"], 1.0))
    room, asleep = np.empty(len(hosts)), np.empty(len(hosts))
    for host in range(len(hosts)):
        room[host] = _room(hosts[host], usage[host], least)
        asleep[host] = usage[host]["vms"] == 0
    room, asleep = build_tree(room), build_tree(asleep)
    for vm in waiting:
        record = vms[vm]
        host = state.placement[vm] = _provisional_host(hosts, usage, room, asleep, least, record)
        if may_hold(hosts[host], usage[host], record):
            if not usage[host]["vms"]:
                set_value(asleep, host, 0.0)
            add_vm(usage[host], record, record["cores"])
            set_value(room, host, _room(hosts[host], usage[host], least))


@lean_kernel
def _room(host: Record, use: Record, least: tuple[float, float]) -> float:
    """In units of the least cores and memory that any arrival needs, so one tree serves both."""
    cores, memory = host["cores"] - use["load"], host["memory_mb"] - use["memory_mb"]
    return float(min(cores / least[0], memory / least[1])) if use["vms"] else -np.inf


@lean_kernel
def _provisional_host(
    hosts: Records,
    usage: Records,
    room: Floats,
    asleep: Floats,
    least: tuple[float, float],
    vm: Record,
) -> int:
    needed = min((vm["cores"] - SLACK) / least[0], (vm["memory_mb"] - SLACK) / least[1])
    host = first_at_least(room, needed, NOWHERE)
    while host != NOWHERE and (
        is_overloaded(hosts[host], usage[host]["load"] + vm["cores"])
        or not has_memory_for(hosts[host], usage[host], vm)
    ):
        host = first_at_least(room, needed, host)
    if host == NOWHERE:
        host = first_at_least(asleep, 1.0, NOWHERE)
        while host != NOWHERE and not has_memory_for(hosts[host], usage[host], vm):
            host = first_at_least(asleep, 1.0, host)
    if host == NOWHERE:
        host = least_loaded_host(hosts, usage, vm)
    if host == NOWHERE:
        host = _least_loaded_of_all(hosts, usage)
    return host


@lean_kernel
def _least_loaded_of_all(hosts: Records, usage: Records) -> int:
    best = 0
    for host in range(len(hosts)):
        if usage[host]["load"] / hosts[host]["cores"] < usage[best]["load"] / hosts[best]["cores"]:
            best = host
    return best
