"""The suite's statistics against hand calculations, SciPy and a simulation."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from madvm_env.experiments.plans.suite.scores import Scores, day_weights, with_interval
from madvm_env.tasks.catalog import TASKS, Task

ALL = [Task(name, "test") for name in TASKS]


def scores_of(tasks, **excess):
    """``excess[policy](task, episode)`` is the cost above a net floor of 100."""
    rest = {"asleep_w": 50, "floor": 150, "options": "", "demand_cores": 1.0}
    rest |= dict.fromkeys(("energy_kwh", "unserved_pct", "migrations", "decision_ms"), 0.0)
    rows = [
        {"task": task.name, "episode": k, "policy": policy, "cost": 150 + of(task, k), **rest}
        for policy, of in excess.items()
        for task in tasks
        for k in range(len(task.pieces))
    ]
    return Scores.of(pd.DataFrame(rows), tasks)


def test_the_overall_figures():
    gaps = dict(zip(TASKS, np.random.default_rng(0).lognormal(2, 1, len(TASKS)), strict=True))
    scores = scores_of(ALL, worse=lambda t, k: 1 + gaps[t.name], better=lambda t, k: gaps[t.name])
    values = list(gaps.values())
    assert scores.policies == ["better", "worse"]
    assert scores.mean()[0, 0] == pytest.approx(np.mean(values))
    assert scores.mean("cloud")[0, 0] == pytest.approx(np.mean(values[-5:]))
    assert scores.interquartile_mean()[0, 0] == pytest.approx(stats.trim_mean(values, 0.25))
    assert scores.worst()[0, 1] == pytest.approx(1 + max(values))
    assert scores.wins[0] == pytest.approx(np.array([[0.5, 1], [0, 0.5]]))


def test_wins_are_paired_by_episode():
    google = [Task("google-low", "test")]
    scores = scores_of(google, a=lambda t, k: 10 * k, b=lambda t, k: 10 * k + (1, 1, 0, -1)[k])
    assert scores.wins[0, 0, 1] == 2.5 / 4


def test_episodes_of_one_day_count_as_one():
    days = np.array([4.0, 9.0, 5.0])
    tasks = [Task(name, "test") for name in ("planetlab-low", "planetlab-small")]
    scores = scores_of(tasks, a=lambda task, k: days[k * 3 // len(task.pieces)])
    half_width = np.ptp(stats.ttest_1samp(days, 0).confidence_interval()) / 2
    assert scores.by_task["net_gap_pct_ci95"].tolist() == pytest.approx([half_width] * 2)
    np.testing.assert_allclose(scores.gaps[..., 0], scores.gaps[..., 1])
    assert scores.mean()[1:].std() == pytest.approx(stats.sem(days), rel=0.05)


def test_the_interval_of_the_mean_covers_the_truth_about_as_often_as_it_says():
    rng, days = np.random.default_rng(0), [[piece.day for piece in task.pieces] for task in ALL]
    luck = {day: rng.normal(size=1000) for each in days for day in each}
    draws = sum(
        (weights := day_weights(each))
        @ np.array([luck[day] for day in each])
        / weights.sum(1)[:, None]
        for each in days
    )
    _, low, high = with_interval(draws)
    assert 0.88 < np.mean((low < 0) & (high > 0)) < 0.97
