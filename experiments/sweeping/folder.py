"""A sweep's folder: its record, its table and its TensorBoard runs, beside the stored cells."""

import json
import shutil
from collections.abc import Sequence
from os import PathLike
from pathlib import Path
from typing import Any

import pandas as pd

from madvm_env import SettingError
from madvm_env.traces.atomic import atomic_path

from ..reporting.files import read_csv, safe_names, write_csv, write_json
from ..reporting.recipe import write_recipe
from ..reporting.run_folder import versions
from ..reporting.tensorboard_logs import write_trial
from ..running.cells import Outcome
from ..running.points import Point, number_scenarios
from ..running.setups import describe, heading
from .grid import OPTION, spell
from .keys import cell_keys
from .report import REPORT_FILES, setting_axes, write_sweep_report

SWEEP_FORMAT = 2  # 1 has no recipe, no report and no options
RECORD, TABLE, CELLS, EVENTS = "sweep.json", "results.csv", "cells", "tensorboard"


def load_sweep(folder: str | PathLike[str]) -> pd.DataFrame:
    """Open the table of a ``madvm sweep``, from this or any earlier release.

    Args:
        folder: The sweep's.

    Returns:
        A row for each policy, trace, setting and seed, with the columns of ``Result.summary``.
    """
    folder = Path(folder)
    read_record(folder)
    if not (folder / TABLE).is_file():
        raise SettingError(f"The sweep in {folder} has not finished. Run its command again.")
    return read_csv(folder / TABLE, "policy", "trace", "cell", "error", "warnings")


def begin(folder: Path, points: Sequence[Point]) -> list[str]:
    """Record the grid, and clear away an earlier one's table and charts. Return the cells' keys."""
    if folder.exists() and any(not path.name.startswith(".") for path in folder.iterdir()):
        read_record(folder, " Give --out a new or empty folder.")
    keys = cell_keys([point.cell for point in points])
    distinct, numbers = number_scenarios(points)
    scenarios = [point.cell.scenario for point in distinct]
    record = {
        "format": SWEEP_FORMAT,
        "versions": versions(),
        "scenario_of_cell": dict(zip(keys, numbers, strict=True)),
        "label_of_cell": {
            k: point.cell.policy.label for k, point in zip(keys, points, strict=True)
        },
        "scenarios": [describe(each) | {"heading": heading(each)} for each in scenarios],
        "options": [n.removeprefix(OPTION) for n in points[0].columns if n.startswith(OPTION)],
    }
    for name in (TABLE, *REPORT_FILES):
        (folder / name).unlink(missing_ok=True)
    shutil.rmtree(folder / EVENTS, ignore_errors=True)
    write_json(folder / RECORD, record)
    write_recipe(folder, points)
    return keys


def finish(
    folder: Path, points: Sequence[Point], keys: Sequence[str], outcomes: Sequence[Outcome]
) -> None:
    table = table_of(points, keys, outcomes)
    write_csv(table, folder / TABLE)
    record, shown = read_record(folder), list(table.columns[: table.columns.get_loc("seed") + 1])
    axes = [name for name in setting_axes(table, record) if name != "trace"]
    runs = [f"{p.cell.policy.label} {spell({n: p.columns[n] for n in axes})}" for p in points]
    names, traces = safe_names(runs), safe_names(list(table["trace"]))
    with atomic_path(folder / EVENTS) as partial:
        partial.mkdir()
        for point, run, outcome in zip(points, runs, outcomes, strict=True):
            if outcome.result:
                place = partial / traces[point.columns["trace"]] / names[run]
                columns = dict(zip(shown, point.columns.values(), strict=True))
                write_trial(place / f"seed-{point.cell.seed}", columns, outcome.result.summary)
    write_sweep_report(folder, table, record)


def table_of(
    points: Sequence[Point], keys: Sequence[str], outcomes: Sequence[Outcome]
) -> pd.DataFrame:
    places = pd.DataFrame([point.columns for point in points])
    figures = pd.DataFrame([each.result.summary if each.result else {} for each in outcomes])
    notes = pd.DataFrame(
        {"error": each.error, "warnings": "\n".join(point.warnings + each.warnings), "cell": key}
        for point, key, each in zip(points, keys, outcomes, strict=True)
    )
    table = pd.concat([places, figures.drop(columns="policy", errors="ignore"), notes], axis=1)
    return table.rename(columns=lambda name: _option_column(name, table))


def _option_column(name: str, table: pd.DataFrame) -> str:
    """An option's own name, unless another column has it, as with ``seed``."""
    plain = name.removeprefix(OPTION)
    return f"option_{plain}" if plain != name and plain in table else plain


def read_record(folder: Path, remedy: str = "") -> dict[str, Any]:
    try:
        record = dict(json.loads((folder / RECORD).read_bytes()))
        version = record["format"]
    except (OSError, ValueError, KeyError, TypeError):
        problem = f"{folder} is not a sweep folder: it has no valid {RECORD}."
        raise SettingError(problem + remedy) from None
    if version not in range(1, SWEEP_FORMAT + 1):
        raise SettingError(f"{folder} has sweep format {version}. Upgrade madvm-env to open it.")
    return record
