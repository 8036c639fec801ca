"""The numbers that characterise a trace."""

from dataclasses import dataclass

import numpy as np

from .trace import Trace

LAGS = (1, 6, 144)
PERCENTILES = (10, 50, 90, 99)


@dataclass(frozen=True)
class Statistics:
    """All in cores, but for the autocorrelation, which is pooled over VMs."""

    mean: float
    peak: float
    deviation: float  # around each VM's own mean
    autocorrelation: dict[int, float]  # by lag in slots
    first_day_means: dict[int, float]  # by percentile of VMs
    least_total: float
    most_total: float


def statistics(trace: Trace) -> Statistics:
    demand = trace.demand
    centred = demand - demand.mean(axis=0)
    variance = float(np.vdot(centred, centred)) / centred.size
    lags = [lag for lag in LAGS if lag < trace.n_slots and variance > 1e-24]
    covariances = {lag: np.vdot(centred[lag:], centred[:-lag]) / centred[lag:].size for lag in lags}
    first_day = demand[: max(round(86_400 / trace.slot_seconds), 1)].mean(axis=0)
    totals = demand.sum(axis=1)
    return Statistics(
        mean=float(demand.mean()),
        peak=float(demand.max()),
        deviation=variance**0.5,
        autocorrelation={lag: float(value / variance) for lag, value in covariances.items()},
        first_day_means={share: float(np.percentile(first_day, share)) for share in PERCENTILES},
        least_total=float(totals.min()),
        most_total=float(totals.max()),
    )
