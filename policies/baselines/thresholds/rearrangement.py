"""The data centre while a heuristic rearranges it, and where it would put a VM."""

from typing import NamedTuple

import numpy as np

from madvm_env.arrays import Bools, Floats, Ints, Records, copy_records
from madvm_env.compiled import lean_kernel
from madvm_env.model.arrivals import put_on_host
from madvm_env.model.cost import (
    SLACK,
    USAGE,
    add_vm,
    host_power,
    is_overloaded,
    is_placed,
    remove_vm,
)
from madvm_env.model.max_tree import NOWHERE
from madvm_env.model.rules import fits
from madvm_env.model.state import State

from .detectors import ROOM, THR, Detector, is_too_busy, linear_test


class Rearrangement(NamedTuple):
    hosts: Records
    state: State  # in its placement, a VM that is lifted off its host or has none is NOWHERE
    recent: Floats  # [vms, slots]: the last slots' demand, the present one last
    detector: Detector
    usage: Records
    series: Floats  # [hosts, slots]: the sum of ``recent`` over the VMs now on each
    opening: Records  # the usage at the start of the slot
    utilisation: Floats  # room to work in, so that the detector allocates nothing
    room: Floats
    test_loads: Floats  # [vms], from ``linear_test``
    margins: Floats  # [hosts]: how much more of those each can take


def begin_rearranging(
    hosts: Records, state: State, recent: Floats, detector: Detector
) -> Rearrangement:
    """``recent`` is ``[slots, vms]``."""
    usage = np.zeros(len(hosts), USAGE)
    slots = len(recent)
    test_loads, share = linear_test(detector, recent)
    work = Rearrangement(
        hosts=hosts,
        state=state._replace(placement=np.full(len(state.vms), NOWHERE)),
        recent=recent.T.copy(),
        detector=detector,
        usage=usage,
        series=np.zeros((len(hosts), slots)),
        opening=usage,
        utilisation=np.empty(slots),
        room=np.empty(ROOM),
        test_loads=test_loads,
        margins=share * hosts["cores"],
    )
    _put_all(work, state.placement)
    return work._replace(opening=copy_records(usage))


@lean_kernel
def _put_all(work: Rearrangement, placement: Ints) -> None:
    for vm, host in enumerate(placement):
        if is_placed(work.state.vms[vm]):
            put(work, vm, host)


@lean_kernel
def put(work: Rearrangement, vm: int, host: int) -> None:
    put_on_host(work.state, vm, host)
    work.margins[host] -= work.test_loads[vm]
    add_vm(work.usage[host], work.state.vms[vm], work.recent[vm, -1])
    for slot in range(work.recent.shape[1]):
        work.series[host, slot] += work.recent[vm, slot]


@lean_kernel
def lift(work: Rearrangement, vm: int) -> None:
    host = work.state.placement[vm]
    work.state.placement[vm] = NOWHERE
    work.margins[host] += work.test_loads[vm]
    remove_vm(work.usage[host], work.state.vms[vm], work.recent[vm, -1])
    for slot in range(work.recent.shape[1]):
        work.series[host, slot] -= work.recent[vm, slot]


@lean_kernel
def is_busy(work: Rearrangement, host: int, guest: int) -> bool:
    """Whether the detector finds the host overloaded with ``guest``, a VM or ``NOWHERE``."""
    slots = len(work.utilisation)
    scale = 1 / work.hosts[host]["cores"]
    series = work.series[host]
    extra = work.recent[max(guest, 0)]
    first = slots - 1 if work.detector.kind == THR else 0
    weight = 0.0 if guest == NOWHERE else 1.0
    for slot in range(np.uint64(first), np.uint64(slots)):  # unsigned, so that it is vectorised
        work.utilisation[slot] = (series[slot] + weight * extra[slot]) * scale
    return is_too_busy(work.detector, work.utilisation, work.room)


@lean_kernel
def least_power_host(work: Rearrangement, vm: int, among: Ints, allowed: Bools) -> int:
    """The host whose power the VM raises least without overloading it; of equals, the first."""
    hosts = work.hosts
    usage = work.usage
    opening = work.opening
    demand = work.recent[vm, -1]
    best = NOWHERE
    least = np.inf
    for index in among:
        if work.test_loads[vm] > work.margins[index] or not allowed[index]:
            continue
        host = hosts[index]
        use = usage[index]
        if is_overloaded(host, use["load"] + demand) or not fits(
            hosts, usage, work.state, vm, index
        ):
            continue
        if work.detector.like_cloudsim:
            before = host_power(host, opening[index]["load"])
        else:
            before = host_power(host, use["load"]) if use["vms"] else host["sleep_watts"]
        rise = host_power(host, use["load"] + demand) - before
        if rise < least - SLACK and not is_busy(work, index, vm):
            best = index
            least = rise
    return best
