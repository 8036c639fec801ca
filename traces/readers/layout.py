"""From the first lines of a text table: its separator, its header and where its data start."""

import csv
import re
from dataclasses import dataclass

from ..notes import Notes
from ..options import Options
from . import titles
from .table import Kind, column_kind, kind_of

SPACES = " "  # as a separator, any run of spaces and tabs
NO_SEPARATOR = "\x1f"
Row = list[str]


@dataclass(frozen=True)
class Layout:
    separator: str
    header: Row | None
    sample: list[Row]
    n_lines_above: int  # before the first row of data


def find_layout(lines: list[str], label: str, options: Options, notes: Notes) -> Layout:
    separator = _separator(lines, options)
    rows, ends = _split(lines, separator)
    kinds = [column_kind(rows[:0:-1] or rows, column) for column in range(_width(rows[-5:]))]
    first = next((index for index, row in enumerate(rows) if _is_data(row, kinds)), len(rows))
    has_header = options.header
    if first == 0 and rows and has_header is None and _is_numbered_header(rows):
        text = "Took a first row of whole numbers for the header (header=false if it is data)"
        notes.add(text, item=label, serious=True)
        has_header = True
    if has_header and first == 0:
        first = 1
    while has_header is not False and first and not _may_be_header(rows[first - 1]):
        if has_header and first == 1:
            break
        first -= 1  # a faulty row of data, which is refused when read
    if has_header is False:
        first = next((index for index in range(first) if len(_filled(rows[index])) > 1), first)
    header, above = (None, rows[:first]) if has_header is False else _header(rows[:first], kinds)
    for row in above:
        text = repr(" ".join(_filled(row))[:40])
        notes.add("Skipped lines above the table", item=text, serious=_width([row]) >= len(kinds))
    return Layout(separator, header, rows[first:], ends[first - 1] if first else 0)


def _separator(lines: list[str], options: Options) -> str:
    filled = [line for line in lines if line.strip()]
    if filled and (declared := re.fullmatch(r'"?sep=([\t -~])"?', filled[0])):
        return declared[1]
    data = [re.sub(r'"[^"]*"', '""', line) for line in filled[-8:] if re.search(r"\d", line)]
    last = data[-3:] or filled[-1:]
    for separator in ";\t,|":
        if 2 * sum(separator in line.strip(" ") for line in last) > len(last):
            if separator == "," and _is_one_column_with_commas(filled, options):
                return NO_SEPARATOR
            return separator
    cells = last[-1].split() if last else []
    is_spaced = len(cells) > 1 and kind_of(cells[-1]) is Kind.NUMBER
    return SPACES if is_spaced else NO_SEPARATOR


def _is_one_column_with_commas(lines: list[str], options: Options) -> bool:
    """Whether 12,5 on each line is one number rather than two."""
    if not all(re.fullmatch(r"\s*\d+(,\d+)? ?%?\s*", line) for line in lines[1:]):
        return False
    if not re.fullmatch(r"[\d,%\s]+", lines[0]):
        return "," not in lines[0]
    return (
        options.decimal == ","
        or all(line.startswith("0") for line in lines)
        or any(re.search(r",0\d|%", line) for line in lines)
    )


def _split(lines: list[str], separator: str) -> tuple[list[Row], list[int]]:
    """The rows that are not blank, and the line on which each ends."""
    if separator == SPACES:
        lines = [" ".join(line.split()) for line in lines]
    if lines:  # NumPy writes a header as a comment
        lines = [re.sub(r"^# (?=\w)", "", lines[0]), *lines[1:]]
    reader = csv.reader((f"{line}\n" for line in lines), delimiter=separator, skipinitialspace=True)
    rows, ends = [], []
    for cells in reader:
        if any(row := [cell.strip() for cell in cells]):
            rows.append(row)
            ends.append(reader.line_num)
    return rows, ends


def _filled(row: Row) -> Row:
    return [cell for cell in row if cell]


def _width(rows: list[Row]) -> int:
    """The number of columns, without empty ones at the end."""
    ends = (next((end for end in range(len(row), 0, -1) if row[end - 1]), 0) for row in rows)
    return max(ends, default=0)


def _is_data(row: Row, kinds: list[Kind]) -> bool:
    """Whether a row is like the rows further down. An empty start marks a header from pandas."""
    found = [kind_of(cell) for cell in row]
    if Kind.NUMBER not in found and Kind.TIME not in found:
        return set(found) == {Kind.EMPTY} and row[0].lower() in ("nan", "n/a", "#n/a", "null")
    pairs = [pair for pair in zip(found, kinds, strict=False) if Kind.EMPTY not in pair]
    if all(kind is usual for kind, usual in pairs):
        return not (row[0] == "" and kinds[0] is Kind.TIME)
    return not _may_be_header(row) and 2 * sum(kind is usual for kind, usual in pairs) > len(pairs)


def _may_be_header(row: Row) -> bool:
    """VMs may have whole numbers as names, but not fractions or times."""
    return all(cell.isdecimal() or kind_of(cell) in (Kind.TEXT, Kind.EMPTY) for cell in row)


def _is_numbered_header(rows: list[Row]) -> bool:
    """Whether a first row of whole numbers names the VMs, as pandas writes by default."""
    names = rows[0][1:] if rows[0][0] == "" else rows[0]
    names = names[: _width([names])]
    if not all(name.isdecimal() for name in names) or len(set(names)) < len(names):
        return False
    counts_up = names == [str(number) for number in range(len(names))]
    if rows[0][0] == "":
        return counts_up or all(row[0] for row in rows[1:])
    below = [cell for row in rows[1:] for cell in _filled(row)]
    has_fractions = bool(below) and not any(cell.isdecimal() for cell in below)
    return (counts_up and len(names) >= 3) or (has_fractions and (counts_up or len(names) >= 2))


def _header(rows: list[Row], kinds: list[Kind]) -> tuple[Row | None, list[Row]]:
    """The header among the rows above the data, and the rows above it."""
    if not rows:
        return None, []
    *above, header = rows
    if above and all(map(titles.is_unit, header)) and _width(above[-1:]) >= _width([header]):
        units, header = header, above.pop()
        units = units + [""] * len(header)
        header = [
            f"{title} [{unit.strip('[]()')}]" if unit else title
            for title, unit in zip(header, units, strict=False)
        ]
    elif len(kinds) > 1 and _width([header]) == 1:
        return None, rows  # a title over a table without a header
    return header[: _width([header])], above
