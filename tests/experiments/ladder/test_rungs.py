"""The rungs as environments."""

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env
from gymnasium.vector import SyncVectorEnv

from madvm_env import MadVMEnv, SettingError
from madvm_env.experiments import evaluate
from madvm_env.experiments.inputs.policy_spec import PolicySpec
from madvm_env.tasks.catalog import Task, published_digest
from madvm_env.traces import TraceError
from madvm_env.traces.leaks import shared_days


@pytest.mark.filterwarnings("ignore:.*different from the unwrapped")
def test_it_passes_both_checkers(rung, recwarn):
    check_env(gym.make(rung.id))
    sb3 = pytest.importorskip("stable_baselines3.common.env_checker")
    recwarn.clear()
    sb3.check_env(gym.make(rung.id))
    assert not [each for each in recwarn if "use a custom policy" not in str(each.message)]


def test_its_batch_is_native_and_gives_the_true_reward(rung):
    native = gym.make_vec(gym.make(rung.id).spec, 2)
    singles = gym.make_vec(rung.id, 2, vectorization_mode="sync")
    assert not isinstance(native, SyncVectorEnv)
    np.testing.assert_equal(native.reset(seed=3), singles.reset(seed=3))
    unit = 450  # a full host's watts above its sleeping power
    native.action_space.seed(0)
    for _ in range(60):
        actions = native.action_space.sample()
        step = native.step(actions)
        np.testing.assert_equal(step, singles.step(actions))
        _, rewards, _, _, info = step
        np.testing.assert_allclose(rewards, (info["floor"] - info["cost"]) / unit)


@pytest.mark.parametrize("split", ["tune", "test"])
def test_its_episodes_are_frozen_and_apart_from_those_of_training(rung, split):
    task = Task(rung.task, split)
    assert task.digest() == published_digest(task)
    training = gym.make(rung.id).unwrapped.scenario
    scored = gym.make("MadVM-v0", task=f"{task}:0").unwrapped.scenario
    for name in ("n_vms", "n_hosts", "max_migrations", "migration_cost", "shortage_price"):
        assert getattr(training.datacenter, name) == getattr(scored.datacenter, name)
    assert training.episode_slots == scored.episode_slots

    # Of a few coins or chains, only all VMs together have days that cannot repeat by chance.
    mix = np.random.default_rng(0).random((scored.trace.n_vms, 1))
    is_small = scored.trace.n_vms < 100
    seen = training.trace.demand @ mix if is_small else training.trace.demand
    later = np.vstack([episode.demand for episode in task.episodes()])
    day = training.history_slots + training.episode_slots
    assert shared_days(seen, later @ mix if is_small else later, day)[0] == 0


@pytest.mark.parametrize("env_id", ["MadVM-Tide8-v0", "MadVM-Tide24-v0", "MadVM-Move4-v0"])
def test_the_threshold_is_the_return_at_a_score_of_nine_tenths(env_id):
    scenario = gym.make(env_id).unwrapped.scenario
    best = "exact" if "Move" in env_id else "tide-optimum"
    returns = []
    for name in ("static", best):
        policy = PolicySpec.parse(name).build(scenario)
        episodes = [evaluate(policy, MadVMEnv(scenario=scenario), seed) for seed in range(8)]
        returns.append(np.mean([sum(e.slots["floor"] - e.slots["cost"]) / 450 for e in episodes]))
    score = (gym.spec(env_id).reward_threshold - returns[0]) / (returns[1] - returns[0])
    assert score == pytest.approx(0.9, abs=0.04 if "Move" in env_id else 0.02)  # of 8 episodes


@pytest.mark.parametrize("make", [gym.make, gym.make_vec])
@pytest.mark.parametrize("keyword", [{"n_vms": 9}, {"credit": True}, {"vary": {"n_vms": [8]}}])
def test_a_rung_takes_no_setting(make, keyword):
    with pytest.raises(SettingError, match=r'frozen.*gym.make\("MadVM-Move-v0", task="tide8"'):
        make("MadVM-Tide8-v0", **keyword)


def test_a_rung_renders():
    env = gym.make("MadVM-Tide8-v0", render_mode="rgb_array_list")
    env.reset(seed=0)
    assert [frame.ndim for frame in env.render()] == [3]


def test_the_real_rung_says_how_to_get_its_data(monkeypatch, tmp_path):
    monkeypatch.setenv("MADVM_DATA", str(tmp_path))
    with pytest.raises(TraceError, match="madvm traces fetch planetlab"):
        gym.make("MadVM-PlanetLab100-v0")
