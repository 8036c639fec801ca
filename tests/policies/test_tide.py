import itertools

import gymnasium as gym
import numpy as np
import pytest
from scipy.optimize import linprog

from madvm_env import DataCenter, HostType, SettingError
from madvm_env.experiments import evaluate
from madvm_env.policies import make_policy
from madvm_env.policies.exact.tide import solve_tide
from madvm_env.traces import load

WAVE = [0.4] * 15 + [0.95] + [1.5] * 9 + [0.4] * 2 + [1.5] * 10 + [0.95] + [0.4] * 10
"""A VM's mean demand in each half hour."""


def test_the_demand_is_the_wave_times_a_fair_coin_for_each_vm():
    trace = load("synthetic-tide", n_vms=50, slots=480, slot_seconds=1800, seed=3)
    factors = trace.demand / np.tile(WAVE, 10)[:, None]
    is_high = np.isclose(factors, 1.2)
    assert (is_high | np.isclose(factors, 0.8)).all()
    assert is_high.mean() == pytest.approx(0.5, abs=0.01)
    assert (is_high[1:] == is_high[:-1]).mean() == pytest.approx(0.5, abs=0.01)
    assert (is_high[:, 1:] == is_high[:, :-1]).mean() == pytest.approx(0.5, abs=0.01)
    assert trace.synthetic
    assert set(trace.vm_cores) == {2}


@pytest.mark.parametrize(
    ("task", "optimum", "static"),
    [("tide8", 1134.29, 1327), ("tide12", 1736.99, 1992), ("tide24", 3404.79, 3984)],
)
def test_the_long_run_costs_are_those_of_an_independent_prototype(task, optimum, static):
    datacenter = gym.make("MadVM-v0", task=task).unwrapped.datacenter
    assert solve_tide(datacenter).average_cost == pytest.approx(optimum, abs=0.005)
    env = gym.make("MadVM-v0", task=f"{task}:tune:0")
    assert evaluate("static", env).summary["cost"] == pytest.approx(static, rel=0.01)


def expected_costs(datacenter, placements, means):
    """``[slots, placements]``, over every throw of the coins."""
    coins = np.array(list(itertools.product((0.8, 1.2), repeat=datacenter.n_vms)))
    demands = means[:, None, None, None] * coins
    return datacenter.cost(demands, placements[:, None]).mean(axis=2)


def optimum_by_linear_programme(datacenter, placements, costs):
    """The cheapest flow round the day, through all placements and all actions within the cap."""
    n_slots, count = costs.shape
    moves = (placements[:, None] != placements).sum(axis=2)
    slots, before, after = np.nonzero(np.tile(moves <= datacenter.max_migrations, (n_slots, 1, 1)))
    balance = np.zeros((n_slots * count + 1, len(slots)))
    edges = np.arange(len(slots))
    balance[slots * count + after, edges] += 1
    balance[(slots - 1) % n_slots * count + before, edges] -= 1
    balance[-1] = 1
    prices = costs[slots, after] + datacenter.migration_cost * moves[before, after]
    return linprog(prices, A_eq=balance, b_eq=np.eye(len(balance))[-1]).fun


@pytest.mark.parametrize("seed", range(4))
def test_it_equals_a_linear_programme_over_all_placements_and_plays_so(seed):
    rng = np.random.default_rng(seed)
    datacenter = DataCenter(
        n_vms=4,
        n_hosts=2 + seed % 2,
        host_cores=rng.uniform(2, 4),
        unserved_price=rng.uniform(200, 1500),
        migration_cost=rng.uniform(0, 60),
        max_migrations=1 + seed // 2,
        slot_seconds=7200,
    )
    means = np.array(WAVE[::4])
    placements = np.array(list(itertools.product(range(datacenter.n_hosts), repeat=4)))
    costs = expected_costs(datacenter, placements, means)
    optimum = optimum_by_linear_programme(datacenter, placements, costs)
    assert solve_tide(datacenter).average_cost == pytest.approx(optimum)

    policy = make_policy("tide-optimum")
    policy.reset(datacenter, np.ones((1, 4)))
    placement = placements[rng.integers(len(placements))]
    played = []
    for slot in np.tile(np.arange(12), 4):
        seen = {"demand": np.full(4, 0.8 * means[slot]), "placement": placement, "hour": 2 * slot}
        action = policy.act(seen)
        moves = np.count_nonzero(action != placement)
        assert moves <= datacenter.max_migrations
        number = placements.tolist().index(action.tolist())
        played.append(costs[(slot + 1) % 12, number] + datacenter.migration_cost * moves)
        placement = action
    assert np.mean(played[-24:]) == pytest.approx(optimum)


@pytest.mark.parametrize(
    ("settings", "cause"),
    [
        ({"trace": "synthetic"}, "only the demand of synthetic-tide"),
        ({"demand_scale": 1.1}, "only the demand of synthetic-tide"),
        ({"clock": False}, "set clock=True"),
        ({"n_vms": 27}, "at most 26 VMs"),
        ({"wake_joules": 1}, "only the paper's model"),
        ({"host_types": [HostType(4, (1, 2)), HostType(8, (1, 2))]}, "equal hosts"),
        ({"slot_seconds": 7000}, "whole number of slots"),
        ({"max_migrations": 0}, "Raise max_migrations"),
    ],
)
def test_it_refuses_what_it_is_not_optimal_for(settings, cause):
    tide = {"trace": "synthetic-tide", "n_vms": 4, "unserved_price": 250, "clock": True}
    with pytest.raises(SettingError, match=cause):
        evaluate("tide-optimum", gym.make("MadVM-v0", **tide | settings))
