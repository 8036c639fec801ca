"""A sweep's page, tables and figure, from its table of cells."""

from collections.abc import Iterator
from itertools import islice
from pathlib import Path
from typing import Any

import pandas as pd

from madvm_env.traces.trace import labelled

from ..reporting.page import write_page
from ..reporting.plots import Curves, plot_curves, plot_rankings
from ..reporting.ranking import INTERVAL, Group, rank, write_tables
from ..reporting.style import save_figures
from .grid import ALWAYS_SHOWN, spell

REPORT_FILES = ("report.html", "tables.md", "tables.tex", "sweep.png", "sweep.pdf")
_MOST_PANELS, _MOST_GROUPS = 12, 100
_MAY_FOLLOW = ("trace", "synthetic", *ALWAYS_SHOWN, "price")
_LABEL = "(label)"  # which no option can be called
_SAME = [_LABEL, "cell"]  # a policy can come twice: with a fixed option, and as a variant


def write_sweep_report(folder: Path, table: pd.DataFrame, record: dict[str, Any]) -> None:
    if "cost" not in table or table["cost"].isna().all():
        return
    groups = list(islice(groups_of(table, record), _MOST_GROUPS + 1))
    curves = list(islice(_curves(table, record), _MOST_PANELS + 1))
    notes = [f"{n:,} cells failed, and are left out." for n in [table["cost"].isna().sum()] if n]
    if len(groups) > _MOST_GROUPS or len(curves or groups) > _MOST_PANELS:
        notes.append(
            f"This sweep is summarised: the figure has at most {_MOST_PANELS} panels, and the "
            f"tables {_MOST_GROUPS} combinations of settings. results.csv has all of them."
        )
    groups, curves = groups[:_MOST_GROUPS], curves[:_MOST_PANELS]
    write_tables(folder, groups, notes)
    figure = plot_curves(curves) if curves else plot_rankings(groups[:_MOST_PANELS])
    save_figures(figure, folder / "sweep")
    write_page(folder, "Sweep", groups, notes, record["versions"], curves=curves)


def setting_axes(table: pd.DataFrame, record: dict[str, Any]) -> list[str]:
    """The settings that vary, without those that only follow from others, as hosts from VMs."""
    names = list(table.columns[1 : table.columns.get_loc("seed") - len(record.get("options", ()))])
    axes, count = list[str](), 1
    for name in sorted(names, key=lambda name: name in _MAY_FOLLOW):
        if (finer := len(table[[*axes, name]].drop_duplicates())) > count:
            axes, count = [*axes, name], finer
    return axes


def groups_of(table: pd.DataFrame, record: dict[str, Any]) -> Iterator[Group]:
    """A ranking for each combination of settings."""
    axes = setting_axes(table, record)
    for rows in _split(_finished(table, record), axes):
        first = rows.iloc[0]
        scenario = record["scenarios"][record["scenario_of_cell"][first["cell"]]]
        settings = spell({name: first[name] for name in axes if name != "trace"})
        title = "; ".join(
            filter(
                None,
                [scenario.get("heading", labelled(first["trace"], first["synthetic"])), settings],
            )
        )
        figures = figures_of(rows.drop_duplicates(_SAME), record)
        yield Group(title, rank(figures.to_dict("records")), list(rows.index))


def figures_of(table: pd.DataFrame, record: dict[str, Any]) -> pd.DataFrame:
    """Each cell's policy, seed and summary, as in a comparison's table of episodes."""
    figures = table.loc[:, "seed":"error"].drop(columns="error")
    return figures.assign(policy=_labels(table, record))


def _curves(table: pd.DataFrame, record: dict[str, Any]) -> Iterator[Curves]:
    """The curves against the first numeric axis: a setting if there is one, else an option."""
    axes, end = setting_axes(table, record), table.columns.get_loc("seed")
    rows, options = (
        _finished(table, record),
        table.columns[end - len(record.get("options", ())) : end],
    )
    varied = [name for name in options if (rows.groupby("policy")[name].nunique() > 1).any()]
    numbers = rows[axes + varied].select_dtypes("number").replace(float("inf"), float("nan"))
    usable = [
        n for n in numbers if numbers[n].nunique() > 1 and (n in varied or numbers[n].notna().all())
    ]
    if not usable:
        return
    x = usable[0]
    if x in varied:
        others = rows[[name for name in varied if name != x]].iterrows()
        rows[_LABEL] = (
            rows["policy"] + [f" {spell(row.dropna())}" for _, row in others]
        ).str.strip()
    metric, n_seeds = "net_gap_pct" if "net_gap_pct" in rows else "gap_pct", table["seed"].nunique()
    for panel in _split(rows, fixed := [name for name in axes if name != x]):
        first, points = panel.iloc[0], []
        for at in _split(panel.drop_duplicates([*_SAME, x]), [x]):
            ranking = rank(
                at[["seed", "cost", metric]].assign(policy=at[_LABEL]).to_dict("records")
            )
            # A mean over fewer seeds is for other demand, and could reverse the order.
            whole = ranking[ranking["seeds"] == n_seeds]
            values = {"y": whole[metric], "interval": whole.get(metric + INTERVAL, float("nan"))}
            points.append(pd.DataFrame({"policy": ranking["policy"], "x": at[x].iloc[0], **values}))
        title = spell({name: first[name] for name in fixed if name != "trace"})
        title = f"{labelled(first['trace'], first['synthetic'])} {title}".strip()
        if (shown := pd.concat(points).sort_values("x"))["y"].isna().any():
            title += " (points with failed seeds are left out)"
        yield Curves(title, x, metric, shown)


def _finished(table: pd.DataFrame, record: dict[str, Any]) -> pd.DataFrame:
    return table.assign(**{_LABEL: _labels(table, record)}).dropna(subset="cost")


def _labels(table: pd.DataFrame, record: dict[str, Any]) -> pd.Series:
    """Each cell's policy, with its options."""
    return table["cell"].map(record.get("label_of_cell", {})).astype(object).fillna(table["policy"])


def _split(rows: pd.DataFrame, columns: list[str]) -> Iterator[pd.DataFrame]:
    yield from (
        (p for _, p in rows.groupby(columns, sort=False, dropna=False)) if columns else [rows]
    )
