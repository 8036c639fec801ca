"""A user's program, written against the public names of release 0.1.0. Never edit it.

``figures.json`` is what it printed under that release. All its demand is synthetic.
"""

import contextlib
import dataclasses
import io
import json
import pickle
import sys
from pathlib import Path

import gymnasium as gym
import numpy as np

from madvm_env import ActionError, DataCenter, HostType, SettingError, VMType
from madvm_env.experiments import Result, evaluate, load_run, load_sweep
from madvm_env.experiments.cli import main
from madvm_env.policies import ExactSolution, Policy, make_policy, policy_names, solve_exact
from madvm_env.traces import Chains, Trace, TraceError, TraceWarning, load, markov
from madvm_env.views import MoveView, SteerView

CHAIN = [[0.9, 0.1], [0.3, 0.7]]
PLAIN = {"n_vms": 60, "shortage_weight": 6e4, "episode_slots": 40, "max_migrations": 3}
UNEQUAL = {
    "trace": "synthetic-diurnal",
    "trace_options": {"seed": 2, "n_vms": 50, "slots": 300},
    "n_vms": 24,
    "n_hosts": 12,
    "shortage_weight": 5e4,
    "max_migrations": 4,
    "migration_cost": 3.0,
    "demand_scale": 1.5,
    "history_slots": 50,
    "episode_slots": 30,
    "shuffle": True,
    "host_types": [
        HostType(4, (90, 140), memory_mb=8192),
        HostType(cores=6, watts=(110, 170, 200, 215), sleep_watts=10, memory_mb=12288),
    ],
    "vm_types": [VMType(2, 3000), VMType(cores=1, memory_mb=1024)],
}
# madvm-plus is not here: it may improve from release to release.
POLICIES = {
    "madvm": {"levels": 10, "window_days": 1, "simultaneous": False},
    "compvm": {"smoothing": 0.7, "widening_minutes": 60, "steps": 8},
    "cloudscale": {"states": 20, "refit_slots": 3},
    "thr-mmt": {"selector": "mu", "safety": 0.9},
    "mad-mmt": {},
    "iqr-mmt": {"selector": "rs"},
    "lr-mmt": {"like_cloudsim": True},
    "static": {},
    "random": {"seed": 4},
}


class Mine(Policy):
    def reset(self, datacenter, history):
        self.cores = datacenter.hosts()["cores"]

    def act(self, observation):
        demand, placement = observation["demand"], observation["placement"]
        fill = np.bincount(placement, demand, len(self.cores)) / self.cores
        placement[np.argmax(demand * (placement == fill.argmax()))] = fill.argmin()
        return placement


def timeless(figures):
    return {name: value for name, value in figures.items() if "decision_ms" not in name}


def play(env, steps=6):
    """Some steps of seeded actions, in a single or a vector environment."""
    observation, info = env.reset(seed=3)
    rng, record = np.random.default_rng(0), [observation, info["history"].sum()]
    space = getattr(env, "single_action_space", env.action_space)
    count = space.n if isinstance(space, gym.spaces.Discrete) else space.nvec[0]
    for _ in range(steps):
        record.append(env.step(rng.integers(count, size=env.action_space.shape)))
    return record


def environments():
    small = PLAIN | {"n_vms": 4, "n_hosts": 3, "shortage_weight": 4e3, "episode_slots": 4}
    figures = {
        "plain": play(gym.make("MadVM-v0", **small, host_cores=0.2, strict=False), 4),
        "unequal": play(gym.make("MadVM-v0", **UNEQUAL), 2),
        "tiny": play(gym.make("MadVM-Tiny-v0"), 3),
        "cloudsim": play(gym.make("MadVM-CloudSim-v0", trace="synthetic", n_vms=8), 2),
        "move": play(gym.make("MadVM-Move-v0", scenario="tiny"), 2),
        "steer": play(gym.make("MadVM-Steer-v0", **PLAIN)),
        "move wrapper": play(MoveView(gym.make("MadVM-v0", **small)), 2),
        "steer wrapper": play(SteerView(gym.make("MadVM-v0", **UNEQUAL))),
        "batch": play(gym.make_vec("MadVM-v0", num_envs=2, **small, shuffle=True)),
        "steer batch": play(gym.make_vec("MadVM-Steer-v0", 2, **UNEQUAL), 3),
    }
    env = gym.make("MadVM-v0", **small, render_mode="ansi", strict=True)
    env.reset(options={"placement": [0, 0, 1, 1]})
    try:
        env.step([2, 2, 2, 2])
    except ActionError as error:
        figures["refusal"] = isinstance(error, ValueError)
    return figures | {"text": isinstance(env.render(), str)}


def datacenters():
    plain = DataCenter(10, 4, 2.0, 300, 100, 20, 2e4, 3, 1.5, 300)
    typed = gym.make("MadVM-v0", **UNEQUAL).unwrapped.datacenter
    roomy = DataCenter(1000, host_types=[HostType(4, (250, 500), 50, memory_mb=8192)])
    return {
        "fields": dataclasses.asdict(plain),
        "derived": [plain.shortage_price, plain.vm_sizes(), typed.vm_sizes(), typed.vm_memory()],
        "hosts": [typed.hosts()[name] for name in ("cores", "memory_mb", "sleep_watts")],
        "replaced": dataclasses.replace(typed, n_hosts=20).hosts()["cores"].sum(),
        "pickled": pickle.loads(pickle.dumps(typed)) == typed,
        "one type": [roomy.host_cores, roomy.idle_watts, roomy.max_watts, roomy.sleep_watts],
    }


def policies():
    figures = {"names": dict.fromkeys(policy_names(), True)}
    for label, settings in {"plain": PLAIN, "unequal": UNEQUAL}.items():
        env = gym.make("MadVM-v0", **settings)
        for policy in (Mine(), *(make_policy(name, **given) for name, given in POLICIES.items())):
            result = evaluate(policy, env, seed=1)
            figures[f"{label} {policy.name}"] = timeless(result.summary)
        switches = {"smooth": True, "calibrate": True, "bursts": True, "resize": True}
        plus = evaluate(make_policy("madvm-plus", min_gain=0.05, **switches), env, seed=1)
        figures[f"{label} floor"] = [isinstance(plus, Result), plus.summary["floor"]]
    figures["slots"] = timeless(result.slots.head(3).to_dict("list"))
    tiny = gym.make("MadVM-Tiny-v0", episode_slots=200)
    return figures | {"exact": timeless(evaluate("exact", tiny).summary)}


def optimum():
    datacenter = DataCenter(n_vms=3, n_hosts=2, host_cores=1, shortage_weight=6000)
    solution = solve_exact(datacenter, [CHAIN] * 3, levels=[0.2, 0.7], tolerance=1e-10)
    return [
        isinstance(solution, ExactSolution) and solution.converged,
        solution.average_cost,
        solution.average_cost_from([0, 1, 0], [0, 0, 1]),
        solution.action(levels=[1, 1, 0], placement=[0, 0, 1]),
        solution.values.reshape(solution.shape)[1, 1, 1, 0, 0, 0],
    ]


def traces():
    Path("wide.csv").write_text("time,web,db\n2024-03-01 00:00,10,40\n2024-03-01 00:10,50,0\n")
    Path("long.csv").write_text("t;vm;cpu\n0;a;0,5\n0;b;1\n600;a;2\n600;b;0,25\n")
    chained = markov([CHAIN] * 2, levels=[0.2, 0.7], slots=8, seed=1)
    found = [
        load("wide.csv", unit="percent", scale=2),
        load("long.csv", unit="cores", vm_column="vm", time_unit="s"),
        load(load("synthetic", n_vms=5, slots=24, seed=1), vms=2, start="1h", slot_seconds=1800),
        Trace([[0.2, 1.5], [0.3, 1.0]], slot_seconds=300, vm_cores=[1, 2]),
        chained,
    ]
    return [
        [[each.demand, each.vm_names, each.vm_cores, each.slot_seconds] for each in found],
        found[3].digest(),
        isinstance(chained.chains, Chains),
        [issubclass(kind, ValueError) for kind in (TraceError, SettingError, TraceWarning)],
    ]


def commands():
    def madvm(line):
        with contextlib.redirect_stdout(io.StringIO()):
            return main(line.split())

    statuses = [
        madvm("traces convert synthetic small.npz --trace-options n_vms=12 slots=60"),
        madvm("traces info small.npz"),
        madvm("traces list"),
        madvm(
            "compare --trace small.npz --trace-options vms=11 --n-vms 10 --n-hosts 4 "
            "--host-cores 1 --max-watts 300 --idle-watts 100 --sleep-watts 5 --vm-cores 1 "
            "--shortage-weight 2e4 --max-migrations inf --migration-cost 1 --slot-seconds 600 "
            "--demand-scale 2 --history-slots 10 --episode-slots 20 --shuffle --strict "
            "--no-limit-memory --policies madvm:levels=5 static --seed 1 --seeds 2 --out run"
        ),
        madvm(
            "sweep --preset MadVM-Tiny-v0 --episode-slots 20 --policies madvm static --workers 1 "
            "--vary shortage_weight=4e3,8e4 --seeds 2 --out grid"
        ),
        madvm("compare --policies nonesuch"),
    ]
    run, sweep = load_run(next(Path("run").iterdir())), load_sweep("grid")
    columns = ["policy", "seed", "shortage_weight", "cost", "gap_pct"]
    return [statuses, timeless(run.summary.to_dict("list")), sweep[columns].to_dict("list")]


if __name__ == "__main__":
    parts = (environments, datacenters, policies, optimum, traces, commands)
    json.dump({part.__name__: part() for part in parts}, sys.stdout, default=lambda x: x.tolist())
