"""Clearing a host's excess of used memory, for policies whose own rules know only the CPU."""

import numpy as np

from madvm_env.arrays import Records
from madvm_env.compiled import kernel
from madvm_env.model.cost import excess_memory, host_usage, is_overloaded, is_placed, move_vm
from madvm_env.model.loops import largest_first
from madvm_env.model.max_tree import NOWHERE
from madvm_env.model.rules import fits, is_pinned
from madvm_env.model.state import State


@kernel
def relieve_memory(hosts: Records, state: State, max_moves: int) -> int:
    """Move VMs off the hosts that are short of memory, the worst first. Return how many moved."""
    usage = host_usage(len(hosts), state.vms, state.placement, state.demand)
    above_capacity = np.empty(len(hosts))
    for host in range(len(hosts)):
        above_capacity[host] = usage[host]["memory_mb"] - hosts[host]["memory_mb"]
    made = 0
    for host in largest_first(above_capacity):
        while made < max_moves and excess_memory(hosts[host], usage[host]):
            vm = _leaver(state, host, excess_memory(hosts[host], usage[host]))
            if vm == NOWHERE:
                break
            target = _roomiest(hosts, usage, state, vm)
            if target == NOWHERE:
                break
            move_vm(usage[host], usage[target], state.vms[vm], state.demand[vm])
            state.placement[vm] = target
            made += 1
    return made


@kernel
def _leaver(state: State, host: int, excess: float) -> int:
    """The smallest VM that clears the excess, or else the largest."""
    best = NOWHERE
    least = (True, np.inf)
    for vm in range(len(state.vms)):
        if state.placement[vm] == host and is_placed(state.vms[vm]) and not is_pinned(state, vm):
            spare = state.vms[vm]["memory_mb"] - excess
            rank = (spare < 0, abs(spare))
            if rank < least:
                best = vm
                least = rank
    return best


@kernel
def _roomiest(hosts: Records, usage: Records, state: State, vm: int) -> int:
    """Of the hosts with room for the VM, an awake one if any, with the most free memory."""
    best = NOWHERE
    most = (False, -np.inf)
    for index in range(len(hosts)):
        host = hosts[index]
        use = usage[index]
        has_cores = not is_overloaded(host, use["load"] + state.demand[vm])
        rank = (use["vms"] > 0, host["memory_mb"] - use["memory_mb"])
        if has_cores and rank > most and fits(hosts, usage, state, vm, index):
            best = index
            most = rank
    return best
