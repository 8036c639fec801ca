"""A seeded battery of settings that no policy was made for. All demand is synthetic.

Run this file to compare our own policies with the best baseline in each of 84 settings.
"""

import warnings
from concurrent.futures import ProcessPoolExecutor

import gymnasium as gym
import numpy as np

from madvm_env import HostType
from madvm_env.experiments import evaluate
from madvm_env.experiments.plans.suite.scores import LEAST_GAP_PCT
from madvm_env.traces import Trace

OURS = ("madvm-plus", "value-agent")
BASELINES = (
    *("static", "bfd", "watcher", "up-vmc", "dpm", "thr-mmt", "mad-mmt", "iqr-mmt", "lr-mmt"),
    *("madvm", "compvm", "cloudscale"),
)
MOST_SLOTS = 500


def steady(rng, hours, n_vms):
    return np.tile(rng.uniform(0.05, 0.9, n_vms), (len(hours), 1))


def noisy(rng, hours, n_vms):
    return rng.uniform(0.1, 0.4, n_vms) * rng.lognormal(0, 0.5, (len(hours), n_vms))


def office(rng, hours, n_vms):
    is_open = (hours % 24 >= 9) & (hours % 24 < 17)
    level = np.where(is_open[:, None], rng.uniform(0.5, 0.9, n_vms), 0.05)
    return level * rng.normal(1, 0.05, level.shape)


def waves(rng, hours, n_vms):
    phases = rng.normal(0, rng.choice([0.3, 3]), n_vms)
    level = 0.4 + 0.3 * np.sin(2 * np.pi * hours[:, None] / 24 + phases)
    return level + rng.normal(0, 0.03, level.shape)


def drifting(rng, hours, n_vms):
    walk = rng.random(n_vms) + rng.normal(0, 0.03, (len(hours), n_vms)).cumsum(axis=0)
    return np.abs((walk + 1) % 2 - 1)  # reflected at 0 and 1


def bursty(rng, hours, n_vms):
    """Teams of about ten VMs jump to full load together, for six slots."""
    team = rng.integers(n_vms // 10, size=n_vms)
    is_busy = rng.random((len(hours) // 6 + 1, n_vms // 10)) < 0.05
    is_busy = np.repeat(is_busy, 6, axis=0)[: len(hours), team]
    return np.where(is_busy, 1.0, rng.uniform(0.05, 0.15, is_busy.shape))


def growing(rng, hours, n_vms):
    """Or shrinking."""
    trend = np.linspace(*rng.permutation([0.15, 0.8]), len(hours))
    return trend[:, None] * rng.uniform(0.5, 1.2, n_vms) + rng.normal(0, 0.02, (len(hours), n_vms))


PATTERNS = (steady, noisy, office, waves, drifting, bursty, growing)


def host_type(rng, n_vms, has_memory):
    """Enough of them to hold all VMs at full load."""
    cores = int(rng.choice([2, 4, 8, 16, 64]))
    full = cores**0.7 * rng.uniform(30, 120)
    idle = full * rng.uniform(0.3, 0.7)
    vms_by_memory = max(cores * rng.uniform(1, 4), 4)
    return HostType(
        cores=cores,
        watts=(idle, full),
        sleep_watts=idle * rng.choice([0, 0.1]),
        memory_mb=1024 * vms_by_memory if has_memory else None,
        count=int(np.ceil(1.5 * n_vms / cores)) + 1,
    )


def odd_settings(seed):
    """The keywords of ``gym.make``."""
    rng = np.random.default_rng(seed)
    n_vms = int(rng.choice([30, 100, 300]))
    slot_seconds = int(rng.choice([120, 300, 600, 1800, 3600]))
    day = 86_400 // slot_seconds
    hours = np.arange(day + min(6 * day, MOST_SLOTS)) * slot_seconds / 3600
    pattern = PATTERNS[seed % len(PATTERNS)]
    demand = pattern(rng, hours, n_vms).clip(0, 1)

    has_memory = rng.random() < 0.3
    types = [host_type(rng, n_vms, has_memory) for _ in range(rng.choice([1, 1, 2, 3]))]
    dearest_core = max(each.watts[-1] / each.cores for each in types)
    return {
        "trace": Trace(demand, slot_seconds, vm_cores=1, name=pattern.__name__, synthetic=True),
        "history_slots": day,
        "host_types": types,
        "vm_memory_mb": tuple(rng.choice([512, 1024, 1536], n_vms).tolist()),
        "unserved_price": dearest_core * rng.choice([2, 20, 200]),
        "max_migrations": int(rng.choice([1, max(n_vms // 50, 2), n_vms // 10, n_vms])),
        "migration_cost": float(rng.choice([0, 0, 0.05, 2]) * types[0].watts[0]),
        "start_fill": float(rng.choice([0.3, 0.7, 1.0])),
        "common_start": True,
    }


def times_the_best_baseline(seed):
    """The ratio of the net gaps, for each of ``OURS``."""
    warnings.simplefilter("ignore")  # odd settings draw many
    env = gym.make("MadVM-v0", **odd_settings(seed))
    gaps = {}
    for policy in (*OURS, *BASELINES):
        gap = evaluate(policy, env).summary["net_gap_pct"]
        gaps[policy] = max(gap, LEAST_GAP_PCT)  # with steady demand, it can be zero
    best = min(BASELINES, key=gaps.get)
    pattern = PATTERNS[seed % len(PATTERNS)].__name__
    shown = [f"{policy} {gaps[policy]:.3g}" for policy in (*OURS, best)]
    print(f"{seed} {pattern}: {', '.join(shown)}")
    return [gaps[policy] / gaps[best] for policy in OURS]


if __name__ == "__main__":
    with ProcessPoolExecutor() as pool:
        rows = list(pool.map(times_the_best_baseline, range(500, 584)))
    for policy, ratios in zip(OURS, np.transpose(rows), strict=True):
        print(f"{policy}, against the best baseline in {len(ratios)} settings:")
        print(f"  over 5% above it in {np.sum(ratios > 1.05)}, over 50% in {np.sum(ratios > 1.5)};")
        print(f"  the median ratio is {np.median(ratios):.2f}, and the worst {ratios.max():.3g}.")
