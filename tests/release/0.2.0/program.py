"""A user's program, written against the names that release 0.2.0 added. Never edit it.

``figures.json`` is what it printed under that release. All its demand is synthetic.
"""

import contextlib
import dataclasses
import io
import json
import sys
from pathlib import Path

import gymnasium as gym
import numpy as np
import pandas as pd

from madvm_env import CostParts, DataCenter, HostType, MadVMEnv, Step
from madvm_env.experiments import compare, evaluate, load_run, load_sweep, sweep
from madvm_env.experiments.cli import main
from madvm_env.policies import Expert, FunctionAgent, Policy, make_policy, policy_names
from madvm_env.traces import Lifetimes, Trace, load
from madvm_env.views import PickView

PLAIN = {"n_vms": 30, "host_cores": 1, "unserved_price": 900, "episode_slots": 20}
CLOUD = {"n_vms": 60, "episode_slots": 15, "history_slots": 20, "max_migrations": 3}
# madvm-plus and pick-agent may improve from release to release, and milp varies by platform.
POLICIES = {
    "bfd": {"threshold": 0.8, "window_minutes": 60, "margin": 0.1},
    "watcher": {"threshold": 0.7, "window_minutes": 30},
    "madvm": {"others": "present"},
    "compvm": {},
    "cloudscale": {},
    "lr-mmt": {},
    "static": {},
}
MINE = """
from madvm_env.policies import Policy

class Mine(Policy):
    def __init__(self, host=0):
        self.host = host

    def act(self, observation):
        observation["placement"][0] = self.host
        return observation["placement"]

def toll(step):
    return 3 * step.migrations + step.trace_slot
"""


class Wanderer(Policy):
    name = "wanderer"

    def __init__(self, vm=0):
        self.vm = vm

    def reset(self, datacenter, history):
        self.n_hosts = datacenter.n_hosts

    def act(self, observation):
        host = self.rng.integers(self.n_hosts)
        self.log(chosen=host)
        observation["placement"][self.vm] = host
        return observation["placement"]


def timeless(figures):
    return {name: value for name, value in figures.items() if "decision_ms" not in name}


def columns(table, *names):
    return table[list(names)].to_dict("list")


def toll(step):
    assert isinstance(step, Step)
    moved = np.count_nonzero(step.placement != step.previous_placement)
    return 0.01 * step.power_w + moved + step.slot + step.trace_slot + step.demand[step.alive].sum()


def cloud():
    env = gym.make("MadVM-Cloud-v0", **CLOUD | {"n_vms": 12}, extra_cost=toll, uniform_info=True)
    observation, info = env.reset(seed=1)
    record = [observation, info]
    for _ in range(4):
        action = np.roll(observation["placement"], 1)
        observation, *rest = env.step(action)
        record.append([observation, *rest])
    snapshot = env.unwrapped.snapshot()
    reward = env.unwrapped.step(observation["placement"])[1]
    restored = env.unwrapped.restore(snapshot)
    batch = gym.make_vec("MadVM-Cloud-v0", 2, **CLOUD | {"n_vms": 8}, shuffle=True)
    observations, _ = batch.reset(seed=2)
    return {
        "steps": record,
        "snapshot": [reward, restored, env.unwrapped.state(), env.unwrapped.steps_taken],
        "batch": batch.step(observations["placement"]),
    }


def settings():
    lives = Lifetimes([0, 1, 1, 2], [0, 0, 5, 2], [8, 3, 8, 8], [1, 2, 1, 2], [512, 900, 256, 700])
    demand = np.full((8, 3), 0.6)
    demand[3:5, 1] = 0
    demand[:2, 2] = 0
    env = MadVMEnv(
        trace=Trace(demand, lifetimes=lives, used_memory_mb=400 * demand),
        host_types=[HostType(2, (100, 200), 10, memory_mb=2048)],
        n_hosts=3,
        unserved_price=400,
        wake_seconds=60,
        wake_joules=9000,
        migration_mb_per_s=20,
        migration_joules_per_mb=0.5,
        lifetimes=True,
        used_memory=True,
        history_slots=1,
        common_start=True,
        start_fill=0.5,
    )
    strided = gym.make("MadVM-v0", **PLAIN, history_slots=4, episode_stride=30, host_headroom=2)
    task = gym.make("MadVM-v0", task="synthetic-google-high-v1:test:1", episode_slots=20)
    return {
        "own": timeless(evaluate(Wanderer(), env, seed=3).summary),
        "strided": timeless(evaluate("static", strided, seed=5).summary),
        "task": timeless(evaluate("bfd", task).summary),
    }


def formulas():
    datacenter = DataCenter(4, 3, 1.0, unserved_price=600, migration_cost=2, vm_memory_mb=512)
    demand = np.array([0.5, 0.7, 0.2, 0.4])
    now = np.array([0, 0, 1, 1])
    candidates = np.array([[0, 0, 1, 1], [0, 2, 1, 1], [2, 2, 2, 2]])
    parts = datacenter.cost_parts(demand, candidates, previous_placement=now)
    return {
        "cost": datacenter.cost(demand, candidates, previous_placement=now),
        "parts": [isinstance(parts, CostParts), parts._asdict()],
        "loads": datacenter.host_loads(demand, candidates),
        "host": datacenter.host_cost([0, 1], [0.5, 1.5], awake=True),
        "rejected": datacenter.rejected_moves(now, candidates),
        "first fit": datacenter.first_fit(demand),
        "fields": dataclasses.asdict(datacenter),
    }


def policies():
    figures = {"names": dict.fromkeys(policy_names(), True)}
    envs = {"plain": gym.make("MadVM-v0", **PLAIN), "cloud": gym.make("MadVM-Cloud-v0", **CLOUD)}
    for label, env in envs.items():
        for name, options in POLICIES.items():
            result = evaluate(make_policy(name, **options), env, seed=1)
            figures[f"{label} {name}"] = timeless(result.summary)
    options = {"scenarios": 4, "smoothing": 0.3, "spread": 2, "hosts": 4, "vms": 8, "nodes": 5}
    for policy in (make_policy("milp", min_gain=0.02, **options), make_policy("pick-agent")):
        figures[f"{policy.name} floor"] = evaluate(policy, envs["plain"]).summary["floor"]
    result = evaluate(Wanderer(), envs["plain"], seed=2)
    figures["logged"] = result.slots["chosen"].tolist()
    figures["moves"] = result.moves.to_dict("list")
    figures["placements"] = result.placements()[-1]
    return figures


def picks():
    small = PLAIN | {"n_vms": 6, "n_hosts": 3}
    env = Expert(gym.make("MadVM-Pick-v0", **small), "bfd")
    observation, info = env.reset(seed=0)
    record = [observation]
    for _ in range(5):
        observation, reward, _, _, info = env.step(info["expert_action"])
        record.append([reward, info["expert_action"], info["action_mask"]])
    env.close()
    wrapped, _ = PickView(gym.make("MadVM-v0", **small)).reset(seed=0)

    def last_allowed(observation, mask):
        return np.flatnonzero(mask)[-1]

    agent = FunctionAgent(last_allowed, view="pick", on_reset=lambda: None)
    return {
        "steps": [*record, observation],
        "wrapped": wrapped,
        "columns": [PickView.VM_COLUMNS, PickView.HOST_COLUMNS, PickView.FLEET_COLUMNS],
        "agent": timeless(evaluate(agent, gym.make("MadVM-v0", **small)).summary),
    }


def traces():
    Path("lives.csv").write_text("start,end,cores,memory_mb\n0,1800,2,512\n600,,1,256\n")
    lives = load("lives.csv")
    cloudy = load("synthetic-cloud", n_vms=5, slots=12, seed=1)
    return [
        [each.demand, each.vm_memory_mb, each.used_memory_mb, each.lifetimes._asdict()]
        for each in (lives, cloudy)
    ]


def experiments():
    run = compare([Wanderer(1), "bfd"], seeds=3, seed=1, out="compared", **PLAIN)
    vary = {"vm": [0, 1], "demand_scale": [1, 2]}
    table = sweep([Wanderer, "static"], vary, seeds=2, workers=1, out="swept", **PLAIN)
    return {
        "summary": timeless(run.summary.to_dict("list")),
        "episodes": timeless(run.episodes.to_dict("list")),
        "moves": len(run.moves),
        "placements": run.placements("bfd", seed=2)[-1],
        "opened": load_run(run.folder).settings["seeds"],
        "sweep": columns(table, "policy", "seed", "demand_scale", "cost", "net_gap_pct"),
        "loaded": len(load_sweep("swept")),
    }


def commands():
    def madvm(line):
        with contextlib.redirect_stdout(io.StringIO()):
            return main(line.split())

    Path("mine.py").write_text(MINE)
    statuses = [
        madvm(
            "compare --preset MadVM-Cloud-v0 --n-vms 40 --episode-slots 8 --unserved-price 90 "
            "--wake-seconds 30 --wake-joules 100 --migration-mb-per-s 500 --lifetimes "
            "--migration-joules-per-mb 0.1 --used-memory --host-headroom 3 --common-start "
            "--start-fill 0.8 --extra-cost mine.py:toll --policies mine.py:Mine bfd --out run"
        ),
        madvm(
            "sweep --task synthetic-google-low-v1:tune:0 --episode-slots 8 --policies bfd "
            "--vary threshold=0.6,0.9 --workers 1 --out grid"
        ),
        madvm(
            "suite --policies mine.py:Mine --tune host=1,40 --tasks google-low --split tune "
            "--synthetic --workers 1 --out scored"
        ),
        madvm("animate --policy bfd --n-vms 8 --frames 2 --seed 1 --out a.gif --force"),
    ]
    (run,) = Path("run").glob("*compare*")
    statuses += [madvm(f"rerun {run} --out again"), madvm("rerun grid --workers 1 --out again")]
    statuses += [madvm(f"report {run}"), madvm("report grid")]
    (suite,) = Path("scored").glob("*-suite-synthetic-partial")
    overall = pd.read_csv(suite / "overall.csv").set_index("policy")
    tasks = pd.read_csv(suite / "tasks.csv").set_index("policy")
    return [
        statuses,
        timeless(load_run(run).summary.to_dict("list")),
        columns(load_sweep("grid"), "threshold", "cost"),
        columns(overall.loc[["mine.py:Mine", "bfd"]], "mean", "iqm", "worst"),
        columns(tasks.loc[["mine.py:Mine"]], "task", "net_gap_pct", "energy_kwh", "options"),
    ]


if __name__ == "__main__":
    parts = (cloud, settings, formulas, policies, picks, traces, experiments, commands)
    json.dump({part.__name__: part() for part in parts}, sys.stdout, default=lambda x: x.tolist())
