"""Settings that are drawn for each episode, against environments that have them fixed."""

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env

from madvm_env import HostType, SettingError
from madvm_env.experiments import evaluate
from madvm_env.policies import Expert
from madvm_env.registration import VIEWS
from madvm_env.traces import Trace

FIXED = {"n_vms": 8, "n_hosts": 5, "history_slots": 3, "episode_slots": 4, "shuffle": False}
CHOICES = {
    "unserved_price": [300, 9000],
    "max_migrations": [1, 3],
    "start_fill": [0.3, 1.0],
    "host_types": [[HostType(2, (50, 90))], [HostType(2, (80, 200)), HostType(3, (90, 210))]],
    "trace": [Trace(np.random.default_rng(n).random((9, 8)) * n, vm_cores=n) for n in (1, 2)],
}
IDS = ["MadVM-v0", *VIEWS]


def first_episode(env, seed):
    """The rewards and observations, for actions that are the same in equal environments."""
    observation, info = env.reset(seed=seed)
    env.action_space.seed(0)
    seen = []
    is_over = False
    while not is_over:
        action = env.action_space.sample(info.get("action_mask"))
        observation, reward, _, is_over, info = env.step(action)
        assert observation in env.observation_space
        seen.append((reward, observation))
    return seen


@pytest.mark.filterwarnings("ignore:Most moves are being rejected")
@pytest.mark.parametrize("env_id", IDS)
def test_each_episode_is_that_of_the_drawn_settings(env_id):
    draws = []

    def draw(rng):
        draws.append({name: values[rng.integers(2)] for name, values in CHOICES.items()})
        return draws[-1]

    env = gym.make(env_id, vary=draw, **FIXED)
    for seed in range(6):
        varied = first_episode(env, seed)
        np.testing.assert_equal(varied, first_episode(gym.make(env_id, **FIXED, **draws[-1]), seed))
    assert len({repr(each) for each in draws}) > 4


@pytest.mark.filterwarnings("ignore:.*is different from the unwrapped version")
@pytest.mark.parametrize("env_id", IDS)
def test_gymnasiums_checker_accepts_it(env_id):
    env = gym.make(env_id, vary=CHOICES, **FIXED)
    check_env(env.unwrapped if env_id == "MadVM-v0" else env, skip_render_check=True)


def test_each_value_is_drawn_about_equally_and_replaces_the_fixed_one():
    env = gym.make("MadVM-v0", vary={"unserved_price": [300, 900]}, shortage_weight=1e9, **FIXED)
    env.reset(seed=0)
    prices = []
    for _ in range(100):
        env.reset()
        prices.append(env.unwrapped.datacenter.hosts()["shortage_price"][0] / 4)
    assert set(prices) == {300, 900}
    assert 35 < prices.count(300) < 65


@pytest.mark.parametrize("env_id", ["MadVM-v0", "MadVM-Pick-v0"])
def test_each_copy_of_a_batch_draws_as_a_single_environment_does(env_id):
    batch = gym.make_vec(env_id, 3, vary=CHOICES, max_episode_steps=1, **FIXED)
    observations, _ = batch.reset(seed=7)
    actions = observations["placement"] if env_id == "MadVM-v0" else np.zeros(3, int)
    _, rewards, _, truncated, _ = batch.step(actions)
    assert truncated.all()
    for copy in range(3):
        single = gym.make(env_id, vary=CHOICES, **FIXED)
        single.reset(seed=7 + copy)
        assert single.step(actions[copy])[1] == rewards[copy]
    assert len(set(rewards)) == 3


def test_a_batch_of_a_view_has_masks():
    batch = gym.make_vec("MadVM-Pick-v0", 2, vary=CHOICES, **FIXED)
    _, info = batch.reset(seed=0)
    assert (batch.action_masks() == info["action_mask"]).all()


def test_an_expert_follows_the_drawn_settings():
    env = Expert(gym.make("MadVM-Pick-v0", vary={"max_migrations": [0, 2]}, **FIXED), "random")
    moves_by_cap = {0: 0, 2: 0}
    for seed in range(8):
        _, info = env.reset(seed=seed)
        while not info.get("slot_ended"):
            info = env.step(info["expert_action"])[4]
        moves_by_cap[env.unwrapped.datacenter.max_migrations] += info["migrations"]
    assert moves_by_cap[0] == 0
    assert moves_by_cap[2] > 0


def test_a_function_in_a_file_can_draw(tmp_path):
    (tmp_path / "mine.py").write_text(
        "def draw(rng):\n    return {'idle_watts': rng.uniform(60, 70)}"
    )
    env = gym.make("MadVM-v0", vary=f"{tmp_path / 'mine.py'}:draw", **FIXED)
    env.reset(seed=0)
    assert 60 < env.unwrapped.datacenter.idle_watts < 70


@pytest.mark.parametrize(
    ("vary", "remedy"),
    [
        ({"n_hosts": [4, 5]}, "n_hosts as 4 in one episode and as 5"),
        ({"clock": [False, True]}, "the observation's keys"),
        ({"start_fill": [1, 0.5, -1]}, "vary had drawn {'start_fill': -1}"),
        ({"start_fil": [1]}, "Did you mean 'start_fill'"),
        ({"start_fill": 1}, "a list of values"),
        ({"trace": "google"}, "a list of values"),
        ({}, "names no setting"),
        (3, "each setting's values"),
        (lambda rng: None, "return a dict"),
    ],
)
def test_a_faulty_vary_is_refused_at_once(vary, remedy):
    with pytest.raises(SettingError, match=remedy):
        gym.make("MadVM-v0", vary=vary, **FIXED)


def test_a_later_draw_of_another_size_is_refused():
    sizes = iter([5, 6])
    env = gym.make("MadVM-v0", vary=lambda rng: {"n_hosts": next(sizes)}, **FIXED)
    with pytest.raises(SettingError, match="shapes are fixed"):
        env.reset()


def test_it_is_not_scored():
    with pytest.raises(SettingError, match="leave vary out"):
        evaluate("static", gym.make("MadVM-v0", vary=CHOICES, **FIXED))
