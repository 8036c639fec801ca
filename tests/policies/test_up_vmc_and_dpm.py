"""``up-vmc`` and ``dpm``, by hand and against a brute force. Hosts have four cores."""

import itertools

import numpy as np
import pytest
from scipy import stats

from madvm_env import DataCenter, HostType
from madvm_env.policies import make_policy


def decide(name, history, placement, settings=None, **options):
    history = np.atleast_2d(history)
    defaults = {"n_hosts": 4, "max_migrations": 9, "unserved_price": 250}
    datacenter = DataCenter(len(placement), **defaults | (settings or {}))
    policy = make_policy(name, **options)
    policy.reset(datacenter, history)
    return policy.act({"demand": history[-1], "placement": placement}).tolist()


def test_the_prediction_is_scipys_line_from_each_sample_to_the_next():
    samples = np.random.default_rng(0).random((12, 5))
    lines = [stats.linregress(series[:-1], series[1:]) for series in samples.T]
    expected = [line.intercept + line.slope * x for line, x in zip(lines, samples[-1], strict=True)]
    assert make_policy("up-vmc").predict(samples, samples[-1]) == pytest.approx(expected)


def test_a_jump_after_a_flat_past_is_predicted_to_last():
    samples = np.array([[0.1], [0.1], [0.1], [0.9]])
    assert make_policy("up-vmc").predict(samples, samples[-1]).tolist() == [0.9]


def test_up_vmc_sheds_the_least_memory_first_to_the_first_host_that_admits():
    memory = {"vm_memory_mb": [900, 100, 500, 100, 100]}
    # Host 1 would reach 3.5 of the 3.2 cores that it admits, so host 2 takes the VM.
    assert decide("up-vmc", [2, 1, 1.5, 2.5, 2.1], [0, 0, 0, 1, 2], memory) == [0, 2, 0, 1, 2]


def test_up_vmc_wakes_a_host_if_none_admits():
    assert decide("up-vmc", [2.5, 2, 2.5], [0, 0, 1]) == [2, 0, 1]


def test_up_vmc_relieves_a_host_that_is_only_predicted_to_be_overloaded():
    rising = [[1.0, 1.8], [1.5, 1.8], [2.0, 1.8]]  # 3.8 cores now, and 4.3 next
    assert decide("up-vmc", rising, [0, 0]) == [1, 0]
    assert decide("up-vmc", [rising[-1]] * 3, [0, 0]) == [0, 0]


def test_up_vmc_admits_by_the_predicted_use_too():
    rising = [[1.0, 1.0], [1.5, 1.0], [2.0, 1.0]]  # 3.0 cores together now, and 3.5 next
    assert decide("up-vmc", rising, [0, 1]) == [0, 1]
    assert decide("up-vmc", [rising[-1]] * 3, [0, 1]) == [0, 0]


def test_up_vmc_drains_to_the_most_loaded_hosts_or_not_at_all():
    assert decide("up-vmc", [2.0, 2.5, 0.6, 0.3], [0, 1, 2, 2]) == [0, 1, 1, 0]
    assert decide("up-vmc", [2.9, 2.5, 0.6, 0.5], [0, 1, 2, 2]) == [0, 1, 2, 2]


def test_up_vmc_begins_a_drain_that_is_longer_than_the_cap():
    assert decide("up-vmc", [2.0, 0.6, 0.3], [0, 1, 1], {"max_migrations": 1}) == [0, 0, 1]


@pytest.mark.parametrize("seed", range(20))
def test_dpm_makes_the_move_that_most_reduces_the_spread(seed):
    rng = np.random.default_rng(seed)
    demand = 0.9 * rng.random(12)
    placement = np.r_[0:4, rng.integers(4, size=8)]

    def spread(hosts):
        return np.bincount(hosts, demand, 4).var()

    moves = itertools.product(range(12), range(4))
    least = min(spread(np.where(np.arange(12) == vm, host, placement)) for vm, host in moves)
    only_balancing = {"wake_above": 9, "drain_below": 0, "tolerance": 0}
    chosen = decide("dpm", demand, placement, {"max_migrations": 1}, **only_balancing)
    assert spread(chosen) == pytest.approx(least)


def test_dpm_balances_unequal_hosts_by_their_shares():
    hosts = {"host_types": [HostType(2, (90, 110)), HostType(6, (100, 180))], "n_hosts": 2}
    assert sorted(decide("dpm", [0.5] * 8, [0] * 3 + [1] * 5, hosts)) == [0] * 2 + [1] * 6


def test_dpm_wakes_a_host_above_81_percent():
    placement = [0] * 6 + [1] * 6
    assert decide("dpm", [0.80 * 4 / 6] * 12, placement) == placement
    assert np.bincount(decide("dpm", [0.82 * 4 / 6] * 12, placement)).tolist() == [4, 4, 4]


def test_dpm_drains_a_host_only_after_forty_minutes_below_45_percent():
    placement = [0, 0, 1, 1, 2, 2]
    low = [0.8] * 6  # 40%
    high = [1.4] * 6
    assert sorted(np.bincount(decide("dpm", [high] + [low] * 4, placement), minlength=3)) == [
        0,
        3,
        3,
    ]
    assert decide("dpm", [high] + [low] * 3, placement) == placement


def test_dpm_wakes_nothing_for_a_vm_that_is_large_alone():
    assert decide("dpm", [3.9, 2.0], [0, 1]) == [0, 1]
