"""Which columns of a user's own table are times or indexes, and so never VMs."""

import re
from collections import Counter
from dataclasses import dataclass

import numpy as np

from ..arrays import Floats
from ..errors import TraceError
from . import titles
from .columns import Column, at_most_one, named_column, without
from .table import CLOCK, Kind, plain


@dataclass(frozen=True)
class TimeRoles:
    used: list[Column]  # none, one, or a date and a time of day
    counts_rows: bool  # whether what is used counts slots rather than telling the time
    ignored: list[Column]


def find_time(columns: list[Column], free: list[Column], option: object) -> TimeRoles:
    dated = [column for column in free if column.kind is Kind.TIME]
    named = [column for column in free if titles.is_time(column.title)]
    counters = without((column for column in free if titles.is_index(column.title)), dated)
    labels = [column for column in free if _is_row_label(column)]
    if plain(str(option)) in ("false", "none") and option is not None:
        used = []
    elif given := named_column(columns, "time_column", option):
        used = [given]
    else:
        used = _dated(dated) or at_most_one(named, "the time", "time_column")
        used = used or _by_values(without(free, counters), counters, labels) or counters[:1]
    counts_rows = bool(used) and used[0] in counters
    return TimeRoles(used, counts_rows, without(dated + named + counters + labels, used))


def _dated(columns: list[Column]) -> list[Column]:
    """The first column with both a date and a time of day, or else one of each."""
    clocks = [column for column in columns if re.fullmatch(CLOCK, plain(column.cells[0]))]
    dates = without(columns, clocks)
    for column in dates:
        if any(re.search(r"[1-9]\d?:\d|:\d?[1-9]", cell) for cell in column.cells):
            return [column]
    return dates[:1] + clocks[:1]


def _is_row_label(column: Column) -> bool:
    """pandas writes its index without a title."""
    is_untitled = column.table.header is not None and titles.is_unnamed(column.title)
    return is_untitled and (column.index == 0 or column.title != "") and column.is_whole


def _by_values(free: list[Column], counters: list[Column], labels: list[Column]) -> list[Column]:
    """A time column at either edge that no title gives away. Counters are added to `counters`."""
    stems = Counter(_stem(column) for column in free)
    for column in dict.fromkeys(free[:2] + free[-1:]) if len(free) > 1 else ():
        title, values = column.title, column.numbers
        if len(values) == 0 or titles.is_value(title) or (title and stems[_stem(column)] > 1):
            continue  # vm1 beside vm2 is a VM, whatever its values
        if values.min() >= 1e8 and not titles.is_machine(title):
            return [column]
        is_label = column in labels
        if not (is_label or _rises_like_time(values, least=5 if title else 3)):
            continue
        step = np.diff(np.unique(values)).min(initial=np.inf)
        is_anonymous = is_label or (column is free[0] and plain(title) in ("", "id"))
        if is_anonymous and 30 <= step < np.inf and values.max() > 100:
            return [column]
        if is_label or (is_anonymous and step == 1 and len(set(values)) == len(values) >= 5):
            counters.append(column)
        elif not counters and not titles.is_vm(title):
            raise TraceError(
                f"In {column.table.label}, {column} rises steadily, so it may hold times or a VM's "
                f"demand. Give time_column={column.index + 1} or time_column=false."
            )
    return []


def _stem(column: Column) -> str:
    return re.sub(r"\d+", "", column.title)


def _rises_like_time(values: Floats, least: int) -> bool:
    """Whether numbers rise evenly, or for longer than demand would by chance."""
    if len(values) < least or values.max() <= 1:
        return False
    steps, ordered = np.diff(values), np.diff(np.unique(values))
    if (steps < 0).any():  # unsorted rows
        is_grid = ordered.min() >= 30 and values.max() > 100 and not (ordered % ordered.min()).any()
        return bool(len(ordered) >= 3 and is_grid)
    is_even = len(ordered) >= 2 and np.allclose(ordered, ordered[0], rtol=0.02)
    is_strict = bool(steps.all())
    return (
        (is_even and is_strict)
        or (len(ordered) >= 2 and ordered.min() >= 30 and values.max() > 100)
        or len(ordered) >= 20
    )
