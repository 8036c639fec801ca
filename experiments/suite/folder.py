"""The folder that a run of the suite leaves behind."""

from pathlib import Path

import pandas as pd

from madvm_env.tasks.catalog import TASKS, VERSION, published_digest

from ..reporting.files import write_csv, write_json
from ..reporting.run_folder import versions
from ..reporting.style import save_figures
from ..reporting.tables import TextTable, write_tables_as
from .report import plot_scores, title
from .scores import Scores, with_interval

SUITE_FORMAT = 1


def write_suite(
    folder: Path, scores: Scores, own: list[str], episodes: pd.DataFrame, tables: list[TextTable]
) -> None:
    write_csv(episodes, folder / "episodes.csv")
    write_csv(scores.by_task.reset_index(), folder / "tasks.csv")
    write_csv(_overall(scores), folder / "overall.csv")
    write_tables_as(folder / "suite", tables)
    save_figures(plot_scores(scores, own), folder / "suite")
    record = {
        "format": SUITE_FORMAT,
        "suite": VERSION,
        "title": title(scores),
        "partial": len(scores.tasks) < len(TASKS),
        "synthetic": scores.tasks[0].synthetic,
        "policies": own,
        "tasks": {str(task): published_digest(task) for task in scores.tasks},
        "versions": versions(),
    }
    write_json(folder / "suite.json", record)


def _overall(scores: Scores) -> pd.DataFrame:
    draws = {"mean": scores.mean(), "iqm": scores.interquartile_mean(), "worst": scores.worst()}
    columns = {
        name + suffix: values
        for name, each in draws.items()
        for suffix, values in zip(("", "_low", "_high"), with_interval(each), strict=True)
    }
    return pd.DataFrame({"policy": scores.policies, **columns})
