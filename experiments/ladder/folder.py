"""The files that a run of the ladder division leaves behind, and reading them back."""

from collections.abc import Mapping
from pathlib import Path

import pandas as pd

from madvm_env.tasks.catalog import VERSION, Task, published_digest

from ..engine.keys import versions
from ..engine.record import JobRecord
from ..files import read_csv, write_csv, write_json
from ..plans.suite.folder import read_record
from ..reporting.marks import Marks
from ..reporting.page import PAGE, Section, write_page
from ..reporting.style import save_figure
from ..reporting.tables import write_tables_as
from .figures import plot_standings
from .standings import LadderStandings

LADDER_FORMAT = 1
RECORD = "ladder.json"
_TABLES = ("episodes.csv", "runs.csv", "rungs.csv", "overall.csv")
OUTPUTS = (RECORD, *_TABLES, PAGE, "ladder.md", "ladder.tex", "ladder.png", "ladder.pdf")


def standings_of(runs: pd.DataFrame, split: str, own: list[str], job: JobRecord) -> LadderStandings:
    """A method has the warnings of all its policies."""
    warnings: dict[str, list[str]] = {}
    for method in own:
        texts = []
        for policy in runs.loc[runs["method"] == method, "policy"].unique():
            texts += job.warnings.get(policy, [])
        warnings[method] = list(dict.fromkeys(texts))
    return LadderStandings(runs, split, own, Marks(warnings))


def write_ladder(
    folder: Path, standings: LadderStandings, episodes: pd.DataFrame, job: JobRecord
) -> None:
    """``episodes`` are those of the user's policies, so it may be empty."""
    tables = (episodes, standings.runs, standings.by_rung(), standings.overall())
    for name, table in zip(_TABLES, tables, strict=True):
        if not table.empty:
            write_csv(table, folder / name)
    tasks = [Task(rung.task, standings.split) for rung in standings.rungs]
    record = {
        "format": LADDER_FORMAT,
        "ladder": VERSION,
        "title": standings.title(),
        "split": standings.split,
        "methods": standings.own,
        "tasks": {str(task): published_digest(task) for task in tasks},
        "versions": versions(),
    }
    write_json(folder / RECORD, record)
    _write_report(folder, standings, job, versions())


def write_report_again(folder: Path) -> None:
    record = read_record(folder, RECORD, LADDER_FORMAT)
    runs = read_csv(folder / "runs.csv", "method", "algorithm", "policy").fillna({"algorithm": ""})
    job = JobRecord.read(folder)
    standings = standings_of(runs, record["split"], record["methods"], job)
    _write_report(folder, standings, job, record["versions"])


def _write_report(
    folder: Path, standings: LadderStandings, job: JobRecord, versions: Mapping[str, str]
) -> None:
    tables = standings.tables()
    write_tables_as(folder / "ladder", tables, job.notes())
    save_figure(lambda: plot_standings(standings), folder / "ladder")
    section = Section("Scores", picture=folder / "ladder.png", tables=tables)
    write_page(folder, standings.title(), job.notes(), versions, [section])
