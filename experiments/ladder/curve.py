"""A learning curve on a rung, drawn over the reference curves."""

import os
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from madvm_env import SettingError
from madvm_env.errors import check_count
from madvm_env.tasks.catalog import Task
from madvm_env.tasks.rungs import rung_of

from ..files import read_csv, safe_name, write_csv
from ..reporting.style import new_figure, save_figure, shared_legend
from ..reporting.tensorboard_logs import LOGS, forget_from, write_series
from .figures import plot_reference_curves, reference_curves
from .frozen import score_of_task
from .playing import GivenPolicy, summaries_of

_MEANS = ["cost", "net_gap_pct", "gap_pct", "active_hosts", "unserved_pct", "migrations"]


class LadderCurve:
    """Records how an agent learns on a rung, whichever library trains it.

    The folder gets ``curve.csv``, ``curve.png``, and ``tensorboard``, whose chart
    ``eval/ladder_score`` has your curve and the references'. All are for the tuning episodes.

    Args:
        rung: The rung's id, such as ``"MadVM-Tide8-v0"``.
        folder: It is made if it does not exist.
        resume: Continue the curve that is in the folder. Without this, such a folder is refused.
    """

    def __init__(self, rung: str, folder: str | os.PathLike[str], resume: bool = False) -> None:
        self._rung = rung_of(rung)
        self._folder = Path(folder).expanduser()
        self._table = self._folder / "curve.csv"
        self.points: list[dict[str, Any]] = []
        if self._table.exists():
            if not resume:
                raise SettingError(
                    f"{self._folder} has a curve already. Choose another folder, or continue that "
                    "curve with resume=True."
                )
            self.points = read_csv(self._table).to_dict("records")
        if any(point.get("rung") != rung for point in self.points):
            raise SettingError(f"The curve in {self._folder} is not of {rung}. Choose another.")
        self._last_added = -1
        self._log_references()

    def add(self, steps: int, policy: GivenPolicy) -> float:
        """Score the agent as it is now. After resuming, any later points are dropped.

        Args:
            steps: How many it has learnt from in all. They must grow from call to call.
            policy: Such as ``Agent(model, rung)`` or ``FunctionAgent(choose, rung)``.

        Returns:
            Its ladder score on the tuning episodes.
        """
        steps = check_count("steps", steps, 0)
        if steps <= self._last_added:
            raise SettingError(
                f"The curve is at step {self._last_added:,} already, and this point has {steps:,}. "
                "Count all steps so far; in SB3, pass reset_num_timesteps=False to learn."
            )
        summaries = summaries_of(policy, self._rung.id, "tune")
        score = score_of_task(Task(self._rung.task, "tune"), summaries)

        self.points = [point for point in self.points if point["steps"] < steps]
        point = {"rung": self._rung.id, "steps": steps, "ladder_score": score}
        self.points.append(point | summaries[_MEANS].mean().to_dict())
        self._last_added = steps
        write_csv(pd.DataFrame(self.points), self._table)
        self._log("curve", pd.Series([score], [steps]))
        return score

    def plot(self) -> None:
        """Write ``curve.png``."""
        save_figure(self._draw, self._folder / "curve", ["png"])

    def _draw(self) -> Figure:
        figure, (axes,) = new_figure(panel=(6.4, 3.6))
        plot_reference_curves(axes, self._rung)
        points = pd.DataFrame(self.points, columns=["steps", "ladder_score"])
        low, high = axes.get_ylim()
        scores = points["ladder_score"].clip(lower=low)  # an untrained agent may be far below
        axes.plot(points["steps"] / 1e3, scores, "k.-", label="this agent", clip_on=False)
        if (points["ladder_score"] < low).any():
            axes.set_ylabel(f"{axes.get_ylabel()}\n(scores below {low:g} are drawn there)")
        axes.set_ylim(top=max([high, *scores + 0.05]))
        shared_legend(figure)
        return figure

    def _log_references(self) -> None:
        for curve in reference_curves(self._rung):
            scores = curve.scores["score"]
            if not curve.algorithm:  # TensorBoard draws a level line only between several points
                scores = pd.Series(scores.iloc[0], np.linspace(0, self._rung.budget, 11, dtype=int))
            self._log(curve.label, scores)

    def _log(self, name: str, scores: pd.Series) -> None:
        charts = self._folder / LOGS / safe_name(name)
        forget_from(charts, int(scores.index[0]))
        write_series(charts, scores.to_frame("ladder_score"), "eval")
