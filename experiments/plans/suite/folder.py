"""The files that a run of the suite leaves behind, and reading them back."""

import json
from collections.abc import Mapping, Sequence
from pathlib import Path

import pandas as pd

from madvm_env import SettingError
from madvm_env.tasks.catalog import TASKS, VERSION, parse_task, published_digest

from ...engine.keys import versions
from ...engine.record import JobRecord
from ...files import read_csv, write_csv, write_json
from ...reporting.marks import Marks
from ...reporting.page import PAGE, Section, write_page
from ...reporting.style import save_figure
from ...reporting.tables import write_tables_as
from .report import Standings
from .scores import Scores, with_interval

SUITE_FORMAT = 2  # 1 has no recipe, no warnings and no page
RECORD = "suite.json"
_TABLES = ("episodes.csv", "tasks.csv", "overall.csv")
OUTPUTS = (RECORD, *_TABLES, PAGE, "suite.md", "suite.tex", "suite.png", "suite.pdf")


def write_suite(
    folder: Path, standings: Standings, episodes: pd.DataFrame, notes: Sequence[str]
) -> None:
    scores = standings.scores
    by_task = scores.by_task.reset_index()
    by_task = by_task.join(
        episodes.groupby(["task", "policy"])["warnings"].sum(), ["task", "policy"]
    )
    overall = _overall(scores).join(episodes.groupby("policy")["warnings"].sum(), "policy")
    for name, table in zip(_TABLES, (episodes, by_task, overall), strict=True):
        write_csv(table, folder / name)
    record = {
        "format": SUITE_FORMAT,
        "suite": VERSION,
        "title": standings.title(),
        "partial": len(scores.tasks) < len(TASKS),
        "synthetic": scores.tasks[0].synthetic,
        "policies": standings.own,
        "tasks": {str(task): published_digest(task) for task in scores.tasks},
        "versions": versions(),
    }
    write_json(folder / RECORD, record)
    _write_report(folder, standings, notes, versions())


def write_report_again(folder: Path) -> None:
    """From the episodes in a folder of this or any earlier release."""
    try:
        record = json.loads((folder / RECORD).read_bytes())
        version = record["format"]
    except (OSError, ValueError, KeyError, TypeError):
        raise SettingError(
            f"{folder} has no valid {RECORD}. If the suite was stopped, give its command again."
        ) from None
    if version not in range(1, SUITE_FORMAT + 1):
        raise SettingError(f"{folder} has suite format {version}. Upgrade madvm-env to open it.")
    episodes = read_csv(folder / "episodes.csv", "policy", "options").fillna({"options": ""})
    tasks = [parse_task(text)[0] for text in record["tasks"]]
    job = JobRecord.read(folder)
    standings = Standings(Scores.of(episodes, tasks), record["policies"], Marks(job.warnings))
    _write_report(folder, standings, job.notes(), record["versions"])


def _write_report(
    folder: Path, standings: Standings, job_notes: Sequence[str], versions: Mapping[str, str]
) -> None:
    notes = [*standings.notes(), *job_notes]
    overall = [standings.overall_table(), standings.wins_table()]
    by_task = [*map(standings.task_table, standings.own), standings.gap_table()]
    write_tables_as(folder / "suite", [*overall, *by_task], notes)
    save_figure(standings.plot, folder / "suite")
    sections = [
        Section("Over all tasks", picture=folder / "suite.png", tables=overall),
        Section("On each task", tables=by_task),
    ]
    write_page(folder, standings.title(), notes, versions, sections)


def _overall(scores: Scores) -> pd.DataFrame:
    draws_of = {"mean": scores.mean(), "iqm": scores.interquartile_mean(), "worst": scores.worst()}
    table = pd.DataFrame({"policy": scores.policies})
    for name, draws in draws_of.items():
        table[[name, f"{name}_low", f"{name}_high"]] = with_interval(draws).T
    return table
