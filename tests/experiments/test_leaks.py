"""Days that occur twice are found, and whoever could look them up is told."""

import warnings

import gymnasium as gym
import numpy as np
import pytest

from madvm_env.experiments import evaluate
from madvm_env.experiments.inputs.settings import Setup
from madvm_env.experiments.training.split import split
from madvm_env.policies import Policy
from madvm_env.traces import Trace, TraceWarning, load
from madvm_env.traces.leaks import shared_days


class Mine(Policy):
    def act(self, observation):
        return observation["placement"]


@pytest.mark.parametrize("seed", range(5))
def test_a_day_is_found_at_any_time_and_vm(seed):
    rng = np.random.default_rng(seed)
    earlier = rng.random((100, 1200))
    later = rng.random((65, 4))
    earlier[:, 0] = later[:, 0] = 0  # idle days are alike by chance
    assert shared_days(earlier, later, 30) == (0, 8)
    for vm, first in ((1, 0), (3, 30)):
        later[first : first + 30, vm] = earlier[rng.integers(71) :, rng.integers(1, 1200)][:30]
    assert shared_days(earlier, later, 30) == (2, 8)
    later[45, 3] += 1e-12
    assert shared_days(earlier, later, 30) == (1, 8)


def test_the_split_checks_any_trace():
    demand = np.random.default_rng(0).random((1008, 3))
    with warnings.catch_warnings(action="error", category=TraceWarning):
        split(Setup().keywords() | {"trace": Trace(demand), "trace_options": {}})
    demand[720:864, 2] = demand[5:149, 0]
    with pytest.warns(TraceWarning, match="1 of the 6 VM-days"):
        split(Setup().keywords() | {"trace": Trace(demand), "trace_options": {}})


def test_google_tells_of_its_leak_wherever_it_could_be_used(real_traces, madvm):
    settings = {"trace": load("google", end=200), "n_vms": 20, "episode_slots": 2}
    with warnings.catch_warnings(action="error", category=TraceWarning):
        evaluate("madvm", env := gym.make("MadVM-v0", **settings))
        evaluate(Mine(), gym.make("MadVM-v0", trace="google-jobs", episode_slots=2))
    for run in (
        lambda: evaluate(Mine(), env),
        lambda: gym.make("MadVM-Steer-v0", **settings),
        lambda: gym.make_vec("MadVM-Move-v0", 2, **settings),
    ):
        with pytest.warns(TraceWarning, match="leaks its future.*google-jobs"):
            run()
    assert "leaks its future" in madvm("traces", "info", "google").stdout
