"""What TorchRL, Tianshou, Minari and CleanRL rely on, without those libraries."""

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.envs.registration import EnvSpec

from madvm_env import SettingError
from madvm_env.experiments import evaluate
from madvm_env.policies import Expert
from madvm_env.registration import PRESETS, VIEWS

SMALL = {"trace": "synthetic", "n_vms": 12, "episode_slots": 5}


@pytest.mark.parametrize("make", [gym.make, gym.make_vec])
@pytest.mark.parametrize("env_id", ["MadVM-v0", *VIEWS])
@pytest.mark.parametrize("probe", [{"frameskip": 1}, {"from_pixels": None}])
def test_an_unknown_keyword_raises_what_python_would(make, env_id, probe):
    with pytest.raises(TypeError, match=f"unexpected keyword argument '{next(iter(probe))}'") as e:
        make(env_id, **probe)
    assert isinstance(e.value, SettingError)


@pytest.mark.parametrize("env_id", [*PRESETS, *VIEWS])
def test_uniform_info_has_the_same_keys_shapes_and_types_throughout(env_id):
    def form(info):
        return {key: (value.shape, value.dtype) for key, value in info.items()}

    env = gym.make(env_id, **SMALL, history_slots=3, uniform_info=True)
    _, first = env.reset(seed=0)
    is_over = False
    assert first["cost"] == 0
    assert env.unwrapped.history.shape == (3, 12)
    while not is_over:
        *_, is_over, info = env.step(env.action_space.sample())
        assert form(info) == form(first)


def test_an_experts_environment_is_made_again_from_its_json_and_scored_as_ever():
    env = Expert(gym.make("MadVM-Pick-v0", **SMALL, uniform_info=True), "bfd")
    again = gym.make(EnvSpec.from_json(env.spec.to_json()))
    np.testing.assert_equal(again.reset(seed=1), env.reset(seed=1))
    both = (gym.make("MadVM-v0", **SMALL, uniform_info=each) for each in (False, True))
    assert len({evaluate("madvm", each).summary["cost"] for each in both}) == 1


@pytest.mark.parametrize("env_id", [each for each in VIEWS if "Continuous" not in each])
def test_masks_are_data_that_a_space_samples_from(env_id):
    env = gym.make(env_id, **SMALL, strict=True, max_episode_steps=4)
    envs = gym.make_vec(env_id, 3, **SMALL, strict=True)
    _, info = env.reset(seed=0)
    _, infos = envs.reset(seed=0)
    for _ in range(4):
        assert info["action_mask"].tolist() == env.get_wrapper_attr("action_masks")().tolist()
        *_, is_over, info = env.step(env.action_space.sample(mask=info["action_mask"]))
        infos = envs.step(envs.action_space.sample(mask=tuple(infos["action_mask"])))[4]
    assert is_over


@pytest.mark.parametrize("env_id", VIEWS)
def test_a_view_collects_frames(env_id):
    env = gym.make(env_id, **SMALL, render_mode="rgb_array_list")
    action = np.zeros(env.action_space.shape, env.action_space.dtype)
    env.reset(seed=0), env.step(action), env.step(action)
    assert [frame.ndim for frame in env.render()] == [3] * 3


@pytest.mark.parametrize("make", [gym.make, gym.make_vec])
def test_random_placements_get_one_hint_at_the_views(make):
    env = make("MadVM-v0", n_vms=100, unserved_price=250)
    env.reset(seed=0)
    with pytest.warns(UserWarning, match="Most moves are being rejected.*MadVM-Pick-v0") as caught:
        _ = [env.step(env.action_space.sample()) for _ in range(40)]
    assert len(caught) == 1


@pytest.mark.filterwarnings("error")
def test_a_few_rejected_moves_get_no_hint():
    env = gym.make("MadVM-v0", n_vms=100, unserved_price=250)
    observation, _ = env.reset(seed=0)
    for _ in range(40):
        observation["placement"][:3] = (observation["placement"][:3] + 1) % 50
        observation, *_, info = env.step(observation["placement"])
        assert info["migrations"] == 2
        assert info["rejected_migrations"] == 1
