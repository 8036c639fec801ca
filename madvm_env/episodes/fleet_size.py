"""The setting ``host_headroom``: how many hosts a trace needs."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from madvm_env.traces import Trace
from madvm_env.traces.lifetimes import occupants, per_cell
from madvm_env.traces.trace import DEFAULT_MEMORY_MB

from ..arrays import Floats
from ..errors import check_number
from ..model.checks import as_sizes
from ..model.hardware import HostType, VMType, as_types, total_count, vm_type_indices
from ..settings import DataCenterSettings

Settings = Mapping[str, Any]


def enough_hosts(trace: Trace, settings: Settings, n_vms: int) -> int:
    """The hosts for ``host_headroom`` times the peak demand of ``n_vms``, and their memory."""
    types = as_types("host_types", settings.get("host_types", ()), HostType)
    counted = total_count(types)
    if counted:
        return counted
    cores = check_number("host_cores", settings.get("host_cores", DataCenterSettings.host_cores))
    host_mb = np.inf
    if types:
        cores = float(np.mean([each.cores for each in types]))
        host_mb = float(np.mean([each.memory_mb or np.inf for each in types]))

    vms = _type_of_each_vm(settings, n_vms)
    by_cores = _peak_cores(trace, settings, n_vms, vms) / (cores or 1)
    by_memory = _peak_memory(trace, settings, n_vms, vms) / host_mb
    headroom = check_number("host_headroom", settings["host_headroom"], above=True)
    return max(math.ceil(headroom * max(by_cores, by_memory)), len(types), 2)


def _type_of_each_vm(settings: Settings, n_vms: int) -> list[VMType]:
    """Empty without ``vm_types``."""
    types = as_types("vm_types", settings.get("vm_types", ()), VMType)
    if not types:
        return []
    return [types[index] for index in vm_type_indices(types, n_vms)]


def _peak_cores(trace: Trace, settings: Settings, n_vms: int, vms: list[VMType]) -> float:
    scale = check_number("demand_scale", settings["demand_scale"], above=True)
    cores = _peak_total(trace.demand, settings, n_vms) * scale
    if vms:
        traced_size = 1.0 if trace.vm_cores is None else trace.vm_cores.mean()
        cores *= float(np.mean([vm.cores for vm in vms]) / traced_size)
    return cores


def _peak_memory(trace: Trace, settings: Settings, n_vms: int, vms: list[VMType]) -> float:
    lives = trace.lifetimes
    if trace.used_memory_mb is not None:
        return _peak_total(trace.used_memory_mb, settings, n_vms)
    if lives:
        held = per_cell(lives.memory_mb, occupants(lives, trace.demand.shape))
        return _peak_total(held, settings, n_vms)
    if trace.vm_memory_mb is not None:
        return _peak_total(trace.vm_memory_mb[None], settings, n_vms)
    sizes = settings.get("vm_memory_mb", [vm.memory_mb for vm in vms] or DEFAULT_MEMORY_MB)
    return n_vms * float(np.mean(as_sizes("vm_memory_mb", sizes, n_vms)))


def _peak_total(matrix: Floats, settings: Settings, n_vms: int) -> float:
    """Over the slots of ``[slots, vms]``. With ``shuffle``, the VMs are taken to be typical."""
    if settings["shuffle"]:
        return float(matrix.sum(axis=1).max() * n_vms / matrix.shape[1])
    return float(matrix[:, :n_vms].sum(axis=1).max())
