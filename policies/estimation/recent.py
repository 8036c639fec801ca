"""The latest slots of a series, in order and in one piece."""

import numpy as np

from madvm_env.arrays import Floats, Ints
from madvm_env.errors import check_count


class RecentSlots:
    """Keeps the last ``capacity`` rows, or all for None. Appending costs one row, on average."""

    def __init__(self, capacity: int | None, rows: Floats) -> None:
        self._capacity = None if capacity is None else check_count("past_slots", capacity)
        self._rows = rows
        self._end = len(rows)
        self._make_room()

    def append(self, row: Floats) -> None:
        if self._end == len(self._rows):
            self._make_room()
        self._rows[self._end] = row
        self._end += 1

    def restart(self, columns: Ints, values: Floats | float) -> None:
        """As if these columns had always had these values."""
        self.all()[:, columns] = values

    def all(self) -> Floats:
        """A view of the rows, oldest first. It is good until the next ``append``."""
        count = min(self._end, self._capacity or self._end)
        return self._rows[self._end - count : self._end]

    def _make_room(self) -> None:
        kept = self.all()
        self._end = len(kept)
        self._rows = np.empty((len(kept) + len(kept) // 4 + 1, kept.shape[1]))
        self._rows[: self._end] = kept
