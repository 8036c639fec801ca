"""Whether every table in a folder came out the same when its plan was run again."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd

from madvm_env import SettingError

from ..engine.job import FAILED_SLOTS
from ..engine.record import JobRecord
from ..engine.store import CELLS, cell_path, load_cell
from ..files import read_csv
from ..reporting.ranking import INTERVAL
from ..reporting.sweep_folder import RECORD, load_sweep, read_record
from ..reporting.sweep_table import SweepTable

_TOLERANCE = 1e-9
_ROW_NAMES = (
    *("rung", "method", "policy", "rival", "task", "episode"),
    *("seed", "slot", "vm", "steps", "claim"),
)
_REPEAT = "(repeat)"  # numbers the rows that have the same names
# Times are measured, and the others have paths in them.
_NOT_COMPARED = re.compile(r"decision_ms.*|ms|demand_number|cell|error|warnings")
_PRINTED_TABLE = {  # a table, a row of it, and what stands between its cells
    ".md": (r"(?m)(?:^\|.*\n)+", r".+", r" \| "),
    ".tex": (r"(?s)\\toprule\n.*?\\bottomrule", r".* & .*", r" & "),
    ".html": (r"(?s)<table.*?</table>", r"(?s)<tr.*?</tr>", r"\s*</t[hd]>\s*<t[hd]>"),
}


@dataclass(frozen=True)
class TableCheck:
    name: str
    rows: int
    differences: list[str]  # one for each row that differs


def csv_names(folder: Path) -> list[str]:
    """Its tables of results, by their paths from the folder."""
    paths = sorted(folder.glob("*.csv")) + sorted(folder.glob("*/*.csv"))
    names = [path.relative_to(folder).as_posix() for path in paths if path.is_file()]
    return [name for name in names if not name.startswith((FAILED_SLOTS, "policy-"))]


def check_csv(name: str, old: Path, new: Path, left_out: Sequence[str]) -> TableCheck:
    """``left_out`` are the policies that were not run again."""
    before = _read_table(old, name)
    if left_out and "policy" in before:
        before = before[~before["policy"].isin(left_out)]
        before = before.drop(columns=before.filter(like="behind").columns)
    if not JobRecord.read(old).command:  # release 0.2.0 took equal demands for independent ones
        before = before.drop(columns=before.filter(like=INTERVAL).columns)
    after = _read_table(new, name) if (new / name).exists() else before.iloc[:0]
    return TableCheck(name, len(before), _differences(before, after))


def check_cells(old: Path, new: Path) -> TableCheck:
    """The slots of the stored cells. The two jobs must have had the same plan."""
    keys = zip(JobRecord.read(old).cells, JobRecord.read(new).cells, strict=False)
    count = 0
    differences = []
    for old_key, new_key in keys:
        before = load_cell(cell_path(old, old_key))
        after = load_cell(cell_path(new, new_key))
        if before and before.outcome.result and after and after.outcome.result:
            count += 1
            slots = [
                each.slots.reset_index() for each in (before.outcome.result, after.outcome.result)
            ]
            policy = before.outcome.result.summary["policy"]
            differences += [
                f"{policy}, cell {old_key}, {text}" for text in _differences(*slots)[:1]
            ]
    return TableCheck(CELLS, count, differences)


def check_printed(old: Path, new: Path) -> Iterator[TableCheck]:
    """The tables in Markdown, LaTeX and HTML. Both folders must be of one version."""
    for path in sorted(old.iterdir()):
        if path.suffix not in _PRINTED_TABLE or not (new / path.name).exists():
            continue
        before = _printed_rows(path)
        after = _printed_rows(new / path.name)
        differences = []
        for old_row, new_row in zip(before, after, strict=False):
            if old_row != new_row:
                differences.append(f"the row {_brief(old_row)} is now {_brief(new_row)}")
        if len(before) != len(after):
            differences.append(f"it had {len(before):,} rows, and now has {len(after):,}")
        yield TableCheck(path.name, len(before), differences)


def _read_table(folder: Path, name: str) -> pd.DataFrame:
    if name == "results.csv" and (folder / RECORD).exists():
        table = SweepTable(load_sweep(folder), read_record(folder))
        return table.rows.assign(policy=table.labels())
    try:
        return read_csv(folder / name, "policy")
    except ValueError as error:
        raise SettingError(f"{folder / name} is damaged ({error}). Copy it again.") from None


def _differences(before: pd.DataFrame, after: pd.DataFrame) -> list[str]:
    """Rows are paired by their names. Columns that only a later release writes do not count."""
    names = [name for name in _ROW_NAMES if name in before and name in after]
    before = _by_names(before, names)
    after = _by_names(after, names)
    differences = [f"{_place(before, row)} is gone" for row in before.index.difference(after.index)]
    differences += [f"{_place(after, row)} is new" for row in after.index.difference(before.index)]

    before = before[before.index.isin(after.index)]
    before = before[[name for name in before if not _NOT_COMPARED.fullmatch(name)]]
    after = after.reindex(index=before.index, columns=before.columns)
    is_same = np.ones(before.shape, np.bool_)
    for number, column in enumerate(before):
        is_same[:, number] = _are_same(before[column], after[column])
    for row in np.flatnonzero(~is_same.all(axis=1)):
        number = is_same[row].argmin()
        old = _value_text(before.iloc[row, number])
        new = _value_text(after.iloc[row, number])
        place = _place(before, before.index[row])
        differences.append(f"{place}: {before.columns[number]} was {old}, and is now {new}")
    return differences


def _by_names(table: pd.DataFrame, names: list[str]) -> pd.DataFrame:
    repeats = table.groupby(names, dropna=False).cumcount() if names else range(len(table))
    index = pd.MultiIndex.from_frame(table[names].assign(**{_REPEAT: repeats}))
    return table.drop(columns=names).set_axis(index)


def _are_same(before: pd.Series, after: pd.Series) -> np.ndarray:
    if pd.api.types.is_numeric_dtype(before) and pd.api.types.is_numeric_dtype(after):
        return np.asarray(np.isclose(after, before, _TOLERANCE, _TOLERANCE, equal_nan=True))
    is_same = (before.astype(object) == after.astype(object)) | (before.isna() & after.isna())
    return np.asarray(is_same)


def _place(table: pd.DataFrame, row: tuple[object, ...]) -> str:
    """As in ``bfd, seed 2``."""
    *values, repeat = row
    parts = []
    for name, value in zip(table.index.names, values, strict=False):
        parts.append(str(value) if name in ("policy", "task", "claim") else f"{name} {value}")
    if table.index.levshape[-1] > 1 or not parts:
        parts.append(f"row {int(str(repeat)) + 1}")
    return ", ".join(parts)


def _value_text(value: object) -> str:
    if pd.isna(value):
        return "missing"
    return f"{value:.10g}" if isinstance(value, float) else str(value)


def _printed_rows(path: Path) -> list[list[str]]:
    """The cells of all its tables, without the columns of times."""
    table_pattern, row_pattern, separator = _PRINTED_TABLE[path.suffix]
    text = path.read_text(encoding="utf-8", errors="replace").partition("<script")[0]
    kept = []
    for table in re.findall(table_pattern, text):
        rows = [re.split(separator, row) for row in re.findall(row_pattern, table)]
        headings = [_brief([cell]) for cell in rows[0]] if rows else []
        times = [at for at, heading in enumerate(headings) if _NOT_COMPARED.fullmatch(heading)]
        for row in rows:
            kept.append([cell for at, cell in enumerate(row) if at not in times])
    return kept


def _brief(cells: list[str]) -> str:
    """Without the markup around them."""
    text = re.sub(r"</?t[rhd][^>]*>", "", " | ".join(cells))
    return " ".join(text.split()).strip("|\\ ")
