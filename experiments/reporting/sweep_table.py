"""A sweep's table of cells, and the rankings and curves that it holds."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from madvm_env.traces.trace import labelled

from ..engine.cases import Case
from ..engine.cell import Outcome
from ..engine.demand import demand_numbers
from ..inputs.settings import spell
from .marks import Marks
from .plots import Curves
from .ranking import DEMAND_NUMBER, INTERVAL, Group, rank

OPTION = "option:"  # before the name of an option in a case's columns
ALWAYS_SHOWN = ("n_vms", "n_hosts", "shortage_weight", "max_migrations")
_MAY_FOLLOW = ("trace", "synthetic", *ALWAYS_SHOWN, "price")
_LABEL = "(label)"  # which no option can be called
_SAME = [_LABEL, "cell"]  # a policy can come twice: with a fixed option, and as a variant


def table_of(
    cases: Sequence[Case], keys: Sequence[str], outcomes: Sequence[Outcome]
) -> pd.DataFrame:
    """The content of ``results.csv``."""
    summaries = []
    remarks = []
    for case, key, outcome in zip(cases, keys, outcomes, strict=True):
        summaries.append(outcome.result.summary if outcome.result else {})
        warnings = "\n".join(case.warnings + outcome.warnings)
        remarks.append({"error": outcome.error, "warnings": warnings, "cell": key})
    places = pd.DataFrame([case.columns for case in cases])
    numbers = pd.DataFrame(summaries).drop(columns="policy", errors="ignore")
    numbers[DEMAND_NUMBER] = demand_numbers([case.cell for case in cases])
    table = pd.concat([places, numbers, pd.DataFrame(remarks)], axis=1)
    return table.rename(columns=lambda name: _option_column(name, table))


def _option_column(name: str, table: pd.DataFrame) -> str:
    """An option's own name, unless another column has it, as with ``seed``."""
    plain = name.removeprefix(OPTION)
    return f"option_{plain}" if plain != name and plain in table else plain


@dataclass(frozen=True)
class SweepTable:
    """``results.csv`` with ``sweep.json``."""

    rows: pd.DataFrame
    record: dict[str, Any]

    def n_failed(self) -> int:
        return int(self.rows["cost"].isna().sum()) if "cost" in self.rows else len(self.rows)

    def averages_traces(self) -> bool:
        return bool(self.record.get("average_traces"))

    def labels(self) -> pd.Series:
        """Each cell's policy, with its options."""
        labels = self.rows["cell"].map(self.record.get("label_of_cell", {}))
        return labels.astype(object).fillna(self.rows["policy"])

    def setting_axes(self) -> list[str]:
        """The settings that vary, without those that only follow from others, as hosts from VMs."""
        before_seed = self.rows.columns[1 : self.rows.columns.get_loc("seed")]
        settings = [name for name in before_seed if name not in self._option_columns()]
        axes: list[str] = []
        combinations = 1
        for name in sorted(settings, key=lambda name: name in _MAY_FOLLOW):
            with_it = len(self.rows[[*axes, name]].drop_duplicates())
            if with_it > combinations:
                axes.append(name)
                combinations = with_it
        return axes

    def groups(self) -> Iterator[Group]:
        """A ranking for each combination of settings."""
        axes = self._separate_axes()
        for rows in _split(self._finished(), axes):
            first = rows.iloc[0]
            scenario = self.record["scenarios"][self.record["scenario_of_cell"][first["cell"]]]
            title = scenario.get("heading", self._traces_in(rows))
            unit = "seeds"
            if self.averages_traces():
                prices = rows["price"].unique()
                price = prices[0] if len(prices) == 1 else "at prices that differ between them"
                title = f"{self._traces_in(rows)}, {price}"
                unit = "episodes"
            settings = spell({name: first[name] for name in axes if name != "trace"})
            if settings:
                title += f"; {settings}"
            distinct = rows.drop_duplicates(_SAME)
            episodes = distinct.loc[:, "seed":"error"].drop(columns="error")
            ranking = rank(episodes.assign(policy=distinct[_LABEL]).to_dict("records"))
            yield Group(title, ranking, self._marks(rows), list(rows.index), unit)

    def curves(self) -> Iterator[Curves]:
        """The curves against the first numeric axis: a setting if there is one, else an option."""
        rows = self._finished()
        settings = self._separate_axes()
        by_policy = rows.groupby("policy")
        options = [name for name in self._option_columns() if by_policy[name].nunique().max() > 1]
        x = _first_numeric(rows, settings, options)
        if x is None:
            return
        if x in options:  # a line is then a policy with the values of its other options
            others = rows[[name for name in options if name != x]]
            spelt = [f" {spell(values.dropna())}" for _, values in others.iterrows()]
            rows[_LABEL] = (rows["policy"] + spelt).str.strip()
        y = "net_gap_pct" if "net_gap_pct" in rows else "gap_pct"
        fixed = [name for name in settings if name != x]
        for panel in _split(rows, fixed):
            first = panel.iloc[0]
            points = self._points(panel, x, y)
            chosen = spell({name: first[name] for name in fixed if name != "trace"})
            title = f"{self._traces_in(panel)} {chosen}".strip()
            if points["y"].isna().any():
                title += " (points with failed seeds are left out)"
            yield Curves(title, x, y, points, self._marks(panel))

    def _points(self, panel: pd.DataFrame, x: str, y: str) -> pd.DataFrame:
        points = []
        for rows in _split(panel.drop_duplicates([*_SAME, x]), [x]):
            episodes = rows.filter(["seed", DEMAND_NUMBER, "cost", y]).assign(policy=rows[_LABEL])
            ranking = rank(episodes.to_dict("records"))
            # A mean over fewer seeds is for other demand, and could reverse the order.
            whole = ranking[ranking["seeds"] == self._episode_numbers().nunique()]
            columns = {
                "policy": ranking["policy"],
                "x": rows[x].iloc[0],
                "y": whole[y],
                "interval": whole.get(y + INTERVAL, np.nan),
            }
            points.append(pd.DataFrame(columns))
        return pd.concat(points).sort_values("x")

    def _marks(self, rows: pd.DataFrame) -> Marks:
        """Warnings about the settings hold for all policies, and so mark none."""
        general = self.record.get("general_warnings", ())
        warnings = {}
        for label, cells in rows.groupby(_LABEL)["warnings"]:
            texts = dict.fromkeys(line for cell in cells.dropna() for line in cell.splitlines())
            warnings[label] = [text for text in texts if text not in general]
        return Marks(warnings)

    def _option_columns(self) -> list[str]:
        """They stand just before the seed."""
        end = self.rows.columns.get_loc("seed")
        return list(self.rows.columns[end - len(self.record.get("options", ())) : end])

    def _finished(self) -> pd.DataFrame:
        rows = self.rows.assign(seed=self._episode_numbers(), **{_LABEL: self.labels()})
        return rows.dropna(subset="cost")

    def _episode_numbers(self) -> pd.Series:
        """Policies are paired by these. Each is a seed, or a seed of one of the averaged traces."""
        if self.averages_traces():
            return self.rows.groupby(["trace", "seed"], sort=False).ngroup()
        return self.rows["seed"]

    def _separate_axes(self) -> list[str]:
        """The settings whose values each get a ranking of their own."""
        axes = self.setting_axes()
        return [name for name in axes if name != "trace"] if self.averages_traces() else axes

    def _traces_in(self, rows: pd.DataFrame) -> str:
        names = list(map(labelled, rows["trace"], rows["synthetic"]))
        names = list(dict.fromkeys(names))
        if len(names) == 1:
            return names[0]
        return labelled(f"{len(names)} traces, {names[0]} to {names[-1]}", rows["synthetic"].any())


def _first_numeric(rows: pd.DataFrame, settings: list[str], options: list[str]) -> str | None:
    """A setting must be a finite number in every row. Some policies may lack an option."""
    numbers = rows[settings + options].select_dtypes("number").replace(np.inf, np.nan)
    for name, values in numbers.items():
        if values.nunique() > 1 and (name in options or values.notna().all()):
            return str(name)
    return None


def _split(rows: pd.DataFrame, columns: list[str]) -> list[pd.DataFrame]:
    if not columns:
        return [rows]
    return [part for _, part in rows.groupby(columns, sort=False, dropna=False)]
