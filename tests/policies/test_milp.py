"""The integer programme against a brute force over all placements, priced by the environment."""

import itertools

import gymnasium as gym
import numpy as np
import pytest

from madvm_env import DataCenter, HostType, VMType
from madvm_env.experiments import evaluate
from madvm_env.policies import make_policy
from madvm_env.traces import Trace


@pytest.mark.parametrize("seed", range(25))
def test_a_small_fleet_gets_the_cheapest_placement_over_its_scenarios(seed):
    rng = np.random.default_rng(seed)
    hosts = [
        HostType(rng.uniform(0.8, 2), (idle, idle + rng.uniform(20, 200)), 10, 3000)
        for idle in rng.uniform(50, 200, 3)
    ]
    datacenter = DataCenter(
        6,
        3,
        host_types=hosts,
        vm_types=[VMType(2, size) for size in rng.uniform(300, 1400, 6)],
        unserved_price=rng.choice([500, 5000]),
        migration_cost=rng.choice([0, 15]),
        max_migrations=rng.integers(2, 7),
    )
    history = rng.uniform(0.05, 0.6, (9, 6))
    start = np.arange(6) % 3
    policy = make_policy("milp", scenarios=8, smoothing=1, spread=1, min_gain=0, nodes=10_000)
    policy.reset(datacenter, history)
    action = policy.act({"demand": history[-1], "placement": start.copy()})

    scenarios = np.maximum(history[-1] + np.diff(history, axis=0), 0)[:, None]
    placements = np.array(list(itertools.product(range(3), repeat=6)))
    allowed = placements[~datacenter.rejected_moves(start, placements).any(axis=1)]
    costs = datacenter.cost(scenarios, allowed, previous_placement=start).mean(axis=0)
    assert not datacenter.rejected_moves(start, action).any()
    found = datacenter.cost(scenarios, action, previous_placement=start).mean()
    assert found == pytest.approx(costs.min())


def test_it_drains_a_host_over_more_slots_than_the_cap_allows_at_once():
    env = gym.make(
        "MadVM-v0",
        trace=Trace(np.full((30, 40), 0.05)),
        unserved_price=250,
        start_fill=0.25,
        max_migrations=2,
    )
    slots = evaluate("milp", env).slots
    assert slots["active_hosts"].tolist() == [2] * 9 + [1] * 17
    assert slots["migrations"].sum() == 20


def test_it_moves_to_a_more_efficient_type_of_host():
    types = [HostType(4, (250, 600), count=3), HostType(4, (100, 200), count=3)]
    env = gym.make(
        "MadVM-v0",
        trace=Trace(np.full((40, 30), 0.25)),
        host_types=types,
        unserved_price=900,
        max_migrations=3,
    )
    assert evaluate("milp", env).slots["power_w"].iloc[-1] == pytest.approx(2 * 100 + 7.5 * 25)
