"""For maintainers, in a checkout: train ``value-agent`` again, on settings of every kind.

The real demand is that of the suite's tuning episodes.
"""

import argparse
import functools
import math
import warnings
from pathlib import Path
from typing import Any

import numpy as np
from stable_baselines3.common.logger import Logger

from madvm_env import HostType
from madvm_env.episodes.variety import Variety
from madvm_env.model.specification import SECONDS_PER_DAY
from madvm_env.policies.agents.algorithms import HOST_VALUE
from madvm_env.policies.value.shipped import WEIGHTS_FILE
from madvm_env.tasks.catalog import Task
from madvm_env.traces import Trace

from .loop import lean_torch
from .mixed_demand import log_uniform, mixed_demand
from .plan import Plan
from .value.learner import ValueLearner

_SLOTS = 240_000

# Bitbrains is there twice, since its bursts are rare and cost the most.
_PLAIN_TASKS = ("planetlab-low", "cloudsim", "google-low", "bitbrains-low", "bitbrains-low")
_CLOUD_TASKS = ("azure-low", "bitbrains-cloud-low", "bitbrains-cloud-low", "synthetic-azure-low")


def draw(rng: np.random.Generator) -> dict[str, Any]:
    """The settings of one episode."""
    kind = rng.choice(["cloud", "real", "synthetic"], p=[0.2, 0.4, 0.4])
    if kind == "cloud":
        settings = _cloud(rng)
    else:
        settings = _real_demand(rng) if kind == "real" else _synthetic_demand(rng)
        settings |= _fleet(rng, settings["n_vms"])
    cap = settings["n_vms"] * log_uniform(rng, 0.004, 0.2)
    return settings | {"max_migrations": math.ceil(cap), "start_fill": rng.uniform(0.4, 1.0)}


def _cloud(rng: np.random.Generator) -> dict[str, Any]:
    return {
        "task": f"{rng.choice(_CLOUD_TASKS)}:tune",
        "shuffle": True,
        "n_vms": round(log_uniform(rng, 300, 1250)),
        "n_hosts": 60,
        "unserved_price": log_uniform(rng, 20, 2000),
    }


def _real_demand(rng: np.random.Generator) -> dict[str, Any]:
    task = Task(str(rng.choice(_PLAIN_TASKS)))
    episodes = _episodes_of(task)
    return {
        "trace": episodes[rng.integers(len(episodes))],
        "shuffle": rng.random() < 0.7,  # else neighbours, which often burst together, stay so
        "n_vms": min(round(log_uniform(rng, 60, 1000)), task.workload.n_vms),
        "history_slots": task.workload.history_slots,
        "episode_slots": min(task.workload.episode_slots, 144),
    }


def _synthetic_demand(rng: np.random.Generator) -> dict[str, Any]:
    n_vms = round(log_uniform(rng, 20, 400))
    slot_seconds = 60 * int(rng.choice([2, 5, 10, 15, 30, 60]))
    history_slots = SECONDS_PER_DAY // slot_seconds
    if rng.random() < 0.25:
        history_slots = round(log_uniform(rng, 1, history_slots))
    return {
        "trace": mixed_demand(rng, n_vms, history_slots + 120, slot_seconds),
        "n_vms": n_vms,
        "history_slots": history_slots,
    }


def _fleet(rng: np.random.Generator, n_vms: int) -> dict[str, Any]:
    types = []
    for _ in range(rng.choice([1, 1, 2])):
        cores = round(log_uniform(rng, 2, 64))
        full_watts = cores * rng.uniform(10, 130)
        watts = (full_watts * rng.uniform(0.2, 0.7), full_watts)
        types.append(HostType(cores, watts, count=math.ceil(1.3 * n_vms / cores) + 1))
    dearest_core = max(each.watts[-1] / each.cores for each in types)
    has_dear_moves = rng.random() < 0.2
    unserved_price = dearest_core * log_uniform(rng, 1.5, 300)
    dear_move = types[0].watts[0] * log_uniform(rng, 0.03, 3)
    return {
        "host_types": types,
        "unserved_price": unserved_price,
        "migration_cost": dear_move if has_dear_moves else 0.0,
    }


@functools.cache
def _episodes_of(task: Task) -> list[Trace]:
    return task.episodes()


def train(seed: int, slots: int, out: Path) -> None:
    plan = Plan(None, HOST_VALUE, slots, seed, num_envs=1, options={}, keywords={}, trace_sha256="")
    learner = ValueLearner(plan, {"vary": Variety.of(draw, {})})

    def show_progress() -> bool:
        if learner.steps % 10_000 == 0:
            print(f"{learner.steps:,} of {slots:,} slots", flush=True)
        return True

    with lean_torch():
        learner.learn(slots, Logger(None, []), show_progress)
    np.savez(out, **learner.arrays())


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--slots", type=int, default=_SLOTS)
    parser.add_argument("--out", type=Path, default=WEIGHTS_FILE)
    arguments = parser.parse_args()
    with warnings.catch_warnings(action="ignore"):  # odd settings draw many
        train(arguments.seed, arguments.slots, arguments.out)


if __name__ == "__main__":
    main()
