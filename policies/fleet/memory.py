"""Clearing a host's excess of used memory, for policies whose own rules know only the CPU."""

from collections.abc import Callable

import numpy as np

from madvm_env.arrays import Ints
from madvm_env.model.cost import SLACK

from .fleet import Fleet, draft_of

Choice = Callable[[Fleet, int], int | None]
"""The policy's own choice of a host for a VM, if it has one."""


def relieve_memory(fleet: Fleet, choice: Choice) -> None:
    """Move VMs off the hosts that are short of memory, the worst first."""
    excess = fleet.load_mb - fleet.host_memory_mb
    overfull = np.flatnonzero(excess > SLACK)
    for host in overfull[np.argsort(-excess[overfull], kind="stable")]:
        while fleet.moves_left and _excess(fleet, host) > SLACK:
            if not _move_one_vm(fleet, host, choice):
                break


def _excess(fleet: Fleet, host: int) -> float:
    return float(fleet.load_mb[host] - fleet.host_memory_mb[host])


def _move_one_vm(fleet: Fleet, host: int, choice: Choice) -> bool:
    """Return whether one has moved. If a rule blocks the best choice, the next is tried."""
    for vm in _best_leavers_first(fleet, host).tolist():
        target = choice(fleet, vm)
        if target is None:
            target = _roomiest_host(fleet, vm)
        if target is not None:
            fleet.move(vm, target)
            return True
        if not fleet.is_blocked(vm):
            break
    return False


def _best_leavers_first(fleet: Fleet, host: int) -> Ints:
    """The best is the smallest VM that clears the excess, or else the largest."""
    vms = fleet.vms_on(host)
    vms = vms[fleet.movable[vms]]
    spare = fleet.memory_mb[vms] - _excess(fleet, host)
    return vms[np.lexsort((np.abs(spare), spare < 0))]


def _roomiest_host(fleet: Fleet, vm: int) -> int | None:
    """Of the hosts with room for the VM, an awake one if any, with the most free memory."""
    draft = draft_of(fleet)
    has_cores = draft.present_load() + draft.state.demand[vm] <= fleet.cores + SLACK
    hosts = fleet.hosts_for(vm, has_cores)
    if not len(hosts):
        return None
    if fleet.awake[hosts].any():
        hosts = hosts[fleet.awake[hosts]]
    free_mb = fleet.host_memory_mb[hosts] - fleet.load_mb[hosts]
    return int(hosts[free_mb.argmax()])
