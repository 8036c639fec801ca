"""A comparison's page, tables and figure."""

from madvm_env.episodes.scenario import Scenario

from .page import write_page
from .plots import plot_comparison
from .ranking import Group, write_tables
from .replay import replay_of, series_of
from .run import Run, title_of
from .style import save_figures


def write_run_report(run: Run, scenario: Scenario | None) -> None:
    """``scenario`` is that of the first seed with a result. Without it, the page has no hosts."""
    group, seed = Group(title_of(run), run.summary), int(run.episodes["seed"].min())
    notes = [text for text in [run.settings.get("what_seeds_vary")] if text]
    if failed := [
        name for name in run.settings["policies"] if name not in set(run.summary["policy"])
    ]:
        notes.append(f"Left out, as they failed or were stopped: {', '.join(failed)}.")
    write_tables(run.folder, [group], notes)
    seconds = run.settings["datacenter"]["slot_seconds"]
    save_figures(
        plot_comparison(run.summary, run.slots, group.title, seconds), run.folder / "comparison"
    )
    replay = None
    if run.changes is None:
        notes.append("This run is from release 0.1.0, which kept no moves, so no hosts are shown.")
    elif scenario is None:
        notes.append("This run's demand could not be made again, so no hosts are shown.")
    else:
        replay = replay_of(run, scenario, seed)
    episodes = {"series": series_of(run, seed), "replay": replay}
    write_page(
        run.folder, "Comparison", [group], notes, run.settings["versions"], episodes=episodes
    )
