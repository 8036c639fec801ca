"""First fit, and the searches for a host that it is made of."""

import numpy as np

from ..arrays import Floats, Ints, Records
from ..compiled import lean_kernel
from ..errors import SettingError
from .cost import SLACK, USAGE, add_vm, clear
from .max_tree import NOWHERE, build_tree, first_at_least, set_value
from .rules import fits, is_barred
from .state import Model, State, before_placing


def first_fit(model: Model, vms: Records, demand: Floats, down_in: Ints | None = None) -> Ints:
    """Put each VM on the first host with room for its ``demand``, else on the least loaded one."""
    in_order = np.arange(len(vms))
    placement = try_first_fit(model.hosts, vms, demand, in_order, down_in)
    if placement is not None:
        return placement
    dynamics = model.dynamics
    some_may_wait = dynamics and (dynamics.lifetimes or (dynamics.outages and down_in is not None))
    if some_may_wait or (dynamics and dynamics.used_memory):
        return _in_order(model.hosts, vms, demand, in_order, down_in, force=True)
    apart = ", with their groups apart" if vms["to_peer"].any() else ""
    raise SettingError(
        f"Found no way to fit the VMs' {vms['memory_mb'].sum():,.0f} MB into the hosts' "
        f"memory{apart}. Add hosts or memory, or set limit_memory=False."
    )


def first_fit_each(model: Model, vms: Records, demand: Floats) -> Ints:
    """``first_fit`` for each row of ``vms`` and ``demand``."""
    placements = _in_order(model.hosts, vms, demand, np.arange(demand.shape[1]))
    for row in np.flatnonzero(placements.min(axis=1) == NOWHERE):
        placements[row] = first_fit(model, vms[row], demand[row])
    return placements


def try_first_fit(
    hosts: Records, vms: Records, demand: Floats, order: Ints, down_in: Ints | None = None
) -> Ints | None:
    """First fit. If memory is tight, it packs by memory alone, so demand cannot make it fail."""
    no_demand = np.zeros(len(vms))
    placement = _in_order(hosts, vms, demand, order, down_in)
    if placement.min() == NOWHERE:
        most_memory_first = order[np.argsort(-vms["memory_mb"][order], kind="stable")]
        placement = _in_order(hosts, vms, no_demand, most_memory_first, down_in)
    if placement.min() == NOWHERE:
        placement = _in_order(hosts, vms, no_demand, order, down_in)
    return None if placement.min() == NOWHERE else placement


@lean_kernel
def first_host_with_room(
    hosts: Records, usage: Records, room: Floats, state: State, vm: int, load: float
) -> int:
    """The first host whose entry in the tree ``room`` holds ``load``, and that fits the VM."""
    host = first_at_least(room, load - SLACK, NOWHERE)
    while host != NOWHERE and not fits(hosts, usage, state, vm, host):
        host = first_at_least(room, load - SLACK, host)
    return host


@lean_kernel
def least_loaded_host(hosts: Records, usage: Records, state: State, vm: int) -> int:
    """The host with the least load for its size, among those that fit the VM."""
    best = NOWHERE
    least = np.inf
    for host in range(len(hosts)):
        share = usage[host]["load"] / hosts[host]["cores"]
        if share < least and fits(hosts, usage, state, vm, host):
            best = host
            least = share
    return best


def _in_order(
    hosts: Records,
    vms: Records,
    demand: Floats,
    order: Ints,
    down_in: Ints | None = None,
    force: bool = False,
) -> Ints:
    """From the first VM that fits nowhere on, the VMs are ``NOWHERE``, unless forced.

    ``vms`` and ``demand`` may have a leading axis.
    """
    rows = (-1, len(order))
    demand_rows = np.ascontiguousarray(demand).reshape(rows)
    states = before_placing(demand_rows, vms.reshape(rows), len(hosts))
    if down_in is not None:
        states.down_in[:] = down_in
    all_room = build_tree(hosts["cores"].copy())
    usage = np.empty(len(hosts), USAGE)
    _fill(hosts, states, order, force, usage, all_room.copy(), all_room)
    return states.placement.reshape(demand.shape)


@lean_kernel
def _fill(
    hosts: Records,
    states: State,
    order: Ints,
    force: bool,
    usage: Records,
    room: Floats,
    all_room: Floats,
) -> None:
    for row in range(len(states.demand)):
        state = State(states.demand[row], states.placement[row], states.vms[row], states.down_in)
        clear(usage)
        for node in range(len(room)):
            room[node] = all_room[node]
        for vm in order:
            load = state.demand[vm]
            host = first_host_with_room(hosts, usage, room, state, vm, load)
            if host == NOWHERE:
                host = least_loaded_host(hosts, usage, state, vm)
            if host == NOWHERE and force:
                host = _least_short_of_memory(hosts, usage, state, vm)
            if host == NOWHERE:
                break
            state.placement[vm] = host
            state.vms[vm]["arriving"] = False
            add_vm(usage[host], state.vms[vm], load)
            set_value(room, host, hosts[host]["cores"] - usage[host]["load"])


@lean_kernel
def _least_short_of_memory(hosts: Records, usage: Records, state: State, vm: int) -> int:
    """Hosts from which the VM is barred come last."""
    best = NOWHERE
    lowest = (True, np.inf)
    for host in range(len(hosts)):
        share = usage[host]["memory_mb"] / hosts[host]["memory_mb"]
        rank = (is_barred(state, vm, host), share)
        if rank < lowest:
            best = host
            lowest = rank
    return best
