"""The later slots: yesterday's changes, as far as a VM has been repeating them."""

from collections import deque

import numpy as np
from numpy.typing import NDArray

from madvm_env.arrays import Floats, Ints

from ..estimation.averages import TINY


class DailyPattern:
    """It knows nothing of a VM until it has seen a whole day of it."""

    def __init__(self, n_vms: int, slots_per_day: int) -> None:
        self._day = slots_per_day
        self._rows: deque[NDArray[np.float32]] = deque(maxlen=slots_per_day + 1)
        self._slots_seen = np.zeros(n_vms, np.int64)
        self._sum = np.zeros(n_vms)  # over the last day
        self._sum_of_squares = np.zeros(n_vms)
        self._daily_miss = np.zeros(n_vms)  # the mean square of the change since a day before

    def restart(self, seats: Ints) -> None:
        self._slots_seen[seats] = 0

    def observe(self, demand: Floats) -> None:
        self._rows.append(demand.astype(np.float32))  # a day of a large fleet is much memory
        self._slots_seen += 1
        today = self._rows[-1].astype(np.float64)
        self._sum += today
        self._sum_of_squares += today**2
        if len(self._rows) <= self._day:
            return
        yesterday = self._rows[0].astype(np.float64)
        self._sum -= yesterday
        self._sum_of_squares -= yesterday**2
        slots_compared = np.clip(self._slots_seen - self._day, 1, 2 * self._day)
        self._daily_miss += ((today - yesterday) ** 2 - self._daily_miss) / slots_compared

    def changes(self, leads: Ints) -> Floats:
        """``[leads, vms]``: the change from the present slot, for the first leads that it knows."""
        leads = leads[leads <= self._day]
        if len(self._rows) <= self._day or not len(leads):
            return np.zeros((0, len(self._sum)))
        variance = self._sum_of_squares / self._day - (self._sum / self._day) ** 2
        explained_share = 1 - self._daily_miss / np.maximum(variance, TINY)
        trust = np.where(self._slots_seen > self._day, np.maximum(explained_share, 0), 0)
        later_yesterday = np.array([self._rows[lead] for lead in leads.tolist()])
        return np.asarray(trust * (later_yesterday - self._rows[0]))
