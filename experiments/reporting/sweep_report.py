"""A sweep's page, tables and figure."""

from collections.abc import Sequence
from itertools import islice
from pathlib import Path

from .page import PAGE, write_rankings_page
from .plots import plot_curves, plot_rankings
from .ranking import write_tables
from .style import save_figure
from .sweep_table import SweepTable

REPORT_FILES = (PAGE, "tables.md", "tables.tex", "sweep.png", "sweep.pdf")
_MOST_PANELS = 12
_MOST_GROUPS = 100


def write_sweep_report(folder: Path, table: SweepTable, job_notes: Sequence[str]) -> None:
    """It writes nothing if every cell failed."""
    n_failed = table.n_failed()
    if n_failed == len(table.rows):
        return
    groups = list(islice(table.groups(), _MOST_GROUPS + 1))
    curves = list(islice(table.curves(), _MOST_PANELS + 1))
    notes = list(job_notes)
    if n_failed:
        notes.append(f"{n_failed:,} cells failed, and are left out.")
    if len(groups) > _MOST_GROUPS or len(curves or groups) > _MOST_PANELS:
        notes.append(
            f"This sweep is summarised: the figure has at most {_MOST_PANELS} panels, and the "
            f"tables {_MOST_GROUPS} combinations of settings. results.csv has all of them."
        )
    groups = groups[:_MOST_GROUPS]
    curves = curves[:_MOST_PANELS]

    write_tables(folder, groups, notes)
    if curves:
        save_figure(lambda: plot_curves(curves), folder / "sweep")
    else:
        save_figure(lambda: plot_rankings(groups[:_MOST_PANELS]), folder / "sweep")
    write_rankings_page(folder, "Sweep", groups, notes, table.record["versions"], curves=curves)
