"""The suite's figure."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator

from ...reporting.style import explain_marks, new_figure, plain, policy_colours
from ...reporting.tables import rounded_text
from .report import Standings

_GREY = "#AAAAAA"


def plot_standings(standings: Standings) -> Figure:
    """The scores against the first of the user's policies, and each task's gaps."""
    scores = standings.scores
    height = 0.26 * max(len(scores.policies), len(scores.tasks))
    figure, (ratios, tasks) = new_figure(1, 2, panel=(5.4, height + 0.6))
    colours = policy_colours([*standings.own, scores.ranked[0]])  # too few colours differ clearly
    _plot_ratios(ratios, standings, colours)
    _plot_tasks(tasks, standings, colours)
    for axes in (ratios, tasks):
        axes.set_xscale("log")
        low, high = axes.get_xlim()
        axes.xaxis.set_major_locator(LogLocator(subs=(1, 2, 5) if high < 100 * low else (1,)))
        axes.xaxis.set_major_formatter("{x:,g}")
        axes.xaxis.set_minor_formatter("")
        axes.invert_yaxis()
    figure.suptitle(standings.title())
    if standings.marks.any_of(scores.policies):
        explain_marks(figure)
    return figure


def _plot_ratios(axes: Axes, standings: Standings, colours: dict[str, str]) -> None:
    scores = standings.scores
    own = standings.own[0]
    labels = []
    for row, (policy, score) in enumerate(scores.score().items()):
        ratio = scores.ratio(policy, own)
        marker = "D" if policy in standings.own else "o"
        colour = colours.get(policy, _GREY)
        axes.hlines(row, ratio.low, ratio.high, colour)
        axes.scatter(ratio.value, row, 26, colour, marker=marker, zorder=3)
        labels.append(
            plain(f"{policy[-32:]}{standings.marks.suffix(policy)}: {rounded_text(score)}")
        )
    axes.axvline(1, color="grey", lw=0.8, ls="--")
    axes.set_yticks(range(len(labels)), labels)
    axes.set_title("The score, with paired 95% intervals")
    axes.set_xlabel(plain(f"Times the score of {own[-32:]}; lower is better"))


def _plot_tasks(axes: Axes, standings: Standings, colours: dict[str, str]) -> None:
    gaps = standings.scores.task_gaps()
    rows = np.arange(len(gaps))
    for policy in gaps:
        if policy in standings.own:
            axes.scatter(gaps[policy], rows, 45, colours[policy], marker="D", zorder=4)
        elif policy in colours:
            axes.scatter(gaps[policy], rows, 26, colours[policy], zorder=3)
        elif policy in standings.scores.ranked:
            axes.scatter(gaps[policy], rows, 16, _GREY)
    axes.set_yticks(rows, gaps.index)
    axes.set(title="On each task", xlabel="Net gap (%); lower is better")
