"""The span of time that samples cover, and the stray timestamps that would stretch it."""

from collections import Counter
from collections.abc import Callable
from itertools import pairwise

import numpy as np

from ..arrays import Ints
from ..durations import DAY, date_text, duration_text
from ..errors import TraceError

VOID_DAYS = 30  # a stretch without any sample is suspect from this length on


class Timeline:
    def __init__(self) -> None:
        self.first = 2**63
        self.last = -(2**63)
        self._first_place = self._last_place = ""
        self._per_day: Counter[int] = Counter()

    def add(self, times: Ints, place: Callable[[int], str]) -> None:
        """`place(i)` says where `times[i]` was read."""
        early = int(times.argmin())
        late = int(times.argmax())
        if times[early] < self.first:
            self.first = int(times[early])
            self._first_place = place(early)
        if times[late] > self.last:
            self.last = int(times[late])
            self._last_place = place(late)
        days = np.sort(times // DAY, kind="stable")  # instant if in order already
        ends = [*(np.flatnonzero(days[1:] != days[:-1]) + 1).tolist(), len(days)]
        for start, end in pairwise([0, *ends]):
            self._per_day[int(days[start])] += end - start

    def refuse_strays(self, start: int, end: int, slot: int) -> None:
        """Refuse a mostly empty time span, and name the timestamp farthest from the rest."""
        days = np.array(sorted(day for day in self._per_day if start // DAY <= day <= end // DAY))
        gaps = np.diff(days, prepend=start // DAY, append=end // DAY)
        void = int(gaps[gaps > max(VOID_DAYS, 10 * slot / DAY)].sum())
        if void <= gaps.sum() / 2:
            return
        every_day, counts = np.array(sorted(self._per_day.items())).T
        half = counts.sum() / 2
        if self.first < DAY:  # in a tie for the median day, 1970 is the stray
            half += 0.5
        middle = int(every_day[np.argmax(counts.cumsum() >= half)]) * DAY
        early = middle - self.first > self.last - middle
        time, place = (self.first, self._first_place) if early else (self.last, self._last_place)
        raise TraceError(
            f"{place}: the time {date_text(time)} lies {duration_text(abs(time - middle))} "
            f"{'before' if early else 'after'} most samples, so the trace would be mostly empty. "
            f"Correct that row, or leave it out with {'start' if early else 'end'}=DATE."
        )
