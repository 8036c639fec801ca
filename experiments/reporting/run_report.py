"""A comparison's page, tables and figure."""

from collections.abc import Sequence

from madvm_env.episodes.scenario import Scenario

from .page import PAGE, write_rankings_page
from .plots import plot_comparison
from .ranking import write_tables
from .replay import replay_of, series_of
from .run import Run, group_of
from .style import save_figure

REPORT_FILES = (PAGE, "tables.md", "tables.tex", "comparison.png", "comparison.pdf")


def write_run_report(run: Run, scenario: Scenario | None, job_notes: Sequence[str]) -> None:
    """``scenario`` is that of the first seed with a result. Without it, the page has no hosts."""
    group = group_of(run)
    notes = list(job_notes)
    if run.settings.get("what_seeds_vary"):
        notes.append(run.settings["what_seeds_vary"])
    ranked = set(run.summary["policy"])
    missing = [name for name in run.settings["policies"] if name not in ranked]
    if missing:
        notes.append(f"Left out, as they failed or were stopped: {', '.join(missing)}.")
    write_tables(run.folder, [group], notes)

    seconds = run.settings["datacenter"]["slot_seconds"]
    save_figure(lambda: plot_comparison(group, run.slots, seconds), run.folder / "comparison")

    seed = int(run.episodes["seed"].min())
    replay = None
    if run.changes is None:
        notes.append("This run is from release 0.1.0, which kept no moves, so no hosts are shown.")
    elif scenario is None:
        notes.append("This run's demand could not be made again, so no hosts are shown.")
    else:
        replay = replay_of(run, scenario, seed)
    episodes = {"series": series_of(run, seed), "replay": replay}
    versions = run.settings["versions"]
    write_rankings_page(run.folder, "Comparison", [group], notes, versions, episodes=episodes)
