"""An xlsx sheet as lines of text, so that it is read like any other text table."""

import datetime
import warnings
from collections.abc import Iterator
from decimal import Decimal
from itertools import islice
from typing import Any

from ...errors import TraceError, decoding, listing, suggest
from ...notes import Notes
from ...questions import Question, choices
from .files import File

ROWS_PER_BLOCK = 1000


def sheet_blocks(file: File, name: str | None, notes: Notes) -> Iterator[bytes]:
    """Blocks of lines, one for each row, so that line numbers are row numbers."""
    import openpyxl

    with decoding(file.label), file.seekable() as whole:
        with warnings.catch_warnings(action="ignore"):  # about styles, which we do not use
            book = openpyxl.load_workbook(whole, read_only=True, data_only=True)
        rows = _choose_sheet(book, name, file.label, notes).iter_rows()
        width = 0
        while block := list(islice(rows, ROWS_PER_BLOCK)):
            # A sheet leaves out empty cells at the end of a row.
            width = max(width, *map(len, block))
            lines = (";".join(map(_text, row)) + ";" * (width - len(row) + 1) for row in block)
            yield "".join(f"{line}\n" for line in lines).encode()


def _choose_sheet(book: Any, name: str | None, label: str, notes: Notes) -> Any:
    sheets = {sheet.title: sheet for sheet in book.worksheets}
    for sheet in sheets.values():
        sheet.reset_dimensions()  # some programs write wrong ones, which would cut rows off
    if name is not None:
        if name not in sheets:
            raise TraceError(f"{label} has no sheet {name!r}. {suggest(name, sheets)}")
        return sheets[name]
    filled = [title for title, sheet in sheets.items() if _has_numbers(sheet)]
    if len(filled) > 1:
        shown = {title: f"{title!r}, which starts: {_start(sheets[title])}" for title in filled}
        raise Question(f"{label} has numbers on several sheets.", choices("sheet", shown))
    chosen = (filled or list(sheets))[0]
    if len(sheets) > 1:
        notes.add("Read only one sheet", item=repr(chosen))
    return sheets[chosen]


def _start(sheet: Any) -> str:
    rows = islice(sheet.iter_rows(values_only=True), 5)
    return listing(repr(value)[:24] for row in rows for value in row if value is not None)


def _has_numbers(sheet: Any) -> bool:
    rows = islice(sheet.iter_rows(values_only=True), ROWS_PER_BLOCK)
    texts = (str(value) for row in rows for value in row if value is not None)
    return sheet.sheet_state == "visible" and any(text.lstrip("-")[:1].isdigit() for text in texts)


def _text(cell: Any) -> str:
    value = cell.value
    if value is None:
        return ""
    if isinstance(value, datetime.datetime):  # stored as a fraction of a day, so slightly off
        return (value + datetime.timedelta(seconds=0.005)).isoformat(" ", "milliseconds")[:-1]
    if type(value) in (int, float):
        style = cell.number_format or ""
        is_percentage = "%" in style and '%"' not in style and "\\%" not in style
        text = f"{(Decimal(repr(value)) * 100).normalize():f}" if is_percentage else repr(value)
        # An exponent shows that the point in 1.125 is not a thousands separator.
        if text[-4:-3] == "." and "e" not in text:  # or 1.200 could pass for 1,200
            text += "e0"
        return f"{text}%" if is_percentage else text
    return '"' + " ".join(str(value).split()).replace('"', '""') + '"'
