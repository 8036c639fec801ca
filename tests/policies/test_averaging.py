"""``bfd`` and ``watcher``, by hand and against the real Watcher's figures."""

import gymnasium as gym
import numpy as np
import pytest

from madvm_env import DataCenter
from madvm_env.experiments import evaluate
from madvm_env.policies import make_policy


def decide(name, demand, placement, cap=9, **options):
    policy = make_policy(name, **options)
    datacenter = DataCenter(len(demand), 4, max_migrations=cap, unserved_price=250)
    start = policy.reset(datacenter, np.array([demand]))
    return start, policy.act({"demand": demand, "placement": placement}).tolist()


def test_bfd_starts_with_the_largest_vm_on_the_fullest_host_that_fits():
    start, _ = decide("bfd", [1.0, 3.0, 2.0, 1.5, 0.4], [0] * 5, threshold=1)
    assert start.tolist() == [0, 0, 1, 1, 1]


def test_bfd_sheds_the_smallest_vm_that_is_enough_and_only_beyond_its_margin():
    demand = [3.0, 1.0, 0.3, 0.2, 3.0]
    placement = [0, 0, 0, 0, 1]
    assert decide("bfd", demand, placement, threshold=1)[1] == [0, 1, 0, 0, 1]
    assert decide("bfd", demand, placement, threshold=1, margin=0.2)[1] == placement


def test_bfd_drains_a_host_only_if_all_its_vms_fit_elsewhere():
    assert decide("bfd", [3.0, 0.6, 0.3], [0, 1, 1], threshold=1)[1] == [0, 0, 0]
    assert decide("bfd", [3.0, 0.6, 0.3], [0, 1, 1], cap=1, threshold=1)[1] == [0, 0, 1]
    assert decide("bfd", [3.0, 0.6, 0.5], [0, 1, 1], threshold=1)[1] == [0, 1, 1]


def test_watcher_sheds_the_smallest_vms_first_and_keeps_its_first_moves():
    demand = [3.9, 0.3, 0.2, 3.0]
    placement = [0, 0, 0, 1]
    assert decide("watcher", demand, placement)[1] == [0, 1, 1, 1]
    assert decide("watcher", demand, placement, cap=1)[1] == [0, 0, 1, 1]


def test_watcher_keeps_a_partial_drain():
    assert decide("watcher", [3.0, 0.6, 0.5], [0, 1, 1])[1] == [0, 0, 1]


@pytest.mark.parametrize(
    ("trace", "gap", "moves"), [("planetlab", 2.57, 20.9), ("google", 1.1, 5.8)]
)
def test_watcher_comes_near_the_real_program(real_traces, trace, gap, moves):
    settings = {"n_vms": 300, "shortage_weight": 3e5, "episode_slots": 144, "max_migrations": 300}
    summary = evaluate("watcher", gym.make("MadVM-v0", trace=trace, **settings)).summary
    assert summary["gap_pct"] == pytest.approx(gap, rel=0.15)
    assert summary["migrations"] == pytest.approx(moves, rel=0.15)
