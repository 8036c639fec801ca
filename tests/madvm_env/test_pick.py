"""The pick view: its tables by hand, its masks against the engine, and its credit."""

import itertools

import gymnasium as gym
import numpy as np
import pandas as pd
import pytest

from madvm_env.traces import Trace
from madvm_env.views import PickView

TIGHT = {
    "n_vms": 20,
    "n_hosts": 14,
    "max_migrations": 4,
    "host_types": [
        {"cores": 1, "watts": [80, 100, 105], "memory_mb": 2500},
        {"cores": 2, "watts": [90, 135], "memory_mb": 4000},
    ],
    "vm_types": [{"cores": 2, "memory_mb": 1700}, {"cores": 0.5, "memory_mb": 600}],
}
CLOUD = {"scenario": "cloud", "n_vms": 60, "n_hosts": 6, "max_migrations": 3, "demand_scale": 3}
FLEETS = {
    "plain": {"n_vms": 20, "max_migrations": 3, "migration_cost": 5},
    "no moves": {"n_vms": 20, "max_migrations": 0},
    "one host": {"n_vms": 5, "n_hosts": 1},
    "tight memory": TIGHT,
    "cloud": CLOUD,
    "cloud, hard memory": CLOUD | {"used_memory": False, "n_hosts": 3},
    "cloud, slow copies": CLOUD | {"migration_mb_per_s": 12},
}


def steady(demand, placement, **keywords):
    settings = {"n_hosts": 4, "host_cores": 2, "unserved_price": 450, "max_migrations": 2}
    env = gym.make(
        "MadVM-Pick-v0", trace=Trace([demand] * 30), shuffle=False, **settings | keywords
    )
    return env, env.reset(options={"placement": placement})[0]


def hosts_of(observation):
    return pd.DataFrame(observation["hosts"], columns=PickView.HOST_COLUMNS)


def test_the_tables_by_hand():
    env, seen = steady([0.2, 0.6, 1.0], [1, 1, 3], migration_cost=45)
    vms, hosts = pd.DataFrame(seen["vms"], columns=PickView.VM_COLUMNS), hosts_of(seen)
    for column in ("demand", "fast_mean", "slow_mean", "peak"):
        assert vms[column].tolist() == pytest.approx([0.1, 0.3, 0.5])
        assert hosts[column].tolist() == pytest.approx([0, 0.4, 0, 0.5])
    assert vms.loc[0, ["spread", "cores", "move_price"]].tolist() == pytest.approx([0, 0.5, 0.1])
    assert not seen["hosts"][2].any()  # host 0 stands for the sleeping ones
    facts = ["cores", "vms", "vm_share", "was_awake", "idle_power", "full_power", "shortage_price"]
    expected = [1, 2 / 1.5, 1 / 2, 1, 200 / 450, 1, np.log10(1 + 900 / 450)]
    assert hosts.loc[1, facts].tolist() == pytest.approx(expected)
    fleet = dict(zip(PickView.FLEET_COLUMNS, seen["fleet"], strict=True))
    assert [fleet[k] for k in ("moves_left", "fill", "host_share")] == pytest.approx([1, 0.45, 0.5])
    assert env.action_masks().tolist() == [1, 1, 1, 1, 0, 0, 0, 0]


def test_the_averages_are_those_of_pandas():
    demand = np.random.default_rng(0).random((400, 1))
    env = gym.make("MadVM-Pick-v0", trace=Trace(demand), host_cores=1, history_slots=399)
    row = dict(zip(PickView.VM_COLUMNS, env.reset()[0]["vms"][0], strict=True))
    fast, slow = (pd.Series(demand[:399, 0]).ewm(alpha=a, adjust=False).mean() for a in (0.4, 0.08))
    errors = demand[1:399, 0] - ((fast + slow) / 2)[:-1]
    spread = (errors**2).ewm(alpha=0.05, adjust=False).mean().iloc[-1] ** 0.5
    found = [row["fast_mean"], row["slow_mean"], row["spread"]]
    assert found == pytest.approx([fast.iloc[-1], slow.iloc[-1], spread])


def test_a_vm_is_picked_then_put_and_only_action_zero_ends_the_slot():
    env, _ = steady([0.2, 0.6, 1.0], [1, 1, 3])
    seen, reward, *_ = env.step(1 + 2)
    assert (seen["held"] == seen["vms"][2]).all()
    assert (reward, env.action_masks().tolist()) == (0, [1, 0, 0, 0, 1, 1, 0, 0])
    seen, reward, *_, info = env.step(1 + 3 + 1)
    assert (seen["placement"].tolist(), info["slot_ended"]) == ([1, 1, 1], False)
    assert reward == info["credit"] > 0  # a host can sleep
    env.step(1 + 0)
    assert env.action_masks()[4:].tolist() == [1, 0, 0, 1]  # host 3 has not yet gone to sleep
    assert env.step(1 + 3 + 0)[1] < 0
    assert env.action_masks().sum() == 1
    info = env.step(0)[4]
    assert (info["migrations"], info["cost"]) == (2, pytest.approx(2 * 250 + 1.8 * 125 + 2 * 50))


def test_relieving_an_overload_is_credited_with_its_price():
    env, _ = steady([1.5, 1.0, 0.25, 0.25], [0, 0, 1, 1], idle_watts=50, migration_cost=10)
    env.step(1 + 1)
    saved = 0.5 * (450 - 225)  # half a core is served, and now draws power
    assert env.step(1 + 4 + 1)[1] == pytest.approx((4 * saved - 10) / 450)


def test_the_credit_leaves_the_return_of_every_way_to_play_as_it_is():
    """By brute force over all action sequences, against the costs of MadVM-v0."""
    demand = Trace([[0.9, 0.3], [0.2, 0.4], [0.9, 0.8], [0.1, 0.3], [0.7, 0.2]])
    settings = {"n_hosts": 2, "host_cores": 1, "history_slots": 2, "migration_cost": 20}
    env = PickView(gym.make("MadVM-v0", trace=demand, unserved_price=900, **settings))
    env.reset()
    endings = []

    def explore(rewards, costs, credits):
        here = env.unwrapped.snapshot()
        for action in np.flatnonzero(env.action_masks()):
            env.unwrapped.restore(here)
            _, reward, _, is_over, info = env.step(action)
            sums = rewards + reward, costs + info["cost"] - info["floor"], credits + (reward > 0)
            endings.append(sums) if is_over else explore(*sums)

    explore(0.0, 0.0, 0)
    rewards, costs, credits = np.transpose(endings)
    assert (len(endings), len(set(costs.round(6))) > 5, credits.any()) == (5**3, True, True)
    assert rewards == pytest.approx(-costs / 450)


@pytest.mark.parametrize("keywords", FLEETS.values(), ids=FLEETS)
def test_allowed_actions_cost_what_madvm_v0_charges(keywords):
    keywords = keywords | {"episode_slots": 40, "strict": True, "shuffle": True}
    env, plain = gym.make("MadVM-Pick-v0", **keywords), gym.make("MadVM-v0", **keywords)
    (seen, info), _ = env.reset(seed=0), plain.reset(seed=0)
    env.action_space.seed(0)
    credit, moves, is_over = 0.0, 0, False
    while not is_over:
        assert seen in env.observation_space
        before = seen["placement"]
        seen, _, _, is_over, info = env.step(env.action_space.sample(mask=info["action_mask"]))
        credit += info["credit"]
        if info["slot_ended"]:
            reached = env.unwrapped.state()["placement"]
            if "cloud" not in keywords.values():
                assert before.tolist() == reached.tolist()
                assert plain.step(before)[4].items() <= info.items()
            moves += info["migrations"]
    assert credit == pytest.approx(0, abs=1e-6)
    assert (moves > 20) == (keywords.get("max_migrations", 0) > 0)


def test_the_masks_allow_every_move_that_the_engine_accepts():
    env, judge = gym.make("MadVM-Pick-v0", **TIGHT, shuffle=False), gym.make("MadVM-v0", **TIGHT)
    seen, _ = env.reset(seed=0)
    shown, start, refusals = seen["hosts"].any(axis=1), env.unwrapped.snapshot(), 0
    assert (shown & (hosts_of(seen)["vms"] == 0)).sum() == 2
    for vm in range(20):
        accepted = []
        for host in range(14):
            action = judge.reset()[0]["placement"]
            action[vm] = host
            accepted.append(shown[host] and judge.step(action)[4]["migrations"] == 1)
        env.unwrapped.restore(start)
        env.step(1 + vm)
        assert env.action_masks()[21:].tolist() == accepted
        refusals += shown.sum() - 1 - sum(accepted)
    assert refusals > 20


def test_arrivals_are_handed_over_largest_first_and_are_no_moves():
    env = gym.make("MadVM-Pick-v0", **CLOUD | {"max_migrations": 0, "n_vms": 300, "n_hosts": 20})
    seen, _ = env.reset(seed=0)
    for _ in itertools.takewhile(lambda _: env.unwrapped.state()["arriving"].sum() < 3, range(99)):
        seen = env.step(0)[0]
    arriving, sizes = env.unwrapped.state()["arriving"], []
    assert (seen["placement"][arriving] == -1).all()
    host = np.flatnonzero(env.action_masks()[301:])[-1]  # a sleeping one
    while seen["held"].any():
        sizes.append(seen["held"][PickView.VM_COLUMNS.index("cores")])
        seen = env.step(301 + host)[0]
    info = env.step(0)[4]
    assert (len(sizes), sizes) == (arriving.sum(), sorted(sizes, reverse=True))
    assert (env.unwrapped.state()["placement"][arriving] == host).all()
    assert (info["migrations"], info["hosts_woken"], len(sizes) > 2) == (0, 1, True)


def test_the_columns_mean_the_same_at_every_size():
    demand = [0.2, 0.6, 1.0]
    _, small = steady(demand, [0, 0, 1])
    _, large = steady(demand * 50, [2 * n + h for n in range(50) for h in (0, 0, 1)], n_hosts=200)
    np.testing.assert_array_equal(large["vms"][:3], small["vms"])
    np.testing.assert_array_equal(large["hosts"][[0, 1, 100]], small["hosts"][:3])
