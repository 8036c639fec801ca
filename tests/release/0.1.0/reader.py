"""Opens the samples in ``stored``, which release 0.1.0 wrote from synthetic data. Never edit it.

``contents.json`` is what it printed under that release. Pictures and most logs are left out.
"""

import json
import pickle
import sys
from pathlib import Path

import gymnasium as gym
import pandas as pd
from gymnasium.envs.registration import EnvSpec

from madvm_env.experiments import evaluate, load_run, load_sweep
from madvm_env.traces import load

STORED = Path(__file__).parent / "stored"


def table(frame):
    return json.loads(frame.to_json(double_precision=15))


def run():
    found = load_run(STORED / "run")
    return [found.settings, *map(table, (found.summary, found.episodes, found.slots))]


def sweep():
    found = load_sweep(STORED / "sweep")
    cells = [pd.read_parquet(STORED / f"sweep/cells/{cell}.parquet") for cell in found["cell"]]
    return [table(found), *map(table, cells)]


def trace():
    found = load(STORED / "trace.npz")
    return [found.demand, found.digest(), found.name, found.synthetic, found.notes, found.chains]


def agent():
    result = evaluate(STORED / "agent", gym.make("MadVM-Tiny-v0", episode_slots=30), seed=2)
    return table(result.slots[["cost", "migrations"]])


def specs():
    figures = {}
    for name, text in json.loads((STORED / "specs.json").read_text()).items():
        spec = EnvSpec.from_json(text)
        envs = [gym.make(spec)] + ([] if spec.additional_wrappers else [gym.make_vec(spec, 2)])
        figures[name] = [env.reset(seed=1)[0] for env in envs]
    return figures


def objects():
    """As an agent's file holds them, if its network was given one."""
    datacenter, demand = pickle.loads((STORED / "objects.pickle").read_bytes())
    return [datacenter.hosts()["cores"], datacenter.vm_memory(), demand.digest()]


if __name__ == "__main__":
    parts = [globals()[name] for name in sys.argv[1:]]
    json.dump({part.__name__: part() for part in parts}, sys.stdout, default=lambda x: x.tolist())
