import gymnasium as gym
import numpy as np
import pytest

from madvm_env import ActionError, SettingError
from madvm_env.experiments import evaluate
from madvm_env.policies import Expert, Policy, make_policy

PLAIN = {"n_vms": 40, "host_cores": 1, "max_migrations": 4, "unserved_price": 900}
CLOUD = {"scenario": "cloud", "n_vms": 200, "demand_scale": 3, "max_migrations": 6}
EPISODE = {"episode_slots": 40, "shuffle": True, "common_start": True, "strict": True}


class Scatter(Policy):
    """Sends two VMs to the last sleeping host, and one to the one before it."""

    def reset(self, datacenter, history):
        self.hosts = np.arange(datacenter.n_hosts)

    def act(self, observation):
        placement = observation["placement"]
        asleep = np.setdiff1d(self.hosts, placement)
        first = int(observation["demand"].argmax()) % 30
        placement[first : first + 3] = asleep[[-1, -2, -1]]
        return placement


def followed(env, seed=3):
    _, info = env.reset(seed=seed)
    costs = []
    is_over = False
    while not is_over:
        *_, is_over, info = env.step(info["expert_action"])
        costs += [info["cost"]] * info["slot_ended"]
    return costs


@pytest.mark.parametrize(
    ("view", "keywords", "name"),
    [
        *((v, PLAIN, name) for v in ("Pick", "Move") for name in ("madvm", "bfd", "lr-mmt")),
        *(("Pick", CLOUD, name) for name in ("madvm-plus", "bfd", "static")),
    ],
)
def test_following_the_advice_costs_what_the_policy_costs(view, keywords, name):
    env = Expert(gym.make(f"MadVM-{view}-v0", **keywords, **EPISODE), name)
    result = evaluate(name, gym.make("MadVM-v0", **keywords, **EPISODE), seed=3)
    assert followed(env) == pytest.approx(result.slots["cost"].tolist())
    assert result.summary["migrations"] > 0 or name == "static"


class Planner(Policy):
    """Works towards a fixed plan on the last hosts, so it relies on their numbers."""

    def reset(self, datacenter, history):
        self.plan = datacenter.n_hosts - 1 - np.arange(datacenter.n_vms) % 9

    def act(self, observation):
        placement = observation["placement"]
        vms = np.flatnonzero(placement != self.plan)[:4]
        placement[vms] = self.plan[vms]
        return placement


@pytest.mark.parametrize("policy", [Scatter, Planner])
def test_a_sleeping_host_without_a_row_is_replaced_by_its_like(policy):
    keywords = PLAIN | EPISODE | {"n_hosts": 60, "migration_cost": 20}
    costs = evaluate(policy(), gym.make("MadVM-v0", **keywords), seed=3).slots["cost"]
    env = Expert(gym.make("MadVM-Pick-v0", **keywords), policy())
    assert followed(env) == followed(env) == pytest.approx(costs)


@pytest.mark.parametrize("view", ["Pick", "Move"])
@pytest.mark.parametrize("used_memory", [False, True])
def test_advice_is_allowed_even_if_it_is_not_followed(view, used_memory):
    keywords = CLOUD | EPISODE | {"used_memory": used_memory, "n_hosts": 6}
    env = Expert(gym.make(f"MadVM-{view}-v0", **keywords), make_policy("madvm-plus"))
    _, info = env.reset(seed=0)
    is_over = False
    rng = np.random.default_rng(0)
    while not is_over:
        assert info["action_mask"][info["expert_action"]]
        other = rng.choice(np.flatnonzero(info["action_mask"]))
        *_, is_over, info = env.step(other if rng.random() < 0.3 else info["expert_action"])


def test_what_cannot_teach_is_refused():
    with pytest.raises(SettingError, match="MadVM-Pick-v0"):
        Expert(gym.make("MadVM-Steer-v0"), make_policy("bfd"))
    with pytest.raises(SettingError, match="needs a Policy"):
        Expert(gym.make("MadVM-Move-v0"), Scatter)
    wrong = type("Wrong", (Policy,), {"act": lambda _, seen: seen["placement"] + 99})()
    with pytest.raises(ActionError, match="expert's action"):
        Expert(gym.make("MadVM-Move-v0"), wrong).reset()
