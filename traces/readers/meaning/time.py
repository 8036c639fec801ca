"""The signs by which a column is a time or an index, and so never a VM."""

import re
from collections import Counter

import numpy as np

from ...durations import SECOND, TIME_UNITS
from ...errors import TraceError
from ...options import Options
from ...questions import Question, choices
from ..tables.table import CLOCK, Kind, Table, plain
from . import titles
from .column import Column, answer, n_distinct, named_columns, only_one, without


def find_time(
    columns: list[Column], free: list[Column], option: object
) -> tuple[list[Column], bool, list[Column]]:
    """The columns to use, whether they count rows, and the other times and indexes."""
    dated = [column for column in free if column.kind is Kind.TIME]
    named = [column for column in free if titles.is_time(column.title)]
    counters = without((column for column in free if titles.is_index(column.title)), dated)
    labels = [column for column in free if _is_row_label(column)]
    used = named_columns(columns, "time_column", option)
    if used is None:
        used = _dated(dated, named) or only_one(named, "the time", "time_column")
        used = used or _by_values(without(free, counters), counters, labels) or counters[:1]
    return (
        used,
        bool(used) and used[0] in counters,
        without(dated + named + counters + labels, used),
    )


def _dated(columns: list[Column], named: list[Column]) -> list[Column]:
    """A column with both a date and a time of day, or else one of each."""
    clocks = [column for column in columns if re.fullmatch(CLOCK, plain(column.cells[0]))]
    dates = without(columns, clocks)
    full = [c for c in dates if any(re.search(r"[1-9]\d?:\d|:\d?[1-9]", cell) for cell in c.cells)]
    rivals = full or dates
    if not rivals:
        return clocks[:1]
    if not titles.is_time(rivals[0].title):  # it may be when the VM was made
        rivals = without(rivals + named, clocks)
        titled = [column for column in rivals if column in named]
        if n_distinct(rivals[0].table, rivals) > min(n_distinct(c.table, [c]) for c in rivals):
            rivals = only_one(titled or rivals, "the time", "time_column")
    return rivals[:1] + (clocks[:1] if rivals[0] in dates and rivals[0] not in full else [])


def _is_row_label(column: Column) -> bool:
    """pandas writes its index without a title."""
    is_untitled = column.table.header is not None and titles.is_unnamed(column.title)
    return is_untitled and (column.index == 0 or column.title != "") and len(column.numbers) > 0


def _by_values(free: list[Column], counters: list[Column], labels: list[Column]) -> list[Column]:
    """A time column at either edge, found by its values. Counters are added to `counters`."""
    stem = {column: re.sub(r"\d+", "", column.title) for column in free}
    stems = Counter(stem.values())
    numeric = [c for c in free[:3] if c.kind is not Kind.TEXT]
    if len(free) < 2:
        return []
    for column in dict.fromkeys(free[:2] + free[-1:]):
        title = column.title
        values = column.numbers
        if len(values) == 0 or titles.words(title) & (titles.CPU | titles.USAGE | titles.OTHER):
            continue
        if np.median(values) >= 1e8 and not (titles.is_machine(title) or titles.is_id(title)):
            return [column]
        if stem[column] and stems[stem[column]] > 1:
            continue  # vm1 beside vm2 is a VM, whatever its values
        is_first = column in numeric[:1]
        counts = column.is_whole and (np.diff(values) == 1).all()
        steps = np.diff(np.unique(values))
        in_seconds = len(steps) and values.max() > 100 and not (steps % 30).any()
        if column in labels:
            if not column.is_whole or (len(steps) and steps.min() > 1):
                return [column]  # unless these pass as seconds, their unit is asked for
            counters.append(column)
        elif is_first and counts and (plain(title) == "id" or (not title and len(values) >= 5)):
            counters.append(column)
        elif is_first and not title and len(values) >= 3 and in_seconds:
            return [column]
        elif (in_seconds or _rises(column)) and not counters and not titles.is_vm(title):
            raise Question(
                f"In {column.table.label}, {column} has even steps or only rises. Is it the time?",
                [answer("time_column", column), ("no column is", {"time_column": False})],
            )
    return []


def _rises(column: Column) -> bool:
    """Whether its numbers rise evenly, or for longer than demand would by chance."""
    values = column.numbers
    steps = np.diff(column.numbers)
    if len(steps) == 0 or values.max() <= 1:
        return False
    is_even = steps[0] > 0 and np.allclose(steps, steps[0], rtol=0.02)
    is_telling = len(values) >= (3 if not column.title or values[0] <= steps[0] == 1 else 5)
    never_falls = (steps >= 0).all() and np.count_nonzero(steps) >= 20
    return bool((is_even and is_telling) or never_falls)


def find_time_unit(column: Column, options: Options) -> float | None:
    if options.sample_seconds:
        raise TraceError(
            f"sample_seconds does not apply to {column.table.label}, which has times. If "
            f'{column} counts rows, add time_unit="slots".'
        )
    if options.time_unit:
        return TIME_UNITS[options.time_unit]
    unit = titles.time_unit(column.title)
    cells = column.cells
    if unit and unit < SECOND and cells and all(re.fullmatch(r"1\d{9}", cell) for cell in cells):
        titled = next(name for name, length in TIME_UNITS.items() if length == unit)
        raise Question(
            f"In {column.table.label}, {column} holds {cells[0]}, whatever its title says.",
            choices("time_unit", {"s": "seconds since 1970", titled: "the unit in the title"}),
        )
    return unit


def has_time(table: Table) -> bool:
    columns = [Column(table, index) for index in range(table.width)]
    try:
        time, counts_rows, _ = find_time(columns, columns, None)
    except Question:
        return False
    return bool(time) and not counts_rows
