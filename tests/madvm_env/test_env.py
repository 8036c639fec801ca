"""The environment's contract."""

import itertools
import pickle
import warnings

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env

from madvm_env import ActionError, SettingError
from madvm_env.traces import Trace

RAMP = Trace(np.arange(40.0).reshape(10, 4) / 40)


def small(**settings):
    return gym.make("MadVM-v0", **{"n_vms": 20, "episode_slots": 30} | settings)


def play(env, seed, steps=5):
    observation, info = env.reset(seed=seed)
    env.action_space.seed(seed)
    record = [observation, info]
    for _ in range(steps):
        record += env.step(env.action_space.sample())
    return record


@pytest.mark.parametrize(
    ("env_id", "settings"),
    [
        ("MadVM-v0", {}),
        ("MadVM-v0", {"n_vms": 1, "shuffle": True, "episode_slots": 9}),
        ("MadVM-v0", {"trace": Trace(np.zeros((9, 3)))}),
        ("MadVM-Tiny-v0", {}),
        ("MadVM-CloudSim-v0", {"trace": "synthetic", "n_vms": 40, "limit_memory": True}),
    ],
)
def test_gymnasiums_checker_has_no_complaint(env_id, settings):
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        check_env(gym.make(env_id, unserved_price=500, **settings).unwrapped)


def test_reset_stands_on_the_last_history_slot_and_steps_reveal_the_rest():
    env = gym.make("MadVM-v0", trace=RAMP, history_slots=3, demand_scale=2)
    observation, info = env.reset(seed=0)
    np.testing.assert_array_equal(info["history"], 2 * RAMP.demand[:3])
    np.testing.assert_array_equal(observation["demand"], 2 * RAMP.demand[2])
    for slot in range(3, 10):
        observation, _, terminated, truncated, _ = env.step(observation["placement"])
        np.testing.assert_array_equal(observation["demand"], 2 * RAMP.demand[slot])
        assert not terminated
        assert truncated == (slot == 9)
        assert observation in env.observation_space


def test_the_default_placement_is_first_fit_then_least_loaded():
    trace = Trace([[3.0, 2.0, 1.0, 1.5, 3.0]] * 2)
    observation, _ = gym.make("MadVM-v0", trace=trace, n_hosts=2).reset()
    assert observation["placement"].tolist() == [0, 1, 0, 1, 1]


def test_a_seed_fixes_the_episode_and_shuffling_varies_it():
    settings = {"shuffle": True, "trace_options": {"n_vms": 50}}
    np.testing.assert_equal(play(small(**settings), 1), play(small(**settings), 1))
    first, second = (small(**settings).reset(seed=seed)[1]["history"] for seed in (1, 2))
    assert not np.array_equal(first, second)


@pytest.mark.filterwarnings("ignore:Most moves are being rejected")
def test_demand_does_not_depend_on_the_actions():
    moving = small(shuffle=True)
    still = small(shuffle=True)
    placement = still.reset(seed=3, options={"placement": [0] * 20})[0]["placement"]
    moving.reset(seed=3)
    for _ in range(30):
        demand = moving.step(moving.action_space.sample())[0]["demand"]
        np.testing.assert_array_equal(demand, still.step(placement)[0]["demand"])


def test_it_pickles_in_mid_episode():
    env = small(shuffle=True)
    play(env, 0)
    copy = pickle.loads(pickle.dumps(env))
    action = env.action_space.sample()
    np.testing.assert_equal(copy.step(action), env.step(action))
    np.testing.assert_equal(copy.reset(), env.reset())


def test_it_works_by_id_in_spawned_workers(python):
    code = """
import gymnasium as gym

def make():
    return gym.make("madvm_env:MadVM-v0", n_vms=6)

if __name__ == "__main__":
    envs = gym.vector.AsyncVectorEnv([make, make], context="spawn")
    print(*envs.step(envs.reset(seed=0)[0]["placement"])[1])
    envs.close()
"""
    env = gym.make("MadVM-v0", n_vms=6)
    reward = env.step(env.reset(seed=0)[0]["placement"])[1]
    assert [float(word) for word in python(code).split()] == [reward, reward]


def test_nothing_returned_shares_memory():
    env = small()
    untouched = small()
    start = np.arange(20) % 10
    observation, info = env.reset(seed=0, options={"placement": start})
    untouched.reset(seed=0, options={"placement": start.copy()})
    arrays = [start, info["history"], *observation.values()]
    for _ in range(3):
        for array in arrays:
            array[...] = 1
        action = np.arange(20) % 7
        expected = untouched.step(action.copy())
        result = env.step(action)
        np.testing.assert_equal(result, expected)
        arrays += [action, *result[0].values()]
    assert not any(np.shares_memory(*pair) for pair in itertools.combinations(arrays, 2))


def test_moves_over_the_cap_are_rejected_from_the_highest_vm_down():
    env = gym.make("MadVM-v0", trace=RAMP, max_migrations=2)
    env.reset(options={"placement": [0, 0, 0, 0]})
    observation, _, _, _, info = env.step([1, 0, 1, 1])
    assert observation["placement"].tolist() == [1, 0, 1, 0]
    assert info["migrations"] == 2
    assert info["rejected_migrations"] == 1


@pytest.mark.parametrize(
    "action",
    [[1, 0, 0, 0], (1.0, 0, 0, 0), np.uint8([1, 0, 0, 0]), np.array([1, 9, 0, 9, 0, 9, 0, 9])[::2]],
)
def test_whole_numbers_in_any_form_are_an_action(action):
    env = gym.make("MadVM-v0", trace=RAMP)
    env.reset(options={"placement": [0, 0, 0, 0]})
    assert env.step(action)[0]["placement"].tolist() == [1, 0, 0, 0]


@pytest.mark.parametrize(
    ("action", "message"),
    [
        (np.array([0, 0, 0]), r"shape \(4,\), not shape \(3,\)"),
        (np.zeros((1, 4), int), "shape"),
        (None, "not None"),
        ([[0], [0, 1], 0, 0], "array of shape"),
        (np.array([1, 0, 0, 2]), "VM 3 on host 2"),
        (np.array([1, -1, 0, 0]), "VM 1 on host -1"),
        (np.array([1, 0, 0.5, 0]), "VM 2 on host 0.5"),
        (np.array([1, 0, np.nan, 0]), "whole numbers"),
        (np.array([True, False, False, False]), "type bool"),
        (["0", "1", "0", "1"], "host numbers"),
    ],
)
@pytest.mark.parametrize("strict", [False, True])
def test_a_bad_action_is_refused_and_changes_nothing(action, message, strict):
    env, untouched = (gym.make("MadVM-v0", trace=RAMP, strict=strict) for _ in range(2))
    placement = env.reset()[0]["placement"]
    untouched.reset()
    env.step(placement)
    untouched.step(placement)
    with pytest.raises(ActionError, match=message):
        env.step(action)
    if action is not None:
        with pytest.raises(ActionError, match=message):
            env.reset(options={"placement": action})
    np.testing.assert_equal(env.step(placement), untouched.step(placement))


def test_strict_refuses_too_many_moves_and_changes_nothing():
    env = gym.make("MadVM-v0", trace=RAMP, strict=True)
    env.reset(options={"placement": [0, 0, 0, 0]})
    with pytest.raises(ActionError, match="moves 2 VMs, but max_migrations is 1"):
        env.step(np.array([1, 1, 0, 0]))
    observation = env.step([0, 0, 0, 1])[0]
    assert observation["placement"].tolist() == [0, 0, 0, 1]
    np.testing.assert_array_equal(observation["demand"], RAMP.demand[1])


def test_stepping_outside_an_episode_asks_for_a_reset():
    env = gym.make("MadVM-v0", trace=RAMP, episode_slots=1).unwrapped
    with pytest.raises(gym.error.ResetNeeded, match="No episode has started"):
        env.step([0, 0, 0, 0])
    env.step(env.reset()[0]["placement"])
    with pytest.raises(gym.error.ResetNeeded, match="episode is over"):
        env.step([0, 0, 0, 0])


def test_a_misspelt_reset_option_is_refused():
    with pytest.raises(SettingError, match="Did you mean 'placement'"):
        small().reset(options={"placment": [0] * 20})


def test_too_few_hosts_is_a_valid_setting():
    env = gym.make("MadVM-v0", trace=Trace(np.ones((3, 10))), n_hosts=1)
    assert env.step(env.reset()[0]["placement"])[4]["unserved_cores"] == 6


def test_rendering_shows_load_and_overload():
    def picture(mode, placement):
        env = gym.make("MadVM-v0", trace=Trace([[3.0, 2.0]] * 2), n_hosts=3, render_mode=mode)
        env.reset(options={"placement": placement})
        return env.render()

    apart = picture("ansi", [0, 2])
    together = picture("ansi", [0, 0])
    assert "75%" in apart
    assert "50%" in apart
    assert "OVERLOADED" not in apart
    assert "75%   1 VM\n" in apart
    assert "125%   2 VMs  OVERLOADED" in together
    apart, together = (picture("rgb_array", hosts).astype(int) for hosts in ([0, 2], [0, 0]))
    assert apart.shape == together.shape
    blue = (0, 114, 178)
    orange = (213, 94, 0)
    heights = [
        (image[60:] == colour).all(axis=2).sum(axis=0)
        for image, colour in ((apart, blue), (together, orange))
    ]
    assert [sorted(set(each)) for each in heights] == [
        [0, 97, 145],
        [0, pytest.approx(240, abs=2)],
    ]  # 192 a host
    assert not (apart[60:] == orange).all(axis=2).any()


def test_importing_loads_no_heavy_library(python):
    code = """
import sys, madvm_env, madvm_env.policies
from madvm_env.experiments import evaluate
print(*{"torch", "dask", "distributed", "matplotlib"} & set(sys.modules))
"""
    assert python(code).strip() == ""
