"""From the summaries of several policies and seeds to one ranked table."""

from collections.abc import Iterable
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from rich.table import Table
from rich.text import Text
from scipy.special import stdtrit

from ..running.gap_parts import PARTS
from .tables import TextTable, write_tables_as

INTERVAL = "_ci95"
"""The suffix of a column with the half-width of another's 95% confidence interval."""

_SHOWN = {
    "cost": ("cost", "{:,.1f}"),
    "behind": ("behind", "{:,.1f}"),
    "gap_pct": ("gap %", "{:z.2f}"),
    "net_gap_pct": ("net %", "{:z.2f}"),
    "power_w": ("power W", "{:,.0f}"),
    "active_hosts": ("hosts", "{:,.1f}"),
    "unserved_pct": ("unserved %", "{:.3f}"),
    "migrations": ("moves", "{:,.2f}"),
    "decision_ms": ("ms", "{:.2f}"),
}
_SPLIT = {column: (name, "{:z,.1f}") for column, name in PARTS.items()}
DYNAMICS = {
    "running_kwh": ("running kWh", "{:,.1f}"),
    "waking_kwh": ("waking kWh", "{:,.2f}"),
    "copying_kwh": ("copying kWh", "{:,.2f}"),
    "hosts_woken": ("woken", "{:,.2f}"),
    "waiting_seconds": ("waiting s", "{:,.1f}"),
    "memory_shortage_pct": ("memory short %", "{:.3f}"),
}
"""A second table, where the settings go beyond the paper's model."""


@dataclass(frozen=True, eq=False)
class Group:
    """Policies that played the same episodes."""

    title: str
    ranking: pd.DataFrame
    rows: list[int] = field(default_factory=list)  # of a sweep's table

    def tables(self) -> list[TextTable]:
        seeds = self.ranking["seeds"].max()
        how = f"Means over {seeds} seeds, with 95% intervals" if seeds > 1 else "One seed"
        captions = {
            f"{how}. The floor is {self.ranking['floor'].iloc[0]:,.1f} W.": _SHOWN,
            "The cost above the floor, in parts that add up to it, in W.": _SPLIT,
            "Energy is for an episode, and the rest is per slot.": DYNAMICS,
        }
        tables = {f"{self.title}. {text}": _cells(self.ranking, s) for text, s in captions.items()}
        return [TextTable(text, cells) for text, cells in tables.items() if cells.shape[1] > 1]


def write_tables(folder: Path, groups: list[Group], notes: list[str]) -> None:
    write_tables_as(folder / "tables", [each for group in groups for each in group.tables()], notes)


def rank(summaries: Iterable[dict[str, Any]]) -> pd.DataFrame:
    """A row per policy, cheapest first: means over seeds, with Student's intervals if several.

    ``behind`` is the cost above the first policy's with the same ``seed``, so its interval is a
    paired one. A policy that failed on some seeds comes last, as its mean is over other demand.
    """
    episodes = pd.DataFrame(summaries)
    seed = episodes.pop("seed") if "seed" in episodes else episodes.groupby("policy").cumcount()
    costs = episodes.groupby("policy", sort=False)["cost"].agg(["size", "mean"])
    is_first = (
        episodes["policy"] == costs.sort_values(["size", "mean"], ascending=[False, True]).index[0]
    )
    episodes["behind"] = episodes["cost"] - seed.map(
        episodes["cost"][is_first].set_axis(seed[is_first])
    )
    by_policy = episodes.groupby("policy", sort=False)
    table, seeds = by_policy.mean(), by_policy.size()
    if seeds.max() > 1:
        factor = stdtrit(seeds - 1, 0.975) / np.sqrt(seeds)
        table = table.join(by_policy.std().mul(factor, axis=0).add_suffix(INTERVAL))
    ranked = table.assign(seeds=seeds).sort_values(["seeds", "cost"], ascending=[False, True])
    return ranked.reset_index()


def as_rich_table(ranking: pd.DataFrame, shown: dict[str, tuple[str, str]] = _SHOWN) -> Table:
    cells, table = _cells(ranking, shown), Table(box=None, header_style="bold", pad_edge=False)
    table.add_column("policy", overflow="fold")
    for heading in cells.columns[1:]:
        table.add_column(heading, justify="right", no_wrap=True)
    if "cost" in shown:
        table.add_row("(floor)", _figure(ranking.iloc[0], "floor", _SHOWN["cost"][1]), style="dim")
    for name, *figures in cells.itertuples(index=False):
        table.add_row(Text(name), *figures)
    return table


def seed_marks(ranking: pd.DataFrame) -> list[str]:
    """A line to put under each policy's name. It is empty unless some of its seeds failed."""
    most = ranking["seeds"].max()
    return [f"\n(only {n} of {most} seeds)" if n < most else "" for n in ranking["seeds"]]


def _cells(ranking: pd.DataFrame, shown: dict[str, tuple[str, str]]) -> pd.DataFrame:
    """The ranking's values as text, for the columns that it has."""
    most, rows = ranking["seeds"].max(), ranking.to_dict("records")
    names = list(ranking["policy"] + seed_marks(ranking))
    figures = {
        heading: [_figure(row, column, form) for row in rows]
        for column, (heading, form) in shown.items()
        # A paired interval needs several seeds.
        if column in ranking and (column != "behind" or most > 1)
    }
    return pd.DataFrame({"policy": names, **figures})


def _figure(row: Any, column: str, form: str) -> str:
    if np.isnan(row.get(column, np.nan)):
        return ""
    text = form.format(row[column])
    interval = row.get(column + INTERVAL, np.nan)
    return text if np.isnan(interval) else f"{text}\n±{form.format(interval)}"
