"""An agent of any library is ranked at just the cost that it has in its own loop."""

import zlib

import gymnasium as gym
import numpy as np
import pytest
from gymnasium import wrappers

from madvm_env import SettingError
from madvm_env.experiments import evaluate
from madvm_env.policies import FunctionAgent
from madvm_env.views import MoveView, PickView, SteerView

SMALL = {"n_vms": 12, "host_cores": 0.5, "max_migrations": 3, "episode_slots": 30, "shuffle": True}
CLOUD = {
    "scenario": "cloud",
    "n_vms": 40,
    "max_migrations": 3,
    "episode_slots": 30,
    "shuffle": True,
}
VIEWS = {"move": MoveView, "steer": SteerView, "pick": PickView, None: lambda env: env}


def touchy(observation, mask):
    """Any change in what it sees changes what it does."""
    parts = observation.values() if isinstance(observation, dict) else [observation]
    allowed = np.flatnonzero(mask)
    return allowed[zlib.crc32(b"".join(part.tobytes() for part in parts)) % len(allowed)]


def normalised(env):
    env = wrappers.NormalizeObservation(env)
    env.obs_rms.update(np.linspace(-1, 2, 50).reshape(10, 5))
    env.update_running_mean = False
    return env


class OwnView(gym.Wrapper):
    """Moves VM 0, and sees its last reward."""

    def __init__(self, env):
        super().__init__(env)
        self.action_space = gym.spaces.Discrete(env.unwrapped.datacenter.n_hosts)

    def reset(self, **arguments):
        self.seen, info = self.env.reset(**arguments)
        return np.zeros(1), info

    def step(self, action):
        self.seen, reward, *rest = self.env.step(np.r_[action, self.seen["placement"][1:]])
        return np.array([reward]), reward / 1000, *rest

    def action_masks(self):
        return np.arange(self.action_space.n) != self.seen["placement"][0]


@pytest.mark.parametrize(
    ("view", "wrap", "keywords"),
    [
        *((view, None, each) for view in ("move", "steer", "pick") for each in (SMALL, CLOUD)),
        ("pick", wrappers.FlattenObservation, SMALL),
        ("steer", lambda env: wrappers.FrameStackObservation(env, 3), SMALL),
        ("steer", normalised, SMALL),
        (None, OwnView, SMALL),
        (None, lambda env: wrappers.FrameStackObservation(SteerView(env), 2), CLOUD),
    ],
)
@pytest.mark.filterwarnings("error:.*(NormalizeObservation|A wrapper changes)")
def test_it_costs_what_it_costs_in_its_own_loop(view, wrap, keywords):
    env = (wrap or VIEWS[None])(VIEWS[view](gym.make("MadVM-v0", **keywords)))
    observation, _ = env.reset(seed=4)
    costs = []
    is_over = False
    while not is_over:
        action = touchy(observation, env.get_wrapper_attr("action_masks")())
        observation, _, _, is_over, info = env.step(action)
        costs += [info["cost"]] * info.get("slot_ended", True)
    resets = []
    plain = gym.make("MadVM-v0", **keywords)
    agent = FunctionAgent(touchy, view, wrap=wrap, on_reset=lambda: resets.append(1))
    for _ in range(2):
        assert evaluate(agent, plain, seed=4).slots["cost"].tolist() == costs
    assert len(resets) == 2


def test_wrappers_cannot_choose_an_easier_episode_or_start():
    class Choosy(gym.Wrapper):
        def reset(self, **_):
            return self.env.reset(seed=99, options={"placement": [0] * 12})

    env = gym.make("MadVM-v0", **SMALL, common_start=True)
    agent = FunctionAgent(lambda *_: 0, "pick", wrap=Choosy)
    assert evaluate(agent, env, 1).summary["cost"] == evaluate("static", env, 1).summary["cost"]


@pytest.mark.parametrize(
    ("wrap", "message"),
    [
        (lambda env: wrappers.TimeLimit(env, 5), "ended the episode after 5 slots"),
        (lambda env: gym.make("MadVM-Steer-v0"), "round the environment that it is given"),
        (lambda env: None, "round the environment that it is given"),
    ],
)
def test_wrappers_that_would_give_a_wrong_score_are_refused(wrap, message):
    with pytest.raises(SettingError, match=message):
        evaluate(FunctionAgent(touchy, "steer", wrap=wrap), gym.make("MadVM-v0", **SMALL))


def test_normalising_without_the_trained_statistics_is_pointed_out():
    agent = FunctionAgent(touchy, "steer", wrap=wrappers.NormalizeObservation)
    with pytest.warns(UserWarning, match="statistics of its training"):
        evaluate(agent, gym.make("MadVM-v0", **SMALL))


def test_the_command_ranks_it_from_a_file(madvm, tmp_path):
    (tmp_path / "mine.py").write_text(
        "from gymnasium.wrappers import FlattenObservation\n"
        "from madvm_env.policies import FunctionAgent\n"
        "def rest(): return FunctionAgent(lambda seen, mask: 0, 'pick', wrap=FlattenObservation)\n"
    )
    done = madvm("compare", "--policies", "mine.py:rest", "--episode-slots", 5)
    assert done.returncode == 0, done.stderr
