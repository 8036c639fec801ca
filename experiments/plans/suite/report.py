"""The suite's tables and its figure."""

from collections.abc import Iterable
from dataclasses import dataclass, field

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator

from madvm_env.arrays import Floats
from madvm_env.tasks.catalog import TASKS, VERSION

from ...reporting.marks import Marks
from ...reporting.style import explain_marks, new_figure, plain, policy_colours, shared_legend
from ...reporting.tables import TextTable, figure_text
from .references import BASELINES
from .scores import Scores, with_interval

_LEADERS = 6


@dataclass(frozen=True)
class Standings:
    scores: Scores
    own: list[str] = field(default_factory=list)  # the policies that the report is about
    marks: Marks = field(default_factory=Marks)

    def title(self) -> str:
        """It says if the results are partial, synthetic or for the tuning episodes."""
        tasks = self.scores.tasks
        parts = [f"MadVM suite v{VERSION}"]
        if tasks[0].synthetic:
            parts.append("SYNTHETIC edition")
        parts.append("TUNING episodes" if tasks[0].split == "tune" else "test episodes")
        if len(tasks) < len(TASKS):
            parts.append(f"PARTIAL: {len(tasks)} of {len(TASKS)} tasks")
        return ", ".join(parts)

    def notes(self) -> list[str]:
        if self.scores.tasks[0].synthetic:
            return ["All demand is synthetic. Do not cite these figures as the suite's."]
        return []

    def overall_table(self) -> TextTable:
        scores = self.scores
        worst_tasks = [scores.tasks[index].name for index in scores.gaps[0].argmax(axis=1)]
        columns = {
            "policy": self._names(scores.policies),
            "mean": _intervals(scores.mean()),
            "interquartile mean": _intervals(scores.interquartile_mean()),
            "worst task": _intervals(scores.worst()),
            "which": worst_tasks,
        }
        for division in dict.fromkeys(task.division for task in scores.tasks):
            columns[f"{division} division"] = list(map(figure_text, scores.mean(division)[0]))
        caption = "Net gap in percent over the tasks, with 95% bootstrap intervals."
        return self._table(caption, pd.DataFrame(columns), scores.policies)

    def leaders_table(self) -> TextTable:
        """The best policies and the paper's own, in a few columns."""
        full = self.overall_table()
        cells = full.cells.drop(columns=["interquartile mean", "worst task", "which"])
        return TextTable(
            full.caption, cells[(cells.index < _LEADERS) | (cells["policy"] == "madvm")]
        )

    def gap_table(self) -> TextTable:
        scores = self.scores
        gaps = pd.DataFrame(scores.gaps[0].T, columns=self._names(scores.policies)).map(figure_text)
        gaps.insert(0, "task", [task.name for task in scores.tasks], allow_duplicates=True)
        return self._table("Net gap in percent on each task.", gaps, scores.policies)

    def task_table(self, policy: str) -> TextTable:
        rows = self.scores.by_task.xs(policy, level="policy")
        gaps = self.scores.by_task["net_gap_pct"].unstack()
        baselines = gaps.loc[rows.index, gaps.columns.intersection(BASELINES)]
        gap = rows["net_gap_pct"].map(figure_text)
        interval = rows["net_gap_pct_ci95"].map(figure_text)
        best_gap = baselines.min(axis=1).map(figure_text)
        columns = {
            "task": rows.index,
            "net gap %": gap + " ± " + interval,
            "best baseline": best_gap + " " + baselines.idxmin(axis=1),
            "kWh": rows["energy_kwh"].map(figure_text),
            "unserved %": rows["unserved_pct"].map("{:.3f}".format),
            "moves": rows["migrations"].map(figure_text),
            "ms": rows["decision_ms"].map(figure_text),
        }
        if rows["options"].any():
            columns["options"] = rows["options"]
        caption = (
            f"{self.marks.name(policy)} on each task, with a 95% interval over days. Energy is for "
            "an episode, moves are per slot, and ms is the time of a decision."
        )
        return self._table(caption, pd.DataFrame(columns), [policy])

    def wins_table(self) -> TextTable:
        policies = self.scores.policies
        rivals = [name for name in policies if [name] != self.own]
        wins = 100 * self.scores.wins[..., [policies.index(name) for name in rivals]]
        columns = [self._names(rivals)]
        for policy in self.own:
            columns.append(_intervals(wins[:, policies.index(policy)], digits=0))
        cells = pd.DataFrame(zip(*columns, strict=True), columns=["than", *self._names(self.own)])
        caption = "The chance in percent of costing less in an episode of a task."
        return self._table(caption, cells, self.own)

    def plot(self) -> Figure:
        """The overall scores, and each task's gaps."""
        height = 0.26 * max(len(self.scores.policies), len(self.scores.tasks))
        figure, panels = new_figure(1, 2, panel=(5.4, height + 0.6))
        colours = policy_colours(self.scores.policies)
        self._plot_overall(panels[0], list(colours.values()))
        self._plot_tasks(panels[1], colours)
        for axes in panels:
            axes.set(xscale="log", xlabel="Net gap (%); lower is better")
            axes.xaxis.set_major_locator(LogLocator(subs=(1, 3)))
            axes.xaxis.set_major_formatter("{x:,g}")
            axes.xaxis.set_minor_formatter("")
            axes.invert_yaxis()
        figure.suptitle(self.title())
        shared_legend(figure)
        if self.marks.any_of(self.scores.policies):
            explain_marks(figure)
        return figure

    def _plot_overall(self, axes: Axes, colours: list[str]) -> None:
        scores = self.scores
        rows = np.arange(len(scores.policies))
        kinds = [
            ("mean", scores.mean(), "o", -0.17),
            ("interquartile mean", scores.interquartile_mean(), "s", 0.17),
        ]
        for label, draws, marker, offset in kinds:
            value, low, high = with_interval(draws)
            axes.hlines(rows + offset, low, high, colours)
            axes.scatter(value, rows + offset, 22, colours, marker=marker, zorder=3)
            axes.scatter([], [], 22, "grey", marker=marker, label=label)
        axes.set_yticks(rows, [plain(name[-32:]) for name in self._names(scores.policies)])
        axes.set(title="Over the tasks, with 95% intervals")

    def _plot_tasks(self, axes: Axes, colours: dict[str, str]) -> None:
        scores = self.scores
        rows = np.arange(len(scores.tasks))
        for policy, gaps in zip(scores.policies, scores.gaps[0], strict=True):
            size, marker = (45, "D") if policy in self.own else (16, "o")
            axes.scatter(gaps, rows, size, colours[policy], marker=marker, zorder=size)
        axes.set_yticks(rows, [task.name for task in scores.tasks])
        axes.set(title="On each task, in the same colours")

    def _names(self, policies: Iterable[str]) -> list[str]:
        return [self.marks.name(policy) for policy in policies]

    def _table(self, caption: str, cells: pd.DataFrame, policies: Iterable[str]) -> TextTable:
        return TextTable(f"{self.title()}. {caption}", cells, self.marks.footnotes(policies))


def _intervals(draws: Floats, digits: int | None = None) -> list[str]:
    text = figure_text if digits is None else f"{{:.{digits}f}}".format
    return ["{} [{}, {}]".format(*map(text, each)) for each in with_interval(draws).T]
