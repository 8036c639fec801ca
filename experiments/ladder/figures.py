"""The ladder's figures: the reference curves, and the standings."""

import itertools
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from madvm_env.tasks.rungs import RUNGS, Rung

from ..reporting.style import (
    PALETTE,
    explain_marks,
    new_figure,
    plain,
    policy_colours,
    shared_legend,
)
from .references import BUILT_IN, DEFAULTS, RANDOM, TUNED, label_of, load_references, method_name
from .standings import LadderStandings, title_of
from .statistics import estimate

_LOWEST = -0.25  # of the scores that are shown; those below it are drawn there
_COLOURS = policy_colours(BUILT_IN) | {
    method_name(TUNED): "#9988FF",
    method_name(DEFAULTS): "#880077",
    "value-agent": "#009E73",
    RANDOM: "#EEBBBB",
}


class ReferenceCurve(NamedTuple):
    method: str
    algorithm: str  # empty if it does not learn
    scores: pd.DataFrame  # an ``Estimate`` for each number of steps

    @property
    def label(self) -> str:
        return label_of(self.method, self.algorithm)


def reference_curves(rung: Rung) -> Iterator[ReferenceCurve]:
    """On the tuning episodes."""
    rows = load_references()
    rows = rows[(rows["rung"] == rung.id) & (rows["split"] == "tune")]
    for (method, algorithm), runs in rows.groupby(["method", "algorithm"], sort=False):
        estimates = {}
        for steps, scores in runs.groupby("steps")["score"]:
            estimates[steps] = estimate([scores.to_numpy()])
        yield ReferenceCurve(method, algorithm, pd.DataFrame(estimates.values(), estimates))


def plot_reference_curves(axes: Axes, rung: Rung, names_algorithms: bool = True) -> None:
    for curve in reference_curves(rung):
        scores = curve.scores.clip(lower=_LOWEST)
        colour = _COLOURS[curve.method]
        label = curve.label if names_algorithms else curve.method
        if curve.algorithm:
            thousands = scores.index / 1e3
            axes.plot(thousands, scores["score"], color=colour, label=label)
            axes.fill_between(thousands, scores["low"], scores["high"], color=colour, alpha=0.2)
        elif scores["score"].iloc[0] > _LOWEST:
            axes.axhline(scores["score"].iloc[0], color=colour, lw=1.2, ls="--", label=label)
    axes.set(xlabel="Training steps (thousands)", ylabel="Ladder score (tuning)")
    axes.set(ylim=(_LOWEST, 1.15), title=title_of(rung))


def plot_all_reference_curves() -> Figure:
    figure, panels = new_figure(2, 4)
    for axes, rung in zip(panels, RUNGS.values(), strict=True):
        plot_reference_curves(axes, rung, names_algorithms=False)
    shared_legend(figure)
    return figure


def plot_standings(standings: LadderStandings) -> Figure:
    """A row for each rung, in which every method has its score and its interval."""
    table = standings.by_rung()
    rungs = standings.rungs
    methods = list(table["method"].unique())
    spare_colours = itertools.cycle([each for each in PALETTE if each not in _COLOURS.values()])
    colours = _COLOURS | dict(zip(standings.own, spare_colours, strict=False))
    own_rows = table[table["method"].isin(standings.own)]
    lowest = min([_LOWEST, *own_rows[["score", "low"]].min(axis=1)])
    figure, (axes,) = new_figure(panel=(7.5, 1.2 + 0.12 * len(methods) * len(rungs)))
    row_of_rung = {rung.id: row for row, rung in enumerate(rungs)}
    for method, offset in zip(methods, np.linspace(-0.3, 0.3, len(methods)), strict=True):
        own = table[table["method"] == method]
        rows = own["rung"].map(row_of_rung) + offset
        scores = own[["score", "low", "high"]].clip(lower=lowest)
        label = plain(method[-32:] + standings.marks.suffix(method))
        marker = "D" if method in standings.own else "o"
        colour = colours.get(method, "grey")  # an older folder may have other references
        axes.hlines(rows, scores["low"], scores["high"], colour)
        axes.scatter(scores["score"], rows, 26, colour, marker=marker, label=label)
    for row in range(1, len(rungs)):
        axes.axhline(row - 0.5, color="grey", lw=0.5)
    axes.set_yticks(range(len(rungs)), [title_of(rung) for rung in rungs])
    axes.set_ylim(len(rungs) - 0.5, -0.5)
    axes.grid(visible=False, axis="y")
    axes.set_xlabel(f"Ladder score, with 95% intervals; scores below {lowest:.2f} are drawn there")
    figure.suptitle(standings.title())
    shared_legend(figure)
    if standings.marks.any_of(methods):
        explain_marks(figure)
    return figure
