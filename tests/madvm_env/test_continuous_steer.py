import gymnasium as gym
import numpy as np
import pytest

from madvm_env import ActionError
from madvm_env.traces import Trace
from madvm_env.views import ContinuousSteerView

ID = "MadVM-SteerContinuous-v0"


def six_hosts_in_use(**settings):
    """Each has two small VMs, and four more hosts sleep."""
    trace = Trace(np.full((20, 12), 0.2))
    core = gym.make("MadVM-v0", trace=trace, n_hosts=10, max_migrations=8, **settings)
    env = ContinuousSteerView(core)
    env.reset(options={"placement": np.arange(12) // 2})
    return env


@pytest.mark.parametrize(
    ("action", "hosts", "migrations"),
    [
        ([0.2, 1], 6, 0),
        ([-0.5, 1], 5, 2),
        ([-1, 1], 4, 4),
        ([-7, 9], 4, 4),
        ([-1, -0.3], 5, 3),
        ([-1, -1], 6, 0),
        ([1, 1], 8, 2),
    ],
)
def test_the_action_changes_the_hosts_and_limits_the_moves(action, hosts, migrations):
    info = six_hosts_in_use().step(action)[4]
    assert (info["active_hosts"], info["migrations"]) == (hosts, migrations)


def test_one_host_stays_open_however_many_are_closed():
    env = six_hosts_in_use()
    steps = [env.step([-1, 1])[4] for _ in range(5)]
    assert [info["active_hosts"] for info in steps] == [4, 2, 1, 1, 1]
    assert [info["action_masked"] for info in steps] == [False] * 3 + [True] * 2


@pytest.mark.parametrize("scenario", [None, "cloud"])
def test_it_includes_the_discrete_view(scenario):
    settings = {"scenario": scenario, "n_vms": 60, "episode_slots": 60, "start_fill": 0.5}
    discrete = gym.make("MadVM-Steer-v0", **settings)
    continuous = gym.make(ID, **settings)
    np.testing.assert_equal(discrete.reset(seed=1)[0], continuous.reset(seed=1)[0])
    for action in np.random.default_rng(0).integers(3, size=60):
        change = (0, -0.5, 0.5)[action]
        step = discrete.step(action)
        del step[4]["action_mask"]
        np.testing.assert_equal(step, continuous.step([change, 1]))


@pytest.mark.parametrize(
    "action", [0, [0.5], [0, 0, 0], [np.nan, 1], [np.inf, 1], "no", [[0], [1]]]
)
def test_a_bad_action_is_refused_and_changes_nothing(action):
    env = six_hosts_in_use()
    with pytest.raises(ActionError, match="two numbers from -1 to 1"):
        env.step(action)
    assert env.unwrapped.steps_taken == 0


def test_strict_refuses_what_would_be_clipped():
    with pytest.raises(ActionError, match="two numbers from -1 to 1"):
        six_hosts_in_use(strict=True).step([1.01, 0])
