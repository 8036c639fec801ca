"""The numbers that papers on consolidation report, and the times of decisions."""

import itertools

import gymnasium as gym
import numpy as np
import pytest

from madvm_env.experiments import compare, evaluate
from madvm_env.experiments.scoring import referee
from madvm_env.policies import Policy
from madvm_env.traces import Lifetimes, Trace


class Scripted(Policy):
    def __init__(self, placements):
        self.placements = placements

    def reset(self, datacenter, history):
        self.left = iter(self.placements)
        return next(self.left)

    def act(self, observation):
        return next(self.left)


SCRIPT = [[0, 1, 2], [0, 0, 2], [0, 0, 0], [0, 1, 0], [0, 2, 0]]
SETTINGS = {
    "trace": Trace(np.full((5, 3), 1.5), vm_cores=[2, 2, 2]),
    "n_hosts": 3,
    "history_slots": 1,
    "max_migrations": 3,
    "unserved_price": 900,
    "vm_memory_mb": 1250,
}


def test_by_hand():
    summary = evaluate(Scripted(SCRIPT), gym.make("MadVM-v0", **SETTINGS)).summary
    assert summary["total_migrations"] == 4
    assert summary["most_moves_of_a_vm"] == 3
    assert summary["host_shutdowns"] == 3  # hosts 1, 2, and 1 again
    watts = 3 * (437.5 + 343.75 + 50) + (500 + 2 * 50)
    slatah = 1 / 7
    pdm = 4 * 0.1 * 20 / (3 * 4 * 600)  # each move takes 20 s
    assert summary["esv"] == pytest.approx(watts / 6000 * slatah * pdm)


def test_vms_that_share_a_seat_are_counted_apart():
    class Restless(Policy):
        def act(self, observation):
            return 1 - observation["placement"]

    demand = np.array([[1.0] * 4 + [0.0] * 2 + [1.0] * 3]).T
    trace = Trace(demand, lifetimes=Lifetimes(column=[0, 0], start=[0, 6], end=[4, 9]))
    settings = {"n_hosts": 2, "history_slots": 1, "unserved_price": 900}
    result = evaluate(Restless(), gym.make("MadVM-v0", trace=trace, lifetimes=True, **settings))
    assert result.summary["total_migrations"] == 5
    assert result.summary["most_moves_of_a_vm"] == 3


def test_the_table_is_written_as_markdown_and_latex(madvm):
    folder = compare([Scripted(SCRIPT)], **SETTINGS).folder
    assert "| Scripted | 0.52 | 14.29% | 0.1111% | 1.59e-04 | 8.18e-05 | 4 | 3 | 3 |" in (
        (folder / "tables.md").read_text()
    )
    assert r"Scripted & 0.52 & 14.29\% &" in (folder / "tables.tex").read_text()


def test_a_rare_slow_decision_shows_in_the_mean_and_the_maximum(madvm, monkeypatch):
    now = [0.0]
    monkeypatch.setattr(referee.time, "perf_counter", lambda: now[0])
    seconds = itertools.cycle([0.0, 0.0, 0.5])

    class Slow(Policy):
        def act(self, observation):
            now[0] += next(seconds)
            return observation["placement"]

    run = compare([Slow], n_vms=9, episode_slots=6)
    times = run.summary[["decision_ms", "decision_ms_mean", "decision_ms_max"]]
    assert times.iloc[0].tolist() == pytest.approx([0, 500 / 3, 500], abs=1e-6)
    assert "| 166.67 |" in (run.folder / "tables.md").read_text()
