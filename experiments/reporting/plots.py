"""The figures of a comparison and of a sweep."""

import textwrap
from typing import Any, NamedTuple

import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from .ranking import INTERVAL, Group, seed_marks
from .style import MARKERS, new_figure, plain, policy_colours, shared_legend

_SERIES = {
    "power_w": "Power (W)",
    "unserved_cores": "Unserved demand (cores)",
    "migrations": "Migrations per slot",
}
_POINTS = 150  # single slots are too noisy to read, so lines are means over blocks of them


GAP_LABELS = {"gap_pct": "Cost above the floor (%)", "net_gap_pct": "Net gap (%)"}


class Curves(NamedTuple):
    """One panel of a sweep."""

    title: str
    x: str
    y: str
    points: pd.DataFrame  # policy, x, y and interval; x is NaN for a policy without that option

    def is_logarithmic(self, column: str) -> bool:
        values = self.points[column]
        return bool(0 < 30 * values.min() < values.max())


def plot_curves(curves: list[Curves]) -> Figure:
    figure, panels = _panels(len(curves))
    colours = policy_colours(name for each in curves for name in each.points["policy"])
    for axes, panel in zip(panels, curves, strict=True):
        for number, (policy, colour) in enumerate(colours.items()):
            own = panel.points[panel.points["policy"] == policy]
            look: dict[str, Any] = {"color": colour, "lw": 1.3, "label": plain(policy)}
            for level in own[own["x"].isna()].itertuples():
                axes.axhline(level.y, ls="--", **look)
                axes.axhspan(
                    level.y - level.interval,
                    level.y + level.interval,
                    color=colour,
                    alpha=0.1,
                    lw=0,
                )
            if own["x"].notna().any():
                marker = MARKERS[number % len(MARKERS)]
                axes.errorbar(
                    own["x"], own["y"], own["interval"], marker=marker, ms=4, capsize=2, **look
                )
        axes.set(xlabel=plain(panel.x), ylabel=GAP_LABELS[panel.y])
        axes.set(**{f"{each}scale": "log" for each in "xy" if panel.is_logarithmic(each)})
        axes.set_title(plain(panel.title), fontsize=10, wrap=True)
    shared_legend(figure)
    return figure


def plot_rankings(groups: list[Group]) -> Figure:
    figure, panels = _panels(len(groups))
    colours = policy_colours(name for each in groups for name in each.ranking["policy"])
    for axes, group in zip(panels, groups, strict=True):
        _plot_gaps(axes, group.ranking, colours)
        axes.set_title(plain(textwrap.fill(group.title, 48)), fontsize=9)
    return figure


def _panels(count: int) -> tuple[Figure, list[Axes]]:
    columns = 2 if count == 4 else min(count, 3)
    figure, panels = new_figure(-(-count // columns), columns, panel=(4.8, 3.2))
    for spare in panels[count:]:
        spare.remove()
    return figure, panels[:count]


def plot_comparison(
    ranking: pd.DataFrame, slots: pd.DataFrame, title: str, slot_seconds: float
) -> Figure:
    """The ranking as bars, and power, shortage and migrations over time, averaged over seeds."""
    figure, (bars, *panels) = new_figure(2, 2, panel=(5.2, 3.0))
    colours = policy_colours(ranking["policy"])
    _plot_gaps(bars, ranking, colours)
    block = -(-(slots["slot"].max() + 1) // _POINTS)
    means = slots.groupby(["policy", slots["slot"] // block])[["slot", *_SERIES]].mean()
    for axes, (column, label) in zip(panels, _SERIES.items(), strict=True):
        for policy, colour in colours.items():
            hours = (means.loc[policy, "slot"] + 1) * slot_seconds / 3600
            axes.plot(hours, means.loc[policy, column], color=colour, lw=1.2, label=plain(policy))
        note = f"; means of {block} slots" if block > 1 else ""
        axes.set(xlabel=f"Time (hours{note})", ylabel=label)
    figure.suptitle(plain(title), wrap=True)
    shared_legend(figure)
    return figure


def _plot_gaps(axes: Axes, ranking: pd.DataFrame, colours: dict[str, str]) -> None:
    errors = ranking.get("gap_pct" + INTERVAL)
    bars = axes.barh(
        range(len(ranking)),
        ranking["gap_pct"],
        xerr=None if errors is None else errors.fillna(0.0),
        color=[colours[name] for name in ranking["policy"]],
    )
    axes.bar_label(bars, fmt="%.2f", padding=3, fontsize=9)
    names = [name if len(name) <= 28 else f"…{name[-27:]}" for name in ranking["policy"]]
    labels = [plain(name) + mark for name, mark in zip(names, seed_marks(ranking), strict=True)]
    axes.set_yticks(range(len(ranking)), labels)
    axes.set_xlabel(GAP_LABELS["gap_pct"] + ("" if errors is None else ", with 95% intervals"))
    axes.invert_yaxis()
    axes.margins(x=0.12)
    axes.grid(False, axis="y")
