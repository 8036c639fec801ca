"""Opens the samples in ``stored``, which release 0.2.0 wrote from synthetic data. Never edit it.

``contents.json`` is what it printed under that release. Pages, pictures and logs are left out.
"""

import json
import sys
from pathlib import Path

import gymnasium as gym
import pandas as pd

from madvm_env.experiments import evaluate, load_run, load_sweep
from madvm_env.policies import Agent
from madvm_env.traces import load

STORED = Path(__file__).parent / "stored"


def table(frame):
    return json.loads(frame.to_json(double_precision=15))


def run():
    found = load_run(STORED / "run")
    tables = (found.summary, found.episodes, found.slots, found.moves)
    return [found.settings, *map(table, tables), found.placements("bfd", 1)]


def sweep():
    found = load_sweep(STORED / "sweep")
    cells = [pd.read_parquet(STORED / f"sweep/cells/{cell}.parquet") for cell in found["cell"]]
    return [table(found), *map(table, cells)]


def trace():
    found = load(STORED / "trace.npz")
    memory = [found.vm_memory_mb, found.used_memory_mb]
    return [found.demand, found.digest(), found.notes, memory, found.lifetimes._asdict()]


def agents():
    loose = {"episode_slots": 25, "max_migrations": 3, "common_start": True, "start_fill": 0.3}
    plain = gym.make("MadVM-v0", n_vms=60, host_cores=1, unserved_price=1800, **loose)
    cloud = gym.make("MadVM-Cloud-v0", n_vms=400, **loose)
    small = gym.make("MadVM-v0", n_vms=20, host_cores=1, unserved_price=900, **loose)
    cases = {
        "pick": (STORED / "pick-agent", plain),
        "pick in the cloud": (STORED / "pick-agent", cloud),
        "normalized": (Agent.load(STORED / "normalized.zip"), small),
    }
    return {
        name: table(evaluate(agent, env, seed=2).slots[["cost", "migrations"]])
        for name, (agent, env) in cases.items()
    }


if __name__ == "__main__":
    parts = [globals()[name] for name in sys.argv[1:]]
    json.dump({part.__name__: part() for part in parts}, sys.stdout, default=lambda x: x.tolist())
