import gymnasium as gym
import numpy as np
import pytest

from madvm_env.experiments import make_sb3_env
from madvm_env.registration import VIEWS

pytest.importorskip("stable_baselines3")
pytest.importorskip("sb3_contrib")

from sb3_contrib import MaskablePPO
from sb3_contrib.common.maskable.utils import get_action_masks, is_masking_supported
from stable_baselines3 import PPO
from stable_baselines3.common.env_checker import check_env
from stable_baselines3.common.env_util import make_vec_env
from stable_baselines3.common.evaluation import evaluate_policy
from stable_baselines3.common.monitor import Monitor
from stable_baselines3.common.vec_env import DummyVecEnv, SubprocVecEnv, VecNormalize

from madvm_env.experiments.training.vec_env import CentredRewards

SMALL = {"n_vms": 8, "host_cores": 0.5, "max_migrations": 2, "episode_slots": 3, "shuffle": True}


@pytest.mark.parametrize("env_id", VIEWS)
def test_every_view_passes_the_checker(env_id, recwarn):
    check_env(gym.make(env_id))
    texts = [str(each.message) for each in recwarn if issubclass(each.category, UserWarning)]
    assert not [text for text in texts if "use a custom policy" not in text]  # tables need one
    assert len(texts) == (2 if env_id == "MadVM-Pick-v0" else 0)


@pytest.mark.filterwarnings("ignore:Most moves are being rejected")
@pytest.mark.parametrize("env_id", ["MadVM-v0", *VIEWS])
def test_it_gives_what_dummy_vec_env_gives(env_id):
    singles = DummyVecEnv([lambda: Monitor(gym.make(env_id, **SMALL))] * 3)
    both = make_sb3_env(env_id, 3, **SMALL), singles
    for env in both:
        env.seed(7)
        env.set_options([{}, {"placement": [3] * 8}, {}])
    np.testing.assert_equal(*(env.reset() for env in both))
    assert is_masking_supported(both[0]) == (env_id in VIEWS)
    both[0].action_space.seed(0)
    endings = 0
    for _ in range(30):
        actions = np.array([both[0].action_space.sample() for _ in range(3)])
        ours, theirs = (env.step(actions) for env in both)
        for info in (*ours[3], *theirs[3]):
            info.get("episode", {}).pop("t", None)
        np.testing.assert_equal(ours, theirs)
        np.testing.assert_equal(*(env.reset_infos for env in both))
        if env_id in VIEWS:
            np.testing.assert_equal(*map(get_action_masks, both))
        endings += sum(i["TimeLimit.truncated"] and "terminal_observation" in i for i in ours[3])
    assert endings >= 10


def test_two_subprocess_workers_have_masks_and_their_own_episodes():
    env = make_vec_env("madvm_env:MadVM-Move-v0", 2, seed=0, vec_env_cls=SubprocVecEnv)
    try:
        first, second = env.reset()
        assert not np.array_equal(first, second)
        assert get_action_masks(env).sum(axis=1).tolist() == [1 + 20 * 9] * 2
        assert MaskablePPO("MlpPolicy", env, n_steps=32).learn(64).num_timesteps == 64
    finally:
        env.close()


def test_maskable_ppo_takes_no_masked_action_among_over_a_thousand():
    env = make_sb3_env("MadVM-Move-v0", 4, n_vms=50, max_migrations=10, strict=True)
    model = MaskablePPO("MlpPolicy", env, n_steps=32, n_epochs=2, seed=0).learn(256)
    masks = model.rollout_buffer.action_masks
    assert masks.shape == (128, 1251)
    assert masks[np.arange(128), model.rollout_buffer.actions.astype(int).ravel()].all()


def test_centring_leaves_nothing_to_gain_by_putting_off_a_slot():
    plain, centred = (make_sb3_env("MadVM-Move-v0", 16, **SMALL) for _ in range(2))
    rewards = []
    ended = []
    for env in (plain, CentredRewards(centred)):
        env.seed(0), env.reset()
        steps = [env.step(get_action_masks(env)[:, 1:].argmax(axis=1) + 1) for _ in range(200)]
        rewards.append(np.array([step[1] for step in steps]))
        ended = np.array([[info["slot_ended"] for info in step[3]] for step in steps])
    assert not rewards[1][~ended].any()
    assert abs(rewards[1].mean()) < 0.1 * abs(rewards[0].mean())


def test_evaluation_under_vec_normalize_gives_the_true_returns():
    model = PPO("MlpPolicy", make_sb3_env("MadVM-Steer-v0", **SMALL), seed=0)
    returns = []
    for wrap in (lambda env: env, lambda env: VecNormalize(env, norm_obs=False)):
        env = wrap(make_sb3_env("MadVM-Steer-v0", 2, **SMALL))
        env.seed(0)
        returns.append(evaluate_policy(model, env, 4)[0])
    assert returns[0] == pytest.approx(returns[1])
    assert env.env_is_wrapped(Monitor) == [True, True]
    assert env.env_is_wrapped(gym.wrappers.TimeLimit) == [False, False]


@pytest.mark.filterwarnings("ignore:Most moves are being rejected")
@pytest.mark.parametrize("vary", [None, {"start_fill": [0.5, 1]}])
def test_a_model_learns_with_the_placement_ids_hour(vary):
    env = make_sb3_env("MadVM-v0", 2, **SMALL, clock=True, vary=vary)
    assert env.reset()["hour"].shape == (2, 1)
    assert PPO("MultiInputPolicy", env, n_steps=8, batch_size=16).learn(16).num_timesteps == 16
    assert gym.make("MadVM-v0", clock=True).observation_space["hour"].shape == ()


def test_the_line_in_the_hint_at_the_views_can_be_pasted(monkeypatch):
    env = gym.make("MadVM-v0", n_vms=100, unserved_price=250)
    env.reset(seed=0)
    with pytest.warns(UserWarning, match="Most moves") as caught:
        _ = [env.step(env.action_space.sample()) for _ in range(20)]
    monkeypatch.setattr(PPO, "learn", lambda model, steps: model)
    names = {"PPO": PPO}
    exec(str(caught[0].message).splitlines()[-1].strip(), names)
    assert names["model"].action_space == gym.spaces.Discrete(4)
