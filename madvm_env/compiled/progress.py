"""What the rest of a program may want to know of compiling: that it happens, and for how long."""

import gc
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager

ON_COMPILING: list[Callable[[], object]] = []
"""Called whenever a kernel is not in the cache, so that the command can say why it waits."""

COMPILING_SECONDS = [0.0]
"""How long this process has compiled and loaded kernels, which is no part of a decision's time."""


def announce_compiling() -> None:
    for listener in ON_COMPILING:
        listener()


@contextmanager
def compiling() -> Iterator[None]:
    """Count the time, and pause garbage collection, which would take a fifth of it."""
    was_enabled = gc.isenabled()
    gc.disable()
    started = time.perf_counter()
    try:
        yield
    finally:
        COMPILING_SECONDS[0] += time.perf_counter() - started
        if was_enabled:
            gc.enable()
