"""The learning curve: the agent's true cost on the validation episode, beside references."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from madvm_env.common.warning_routes import collected_warnings, texts_of, warn
from madvm_env.envs.single import MadVMEnv
from madvm_env.episodes.scenario import Scenario
from madvm_env.policies import Policy
from madvm_env.policies.agents.through_view import Blind
from madvm_env.traces.trace import title_of
from madvm_env.views.steer import ACTIONS

from ..engine.cell import Cell, run_cell
from ..engine.record import JobRecord
from ..evaluation import evaluate
from ..files import safe_name, write_csv
from ..inputs.policy_spec import PolicySpec, exact_is_quick
from ..reporting.marks import Marks
from ..reporting.style import (
    explain_marks,
    new_figure,
    plain,
    policy_colours,
    save_figure,
    shared_legend,
)
from ..reporting.tensorboard_logs import LOGS, forget_from, write_series

Summary = dict[str, Any]

_REFERENCES = ("madvm", "madvm-plus", "compvm", "cloudscale", "static")
_BLIND_COLOURS = {"random actions": "#CCCCCC", "best constant action": "#332288"}
CHARTS = ["cost", "net_gap_pct", "gap_pct"]


class Curve:
    """Keeps ``curve.csv``, ``references.csv``, ``curve.png`` and the references' charts."""

    def __init__(
        self, folder: Path, scenario: Scenario, view: str | None, steps: range, record: JobRecord
    ) -> None:
        """The policies' warnings go to the ``record``."""
        self._folder = folder
        self._scenario = scenario
        self._record = record
        self.references = list(self._score_references(view))
        write_csv(pd.DataFrame(self.references), folder / "references.csv")
        for summary in self.references:
            level = pd.DataFrame(summary, np.linspace(0, steps.stop, 11).astype(int))
            charts = folder / LOGS / safe_name(summary["policy"])
            forget_from(charts, 0)
            write_series(charts, level[CHARTS], "eval")
        self.points: list[Summary] = []
        if (folder / "curve.csv").is_file():
            earlier = pd.read_csv(folder / "curve.csv")
            self.points = earlier[earlier["steps"] < steps.start].to_dict("records")

    def add(self, steps: int, agent: Policy) -> None:
        self.points.append({"steps": steps, **self._score(agent, "agent")})
        write_csv(pd.DataFrame(self.points), self._folder / "curve.csv")

    def plot(self) -> None:
        save_figure(self._draw, self._folder / "curve", ["png"])

    def _draw(self) -> Figure:
        figure, (axes,) = new_figure(panel=(6.4, 3.6))
        plot_curves(axes, [pd.DataFrame(self.points)], pd.DataFrame(self.references))
        marks = Marks(self._record.warnings)
        if marks.any_of(str(line.get_label()) for line in axes.lines):
            explain_marks(figure)
        for line in axes.lines:
            line.set_label(marks.name(str(line.get_label())))
        axes.set_title(plain(f"{title_of(self._scenario.trace)}, validation episode"))
        shared_legend(figure)
        return figure

    def _score_references(self, view: str | None) -> Iterator[Summary]:
        names = list(_REFERENCES)
        if self._scenario.known_chains() is not None and exact_is_quick(self._scenario):
            names.insert(0, "exact")
        for name in names:
            outcome = run_cell(Cell(self._scenario, PolicySpec.parse(name)))
            if outcome.result:
                self._record.add_warnings(name, outcome.warnings)
                yield outcome.result.summary | {"warnings": len(outcome.warnings)}
            else:
                warn(f"{name} is left out of the references: {outcome.error}")
        if view is None:
            return
        yield self._score(Blind(view, "random"), "random actions")
        if view == "steer":  # a constant action of the move view ends in a fixed placement
            constants = [self._score(Blind(view, n), "best constant action") for n in ACTIONS]
            yield min(constants, key=lambda summary: summary["cost"])

    def _score(self, policy: Policy, name: str) -> Summary:
        with collected_warnings() as warnings:
            summary = evaluate(policy, MadVMEnv(scenario=self._scenario)).summary
        texts = texts_of(warnings)
        self._record.add_warnings(name, texts)
        return summary | {"policy": name, "warnings": len(texts)}


def plot_curves(axes: Axes, curves: list[pd.DataFrame], references: pd.DataFrame) -> None:
    """On a logarithmic axis, as an untrained agent may be a thousand times worse."""
    colours = policy_colours(references["policy"]) | _BLIND_COLOURS
    for name, gap in zip(references["policy"], references["net_gap_pct"], strict=True):
        axes.axhline(gap, color=colours[name], lw=1.2, ls="--", label=name)
    for curve in curves:
        axes.plot(curve["steps"] / 1e3, curve["net_gap_pct"], "k.-", lw=1.2, ms=4, label="agent")
    axes.set(xlabel="Training steps (thousands)", ylabel="Net gap (%)")
    if min(table["net_gap_pct"].min() for table in (*curves, references)) > 0:
        axes.set_yscale("log", subs=(2, 3, 5))
        axes.yaxis.set_major_formatter("{x:g}")
        axes.yaxis.set_minor_formatter("{x:g}")
        axes.tick_params(which="minor", labelsize=9)
