"""The ladder's tables: a row for each method, from the scores of its runs."""

import math
from dataclasses import dataclass, field
from typing import Any

import pandas as pd

from madvm_env.policies import policy_names
from madvm_env.tasks.catalog import VERSION, Task
from madvm_env.tasks.rungs import RUNGS, Rung

from ..reporting.marks import Marks
from ..reporting.tables import TextTable
from .references import label_of
from .statistics import estimate

_SCALE = "The ladder score is 0 for static and 1 for the rung's best, so higher is better."
_SUMMARY = (
    "A method's score is the interquartile mean of its runs, and the 95% interval is from a "
    "stratified bootstrap over them."
)


def title_of(rung: Rung) -> str:
    return f"{rung.name} (synthetic)" if Task(rung.task).workload.is_generated else rung.name


@dataclass(frozen=True, eq=False)
class LadderStandings:
    """Methods on some rungs.

    Attributes:
        runs: ``rung``, ``method``, ``algorithm``, ``policy``, ``score`` and ``foresight``.
        split: Of the episodes that were scored.
        own: The user's methods.
        marks: By method.
    """

    runs: pd.DataFrame
    split: str
    own: list[str] = field(default_factory=list)
    marks: Marks = field(default_factory=Marks)

    @property
    def rungs(self) -> list[Rung]:
        played = set(self.runs["rung"])
        return [rung for rung in RUNGS.values() if rung.id in played]

    def title(self) -> str:
        episodes = "TUNING episodes" if self.split == "tune" else "test episodes"
        return f"MadVM ladder v{VERSION}, {episodes}"

    def has_single_runs_side_by_side(self) -> bool:
        """Whether several of the user's methods are each one agent, for the same rung."""
        is_built_in = self.runs["policy"].str.partition(":")[0].isin(policy_names())
        own = self.runs[self.runs["method"].isin(self.own) & ~is_built_in]
        single = own.drop_duplicates("method", keep=False)
        return bool(single["rung"].duplicated().any())

    def by_rung(self) -> pd.DataFrame:
        """A row for each rung and method, the best method first."""
        tables = []
        for rung in self.rungs:
            table = _ranked(self.runs[self.runs["rung"] == rung.id])
            table.insert(0, "rung", rung.id)
            tables.append(table)
        return pd.concat(tables, ignore_index=True)

    def overall(self) -> pd.DataFrame:
        """A row for each method that has played all of these rungs."""
        rungs_played = self.runs.groupby("method")["rung"].transform("nunique")
        return _ranked(self.runs[rungs_played == len(self.rungs)]).drop(columns="algorithm")

    def tables(self) -> list[TextTable]:
        by_rung = self.by_rung()
        cells = self._cells(by_rung)
        titles = by_rung["rung"].map(RUNGS).map(title_of)
        cells.insert(0, "rung", titles.mask(titles.duplicated(), ""))
        footnotes = self.marks.footnotes(self.own)
        tables = [TextTable(f"{self.title()}. {_SCALE} {_SUMMARY}", cells, footnotes)]
        if len(self.rungs) > 1:
            scope = f"{len(self.rungs)} of the {len(RUNGS)} rungs"
            caption = f"{self.title()}. Over {scope}, for the methods that have played them all."
            tables.append(TextTable(caption, self._cells(self.overall()), footnotes))
        return tables

    def brief_table(self) -> TextTable:
        """A row for each rung, and a column for each method."""
        table = self.by_rung()
        texts = table["score"].map(_score_text) + " " + table.apply(_interval_text, axis=1)
        table["text"] = (texts.str.strip() + " " + table["algorithm"]).str.strip()
        cells = table.pivot(index="rung", columns="method", values="text").fillna("")
        cells = cells.loc[[rung.id for rung in self.rungs], self.runs["method"].unique()]
        cells.insert(0, "rung", [title_of(rung) for rung in self.rungs])
        return TextTable(f"{self.title()}. {_SUMMARY}", cells)

    def _cells(self, table: pd.DataFrame) -> pd.DataFrame:
        rows = []
        for row in table.to_dict("records"):
            name = label_of(row["method"], row.get("algorithm", ""))
            cells = {
                "method": name + self.marks.suffix(row["method"]),
                "score": _score_text(row["score"]),
                "95% interval": _interval_text(row),
                "runs": str(row["runs"]),
                "rank": "" if math.isnan(row["rank"]) else f"{row['rank']:.0f}",
            }
            rows.append(cells)
        return pd.DataFrame(rows)


def _ranked(runs: pd.DataFrame) -> pd.DataFrame:
    """Methods with foresight come last, and have no rank."""
    rows = []
    for method, own in runs.groupby("method", sort=False):
        scores_by_rung = [scores.to_numpy() for _, scores in own.groupby("rung")["score"]]
        row = {"method": method, "algorithm": own["algorithm"].iloc[0]}
        row |= estimate(scores_by_rung)._asdict()
        row |= {"runs": len(own), "foresight": bool(own["foresight"].any())}
        rows.append(row)
    table = pd.DataFrame(rows)
    ranked_scores = table["score"].mask(table["foresight"]).round(4)  # the references' digits
    table["rank"] = ranked_scores.rank(method="min", ascending=False)
    return table.sort_values("rank", kind="stable", ignore_index=True)


def _score_text(score: float) -> str:
    return f"{score:z.2f}"


def _interval_text(row: Any) -> str:
    if math.isnan(row["low"]):
        return ""
    return f"[{_score_text(row['low'])}, {_score_text(row['high'])}]"
