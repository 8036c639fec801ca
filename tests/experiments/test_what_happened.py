"""Placements, moves, the parts of the gap, and a policy's own numbers."""

from types import SimpleNamespace

import gymnasium as gym
import numpy as np
import pandas as pd
import pytest
from tensorboard.backend.event_processing.event_accumulator import EventAccumulator

from madvm_env import HostType, SettingError, VMType
from madvm_env.experiments import compare, evaluate
from madvm_env.experiments.engine.cell import Outcome
from madvm_env.experiments.engine.store import load_cell, save_cell
from madvm_env.experiments.reporting.replay import _most_moved
from madvm_env.experiments.scoring.changes import COLUMNS
from madvm_env.policies import Policy
from madvm_env.traces import Trace

pytestmark = pytest.mark.usefixtures("without_reports")

PARTS = ["gap_spare_w", "gap_shortage_w", "gap_moves_w", "gap_rest_w"]
CLOUD = {"scenario": "cloud", "n_vms": 80, "demand_scale": 3, "max_migrations": 3}
FLEETS = [{"n_vms": 30, "max_migrations": 3}, CLOUD, CLOUD | {"used_memory": False, "n_hosts": 2}]


class Diary(gym.Wrapper):
    def reset(self, **arguments):
        self.rows = []
        return self.env.reset(**arguments)

    def step(self, action):
        seen, *rest = self.env.step(action)
        is_there = seen.get("alive", np.True_) & ~seen.get("arriving", np.False_)
        self.rows.append(np.where(is_there, seen["placement"], -1))
        return seen, *rest


class Counting(Policy):
    def reset(self, datacenter, history):
        self.slot = -1
        self.log(first=7)

    def act(self, observation):
        self.slot += 1
        if self.slot % 2:
            self.log(cost=self.slot, busiest=observation["demand"].max())
        return observation["placement"]


@pytest.mark.parametrize("name", ["random", "madvm-plus"])
@pytest.mark.parametrize("keywords", FLEETS)
def test_placements_and_moves_are_what_the_environment_showed(name, keywords, tmp_path):
    env = Diary(gym.make("MadVM-v0", **keywords, episode_slots=50))
    result = evaluate(name, env, seed=1)
    moves, placements = result.moves, result.placements()
    np.testing.assert_array_equal(placements, env.rows)
    assert np.bincount(moves["slot"], minlength=50).tolist() == result.slots["migrations"].tolist()
    assert placements[moves["slot"], moves["vm"]].tolist() == moves["target"].tolist()
    later = moves[moves["slot"] > 0]
    assert placements[later["slot"] - 1, later["vm"]].tolist() == later["source"].tolist()
    gap = result.slots["cost"] - result.slots["floor"]
    assert result.slots[PARTS].sum(axis=1).tolist() == pytest.approx(gap.tolist())
    save_cell(tmp_path / "key", Outcome(result), "job")
    assert load_cell(tmp_path / "key").outcome.result.changes.equals(result.changes)


def test_the_parts_of_the_gap_by_hand():
    class Spread(Policy):
        def reset(self, datacenter, history):
            return [0, 0, 1, 1]

        def act(self, observation):
            return [0, 0, 1, 2]

    trace = Trace([[0.7, 0.5, 0.1, 0.2]] * 2)
    settings = {"n_hosts": 4, "host_cores": 1, "unserved_price": 1000, "migration_cost": 15}
    summary = evaluate(Spread(), gym.make("MadVM-v0", trace=trace, **settings)).summary
    # Two hosts would do. The 0.2 cores that go unserved draw no power.
    assert [summary[name] for name in PARTS] == pytest.approx([200, 200, 15, -0.2 * 250])


@pytest.mark.parametrize(
    ("hosts", "first_demand", "vm_mb", "spare"),
    [
        ([0, 0, 0, 0], 30.5, 1, 0),
        ([0, 1, 0, 0], 30.5, 1, 50),
        ([0, 1, 2, 3], 30.5, 1, 150),
        ([0, 1, 2, 3], 31.0, 1, 100),  # half a core needs a small host
        ([0, 1, 2, 3], 0.5, 1, 150),  # the large host idles at less per core, so it stays
        ([0, 1, 2, 3], 0.5, 1000, 50),  # the memory needs two small hosts
    ],
)
def test_spare_hosts_of_an_unequal_fleet_by_hand(hosts, first_demand, vm_mb, spare):
    methods = {"reset": lambda *_: hosts, "act": lambda *_: hosts}
    types = [
        HostType(cores=32, watts=[200, 520], count=1, memory_mb=2000),
        HostType(cores=4, watts=[50, 90], count=3, memory_mb=1000),
    ]
    trace = Trace([[first_demand, 0.5, 0.5, 0.5]] * 2)
    vms = [VMType(cores=1, memory_mb=vm_mb)]
    env = gym.make(
        "MadVM-v0",
        trace=trace,
        host_types=types,
        vm_types=vms,
        unserved_price=1e3,
        limit_memory=True,
    )
    summary = evaluate(type("Fixed", (Policy,), methods)(), env).summary
    assert summary["gap_spare_w"] == pytest.approx(spare)


def test_vms_that_shared_a_seat_are_counted_apart():
    rows = [[-1, 0, -1, 0], [-1, 1, -1, 0], [0, 0, 0, 1], [0, 1, 0, 1], [1, 0, 1, -1], [1, 1, 1, 0]]
    rows += [[2, 0, -1, 0], [3, 0, 0, 1], [4, 0, 1, 0], [5, 0, 0, 1]]
    episode = SimpleNamespace(name_of="seat {}".format)
    found = _most_moved(episode, pd.DataFrame(rows, columns=COLUMNS))
    assert found == [(0, "seat 0, from slot 2", 3), (1, "seat 1", 2), (0, "seat 0", 1)]


@pytest.mark.parametrize("keywords", FLEETS[:2])
def test_a_run_folder_keeps_them_and_a_policys_own_numbers(keywords, tmp_path):
    run = compare([Counting(), "random"], seeds=2, out=tmp_path, episode_slots=6, **keywords)
    env = gym.make("MadVM-v0", **keywords, episode_slots=6, trace_options={"seed": 1})
    result = evaluate("random", env, seed=1)
    np.testing.assert_array_equal(run.placements("random", 1), result.placements())
    assert run.moves.query("seed == 1").iloc[:, 2:].values.tolist() == result.moves.values.tolist()
    own = run.slots.query("policy == 'Counting' and seed == 0")
    assert own["policy_cost"].fillna(0).tolist() == [0, 1, 0, 3, 0, 5]
    assert (own["first"].iloc[0], own["cost"].min() > 100) == (7, True)
    logs = {p.parent.name: EventAccumulator(str(p)).Reload() for p in tmp_path.rglob("seed-0")}
    assert [event.step for event in logs["Counting"].Scalars("slot/busiest")] == [1, 3, 5]
    assert "slot/busiest" not in logs["random"].Tags()["scalars"]


def test_only_numbers_can_be_logged():
    wordy = type("Wordy", (Policy,), {"act": lambda s, o: s.log(why="full") or o["placement"]})
    with pytest.raises(SettingError, match="why is 'full'"):
        evaluate(wordy(), gym.make("MadVM-Tiny-v0"))
