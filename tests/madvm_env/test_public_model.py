"""The model as users call it: ``DataCenter``'s methods, the two prices, and snapshots."""

import copy
import dataclasses
import itertools
import pickle
import tracemalloc
import warnings

import gymnasium as gym
import numpy as np
import pytest
from scipy.optimize import linprog

from madvm_env import ActionError, DataCenter, HostType, SettingError, VMType
from madvm_env.experiments import evaluate
from madvm_env.policies import solve_exact
from madvm_env.traces import Trace
from madvm_env.views import SteerView

SMALL = HostType(1, (60, 100, 120), 5, 4096)
LARGE = HostType(3, (90, 200), 10, 3072)
MIXED = {"n_vms": 7, "n_hosts": 5, "host_types": [SMALL, LARGE], "max_migrations": 3}


def test_a_slot_and_its_parts_by_hand():
    datacenter = DataCenter(3, 3, host_types=[SMALL, LARGE], unserved_price=200, migration_cost=7)
    demand = [0.25, 2.0, 1.5]
    placement = [0, 1, 1]
    parts = datacenter.cost_parts(demand, placement, previous_placement=[0, 0, 2])
    assert parts == pytest.approx((399, 80 + 200 + 5, 100, 14, 2, 0.5 / 3, 0.5, 2, 0, 0, 0, 0, 0))
    assert datacenter.cost(demand, placement) == pytest.approx(385)
    assert type(datacenter.cost(demand, placement)) is float
    assert datacenter.host_loads(demand, placement).tolist() == [0.25, 3.5, 0]
    costs = datacenter.host_cost([0, 1, 2], [0.25, 3.5, 0], awake=[True, True, False])
    assert costs == pytest.approx([80, 300, 5])
    assert datacenter.host_cost(2, 0) == 60


@pytest.mark.filterwarnings("ignore:Most moves are being rejected")
@pytest.mark.parametrize("price", [{"shortage_weight": 7000}, {"unserved_price": 300}])
def test_the_methods_say_what_the_environment_does(price):
    env = gym.make("MadVM-v0", **MIXED, **price, migration_cost=3, demand_scale=6)
    datacenter = env.unwrapped.datacenter
    observation, info = env.reset(seed=0)
    before = observation["placement"]
    assert datacenter.first_fit(info["history"].mean(axis=0)).tolist() == before.tolist()
    env.action_space.seed(0)
    for _ in range(60):
        rejected = datacenter.rejected_moves(before, action := env.action_space.sample())
        observation, reward, _, _, info = env.step(action)
        demand = observation["demand"]
        after = observation["placement"]
        assert after.tolist() == np.where(rejected, before, action).tolist()
        assert rejected.sum() == info.pop("rejected_migrations")
        del info["hour"]
        overloaded = np.bincount(after, demand, datacenter.n_hosts) > datacenter.hosts()["cores"]
        assert overloaded.sum() == info.pop("overloaded_hosts")
        parts = datacenter.cost_parts(demand, after, previous_placement=before)
        assert {key: getattr(parts, key) for key in info} == info
        assert parts.cost == -reward
        before = after


def test_leading_axes_broadcast():
    datacenter = DataCenter(**MIXED, unserved_price=300)
    rng = np.random.default_rng(0)
    demand = rng.random((4, 1, 7))
    placements = rng.integers(5, size=(3, 7), dtype=np.uint8)
    costs = datacenter.cost(demand, placements)
    loads = datacenter.host_loads(demand, placements)
    rejected = datacenter.rejected_moves(placements[:, None], placements)
    for one, other in itertools.product(range(4), range(3)):
        assert costs[one, other] == datacenter.cost(demand[one, 0], placements[other])
        assert loads[one, other] == pytest.approx(np.bincount(placements[other], demand[one, 0], 5))
        pair = placements[one % 3], placements[other]
        assert rejected[one % 3, other].tolist() == datacenter.rejected_moves(*pair).tolist()
    assert datacenter.host_cost(range(5), loads, loads > 0).sum(axis=-1) == pytest.approx(costs)
    assert (
        datacenter.first_fit(demand)[2, 0].tolist() == datacenter.first_fit(demand[2, 0]).tolist()
    )
    assert datacenter.cost(demand[0], placements[:0]).shape == (0,)


@pytest.mark.parametrize(
    ("call", "error", "message"),
    [
        (lambda d: d.cost([1, 1], [0, 0, 0]), SettingError, r"shape \(..., 3\), not shape \(2,\)"),
        (lambda d: d.cost([1, np.nan, 1], [0, 0, 0]), SettingError, r"nan at \[1\]"),
        (lambda d: d.first_fit([1, -1, 1]), SettingError, "at least 0"),
        (lambda d: d.host_loads([1, 1, 1], [[0, 0, 0], [0, 2, 0]]), ActionError, "VM 1 on host 2"),
        (lambda d: d.cost([1] * 3, [0] * 3, previous_placement=[0, 0]), ActionError, "previous"),
        (lambda d: d.cost(np.ones((2, 3)), np.zeros((4, 3))), SettingError, "do not broadcast"),
        (lambda d: d.host_cost(-1, 0.5), ActionError, "names host -1"),
        (lambda d: d.host_cost(0, np.inf), SettingError, "has inf"),
        (lambda d: d.rejected_moves([0, 0, 0], 1), ActionError, "a host for each VM"),
    ],
)
def test_bad_arguments_are_refused(call, error, message):
    with pytest.raises(error, match=message):
        call(DataCenter(3, 2))


@pytest.mark.parametrize("seed", range(3))
def test_an_integer_programme_needs_only_the_public_names(seed):
    """Each awake host's load is a mix of two neighbouring corners of its cost."""
    datacenter = DataCenter(5, 3, host_types=[SMALL, LARGE], unserved_price=130)
    demand = np.random.default_rng(seed).uniform(0, 1.5, 5)
    hosts = datacenter.hosts()
    pieces = [
        (number, ends)
        for number, host in enumerate(hosts)
        for ends in itertools.pairwise([*np.linspace(0, host["cores"], host["segments"] + 1), 99])
    ]
    owner = np.array([p[0] for p in pieces])
    ends = np.array([p[1] for p in pieces])
    low, high = datacenter.host_cost(owner, ends.T) - hosts["sleep_watts"][owner]
    of_host = np.eye(3)[:, owner]
    none = np.zeros((3, len(pieces)))
    # The variables: a VM is on a host; a host is on a piece; and how far along it.
    result = linprog(
        np.r_[np.zeros(15), low, high - low],
        A_eq=np.block(
            [
                [np.kron(np.eye(5), np.ones(3)), np.zeros((5, 2 * len(pieces)))],
                [-np.kron(demand, np.eye(3)), of_host * ends[:, 0], of_host * np.diff(ends).T],
            ]
        ),
        b_eq=np.r_[np.ones(5), np.zeros(3)],
        A_ub=np.block(
            [
                [np.kron(datacenter.vm_memory(), np.eye(3)), none, none],
                [np.zeros((3, 15)), of_host, none],
                [np.zeros((len(pieces), 15)), -np.eye(len(pieces)), np.eye(len(pieces))],
            ]
        ),
        b_ub=np.r_[hosts["memory_mb"], np.ones(3), np.zeros(len(pieces))],
        bounds=(0, 1),
        integrality=np.arange(15 + 2 * len(pieces)) < 15 + len(pieces),
    )
    every = np.array(list(itertools.product(range(3), repeat=5)))
    fits = (datacenter.host_loads(datacenter.vm_memory(), every) <= hosts["memory_mb"]).all(axis=1)
    least = datacenter.cost(demand, every[fits]).min()
    assert result.fun + hosts["sleep_watts"].sum() == pytest.approx(least, rel=1e-4)


@pytest.mark.parametrize("policy", ["madvm", "madvm-plus", "static"])
def test_the_papers_price_is_250_at_any_size(without_times, policy):
    prices = {"shortage_weight": 4e4}, {"unserved_price": 250}
    envs = (gym.make("MadVM-v0", n_vms=40, n_hosts=3, demand_scale=3, **p) for p in prices)
    one, other = (without_times(evaluate(policy, env).summary) for env in envs)
    assert one == other
    assert one["unserved_pct"] > 0


@pytest.mark.parametrize("seed", range(10))
def test_the_floor_and_the_optimum_hold_at_a_price_per_core(seed):
    rng = np.random.default_rng(seed)
    settings = {"limit_memory": False, "max_migrations": 4}
    settings |= {"n_hosts": 3, "host_types": [SMALL, LARGE], "unserved_price": 116 + 40 * seed}
    level = rng.uniform(0.1, 2)
    env = gym.make("MadVM-v0", trace=Trace(np.full((2, 4), level)), **settings)
    datacenter = env.unwrapped.datacenter
    least = datacenter.cost([level] * 4, list(itertools.product(range(3), repeat=4))).min()
    assert evaluate("static", env).summary["floor"] <= least + 1e-9
    assert solve_exact(datacenter, np.ones((4, 1, 1)), [level]).average_cost == pytest.approx(least)


def test_one_price_at_a_time():
    with pytest.raises(SettingError, match="Give one"):
        gym.make("MadVM-v0", shortage_weight=1e6, unserved_price=250)
    tiny = gym.make("MadVM-Tiny-v0", unserved_price=500).unwrapped.datacenter
    assert tiny.shortage_weight is None
    assert tiny.shortage_price == 500
    assert dataclasses.replace(DataCenter(1000), unserved_price=500).shortage_price == 2000
    assert DataCenter(**MIXED, unserved_price=500).shortage_price is None


def test_a_plain_hosts_figures_are_true_or_none():
    def figures(datacenter):
        names = ("host_cores", "idle_watts", "max_watts", "sleep_watts")
        return [getattr(datacenter, name) for name in names]

    cloudsim = gym.make("MadVM-CloudSim-v0", trace="synthetic").unwrapped.datacenter
    assert figures(cloudsim) == [None, None, None, 0]
    alike = DataCenter(8, host_types=[LARGE])
    assert figures(alike) == figures(DataCenter(**dataclasses.asdict(alike))) == [3, 90, 200, 10]
    assert figures(dataclasses.replace(alike, host_types=[SMALL])) == [1, 60, 120, 5]
    assert figures(dataclasses.replace(alike, host_types=[])) == [4, 250, 500, 50]
    assert dataclasses.replace(alike, host_types=[], host_cores=3.0).host_cores == 3
    unpickled = pickle.loads(pickle.dumps(alike))
    assert figures(dataclasses.replace(unpickled, host_types=[SMALL])) == [1, 60, 120, 5]


def warnings_of(env_id, **settings):
    with warnings.catch_warnings(record=True, action="always") as caught:
        gym.make(env_id, **settings).reset(seed=0)
    return [str(each.message) for each in caught]


def test_the_break_even_is_per_core():
    types = [HostType(16, (250, 500), 50, count=1), HostType(4, (250, 500), 50, count=499)]
    (text,) = warnings_of("MadVM-v0", host_types=types)
    assert "break-even of 1,800,000" in text  # 450 W / 4 cores, times 16 cores and 1,000 VMs
    assert not warnings_of("MadVM-v0", host_types=types, shortage_weight=1.81e6)
    assert not warnings_of("MadVM-v0", host_types=types, unserved_price=113)
    (text,) = warnings_of("MadVM-v0", host_types=types, unserved_price=112.5)
    assert "break-even of 112.5" in text


@pytest.mark.parametrize(
    ("env_id", "settings", "price"),
    [
        ("MadVM-v0", {"n_vms": 100}, "2,500 W"),
        ("MadVM-v0", {"n_vms": 499}, "501 W"),
        ("MadVM-v0", {"n_vms": 2100}, "119 W"),
        ("MadVM-v0", {"host_cores": 64}, "15.62 W"),
        (
            "MadVM-v0",
            {"trace": Trace(np.eye(10), vm_cores=np.linspace(1, 4, 10)), "shuffle": True},
            "25,000",
        ),
        ("MadVM-v0", {"host_types": [SMALL, HostType(7, (90, 200))]}, "142.9 to 1,000 W"),
        ("MadVM-Move-v0", {"n_vms": 10}, "25,000 W"),
        ("MadVM-v0", {"n_vms": 500}, None),
        ("MadVM-v0", {"n_vms": 100, "shortage_weight": 1e6}, None),
        ("MadVM-v0", {"n_vms": 100, "unserved_price": 2500}, None),
        *((f"MadVM-{name}v0", {}, None) for name in ("", "Tiny-", "Move-", "Steer-")),
    ],
)
def test_the_default_weight_warns_once_where_it_means_another_price(env_id, settings, price):
    found = warnings_of(env_id, **settings)
    assert [price in text and "unserved_price=250" in text for text in found] == [True] * bool(
        price
    )


@pytest.mark.parametrize("seed", range(30))
def test_a_fleet_that_is_accepted_can_start_under_any_demand(seed):
    rng = np.random.default_rng(seed)
    memory = rng.permutation([4, 3, 3, 4, 3, 3]) if seed else np.array([4, 3, 3, 4, 3, 3])
    demand = rng.random(6) if seed else [0.7, 0.4, 0.4, 0.1, 0.1, 0.1]
    settings = {"trace": Trace([demand] * 3), "n_hosts": 2}
    settings |= {"host_types": [HostType(1, (250, 500), memory_mb=10)]}
    settings |= {"vm_types": [VMType(1, each) for each in memory]}
    try:
        env = gym.make("MadVM-v0", **settings)
    except SettingError:
        assert seed
        with pytest.raises(SettingError, match="no way to fit"):
            gym.make_vec("MadVM-v0", 2, **settings)
        return
    start = env.reset()[0]["placement"]
    assert np.bincount(start, memory).tolist() == [10, 10]
    assert (gym.make_vec("MadVM-v0", 2, **settings).reset()[0]["placement"] == start).all()
    for policy in ("madvm", "madvm-plus", "compvm"):
        assert len(evaluate(policy, env).slots) == 2


def rollout(env, steps=6):
    env.action_space.seed(1)
    return [env.step(env.action_space.sample()) for _ in range(steps)], env.reset()


@pytest.mark.filterwarnings("ignore:.*but the largest host has")
@pytest.mark.parametrize("env_id", ["MadVM-v0", "MadVM-Move-v0", "MadVM-Steer-v0"])
def test_restoring_repeats_the_future(env_id):
    trace = Trace(np.random.default_rng(0).random((60, 20)), vm_cores=range(1, 21))
    env, twin = (
        gym.make(env_id, trace=trace, **MIXED, shuffle=True, episode_slots=20) for _ in "ab"
    )
    env.reset(seed=0)
    twin.reset(seed=5)
    env.step(env.action_space.sample())
    core = env.unwrapped
    snapshot = core.snapshot()
    state = core.state()
    datacenter = core.datacenter
    copied = copy.deepcopy(env)
    future = rollout(env)
    np.testing.assert_equal(rollout(copied), future)
    for each in (env, env, twin):
        np.testing.assert_equal(each.unwrapped.restore(pickle.loads(pickle.dumps(snapshot))), state)
        assert each.unwrapped.datacenter == datacenter
        np.testing.assert_equal(rollout(each), future)


def test_a_snapshot_of_another_environment_is_refused():
    env = gym.make("MadVM-v0", n_vms=8)
    with pytest.raises(gym.error.ResetNeeded):
        env.unwrapped.snapshot()
    others = [
        gym.make("MadVM-v0", n_vms=8, **s) for s in ({"n_hosts": 9}, {"trace": "synthetic-diurnal"})
    ]
    for other in (*others, SteerView(gym.make("MadVM-v0", n_vms=8))):
        other.reset()
        with pytest.raises(SettingError, match="same settings"):
            env.unwrapped.restore(other.unwrapped.snapshot())


def test_neither_snapshots_nor_copies_hold_the_trace():
    trace = Trace(np.ones((20_000, 50)))
    env = gym.make("MadVM-v0", trace=trace, shuffle=True, demand_scale=2)
    env.reset(seed=0)
    tracemalloc.start()
    kept = env.unwrapped.snapshot(), copy.deepcopy(env)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert max(peak, len(pickle.dumps(kept[0]))) < trace.demand.nbytes / 20
