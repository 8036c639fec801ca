"""Which parts of a trace the settings use, and how many hosts the trace needs."""

import math
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from madvm_env.traces import Trace
from madvm_env.traces.lifetimes import occupants, per_cell
from madvm_env.traces.seats import seated
from madvm_env.traces.trace import DEFAULT_MEMORY_MB, without

from ..errors import SettingError, check_number
from ..model.checks import as_sizes
from ..model.hardware import HostType, VMType, as_types, total_count, vm_type_indices
from ..settings import DataCenterSettings

_COUNT_MEMORY = (
    "wake_seconds",
    "wake_joules",
    "migration_joules_per_mb",
    "migration_seconds",
    "lifetimes",
    "used_memory",
)


def as_played(trace: Trace, settings: Mapping[str, Any], history_slots: int, n_vms: int) -> Trace:
    """The trace without the parts that are off. With lifetimes, it has at least ``n_vms`` seats."""
    is_timed = settings.get("migration_mb_per_s", math.inf) != math.inf
    counts = {
        "lifetimes": settings.get("lifetimes"),
        "used_memory_mb": settings.get("used_memory"),
        "vm_memory_mb": (is_timed or any(settings.get(name) for name in _COUNT_MEMORY))
        and not ("vm_memory_mb" in settings or settings.get("vm_types")),
    }
    if counts["vm_memory_mb"] and not counts["lifetimes"]:
        trace = _memory_by_column(trace)
    trace = without(trace, (name for name, counted in counts.items() if not counted))
    return (
        trace if trace.lifetimes is None else _sized(seated(trace, n_vms), settings, history_slots)
    )


def _memory_by_column(trace: Trace) -> Trace:
    """With lifetimes off, a column uses its present VM's memory, and has its largest size."""
    if (lives := trace.lifetimes) is None or np.isnan(lives.memory_mb).any():
        return trace
    sizes = per_cell(lives.memory_mb, occupants(lives, trace.demand.shape))
    used = sizes if trace.used_memory_mb is None else trace.used_memory_mb
    return replace(trace, vm_memory_mb=sizes.max(axis=0), used_memory_mb=used)


def _sized(trace: Trace, settings: Mapping[str, Any], history_slots: int) -> Trace:
    """Give every VM a size: from the settings, the trace, or a default that hides the future."""
    given: dict[str, Any] = {
        "cores": settings.get("vm_cores"),
        "memory_mb": settings.get("vm_memory_mb"),
    }
    if settings.get("vm_types") or any(np.ndim(each) for each in given.values()):
        raise SettingError(
            f"The VMs of {trace.name} come and go, so no size can belong to a column. Leave "
            "vm_types out, and give at most one number for vm_cores and for vm_memory_mb."
        )
    lives = trace.lifetimes
    assert lives is not None
    peaks = np.ones(len(lives.start) + 1)
    if np.isnan(lives.cores).any():
        history = trace.demand[:history_slots]
        np.maximum.at(peaks, occupants(lives, trace.demand.shape)[:history_slots], np.ceil(history))
    sizes = {
        "cores": np.where(np.isnan(lives.cores), peaks[:-1], lives.cores),
        "memory_mb": np.nan_to_num(lives.memory_mb, nan=DEFAULT_MEMORY_MB),
    }
    if given["cores"] is not None:  # which demand_scale will multiply
        scale = check_number("demand_scale", settings["demand_scale"], above=True)
        sizes["cores"][:] = check_number("vm_cores", given["cores"], above=True) / scale
    if given["memory_mb"] is not None:
        sizes["memory_mb"][:] = check_number("vm_memory_mb", given["memory_mb"])
    if all(np.array_equal(value, getattr(lives, name)) for name, value in sizes.items()):
        return trace
    return replace(trace, lifetimes=lives._replace(**sizes))


def enough_hosts(trace: Trace, settings: Mapping[str, Any], n_vms: int) -> int:
    """The hosts for ``host_headroom`` times the peak demand of ``n_vms``, and their memory."""
    types = as_types("host_types", settings.get("host_types", ()), HostType)
    if counted := total_count(types):
        return counted
    plain = check_number("host_cores", settings.get("host_cores", DataCenterSettings.host_cores))
    cores = np.mean([each.cores for each in types] or plain)
    host_mb = np.mean([each.memory_mb or np.inf for each in types] or np.inf)
    vm_types = as_types("vm_types", settings.get("vm_types", ()), VMType)
    vms = [vm_types[index] for index in vm_type_indices(vm_types, n_vms)] if vm_types else []

    def peak(matrix: Any) -> float:
        if settings["shuffle"]:
            return float(matrix.sum(axis=1).max() * n_vms / trace.n_vms)
        return float(matrix[:, :n_vms].sum(axis=1).max())

    demand = peak(trace.demand) * check_number("demand_scale", settings["demand_scale"], above=True)
    if vms:
        own = 1.0 if trace.vm_cores is None else trace.vm_cores.mean()
        demand *= float(np.mean([vm.cores for vm in vms]) / own)
    if trace.used_memory_mb is not None:
        memory = peak(trace.used_memory_mb)
    elif lives := trace.lifetimes:
        memory = peak(per_cell(lives.memory_mb, occupants(lives, trace.demand.shape)))
    elif trace.vm_memory_mb is not None:
        memory = peak(trace.vm_memory_mb[None])
    else:
        sizes = settings.get("vm_memory_mb", [vm.memory_mb for vm in vms] or DEFAULT_MEMORY_MB)
        memory = n_vms * float(np.mean(as_sizes("vm_memory_mb", sizes, n_vms)))
    needed = max(demand / (cores or 1), memory / host_mb)
    headroom = check_number("host_headroom", settings["host_headroom"], above=True)
    return max(math.ceil(headroom * needed), len(types), 2)
