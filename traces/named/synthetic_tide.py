"""Tide: synthetic demand whose day repeats, built so that planning ahead pays.

Every VM has two cores and the same daily wave, which is quiet at night and has a short dip at
lunch. In each slot, a fair coin for each VM makes its demand a fifth lower or higher than the wave.
"""

import numpy as np
from numpy.typing import ArrayLike

from ..arrays import Floats
from ..trace import Trace

VM_CORES = 2
FACTORS = (0.8, 1.2)

_HOURS = (0, 7, 8, 12, 12.5, 13, 13.5, 18, 19, 24)
_CORES = (0.4, 0.4, 1.5, 1.5, 0.4, 0.4, 1.5, 1.5, 0.4, 0.4)


def mean_demand(hours: ArrayLike) -> Floats:
    """A VM's mean demand in cores, in the slots that start at these hours."""
    return np.asarray(np.interp(np.mod(hours, 24), _HOURS, _CORES))


def generate(n_vms: int, n_slots: int, slot_seconds: float, rng: np.random.Generator) -> Trace:
    means = mean_demand(np.arange(n_slots) * slot_seconds / 3600)
    is_low = rng.random((n_slots, n_vms)) < 0.5
    demand = means[:, None] * np.where(is_low, *FACTORS)
    return Trace(demand, slot_seconds, name="synthetic-tide", vm_cores=VM_CORES, synthetic=True)
