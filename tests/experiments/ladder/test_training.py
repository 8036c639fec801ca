"""Training on a rung, and drawing the curve."""

import json
from dataclasses import replace
from pathlib import Path

import gymnasium as gym
import pandas as pd
import pytest
from scipy.stats import trim_mean
from tensorboard.backend.event_processing.event_accumulator import EventAccumulator

from madvm_env import SettingError
from madvm_env.experiments import LadderCurve, evaluate, ladder_score, make_sb3_env
from madvm_env.experiments.ladder.references import load_references
from madvm_env.policies import Agent
from madvm_env.tasks.rungs import RUNGS

sb3 = pytest.importorskip("stable_baselines3")
pytest.importorskip("sb3_contrib")

from madvm_env.experiments.training import loop  # noqa: E402

pytestmark = pytest.mark.usefixtures("with_empty_pictures")

TIDE = "MadVM-Tide8-v0"


@pytest.fixture(autouse=True)
def short_curves(monkeypatch):
    monkeypatch.setattr(loop, "POINTS", 1)


def chart(folder):
    events = EventAccumulator(str(folder)).Reload().Scalars("eval/ladder_score")
    return {event.step: event.value for event in events}


def test_a_curve_is_logged_beside_the_references_and_is_never_overwritten(tmp_path):
    curve = LadderCurve(TIDE, tmp_path / "mine")
    assert curve.add(100, "static") == pytest.approx(0, abs=1e-6)
    curve.add(300, "static")
    with pytest.raises(SettingError, match="reset_num_timesteps=False"):
        curve.add(300, "static")
    with pytest.raises(SettingError, match="is not of MadVM-Move4-v0"):
        LadderCurve("MadVM-Move4-v0", tmp_path / "mine", resume=True)
    with pytest.raises(SettingError, match="resume=True"):
        LadderCurve(TIDE, tmp_path / "mine")
    curve = LadderCurve(TIDE, tmp_path / "mine", resume=True)
    curve.add(200, "tide-optimum")
    curve.plot()

    logs = tmp_path / "mine/tensorboard"
    assert chart(logs / "curve") == pytest.approx({100: 0, 200: 1}, abs=1e-6)
    assert pd.read_csv(tmp_path / "mine/curve.csv")["steps"].tolist() == [100, 200]
    tuned = chart(logs / "SB3_tuned_maskable-ppo")
    assert len(tuned) == 11
    stored = load_references().query("rung == @TIDE and method == 'SB3 tuned' and split == 'tune'")
    means = stored.groupby("steps")["score"].agg(trim_mean, 0.25)
    assert tuned == pytest.approx(means.to_dict(), abs=1e-6)
    assert len(set(chart(logs / "madvm-plus").values())) == 1


def test_it_stops_at_the_budget_resumes_and_knows_its_rung(madvm, monkeypatch):
    monkeypatch.setitem(RUNGS, TIDE, replace(RUNGS[TIDE], budget=1580))  # a rollout has 1,536
    done = madvm("train", TIDE, "--options", "n_epochs=1", "--out", "a")
    assert "SB3 tuned (maskable-ppo)" in done.stdout, done.stderr
    agent = Agent.load("a")
    assert (agent.rung, agent.model.num_timesteps) == (TIDE, 1568)
    assert (agent.model.n_epochs, agent.model.gae_lambda) == (1, 0.9)
    done = madvm("train", "--resume", "a", "--steps", 1600)
    assert "the budget of tide8 is 1,580" in done.stderr
    curve = pd.read_csv("a/curve.csv")
    assert curve["steps"].tolist() == [0, 1568, 3104]
    with pytest.warns(UserWarning, match="not comparable"):
        assert curve["ladder_score"].iloc[-1] == pytest.approx(ladder_score("a", TIDE, "tune"))


def test_the_librarys_defaults_are_left_alone(madvm, monkeypatch):
    monkeypatch.setitem(RUNGS, TIDE, replace(RUNGS[TIDE], budget=8))
    flags = ("--sb3-defaults", "--algorithm", "ppo", "--out", "a")
    assert madvm("train", TIDE, *flags).returncode == 0
    ours = Agent.load("a").model
    theirs = sb3.PPO("MlpPolicy", TIDE)
    for name in ("learning_rate", "n_steps", "batch_size", "gamma", "ent_coef", "n_envs"):
        assert getattr(ours, name) == getattr(theirs, name)


def test_the_pick_view_learns_from_the_true_reward_here(madvm, monkeypatch):
    steps = []

    def record(self, *_):
        env = self._learner.model.get_env()
        env.reset()
        for _ in range(30):
            steps.append(
                env.step([mask.nonzero()[0][-1] for mask in env.env_method("action_masks")])
            )
        raise SettingError("That is enough.")

    monkeypatch.setattr(loop.Training, "run", record)
    madvm("train", "MadVM-Cloud100-v0", "--num-envs", 1)
    assert any(infos[0]["slot_ended"] for *_, infos in steps)
    for _, rewards, dones, infos in steps:
        assert not dones[0]
        assert infos[0]["credit"] == 0
        assert infos[0]["slot_ended"] or rewards[0] == 0


@pytest.mark.parametrize("algorithm", ["sac", "td3"])
def test_continuous_agents_train_are_saved_and_run_at_any_size(madvm, without_reports, algorithm):
    small = (
        "--n-vms",
        20,
        "--episode-slots",
        10,
        "--options",
        "learning_starts=64",
        "action_noise=0.1",
    )
    done = madvm("train", "--algorithm", algorithm, *small, "--steps", 128, "--out", "a")
    assert done.returncode == 0, done.stderr
    assert json.loads(Path("a/train.json").read_text())["view"] == "steer-continuous"
    assert type(Agent.load("a").model).__name__ == algorithm.upper()
    assert madvm("train", "--resume", "a", "--steps", 256).returncode == 0
    done = madvm("compare", "--episode-slots", 3, "--policies", "a", "a:action=random")
    assert done.returncode == 0, done.stderr


def test_two_trainings_with_one_seed_are_not_two_runs(madvm):
    for folder, seed in (("a", 0), ("b", 0), ("c", 1)):
        model = sb3.A2C("MlpPolicy", make_sb3_env(TIDE, 2), seed=seed).learn(10)
        Agent(model, TIDE).save(folder)
    done = madvm("suite", "--division", "ladder", "--method", "mine", "a", "c", "b")
    assert "b has the same weights as a" in done.stderr


def test_a_training_that_ends_before_its_first_update_says_so(madvm):
    done = madvm("train", TIDE, "--steps", 1500)
    assert "will learn nothing. Its first update comes after 1,536 steps" in done.stderr


def test_training_on_the_scored_episodes_is_noticed_even_with_four_vms():
    env = make_sb3_env("MadVM-Move-v0", 2, task="move4:tune")
    agent = Agent(sb3.A2C("MlpPolicy", env).learn(10), "move")
    with pytest.warns(UserWarning, match="not a fair test"):
        evaluate(agent, gym.make("MadVM-v0", task="move4:tune:5", episode_slots=2))


def test_a_users_model_knows_its_rung_and_is_marked_if_over_the_budget(tmp_path):
    model = sb3.A2C("MlpPolicy", make_sb3_env(TIDE, 2)).learn(10)
    agent = Agent(model, "move")
    agent.save(tmp_path)
    assert Agent.load(tmp_path).rung == TIDE
    with pytest.raises(SettingError, match=f"learns on {TIDE}"):
        Agent(model, "MadVM-Tide12-v0")
    with pytest.raises(SettingError, match=r"Pass Agent\(model"):
        ladder_score(model, TIDE)
    model.num_timesteps = 400_000
    with pytest.warns(UserWarning, match="400,000 steps, but the budget of tide8 is 300,000"):
        ladder_score(agent, TIDE, "tune")


@pytest.mark.parametrize(
    ("flags", "remedy"),
    [
        (("tide8",), f"whole id, {TIDE}"),
        (("MadVM-Move-v0",), "Choose from: MadVM-Steer100-v0"),
        ((TIDE, "--n-vms", 9), "give --task tide8"),
        ((TIDE, "--imitate", "bfd"), "give --task tide8"),
        ((TIDE, "--algorithm", "host-value"), "give --task tide8"),
        ((TIDE, "--algorithm", "sac"), "Use the steer-continuous view"),
        (("MadVM-Steer100Continuous-v0", "--algorithm", "dqn"), "Use --algorithm sac"),
        (("MadVM-Cloud100-v0", "--algorithm", "ppo"), "Use --algorithm maskable-ppo"),
        (("--view", TIDE), f"madvm train {TIDE}"),
        (("--preset", TIDE), f"madvm train {TIDE}"),
    ],
)
def test_bad_input_gets_a_remedy_and_leaves_nothing(madvm, flags, remedy):
    done = madvm("train", *flags)
    assert done.returncode == 2
    assert remedy in done.stderr
    assert not list(Path().iterdir())
