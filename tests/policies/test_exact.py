"""The exact solver against known optima, a linear programme, and simulation."""

import functools
import itertools
import tracemalloc

import gymnasium as gym
import numpy as np
import pytest
from scipy.optimize import linprog

from madvm_env import DataCenter, SettingError
from madvm_env.experiments import evaluate
from madvm_env.policies import make_policy, solve_exact

LEVELS = [0.2, 0.7]
P = [[0.9, 0.1], [0.3, 0.7]]
S = [[0.97, 0.03], [0.09, 0.91]]
FLIP = [[0, 1], [1, 0]]


def small(n_vms, n_hosts, **settings):
    return DataCenter(n_vms, n_hosts, host_cores=1, **{"shortage_weight": 6000} | settings)


def listed_mdp(datacenter, transitions, levels):
    """Every state's cost, the joint matrix of demand, and the moves between placements."""
    demands = list(itertools.product(levels, repeat=datacenter.n_vms))
    placements = np.array(
        list(itertools.product(range(datacenter.n_hosts), repeat=len(transitions)))
    )
    cost = np.zeros((len(demands), len(placements)))
    for (r, demand), (y, placement) in itertools.product(enumerate(demands), enumerate(placements)):
        load = np.bincount(placement, demand, datacenter.n_hosts)
        power = np.where(load > 0, 250 + 250 * np.minimum(load, 1), 50)
        shortage = np.maximum(load - 1, 0).sum()
        cost[r, y] = power.sum() + datacenter.shortage_weight / datacenter.n_vms * shortage
    moves = (placements[:, None] != placements[None]).sum(axis=2)
    return cost, functools.reduce(np.kron, np.array(transitions, dtype=float)), moves


def gains_by_linear_programme(datacenter, transitions, levels):
    """The multichain programme: the largest gains with gain ≤ P·gain, gain + V ≤ cost + P·V."""
    cost, joint, moves = listed_mdp(datacenter, transitions, levels)
    identity = np.eye(cost.size)
    rows = []
    bounds = []
    for r, y in np.ndindex(cost.shape):
        here = identity[r * cost.shape[1] + y]
        for target in np.flatnonzero(moves[y] <= datacenter.max_migrations):
            drift = here - np.kron(joint[r], np.eye(cost.shape[1])[target])
            rows += [np.append(drift, 0 * here), np.append(here, drift)]
            bounds += [0, cost[r, y] + datacenter.migration_cost * moves[y, target]]
    objective = np.append(-np.ones(cost.size), np.zeros(cost.size))
    return linprog(objective, rows, bounds, bounds=(None, None)).x[: cost.size].reshape(cost.shape)


@pytest.mark.parametrize(
    ("chains", "n_hosts", "weight", "cap", "optimum"),
    [
        ([P, P, P], 2, 6000, 1, 705.290625),
        ([P, P, P], 3, 6000, 1, 753.171608),
        ([P, P, P], 3, 6000, 3, 753.056250),
        ([FLIP, P, P], 3, 6000, 1, 798.414394),
        ([S, S, S, S], 3, 8000, 1, 862.420859),
    ],
)
def test_known_optima(chains, n_hosts, weight, cap, optimum):
    datacenter = small(len(chains), n_hosts, shortage_weight=weight, max_migrations=cap)
    solution = solve_exact(datacenter, chains, LEVELS)
    assert solution.converged
    assert solution.average_cost == pytest.approx(optimum, rel=1e-6)


@pytest.mark.parametrize("seed", range(30))
def test_random_cases_match_a_linear_programme(seed):
    """Sparse rows make many of these chains periodic or reducible."""
    rng = np.random.default_rng(seed)
    n_vms, n_hosts, n_levels = [(3, 2, 2), (2, 3, 3), (2, 2, 4)][seed % 3]
    shape = (n_vms, n_levels, n_levels)
    weights = rng.uniform(0.1, 1, shape) * (rng.random(shape) < rng.choice([0.1, 0.5, 1]))
    weights += np.eye(n_levels)[rng.integers(n_levels, size=shape[:2])]
    transitions = weights / weights.sum(axis=2, keepdims=True)
    levels = np.sort(rng.uniform(0.1, 0.9, n_levels))
    settings = {"max_migrations": rng.integers(3), "migration_cost": rng.choice([0, 40, 900])}
    datacenter = small(n_vms, n_hosts, **settings)
    solution = solve_exact(datacenter, transitions, levels)
    assert solution.converged
    expected = gains_by_linear_programme(datacenter, transitions, levels)
    np.testing.assert_allclose(solution.gains, expected, rtol=1e-6)

    # The policy keeps the cap, and with the values it satisfies Bellman's equation.
    cost, joint, moves = listed_mdp(datacenter, transitions, levels)
    made = moves[np.arange(len(moves)), solution.policy]
    following = np.take_along_axis(joint @ solution.values, solution.policy, axis=1)
    assert made.max() <= datacenter.max_migrations
    backed_up = cost + datacenter.migration_cost * made + following
    np.testing.assert_allclose(solution.gains + solution.values, backed_up, atol=1e-3)


def test_with_a_cap_of_zero_the_optimum_depends_on_the_start():
    datacenter = small(4, 3, shortage_weight=8000, max_migrations=0)
    solution = solve_exact(datacenter, [S] * 4, LEVELS)
    with pytest.raises(SettingError, match=r"depends on the start, from 962\.5"):
        _ = solution.average_cost
    assert solution.average_cost_from([0] * 4, [0, 0, 1, 1]) == pytest.approx(962.5)


def test_periodic_vms_keep_their_phase():
    solution = solve_exact(small(2, 2), [FLIP, FLIP], LEVELS)
    # In antiphase they always share a host at 0.9; in phase, at 0.4, and part at 0.7 each.
    assert solution.average_cost_from([0, 1], [0, 0]) == pytest.approx(525)
    assert solution.average_cost_from([0, 0], [0, 0]) == pytest.approx((400 + 850) / 2)


def test_running_out_of_iterations_is_reported():
    with pytest.warns(UserWarning, match="did not converge"):
        solution = solve_exact(small(3, 2), [P] * 3, LEVELS, max_iterations=3)
    assert not solution.converged
    assert abs(solution.gains[0, 0] - 705.290625) <= solution.residual


@pytest.mark.parametrize(("n_vms", "size"), [(10, "60,466,176"), (1000, r"about 10\^778")])
def test_a_large_problem_is_refused_before_any_allocation(n_vms, size):
    datacenter = small(n_vms, 3, shortage_weight=1e7)
    tracemalloc.start()
    with pytest.raises(SettingError, match=f"{size} states.* 9 VMs would fit"):
        solve_exact(datacenter, [P] * n_vms, LEVELS)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 1e6


def test_bad_chains_and_states_are_refused():
    with pytest.raises(ValueError, match=r"sums to 1\.1"):
        solve_exact(small(1, 1), [[[0.5, 0.6], [0.5, 0.5]]], LEVELS)
    with pytest.raises(SettingError, match="2 matrices for 3 VMs"):
        solve_exact(small(3, 2), [P, P], LEVELS)
    with pytest.raises(SettingError, match="level numbers below 2"):
        solve_exact(small(2, 2), [P, P], LEVELS).action(LEVELS, [0, 0])


@pytest.mark.parametrize("migration_cost", [0, 150])
@pytest.mark.long
def test_the_simulated_cost_agrees_with_the_solved_one(migration_cost):
    env = gym.make("MadVM-Tiny-v0", episode_slots=60_000, migration_cost=migration_cost)
    optimum = solve_exact(env.unwrapped.datacenter, [S] * 4, LEVELS).average_cost
    policy = make_policy("exact", transitions=[S] * 4, levels=LEVELS)
    batches = evaluate(policy, env).slots["cost"].to_numpy().reshape(30, -1).mean(axis=1)
    standard_error = batches.std(ddof=1) / np.sqrt(30)
    assert standard_error < 8
    assert abs(batches.mean() - optimum) < 3 * standard_error


def test_levels_that_are_not_the_demands_draw_a_warning():
    env = gym.make("MadVM-Tiny-v0", demand_scale=2, episode_slots=2)
    with pytest.warns(UserWarning, match="optimal for another problem"):
        evaluate(make_policy("exact", transitions=[S] * 4, levels=LEVELS), env)


def test_learnt_chains_do_nearly_as_well_as_given_ones():
    env = gym.make("MadVM-Tiny-v0")
    given = evaluate(make_policy("exact", transitions=[S] * 4, levels=LEVELS), env).summary
    assert evaluate("exact", env).summary["cost"] == pytest.approx(given["cost"], rel=0.01)


@pytest.mark.parametrize("n_vms", range(12, 17))
def test_many_vms_on_one_host_cost_their_sum(n_vms):
    datacenter = DataCenter(n_vms, 1, host_cores=100, unserved_price=250)
    solution = solve_exact(datacenter, np.full((n_vms, 2, 2), 0.5), [1.0, 3.0])
    assert solution.average_cost == pytest.approx(250 + 2.5 * 2 * n_vms)
