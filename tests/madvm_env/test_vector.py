import gymnasium as gym
import numpy as np
import pytest
from gymnasium.vector import AutoresetMode, SyncVectorEnv

from madvm_env import ActionError, SettingError
from madvm_env.registration import PRESETS, VIEWS

PLAIN = {"n_vms": 9, "host_cores": 0.5, "max_migrations": 3, "migration_cost": 7.0}
UNEQUAL = {
    "n_vms": 9,
    "n_hosts": 6,
    "max_migrations": 3,
    "demand_scale": 1.7,
    "host_types": [
        {"cores": 1, "watts": [80, 100, 105], "memory_mb": 2500},
        {"cores": 2, "watts": [90, 135], "memory_mb": 4000, "sleep_watts": 5},
    ],
    "vm_types": [{"cores": 2, "memory_mb": 1700}, {"cores": 0.5, "memory_mb": 600}],
}
SHORT = {"history_slots": 3, "episode_slots": 4, "shuffle": True}


def assert_same(ours, theirs):
    if isinstance(theirs, dict):
        assert ours.keys() == theirs.keys()
        for key in theirs:
            assert_same(ours[key], theirs[key])
    elif isinstance(theirs, tuple) or getattr(theirs, "dtype", None) == np.dtype(object):
        for our, their in zip(ours, theirs, strict=True):
            assert_same(our, their)
    else:
        np.testing.assert_array_equal(ours, theirs, strict=True)


def pair(env_id, mode=AutoresetMode.NEXT_STEP, **keywords):
    native = gym.make_vec(env_id, 3, autoreset_mode=mode, **keywords)
    sync = gym.make_vec(env_id, 3, "sync", {"autoreset_mode": mode}, **keywords)
    assert not isinstance(native, SyncVectorEnv)
    return native, sync


@pytest.mark.filterwarnings("ignore:Most moves are being rejected")
@pytest.mark.parametrize("mode", AutoresetMode)
@pytest.mark.parametrize(
    "keywords",
    [PLAIN, UNEQUAL, PLAIN | {"max_episode_steps": 3, "uniform_info": True}],
    ids=["plain", "unequal", "limited and uniform"],
)
@pytest.mark.parametrize("env_id", ["MadVM-v0", *VIEWS])
def test_a_batch_gives_exactly_what_single_environments_give(env_id, keywords, mode):
    native, sync = pair(env_id, mode, **keywords, **SHORT)
    assert native.observation_space == sync.observation_space
    assert native.action_space == sync.action_space
    assert_same(native.reset(seed=5), sync.reset(seed=5))
    native.action_space.seed(0)
    endings = 0
    for _ in range(70):
        actions = native.action_space.sample()
        if env_id == "MadVM-Pick-v0":  # most of its actions are masked, and would end the slot
            actions = native.action_space.sample(tuple(native.action_masks().astype(np.int8)))
        assert_same(result := native.step(actions), sync.step(actions))
        endings += (truncated := result[3]).sum()
        if mode is AutoresetMode.DISABLED and truncated.any():
            assert_same(*(e.reset(options={"reset_mask": truncated}) for e in (native, sync)))
        if env_id in VIEWS:
            assert_same(native.action_masks(), np.stack(sync.call("action_masks")))
    assert endings >= 6


@pytest.mark.parametrize("env_id", PRESETS)
def test_every_preset_has_a_native_batch(env_id):
    native, sync = pair(env_id, trace="synthetic", n_vms=8, render_mode="ansi", **SHORT)
    assert_same(native.reset(seed=[3, 9, 1]), sync.reset(seed=[3, 9, 1]))
    actions = np.zeros((3, 8), np.int32)
    assert_same(native.step(actions), sync.step(actions))
    assert_same(native.reset(), sync.reset())  # the generators go on
    assert native.render() == sync.render()


def test_an_initial_placement_is_for_all_copies_or_for_each():
    envs = gym.make_vec("MadVM-Tiny-v0", 2)
    observation, _ = envs.reset(options={"placement": [2, 2, 1, 1]})
    assert observation["placement"].tolist() == [[2, 2, 1, 1]] * 2
    rows = [[0, 1, 2, 0], [1, 1, 1, 1]]
    assert envs.reset(options={"placement": rows})[0]["placement"].tolist() == rows


def test_observations_are_not_overwritten_by_later_steps():
    envs = gym.make_vec("MadVM-v0", 2, **PLAIN)
    first, _ = envs.reset(seed=0)
    kept = {key: rows.copy() for key, rows in first.items()}
    envs.step(np.full((2, 9), 4))
    assert_same(first, kept)


@pytest.mark.parametrize(
    ("second_row", "message"),
    [
        ([2, 2, 1, 1], "In copy 1: The action moves 2 VMs"),
        ([3, 0, 1, 1], "host 3"),
        ([-1, 0, 1, 1], "host -1"),
        ([0.5, 0, 1, 1], "host 0.5"),
    ],
)
def test_a_refused_action_leaves_every_copy_as_it_was(second_row, message):
    envs, untouched = (gym.make_vec("MadVM-Tiny-v0", 2, strict=True) for _ in range(2))
    for each in (envs, untouched):
        observation, _ = each.reset(seed=0, options={"placement": [0, 0, 1, 1]})
    with pytest.raises(ActionError, match=message):
        envs.step(np.array([[2, 0, 1, 1], second_row]))
    assert_same(envs.step(observation["placement"]), untouched.step(observation["placement"]))


def test_strict_refuses_a_move_without_memory():
    envs = gym.make_vec("MadVM-v0", 1, **UNEQUAL, strict=True)
    action = envs.reset(options={"placement": [0, 1, 1, 2, 3, 5, 5, 5, 5]})[0]["placement"]
    action[0, 1] = 0
    with pytest.raises(ActionError, match="memory"):
        envs.step(action)


def test_strict_ignores_the_action_of_a_copy_that_resets():
    envs = gym.make_vec("MadVM-Tiny-v0", 1, strict=True, episode_slots=1)
    envs.step(envs.reset(seed=0)[0]["placement"])
    assert "history" in envs.step(np.full((1, 4), 2))[4]


def test_a_step_needs_a_running_episode():
    envs = gym.make_vec("MadVM-Tiny-v0", 2, episode_slots=1, autoreset_mode="Disabled")
    actions = np.zeros((2, 4), np.int64)
    with pytest.raises(gym.error.ResetNeeded):
        envs.step(actions)
    envs.reset()
    envs.step(actions)
    with pytest.raises(gym.error.ResetNeeded, match="reset_mask"):
        envs.step(actions)


@pytest.mark.parametrize(
    "keywords", [{"num_envs": 0}, {"autoreset_mode": "sometimes"}, {"render_mode": "human"}]
)
def test_bad_settings_are_named(keywords):
    with pytest.raises(SettingError, match=next(iter(keywords))):
        gym.make_vec("MadVM-Tiny-v0", **keywords)
