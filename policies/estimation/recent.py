"""The latest slots of a series, in order and in one piece."""

import numpy as np

from madvm_env.arrays import Floats, Ints


class RecentSlots:
    """Keeps the last ``capacity`` rows. Appending costs one row, averaged over time."""

    def __init__(self, capacity: int, rows: Floats) -> None:
        kept = rows[-capacity:]
        self._capacity = capacity
        self._end = len(kept)
        self._rows = np.empty((capacity + capacity // 4 + 1, rows.shape[1]))
        self._rows[: self._end] = kept

    def append(self, row: Floats) -> None:
        if self._end == len(self._rows):
            self._rows[: self._capacity] = self._rows[-self._capacity :]
            self._end = self._capacity
        self._rows[self._end] = row
        self._end += 1

    def restart(self, columns: Ints, values: Floats | float) -> None:
        """As if these columns had always had these values."""
        self._rows[: self._end, columns] = values

    def last(self, count: int) -> Floats:
        """A view of up to ``count`` rows, oldest first, good until the next ``append``."""
        return self._rows[max(0, self._end - min(count, self._capacity)) : self._end]
