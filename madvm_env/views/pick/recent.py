"""Each VM's recent demand: two averages, a spread and a peak."""

import numpy as np

from ...arrays import Floats, Record, Records
from ...compiled import lean_kernel
from ...model.state import State

RECENT = np.dtype(
    [
        ("slots", np.int64),  # in which it has been seen
        ("demand", np.float64),
        ("fast_mean", np.float64),
        ("slow_mean", np.float64),
        ("variance", np.float64),  # of the demand around the forecast before it
        ("peak", np.float64),
    ]
)

# The weight of the newest slot in each exponential average.
_FAST = 0.4
_SLOW = 0.08
_VARIANCE = 0.05
_PEAK = 0.01


@lean_kernel
def forecast(recent: Record) -> float:
    return float((recent["fast_mean"] + recent["slow_mean"]) / 2)


@lean_kernel
def learn_history(recents: Records, history: Floats, lifetimes: bool) -> None:
    """``recents`` start as zeros. With lifetimes, the history has zeros before a VM's start."""
    for demand in history:
        for vm in range(len(recents)):
            recent = recents[vm]
            if not recent["slots"]:
                recent["fast_mean"] = recent["slow_mean"] = demand[vm]
            if recent["slots"] or demand[vm] or not lifetimes:
                _learn(recent, demand[vm])


@lean_kernel
def learn_slot(recents: Records, state: State) -> None:
    """From ``state.expected()``. A new VM is taken to use as much of its size as the others do."""
    used = squares = 0.0
    sizes = 1e-9
    for vm in range(len(recents)):
        if state.vms[vm]["had_host"]:
            demand = max(state.demand[vm], 0.0)
            cores = state.vms[vm]["cores"]
            _learn(recents[vm], demand)
            used += demand
            squares += demand**2 / (cores + 1e-9)
            sizes += cores
    share = used / sizes if sizes > 1e-9 else 1.0
    for vm in range(len(recents)):
        if not state.vms[vm]["had_host"]:
            recent = recents[vm]
            cores = state.vms[vm]["cores"]
            recent["demand"] = recent["fast_mean"] = recent["slow_mean"] = cores * share
            recent["slots"] = 0
            recent["peak"] = cores
            recent["variance"] = max(squares / sizes - share**2, 0.0) * cores**2


@lean_kernel
def _learn(recent: Record, demand: float) -> None:
    """While there are few slots, each average is their plain mean."""
    recent["slots"] += 1
    least = 1 / recent["slots"]
    error = demand - forecast(recent)
    recent["variance"] += max(_VARIANCE, least) * (error * error - recent["variance"])
    recent["fast_mean"] += max(_FAST, least) * (demand - recent["fast_mean"])
    recent["slow_mean"] += max(_SLOW, least) * (demand - recent["slow_mean"])
    fading = recent["peak"] + _PEAK * (demand - recent["peak"])
    recent["demand"] = demand
    recent["peak"] = demand if least == 1 else max(fading, demand)
