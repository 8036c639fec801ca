"""From episodes to each task's figures and the overall scores, with their uncertainty.

A task's figures are ratios of totals over its episodes. The unit of uncertainty is a day of a
trace, and not an episode: all episodes of a day are drawn together, in every task and policy.
"""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy.special import stdtrit

from madvm_env.arrays import Floats
from madvm_env.tasks.catalog import Task

RESAMPLES = 4000


@dataclass(frozen=True)
class Scores:
    """Every overall figure is ``[1 + RESAMPLES, ...]``: its value, then its bootstrap draws."""

    policies: list[str]  # the best mean first
    tasks: list[Task]
    by_task: pd.DataFrame  # a row for each policy and task
    gaps: Floats  # [draws, policies, tasks]: net_gap_pct
    wins: Floats  # [draws, policies, rivals]: the chance of costing less in an episode

    @classmethod
    def of(cls, episodes: pd.DataFrame, tasks: list[Task]) -> "Scores":
        """``episodes`` has a row for every policy, task and episode."""
        episodes = episodes.assign(
            excess=episodes["cost"] - episodes["floor"],
            net_floor=episodes["floor"] - episodes["asleep_w"],
        )
        by_task = pd.concat(
            {task.name: _of_task(episodes[episodes["task"] == task.name], task) for task in tasks},
            names=["task"],
        )
        means = by_task["net_gap_pct"].groupby("policy").mean()
        policies = list(means.sort_values(kind="stable").index)
        gaps, wins = [], []
        for task in tasks:
            wide = episodes[episodes["task"] == task.name].pivot(index="episode", columns="policy")
            excess, net_floor = (
                wide[name][policies].to_numpy() for name in ("excess", "net_floor")
            )
            weights = day_weights([piece.day for piece in task.pieces])
            gaps.append(100 * (weights @ excess) / (weights @ net_floor))
            lead = (excess[:, None, :] - excess[:, :, None]) / net_floor[:, :, None]
            won = (1 + np.sign(lead.round(7))) / 2  # a tie, to the references' digits, counts half
            wins.append(np.tensordot(weights / weights.sum(axis=1, keepdims=True), won, 1))
        return cls(policies, tasks, by_task, np.stack(gaps, axis=-1), np.mean(wins, axis=0))

    def mean(self, division: str | None = None) -> Floats:
        chosen = [division in (None, task.division) for task in self.tasks]
        return np.asarray(self.gaps[..., chosen].mean(axis=-1))

    def interquartile_mean(self) -> Floats:
        cut = len(self.tasks) // 4
        return np.asarray(np.sort(self.gaps)[..., cut : len(self.tasks) - cut].mean(axis=-1))

    def worst(self) -> Floats:
        return np.asarray(self.gaps.max(axis=-1))


def with_interval(draws: Floats) -> Floats:
    """``[3, ...]``: the value, and the ends of its 95% interval."""
    return np.array([draws[0], *np.quantile(draws[1:], [0.025, 0.975], axis=0)])


def day_weights(days: list[str]) -> Floats:
    """``[1 + RESAMPLES, episodes]``: how often each counts, in the data and in each draw.

    Tasks with the same days get the same draws. Each draws one day fewer than there are, as Rao
    and Wu do, since drawing them all would understate the variance of so few.
    """
    names, day_of = np.unique(days, return_inverse=True)
    rng = np.random.default_rng(list(" ".join(names).encode()))
    counts = rng.multinomial(len(names) - 1, np.full(len(names), 1 / len(names)), RESAMPLES)
    return np.vstack([np.ones(len(names)), counts])[:, day_of]


def _of_task(rows: pd.DataFrame, task: Task) -> pd.DataFrame:
    """A row for each policy. The interval is Student's, over the days, for a ratio."""
    rows = rows.assign(
        day=[task.pieces[episode].day for episode in rows["episode"]],
        unserved=rows["unserved_pct"] * rows["demand_cores"],
    )
    by_policy = rows.groupby("policy")
    means, days = by_policy.mean(numeric_only=True), rows["day"].nunique()
    gap = means["excess"] / means["net_floor"]
    misfit = rows["excess"] - rows["policy"].map(gap) * rows["net_floor"]
    spread = misfit.groupby([rows["policy"], rows["day"]]).mean().groupby("policy").std()
    half_width = stdtrit(days - 1, 0.975) * spread / np.sqrt(days) / means["net_floor"]
    return pd.DataFrame(
        {
            "net_gap_pct": 100 * gap,
            "net_gap_pct_ci95": 100 * half_width,
            **means[["cost", "energy_kwh"]],
            "unserved_pct": means["unserved"] / means["demand_cores"],
            **means[["migrations", "decision_ms"]],
            "options": by_policy["options"].first(),
        }
    )
