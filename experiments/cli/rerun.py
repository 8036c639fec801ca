"""``madvm rerun``."""

from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any

import numpy as np
import pandas as pd
import tyro

from madvm_env import SettingError

from ..reporting.files import new_folder
from ..reporting.recipe import Recipe
from ..reporting.run_folder import load_run, versions
from ..running.assistant import Assistant
from ..running.setups import QUIET
from ..sweeping.folder import RECORD, load_sweep, read_record
from ..sweeping.report import figures_of
from ..sweeping.runner import choose_workers
from .compare import run_and_show
from .sweep import run_sweep
from .terminal import parse_flags, say

_TOLERANCE = 1e-9
_MOST_SHOWN = 10


@dataclass(frozen=True)
class Rerun:
    """Repeat a comparison or a sweep from its folder alone, and say whether the figures match.

    It runs the policy files, cost files and agents that are kept in the folder, so use it only on
    folders that you would trust as programs.
    """

    folder: tyro.conf.Positional[Path]
    """The folder to repeat. It is left as it is."""
    out: Path = Path("runs")
    """Where the new folder goes."""
    workers: Annotated[int | None, QUIET] = None
    """Local processes for a sweep. Default: one for each core, if Dask is installed."""

    def run(self) -> int:
        folder, out = self.folder.expanduser(), self.out.expanduser()
        workers, is_sweep = choose_workers(self.workers, None), (folder / RECORD).exists()
        (record, before), recipe = _open(folder, is_sweep), Recipe(folder)
        if recipe.code:
            say(f"Running the code that is kept in {folder}: {', '.join(recipe.code)}")
        if not (points := recipe.points()):
            raise SettingError(
                "Its policies were objects from Python, which a folder cannot keep. Name them as "
                "file.py:Class to make a run that can be repeated."
            )
        if is_sweep:
            run_sweep(points, again := new_folder(out, "rerun-sweep"), workers, None, resumes=False)
        else:
            given = record["given"]
            given |= {"scenario": folder / "scenario.toml"} if "scenario" in given else {}
            with Assistant() as assistant:
                again, _ = run_and_show(points, given, out, assistant)
        say()
        _show_versions(record["versions"])
        if not recipe.has_same_demand(points):
            say("The demand differs: this NumPy may generate another, or a kept trace has changed.")
        if recipe.not_kept:
            say(f"Not checked, as they were objects from Python: {', '.join(recipe.not_kept)}")
        before = before[~before.index.get_level_values("policy").isin(recipe.not_kept)]
        return _show_differences(before, _open(again, is_sweep)[1])


def parse(argv: list[str]) -> Rerun:
    return parse_flags(Rerun, "rerun", argv)


def _open(folder: Path, is_sweep: bool) -> tuple[dict[str, Any], pd.DataFrame]:
    """The folder's record, and each episode's figures. ``case`` numbers a sweep's settings."""
    if is_sweep:
        table = figures_of(load_sweep(folder), record := read_record(folder))
    else:
        record, table = (run := load_run(folder)).settings, run.episodes
    table = table.assign(case=table.groupby(["policy", "seed"], dropna=False).cumcount() + 1)
    figures = table.set_index(["policy", "seed", "case"])
    return record, figures.drop(columns="decision_ms", errors="ignore").dropna(how="all")


def _show_versions(then: dict[str, Any]) -> None:
    now = versions()
    changed = [f"{n} {then[n]} then, {now.get(n)} now" for n in then if then[n] != now.get(n)]
    say(f"Versions that differ: {'; '.join(changed)}." if changed else "No version differs.")


def _show_differences(before: pd.DataFrame, after: pd.DataFrame) -> int:
    after = after.reindex(index=before.index, columns=before.columns)
    is_same = np.isclose(after, before, _TOLERANCE, _TOLERANCE, equal_nan=True)
    differing = np.flatnonzero(~is_same.all(axis=1))
    if not len(differing):
        say(f"The figures match in all {len(before):,} episodes. Decision times are not compared.")
        return int(before.empty)
    say(f"The figures differ in {len(differing):,} of {len(before):,} episodes:")
    for row in differing[:_MOST_SHOWN]:
        (policy, seed, case), column = before.index[row], int(is_same[row].argmin())
        old, new = before.iloc[row, column], after.iloc[row, column]
        now = "now it fails" if np.isnan(new) else f"is now {new:.10g}"
        where = f", combination {case} of the settings" * bool(before.index.levshape[2] > 1)
        say(f"  {policy}, seed {seed}{where}: {before.columns[column]} was {old:.10g}, and {now}")
    return 1
