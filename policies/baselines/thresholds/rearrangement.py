"""The data centre while a heuristic rearranges it, and where it would put a VM."""

from typing import NamedTuple

import numpy as np

from madvm_env.arrays import Bools, Floats, Ints, Records
from madvm_env.compiled import kernel
from madvm_env.model.cost import (
    SLACK,
    USAGE,
    add_vm,
    has_memory_for,
    host_power,
    is_overloaded,
    is_placed,
    remove_vm,
)
from madvm_env.model.max_tree import NOWHERE

from .detectors import THR, Detector, is_too_busy


class Rearrangement(NamedTuple):
    hosts: Records
    vms: Records
    recent: Floats  # [vms, slots]: the last slots' demand, the present one last
    detector: Detector
    placement: Ints  # NOWHERE for a VM that has been lifted off its host, or has none
    usage: Records
    series: Floats  # [hosts, slots]: the sum of ``recent`` over the VMs now on each
    opening: Records  # the usage at the start of the slot
    utilisation: Floats  # room to work in, so that the detector allocates nothing
    ordered: Floats


@kernel
def begin_rearranging(
    hosts: Records,
    vms: Records,
    recent: Floats,
    detector: Detector,
    placement: Ints,
) -> Rearrangement:
    usage, opening = np.zeros(len(hosts), USAGE), np.zeros(len(hosts), USAGE)
    slots = recent.shape[1]
    series = np.zeros((len(hosts), slots))
    fields = (placement.copy(), usage, series, opening, np.empty(slots), np.empty(slots))
    work = Rearrangement(hosts, vms, recent, detector, *fields)
    for vm, host in enumerate(placement):
        work.placement[vm] = NOWHERE
        if is_placed(vms[vm]):
            put(work, vm, host)
            add_vm(opening[host], vms[vm], recent[vm, -1])
    return work


@kernel
def put(work: Rearrangement, vm: int, host: int) -> None:
    work.placement[vm] = host
    add_vm(work.usage[host], work.vms[vm], work.recent[vm, -1])
    for slot in range(work.recent.shape[1]):
        work.series[host, slot] += work.recent[vm, slot]


@kernel
def lift(work: Rearrangement, vm: int) -> None:
    host, work.placement[vm] = work.placement[vm], NOWHERE
    remove_vm(work.usage[host], work.vms[vm], work.recent[vm, -1])
    for slot in range(work.recent.shape[1]):
        work.series[host, slot] -= work.recent[vm, slot]


@kernel
def is_busy(work: Rearrangement, host: int, guest: int) -> bool:
    """Whether the detector finds the host overloaded with ``guest``, a VM or ``NOWHERE``."""
    slots, scale = len(work.utilisation), 1 / work.hosts[host]["cores"]
    for slot in range(slots - 1 if work.detector.kind == THR else 0, slots):
        extra = 0.0 if guest == NOWHERE else work.recent[guest, slot]
        work.utilisation[slot] = (work.series[host, slot] + extra) * scale
    return is_too_busy(work.detector, work.utilisation, work.ordered)


@kernel
def thriftiest_host(work: Rearrangement, vm: int, among: Ints) -> int:
    """The host whose power the VM raises least without overloading it; of equals, the first."""
    hosts, usage, opening = work.hosts, work.usage, work.opening
    demand, record = work.recent[vm, -1], work.vms[vm]
    best, least = NOWHERE, np.inf
    for index in among:
        host, use = hosts[index], usage[index]
        if is_overloaded(host, use["load"] + demand) or not has_memory_for(host, use, record):
            continue
        if work.detector.like_cloudsim:
            before = host_power(host, opening[index]["load"])
        else:
            before = host_power(host, use["load"]) if use["vms"] else host["sleep_watts"]
        rise = host_power(host, use["load"] + demand) - before
        if rise < least - SLACK and not is_busy(work, index, vm):
            best, least = index, rise
    return best


@kernel
def distinct_hosts(work: Rearrangement, allowed: Bools) -> Ints:
    """The allowed hosts, but only the first of each type that has been empty all slot."""
    found = np.zeros(work.hosts["type"].max() + 1, np.bool_)
    keep = allowed.copy()
    for host in np.flatnonzero(allowed):
        if work.usage[host]["vms"] == 0 and work.opening[host]["vms"] == 0:
            keep[host] = not found[work.hosts[host]["type"]]
            found[work.hosts[host]["type"]] = True
    return np.flatnonzero(keep)
