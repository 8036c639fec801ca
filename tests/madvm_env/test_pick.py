"""The pick view: its tables by hand, its masks against the engine, and its credit."""

import itertools

import gymnasium as gym
import numpy as np
import pandas as pd
import pytest

from madvm_env import Outage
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
    vms = pd.DataFrame(seen["vms"], columns=PickView.VM_COLUMNS)
    hosts = hosts_of(seen)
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
    assert reward == 0
    assert env.action_masks().tolist() == [1, 0, 0, 0, 1, 1, 0, 0]
    seen, reward, *_, info = env.step(1 + 3 + 1)
    assert seen["placement"].tolist() == [1, 1, 1]
    assert not info["slot_ended"]
    assert reward == info["credit"] > 0  # a host can sleep
    env.step(1 + 0)
    assert env.action_masks()[4:].tolist() == [1, 0, 0, 1]  # host 3 has not yet gone to sleep
    assert env.step(1 + 3 + 0)[1] < 0
    assert env.action_masks().sum() == 1
    info = env.step(0)[4]
    assert info["migrations"] == 2
    assert info["cost"] == pytest.approx(2 * 250 + 1.8 * 125 + 2 * 50)


def test_relieving_an_overload_is_credited_with_its_price():
    env, _ = steady([1.5, 1.0, 0.25, 0.25], [0, 0, 1, 1], idle_watts=50, migration_cost=10)
    env.step(1 + 1)
    saved = 0.5 * (450 - 225)  # half a core is served, and now draws power
    assert env.step(1 + 4 + 1)[1] == pytest.approx((4 * saved - 10) / 450)


def test_the_credit_of_every_way_to_play_is_the_change_in_the_potential():
    """By brute force over all action sequences, against the costs of MadVM-v0."""
    demand = Trace([[0.9, 0.3], [0.2, 0.4], [0.9, 0.8], [0.1, 0.3], [0.7, 0.2]])
    settings = {"n_hosts": 2, "host_cores": 1, "history_slots": 2, "migration_cost": 20}
    env = PickView(gym.make("MadVM-v0", trace=demand, unserved_price=900, **settings))
    env.reset()
    first = env.rules.potentials.item()
    endings = []

    def explore(rewards, costs):
        here = env.unwrapped.snapshot()
        for action in np.flatnonzero(env.action_masks()):
            env.unwrapped.restore(here)
            _, reward, _, is_over, info = env.step(action)
            sums = rewards + reward, costs + info["cost"] - info["floor"]
            if is_over:
                endings.append((*sums, env.rules.potentials.item()))
            else:
                explore(*sums)

    explore(0.0, 0.0)
    rewards, costs, last = np.transpose(endings)
    assert len(endings) == 5**3
    assert len(set(costs.round(6))) > 5
    assert np.ptp(last) > 0
    assert rewards == pytest.approx((last - first - costs) / 450)


def test_the_last_step_has_the_reward_that_it_has_in_a_longer_episode():
    def rewards(episode_slots):
        env = gym.make(
            "MadVM-Pick-v0", **FLEETS["plain"], shuffle=False, episode_slots=episode_slots
        )
        env.reset(seed=0)
        return [env.step(0)[1] for _ in range(5)]

    assert rewards(5) == rewards(9)


@pytest.mark.parametrize("keywords", FLEETS.values(), ids=FLEETS)
def test_allowed_actions_cost_what_madvm_v0_charges(keywords):
    keywords = keywords | {"episode_slots": 40, "strict": True, "shuffle": True}
    env = gym.make("MadVM-Pick-v0", **keywords)
    plain = gym.make("MadVM-v0", **keywords)
    seen, info = env.reset(seed=0)
    shown, _ = plain.reset(seed=0)
    env.action_space.seed(0)
    moves = 0
    is_over = False
    while not is_over:
        assert seen in env.observation_space
        picked = seen["placement"]
        action = env.action_space.sample(mask=info["action_mask"])
        if seen["held"].any() and action == 0 and info["action_mask"][1:].any():
            continue  # so that every arrival is placed by hand
        seen, _, _, is_over, info = env.step(action)
        if info["slot_ended"]:
            shown, *_, charged = plain.step(np.where(picked < 0, shown["placement"], picked))
            assert charged.items() <= info.items()
            moves += info["migrations"]
    assert (moves > 20) == (keywords.get("max_migrations", 0) > 0)


@pytest.mark.parametrize("view", ["Pick", "Move"])
def test_the_masks_allow_just_the_moves_that_end_in_time(view):
    """After random moves, each further one is put to the environment's own rule."""
    rng = np.random.default_rng(0)
    settings = {"n_hosts": 4, "max_migrations": 6, "unserved_price": 250, "shuffle": False}
    settings |= {"wake_seconds": 150, "migration_mb_per_s": 1, "trace": Trace(np.ones((3, 6)))}
    home = np.array([0, 0, 0, 0, 1, 1])
    refused_for_waking = 0
    for _ in range(30):
        sizes = rng.choice([50, 120, 200, 500], 6).tolist()
        env = gym.make(f"MadVM-{view}-v0", vm_memory_mb=sizes, **settings)
        env.reset(options={"placement": home})
        chosen = home.copy()
        for vm in rng.permutation(6):
            tried = np.where(np.arange(6) == vm, np.arange(3)[:, None], chosen)
            is_accepted = ~env.unwrapped.datacenter.rejected_moves(home, tried).any(axis=1)
            is_accepted[home[vm]] = False
            first = 1 + 4 * vm
            if view == "Pick":
                first = 1 + 6
                assert env.action_masks()[1 + vm] == is_accepted.any()
            if not is_accepted.any():
                assert view == "Pick" or not env.action_masks()[first : first + 4].any()
                continue
            if view == "Pick":
                env.step(1 + vm)
            assert env.action_masks()[first : first + 3].tolist() == is_accepted.tolist()
            refused_for_waking += not is_accepted[2]
            chosen[vm] = rng.choice(np.flatnonzero(is_accepted))
            env.step(first + chosen[vm])
    assert refused_for_waking > 10


@pytest.mark.filterwarnings("ignore:Most moves are being rejected")
def test_the_masks_allow_every_move_that_the_engine_accepts():
    env = gym.make("MadVM-Pick-v0", **TIGHT, shuffle=False)
    judge = gym.make("MadVM-v0", **TIGHT)
    seen, _ = env.reset(seed=0)
    shown = seen["hosts"].any(axis=1)
    start = env.unwrapped.snapshot()
    refusals = 0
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
    arriving = env.unwrapped.state()["arriving"]
    sizes = []
    assert (seen["placement"][arriving] == -1).all()
    host = np.flatnonzero(env.action_masks()[301:])[-1]  # a sleeping one
    while seen["held"].any():
        sizes.append(seen["held"][PickView.VM_COLUMNS.index("cores")])
        seen = env.step(301 + host)[0]
    info = env.step(0)[4]
    assert len(sizes) == arriving.sum()
    assert sizes == sorted(sizes, reverse=True)
    assert (env.unwrapped.state()["placement"][arriving] == host).all()
    assert info["migrations"] == 0
    assert info["hosts_woken"] == 1
    assert len(sizes) > 2


def test_the_columns_mean_the_same_at_every_size():
    demand = [0.2, 0.6, 1.0]
    _, small = steady(demand, [0, 0, 1])
    _, large = steady(demand * 50, [2 * n + h for n in range(50) for h in (0, 0, 1)], n_hosts=200)
    np.testing.assert_array_equal(large["vms"][:3], small["vms"])
    np.testing.assert_array_equal(large["hosts"][[0, 1, 100]], small["hosts"][:3])


def test_outages_and_rules_are_shown_only_where_they_are_on():
    _, plain = steady([0.2, 0.6, 1.0], [1, 2, 3])
    assert set(plain) == {"vms", "hosts", "held", "fleet", "placement"}
    rules = {"groups": [-1, 7, 7], "pinned": [0], "outages": [Outage(3, 3, 5, notice=3)]}
    env, seen = steady([0.2, 0.6, 1.0], [1, 2, 3], clock=True, **rules)
    assert seen in env.observation_space
    assert seen["outages"].tolist() == [0, 0, 0, 1 / 4]
    assert seen["groups"].tolist() == [-1, 1, 1]
    assert seen["pinned"].tolist() == [1, 0, 0]
    assert seen["hour"].shape == (1,)
    for key in plain:
        assert (seen[key] == plain[key]).all()
    assert env.step(0)[0]["outages"][3] == pytest.approx(1 / 3)


def test_an_announced_host_does_not_stand_for_the_other_sleeping_ones():
    _, seen = steady([0.2], [3], outages=[Outage(0, 3, 5, notice=3)])
    assert seen["hosts"].any(axis=1).tolist() == [True, True, False, True]


def test_leaving_an_announced_host_is_credited_with_the_crash_over_the_slots_left():
    credits = []
    for outages in ([], [Outage(3, 2, 5, notice=2)]):
        env, _ = steady([0.2, 0.6], [1, 3], outages=outages)
        env.step(1 + 1)
        credits.append(env.step(1 + 2 + 1)[4]["credit"])
    assert credits[1] - credits[0] == pytest.approx(450 * 1 / 2 / 450)  # price × size / slots
