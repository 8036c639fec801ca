"""How likely a title is to stand for CPU demand."""

from enum import IntEnum

from . import titles
from .titles import CPU, NOT_USED, OTHER, PARTIAL, USAGE, words


class Likelihood(IntEnum):
    ANOTHER_RESOURCE = 0  # or a name
    NOT_USE = 1  # a size, a limit or idle time
    UNKNOWN = 2
    PART = 3  # a maximum, or user time
    USE = 4
    CPU_USE = 5


NO_DEMAND = frozenset({Likelihood.ANOTHER_RESOURCE, Likelihood.NOT_USE})
OTHER_METRICS = NO_DEMAND | {Likelihood.PART}


def likelihood(title: str) -> Likelihood:
    found = words(title)
    if found & OTHER or titles.is_id(title) or "name" in found:
        return Likelihood.ANOTHER_RESOURCE
    only_rises = found >= {"seconds", "total"}
    if found & NOT_USED or only_rises or _is_load_average(found):
        return Likelihood.NOT_USE
    if found & PARTIAL:
        return Likelihood.PART
    if found & CPU:
        return Likelihood.CPU_USE
    is_use = titles.is_measure(title) or found & USAGE - {"avg", "mean", "average", "value"}
    return Likelihood.USE if is_use else Likelihood.UNKNOWN


def _is_load_average(found: frozenset[str]) -> bool:
    """The length of a queue. A plain average of "CPU load" or "load %" is use."""
    if "load" not in found:
        return False
    if found & {"avg1", "avg5", "avg15"}:
        return True
    return bool(found & {"avg", "average"}) and not found & {*CPU, "%"}
