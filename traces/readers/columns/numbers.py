"""Numbers as people write them: percent signs, decimal commas, grouped digits."""

from dataclasses import dataclass, field

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from ...arrays import Bools, Floats
from ...errors import TraceError
from ...questions import Question, choices
from ..meaning.formula import Formula
from ..tables.table import MISSING, Block, Cells, Chunk, Table

_PLAIN = r"^[-+]?((\d+\.?\d*|\.\d+)(e[-+]?\d+)?|inf|infinity)$"
_GROUPED = {
    ",": r"^[-+]?[1-9]\d{0,2}(,\d{3})+(\.\d*)?$",
    ".": r"^[-+]?[1-9]\d{0,2}(\.\d{3})+(,\d*)?$",
}
_TWO_WAYS = r"^[-+]?[1-9]\d{0,2}[.,]\d{3}$"
_PER_CORE = {"m": 1e3, "u": 1e6, "n": 1e9}  # Kubernetes writes 250m for a quarter of a core
LARGEST = 1e15  # no demand is this large, and sums of larger values could overflow


def matches(cells: Cells, pattern: str) -> Bools:
    return np.asarray(pc.match_substring_regex(cells, pattern).to_numpy(zero_copy_only=False))


def is_text(cells: Cells) -> bool:
    return bool(pa.types.is_large_string(cells.type))


def tidied(cells: Cells) -> Cells:
    """Text in lower case, with plain digits and spaces, and with missing values empty."""
    if not pc.all(pc.string_is_ascii(cells)).as_py():
        cells = pc.replace_substring(pc.utf8_normalize(cells, "NFKC"), "−", "-")
    cells = pc.utf8_lower(pc.utf8_trim_whitespace(cells))
    return pc.if_else(pc.is_in(cells, pa.array(MISSING, cells.type)), "", cells)


def _floats(cells: Cells) -> Floats:
    return np.array(pc.cast(cells, pa.float64(), safe=False).to_numpy(zero_copy_only=False))


@dataclass
class DecimalMark:
    """What a source has shown of it. It is the same in all columns."""

    given: str | None
    seen: set[str] = field(default_factory=set)
    first_two_ways: str = ""  # a cell like 1.200 that was read as 1.2

    def require_one(self, doubtful: str = "") -> None:
        """Ask if a cell was in doubt, or decimal commas have since put an earlier one in doubt."""
        cell = (self.first_two_ways if "," in self.seen else "") or doubtful
        if not cell:
            return
        marks = {",": "the decimal mark is a comma"}
        if "," not in self.seen:  # else those cells would be no numbers
            marks["."] = "it is a point"
        raise Question(
            f"{cell} could have a decimal mark or a thousands separator.", choices("decimal", marks)
        )


class NumberParser:
    """Parses the numbers of one kind in a source, and remembers how they were written."""

    def __init__(self, mark: DecimalMark) -> None:
        self.mark = mark
        # The first demand with a % sign, with one of Kubernetes' suffixes, and with neither.
        self.first_percent = self.first_milli = self.first_bare = ""
        self.largest = 0.0

    def numbers(self, block: Block) -> Floats:
        """The cells as floats, with NaN for missing ones."""
        return self._parse(block, suffixes=False)[0]

    def demands(self, block: Block, invalid: tuple[float, ...] = ()) -> Floats:
        """Like `numbers`, but refuses what cannot be a demand. `invalid` values are missing."""
        values, has_sign, per_core = self._parse(block, suffixes=True)
        if invalid:
            values[np.isin(values, invalid)] = np.nan
        wrong = (values < 0) | (values > LARGEST)
        if wrong.any():
            index = int(wrong.argmax())
            fault = "negative" if values[index] < 0 else "infinite or far too large"
            raise TraceError(f"{block.quote(index)} is {fault}. Correct it, or leave it empty.")
        if not self.first_percent and has_sign.any():
            self.first_percent = block.quote(int(has_sign.argmax()))
        if not self.first_bare:
            is_bare = (values > 0) & ~has_sign & (per_core == 1)
            if is_bare.any():
                self.first_bare = block.quote(int(is_bare.argmax()))
        values = values / per_core + 0.0  # which turns -0.0 into 0.0
        self.largest = float(np.fmax.reduce(values, initial=self.largest))
        return values

    def computed(self, formula: Formula, table: Table, chunk: Chunk) -> Floats:
        """The formula's result for each row. Its operands may be negative, and it may not."""

        def of_column(column: int) -> Floats:
            values, _, per_core = self._parse(Block(table, chunk, [column]), suffixes=True)
            return np.asarray(values / per_core)

        values = formula.values(of_column)
        values[np.abs(values) < 1e-9] = 0.0  # as from 100 - 33.3 - 66.7
        is_wrong = (values < 0) | (values > LARGEST)
        if is_wrong.any():
            row = int(is_wrong.argmax())
            raise TraceError(
                f"{chunk.place(row)}: {formula.text} is {values[row]:g}, which cannot be a demand. "
                "Correct the row or the arithmetic."
            )
        self.largest = float(np.fmax.reduce(values, initial=self.largest))
        return values

    def _parse(self, block: Block, suffixes: bool) -> tuple[Floats, Bools, Floats | float]:
        """The numbers, which of them had a percent sign, and how many of each make a core."""
        cells = block.cells()
        per_core: Floats | float = 1.0
        if not is_text(cells) or not (self.mark.given == "," or "," in self.mark.seen):
            try:
                values = _floats(cells)
            except (pa.ArrowInvalid, pa.ArrowNotImplementedError):
                cells = pc.fill_null(pc.cast(cells, pa.large_string()), "")
            else:
                self._note_points(cells, block)
                return values, np.zeros(len(cells), dtype=bool), per_core
        if suffixes and matches(cells, r"\d[mun]$").any():  # before tidying: 5M differs from 5m
            per_core = np.select(
                [matches(cells, rf"\d{s}$") for s in _PER_CORE], [*_PER_CORE.values()], 1.0
            )
            self.first_milli = self.first_milli or block.quote(int(np.argmax(per_core)))
            cells = pc.replace_substring_regex(cells, r"(\d)[mun]$", r"\1")
        cells = tidied(cells)
        has_sign = matches(cells, r"\d ?%$")
        if has_sign.any():
            cells = pc.replace_substring_regex(cells, r"(\d) ?%$", r"\1")
        is_empty = pc.binary_length(cells).to_numpy() == 0
        if self.mark.given == "," or "," in self.mark.seen or matches(cells, "[, ']").any():
            cells = self._with_decimal_points(cells, block)
        else:
            self._note_points(cells, block)
        readable = matches(cells, _PLAIN) | is_empty
        if not readable.all():
            raise TraceError(
                f"{block.quote(int(readable.argmin()))} is not a number. Correct it, or leave the "
                "cell empty if the value is missing."
            )
        return _floats(pc.if_else(is_empty, "nan", cells)), has_sign, per_core

    def _note_points(self, cells: Cells, block: Block) -> None:
        """A cell like 1.200 was read as 1.2, which decimal commas further on would put in doubt."""
        if self.mark.given or "." in self.mark.seen or not is_text(cells):
            return
        if pc.any(pc.match_substring(cells, ".")).as_py():
            two_ways = matches(cells, _TWO_WAYS)
            if (matches(cells, "[.]") & ~two_ways).any():
                self.mark.seen.add(".")
            self.mark.first_two_ways = self.mark.first_two_ways or (
                block.quote(int(two_ways.argmax())) if two_ways.any() else ""
            )

    def _with_decimal_points(self, cells: Cells, block: Block) -> Cells:
        spaced = matches(cells, r"^[-+]?\d{1,3}([ ']\d{3})+([.,]\d*)?$")
        if spaced.any():
            cells = pc.if_else(spaced, pc.replace_substring_regex(cells, "[ ']", ""), cells)
        grouped = {mark: matches(cells, pattern) for mark, pattern in _GROUPED.items()}
        two_ways = matches(cells, _TWO_WAYS)
        if two_ways.any() or not self.mark.given:
            decimal = self.mark.given or self._decimal_mark(cells, two_ways, grouped, block)
            if decimal:
                grouped[decimal] &= ~two_ways
        for mark, has_groups in grouped.items():
            if has_groups.any():
                cells = pc.if_else(has_groups, pc.replace_substring(cells, mark, ""), cells)
        return cells if self.mark.given == "." else pc.replace_substring(cells, ",", ".")

    def _decimal_mark(
        self, cells: Cells, two_ways: Bools, grouped: dict[str, Bools], block: Block
    ) -> str | None:
        """The mark that other cells show to be decimal. Cells like 1,234 need exactly one."""
        for mark in ".,":
            if (matches(cells, f"[{mark}]") & ~grouped[mark]).any():
                self.mark.seen.add(mark)
        decimal = next(iter(self.mark.seen)) if len(self.mark.seen) == 1 else None
        is_doubtful = decimal is None and two_ways.any()
        self.mark.require_one(block.quote(int(two_ways.argmax())) if is_doubtful else "")
        return decimal
