"""``compare`` on a task of the suite: every episode once, and baselines as on the leaderboard."""

from pathlib import Path

import gymnasium as gym
import numpy as np
import pytest
from scipy import stats

from madvm_env import SettingError
from madvm_env.experiments import compare, evaluate, sweep
from madvm_env.experiments.plans.suite.references import references_for
from madvm_env.tasks.catalog import Task

pytestmark = pytest.mark.usefixtures("madvm")

TASK = Task("google-high", "test", synthetic=True)


def reference_costs(policy):
    references = references_for([TASK])
    return references.loc[references["policy"] == policy, "cost"].to_numpy()


@pytest.mark.parametrize("seed", [0, 5])
def test_with_as_many_seeds_as_episodes_each_is_played(without_reports, seed):
    run = compare(["static"], task=str(TASK), seeds=3, seed=seed)
    assert sorted(run.episodes["cost"]) == pytest.approx(sorted(reference_costs("static")))
    alone = evaluate("static", gym.make("MadVM-v0", task=str(TASK)), seed)
    assert run.episodes["cost"][0] == alone.summary["cost"]


def test_episodes_with_the_same_demand_are_one_observation(madvm):
    costs = reference_costs("static")
    half_width = np.ptp(stats.ttest_1samp(costs, 0).confidence_interval()) / 2
    run = compare(["static"], task=str(TASK), seeds=7)
    assert run.summary["cost"].item() == pytest.approx(costs.mean())
    assert run.summary["cost_ci95"].item() == pytest.approx(half_width, rel=1e-5)
    assert "The 7 seeds play 3 different demands" in (run.folder / "tables.md").read_text()
    assert madvm("rerun", run.folder).returncode == 0

    sweep(["static"], task=str(TASK), seeds=7, out="swept")
    assert f"±{half_width:,.1f}" in Path("swept/tables.md").read_text()


def test_one_demand_gives_no_interval(without_reports):
    run = compare(["random"], task=f"{TASK}:0", seeds=3)
    assert run.episodes["cost"].nunique() == 3
    assert np.isnan(run.summary["cost_ci95"].item())


def test_tuned_baselines_score_what_they_do_on_the_leaderboard(madvm):
    run = compare(["watcher", "bfd:margin=0.3"], task=str(TASK), seeds=3, tuned=True)
    costs = run.summary.set_index("policy")["cost"]
    assert costs["watcher"] == pytest.approx(reference_costs("watcher").mean())
    notes = (run.folder / "tables.md").read_text()
    assert "as on the leaderboard: watcher:threshold=" in notes
    assert "are: bfd " in notes
    assert madvm("rerun", run.folder).returncode == 0


@pytest.mark.parametrize("command", [("compare",), ("sweep", "--workers", 1)])
def test_untuned_baselines_are_pointed_out(madvm, without_reports, command):
    references = references_for([TASK]).query("policy == 'watcher'").sum(numeric_only=True)
    gap = 100 * (references.cost - references.floor) / (references.floor - references.asleep_w)
    done = madvm(*command, "--task", TASK, "--policies", "watcher", "static")
    assert f"are: watcher {gap:.3g}%." in done.stderr
    assert "--tuned" in done.stderr


def test_tuned_needs_a_task():
    with pytest.raises(SettingError, match="Add a --task"):
        compare(["bfd"], n_vms=9, tuned=True)


@pytest.mark.parametrize("name", ["synthetic-google-low:tune", "synthetic-google-low-v1:tune"])
def test_a_tasks_name_is_the_same_in_all_commands(madvm, without_reports, name):
    assert "synthetic-google-low-v1:tune" in madvm("compare", "--task", name).stdout
    assert "SYNTHETIC edition, TUNING episodes" in madvm("suite", "--tasks", name).stdout
    assert "one split" in madvm("suite", "--tasks", name, "--split", "test").stderr
    assert "whole tasks" in madvm("suite", "--tasks", f"{name}:0").stderr
