"""The hour, the overloaded hosts and each host's power."""

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env, data_equivalence

from madvm_env import SettingError
from madvm_env.experiments import evaluate
from madvm_env.experiments.training.split import split
from madvm_env.policies import FunctionAgent, Policy
from madvm_env.traces import Trace

IDS = ("MadVM-v0", "MadVM-Cloud-v0", "MadVM-Move-v0", "MadVM-Steer-v0", "MadVM-Pick-v0")
SMALL = {"n_vms": 6, "n_hosts": 3, "history_slots": 4, "episode_slots": 5, "unserved_price": 250}


def trace_of_hours(days=3):
    """Its demand is a hundredth of the hour."""
    hours = np.arange(144 * days) / 6 % 24
    return Trace(np.tile(hours[:, None] / 100, 6), vm_cores=1)


@pytest.mark.parametrize("seed", range(4))
def test_everything_shows_the_hour_of_the_demand(seed):
    steps = []
    env = gym.make(
        "MadVM-v0",
        trace=trace_of_hours(),
        shuffle=True,
        clock=True,
        extra_cost=lambda step: steps.append(step) or 0.0,
        **SMALL | {"episode_slots": 150},
    )
    observation, info = env.reset(seed=seed)
    for _ in range(150):
        assert info["hour"] == pytest.approx(100 * observation["demand"][0])
        assert observation["hour"] == info["hour"]
        observation, _, _, _, info = env.step(observation["placement"])
        assert steps[-1].hour == info["hour"]


def test_a_stride_of_a_day_starts_each_history_at_midnight():
    settings = SMALL | {"history_slots": 144, "episode_slots": 150, "episode_stride": 144}
    env = gym.make("MadVM-v0", trace=trace_of_hours(7), **settings)
    for seed in range(5):
        observation, _ = env.reset(seed=seed)
        assert env.step(observation["placement"])[4]["hour"] == 0


def test_validation_keeps_the_hours_and_the_stride():
    settings = SMALL | {"history_slots": 144, "episode_slots": 150, "episode_stride": 144}
    validation = split({"trace": trace_of_hours(7), **settings}).validation
    assert validation.hours[0] == 0
    assert validation.hours == pytest.approx(100 * validation.trace.demand[:, 0])


@pytest.mark.parametrize("episode", ["", ":1"])
def test_each_episode_of_a_task_starts_at_hour_zero(episode):
    env = gym.make("MadVM-v0", task=f"synthetic-google-low-v1:tune{episode}")
    for seed in range(4):
        _, info = env.reset(seed=seed)
        slots = len(info["history"]) - 1
        assert info["hour"] == pytest.approx(slots * env.unwrapped.datacenter.slot_seconds / 3600)


def test_a_stride_may_not_join_two_episodes_of_a_task():
    with pytest.raises(SettingError, match="Leave out episode_stride"):
        gym.make("MadVM-v0", task="synthetic-google-low-v1", episode_stride=7)


@pytest.mark.parametrize("env_id", IDS)
@pytest.mark.filterwarnings("ignore::UserWarning")  # the checker's advice on spaces
def test_an_environment_with_the_clock_passes_gymnasiums_check(env_id):
    env = gym.make(env_id, clock=True, **SMALL)
    check_env(env.unwrapped if env_id in IDS[:2] else env, skip_render_check=True)


@pytest.mark.parametrize("mode", ["NextStep", "SameStep"])
@pytest.mark.parametrize("env_id", IDS)
def test_a_batch_shows_the_hours_of_single_environments(env_id, mode):
    settings = SMALL | {"clock": True, "shuffle": True, "max_migrations": 6}
    ours = gym.make_vec(env_id, 3, autoreset_mode=mode, **settings)
    theirs = gym.make_vec(env_id, 3, "sync", {"autoreset_mode": mode}, **settings)
    assert data_equivalence(ours.reset(seed=0)[0], theirs.reset(seed=0)[0])
    actions = np.zeros(ours.action_space.shape, np.int64)
    for _ in range(14):
        observations, *_, info = ours.step(actions)
        expected_observations, *_, expected_info = theirs.step(actions)
        assert data_equivalence(observations, expected_observations)
        assert info["hour"].tolist() == expected_info["hour"].tolist()


def test_a_flat_view_gets_the_sine_and_the_cosine():
    settings = SMALL | {"trace": trace_of_hours(), "history_slots": 37, "shuffle": False}
    plain, _ = gym.make("MadVM-Steer-v0", **settings).reset(seed=0)
    at_six, _ = gym.make("MadVM-Steer-v0", clock=True, **settings).reset(seed=0)
    assert at_six == pytest.approx([*plain, 1, 0], abs=1e-6)


def test_an_agent_sees_the_clock_as_in_its_view():
    seen = []
    agent = FunctionAgent(
        lambda observation, _: seen.append(observation["hour"].item()) or 0, "pick"
    )
    evaluate(agent, gym.make("MadVM-v0", clock=True, **SMALL))
    assert seen == pytest.approx(np.arange(3, 8) / 6)


@pytest.mark.filterwarnings("ignore:.*but the largest host has")
def test_the_overloaded_hosts_are_counted():
    trace = Trace([[1.0, 1.0, 1.0, 1.0], [3.0, 1.5, 4.0, 4.5]])
    env = gym.make("MadVM-v0", trace=trace, n_hosts=3, history_slots=1)
    env.reset(seed=0, options={"placement": [0, 0, 1, 2]})
    assert env.step([0, 0, 1, 2])[4]["overloaded_hosts"] == 2  # the second is just full


def step_after(action, **settings):
    steps = []
    env = gym.make(
        "MadVM-v0",
        trace=Trace(np.ones((2, 2))),
        n_hosts=3,
        history_slots=1,
        extra_cost=lambda step: steps.append(step) or 0.0,
        **settings,
    )
    env.reset(seed=0, options={"placement": [0, 0]})
    env.step(action)
    return steps[0]


def test_each_hosts_power_by_hand():
    assert step_after([0, 1]).host_power_w.tolist() == [312.5, 312.5, 50]


def test_waking_counts_for_the_woken_host_and_a_copy_for_its_source():
    """Host 1 wakes for 60 s, and the copy then takes 120 s."""
    step = step_after(
        [0, 1],
        vm_memory_mb=1200,
        wake_seconds=60,
        wake_joules=6000,
        migration_mb_per_s=10,
        migration_joules_per_mb=1,
    )
    source = (180 * 375 + 420 * 312.5 + 1200) / 600
    target = (60 * 50 + 120 * 250 + 420 * 312.5 + 6000) / 600
    assert step.host_power_w == pytest.approx([source, target, 50])


def test_the_hosts_power_adds_up_in_the_cloud():
    steps = []
    settings = {"n_vms": 200, "n_hosts": 20, "episode_slots": 60, "max_migrations": 10}
    env = gym.make("MadVM-Cloud-v0", extra_cost=lambda s: steps.append(s) or 0.0, **settings)
    evaluate("random", env)
    assert sum(step.hosts_woken for step in steps) > 0
    for step in steps:
        assert step.host_power_w.sum() == pytest.approx(step.power_w)


class Listener(Policy):
    def reset(self, datacenter, history):
        self.heard = []
        return np.zeros(datacenter.n_vms, int)

    def act(self, observation, info):
        self.heard.append(info)
        return observation["placement"]


def test_a_policy_that_asks_is_told_the_hour_and_its_last_cost():
    policy = Listener()
    slots = evaluate(policy, gym.make("MadVM-Cloud-v0", **SMALL)).slots
    first, *later = policy.heard
    assert set(first) == {"history", "hour"}
    assert [info["cost"] for info in later] == slots["cost"][:-1].tolist()
    assert [info["hour"] for info in later] == slots["hour"][:-1].tolist()


def test_an_observation_that_is_called_info_is_still_the_observation():
    class Oddly(Policy):
        def act(self, info):
            self.log(hour=99)
            return info["placement"]

    assert evaluate(Oddly(), gym.make("MadVM-v0", **SMALL)).slots["hour"].tolist() == [99] * 5


def test_a_policy_in_a_file_may_ask_for_the_info(madvm, tmp_path):
    (tmp_path / "mine.py").write_text(
        "from madvm_env.policies import Policy\n"
        "class Mine(Policy):\n"
        "    def act(self, observation, *, info):\n"
        "        assert 0 <= info['hour'] < 24\n"
        "        return observation['placement']\n"
    )
    done = madvm("sweep", "--policies", "mine.py:Mine", "--n-vms", 6, "--workers", 1)
    assert done.returncode == 0, done.stderr
