"""The threshold heuristics against plain statements of their rules, and against CloudSim."""

import gymnasium as gym
import numpy as np
import pytest

from madvm_env import DataCenter, HostType, VMType
from madvm_env.experiments import evaluate
from madvm_env.policies import make_policy


def plainly_too_busy(name, u):
    if name == "thr":
        return u[-1] > 0.8
    if len(u) < (10 if name == "lr" else 12):
        return u[-1] > 0.7
    if name == "lr":
        return 1.2 * np.polyval(np.polyfit(np.arange(10), u[-10:], 1), 10) >= 1
    if name == "mad":
        return u[-1] > 1 - 2.5 * np.median(abs(u - np.median(u)))
    return u[-1] > 1 - 1.5 * np.subtract(*np.percentile(u, [75, 25]))


def first_action(history, placement, options=None, name="thr-mmt", **settings):
    history = np.atleast_2d(history)
    plain = {} if "host_types" in settings else {"host_cores": 1}
    defaults = {"n_hosts": 4, "max_migrations": len(placement), **plain}
    policy = make_policy(name, **options or {})
    policy.reset(DataCenter(len(placement), **defaults | settings), history)
    return policy.act({"demand": history[-1], "placement": placement}).tolist()


@pytest.mark.parametrize("name", ["thr", "mad", "iqr", "lr"])
def test_detectors_match_their_formulas(name):
    rng = np.random.default_rng(0)
    verdicts = []
    for _ in range(600):
        values = rng.uniform(0.3, 0.8) + rng.uniform(0, 0.5) * rng.random(rng.choice([4, 100]))
        u = rng.choice(values, rng.integers(1, 31))  # with ties
        verdicts.append(make_policy(f"{name}-mmt").is_overloaded(u[None])[0])
        assert verdicts[-1] == plainly_too_busy(name, u)
    assert 0.2 < np.mean(verdicts) < 0.9


@pytest.mark.parametrize(("selector", "leaver"), [("mmt", 1), ("mu", 0), ("mc", 2)])
def test_selectors(selector, leaver):
    history = [[0.1, 0.3, 0.0], [0.3, 0.1, 0.0], [0.25, 0.3, 0.35]]
    memory = [VMType(memory_mb=size) for size in (900, 100, 500)]
    action = first_action(history, [0, 0, 0], {"selector": selector}, vm_types=memory)
    assert action == [int(vm == leaver) for vm in range(3)]


@pytest.mark.parametrize(("samples", "low", "high"), [(12, 2, 9), (13, 3, 10), (30, 7, 22)])
def test_cloudsims_interquartile_range_is_between_two_samples(samples, low, high):
    u = np.sort(np.random.default_rng(samples).uniform(0, 0.9, samples))
    limit = (1 - u[-1]) / (u[high] - u[low])
    for factor in (0.999, 1.001):
        detector = make_policy("iqr-mmt", safety=factor * limit, like_cloudsim=True)
        assert detector.is_overloaded(u[None])[0] == (factor > 1)


@pytest.mark.parametrize("seed", range(20))
def test_cloudsims_correlation_is_a_multiple_r_squared(seed):
    rng = np.random.default_rng(seed)
    history = np.vstack([rng.uniform(0, 0.3, (9, 5)), np.full(5, 0.18)])
    history[:, 4] = 0.18 if seed % 2 else history[:, 4]  # a constant VM explains nothing

    def r_squared(vm):
        others = np.c_[np.ones(10), np.delete(history, vm, 1)]
        own = history[:, vm]
        rest = own - others @ np.linalg.lstsq(others, own)[0]
        return 1 - rest.var() / own.var() if np.ptp(own) else 0

    options = {"selector": "mc", "like_cloudsim": True}
    action = first_action(history, [0] * 5, options, max_migrations=1)
    assert np.flatnonzero(action).tolist() == [max(range(5), key=r_squared)]


def test_with_too_few_samples_cloudsim_takes_the_least_memory():
    memory = [VMType(memory_mb=size) for size in (900, 500, 100)]
    options = {"selector": "mc", "like_cloudsim": True}
    history = [[0.1, 0.1, 0.3], [0.3, 0.3, 0.3]]
    assert first_action(history, [0] * 3, options, vm_types=memory) == [0, 0, 1]


def test_the_random_selector_varies():
    options = {"selector": "rs"}
    assert len({tuple(first_action([0.3] * 3, [0] * 3, options)) for _ in range(60)}) == 3


def test_a_vm_goes_where_power_rises_least():
    types = [HostType(1, (100, top)) for top in (200, 190, 120, 110)]
    # Host 3 has the flattest curve, but it sleeps, and waking it is only free in CloudSim.
    case = ([0.3, 0.6, 0.45, 0.45], [0, 0, 1, 2])
    assert first_action(*case, host_types=types) == [2, 0, 1, 2]
    assert first_action(*case, {"like_cloudsim": True}, host_types=types)[0] == 3


def test_hosts_are_drained_whole_from_the_least_used():
    assert first_action([0.1, 0.15, 0.5], [0, 0, 1]) == [1, 1, 1]
    assert first_action([0.2, 0.2, 0.5], [0, 0, 1]) == [0, 0, 1]  # one would fit, but not both
    assert first_action([0.1, 0.15, 0.6, 0.1], [0, 0, 1, 1], max_migrations=1) == [0, 0, 1, 1]


def test_overloads_come_first_within_the_cap():
    action = first_action([0.05, 0.3, 0.45, 0.45], [0, 1, 2, 2], max_migrations=1)
    assert action == [0, 1, 0, 2]


@pytest.mark.parametrize(
    ("name", "kwh", "migrations", "shutdowns"),
    [("thr-mmt", 253.76, 41_634, 7_763), ("lr-mmt", 221.38, 44_405, 7_079)],
)
def test_it_lands_near_cloudsim(real_traces, name, kwh, migrations, shutdowns):
    """The figures are CloudSim 4.0's on this day, with every VM kept."""
    summary = evaluate(make_policy(name, like_cloudsim=True), gym.make("MadVM-CloudSim-v0")).summary
    assert summary["energy_kwh"] == pytest.approx(kwh, rel=0.032)
    assert summary["total_migrations"] == pytest.approx(migrations, rel=0.07)
    assert summary["host_shutdowns"] == pytest.approx(shutdowns, rel=0.08)
