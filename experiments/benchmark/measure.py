"""Timing things side by side, and the rows that ``madvm benchmark`` prints."""

import statistics
import time
import tracemalloc
from collections.abc import Callable
from dataclasses import dataclass


@dataclass(frozen=True)
class Row:
    """One measurement, perhaps against a reference and a target."""

    what: str
    value: float
    unit: str  # "s" or "B"
    reference: float | None = None  # in the same unit
    at_most: float | None = None  # the target for value / reference, or for value without one

    @property
    def ratio(self) -> float | None:
        return None if self.reference is None else self.value / self.reference

    @property
    def met(self) -> bool | None:
        number = self.value if self.ratio is None else self.ratio
        return None if self.at_most is None else number <= self.at_most


def seconds(call: Callable[[], object]) -> float:
    started = time.perf_counter()
    call()
    return time.perf_counter() - started


def side_by_side(*calls: Callable[[], object], rounds: int) -> list[float]:
    """Each call's median time. After a warm-up they take turns, so they share the same noise."""
    for call in calls:
        call()
    times = [[seconds(call) for call in calls] for _ in range(rounds)]
    return [statistics.median(column) for column in zip(*times, strict=True)]


def peak_bytes(call: Callable[[], object]) -> int:
    """The most memory that Python, NumPy and the kernels held at once for ``call``."""
    tracemalloc.start()
    try:
        call()
        return tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
