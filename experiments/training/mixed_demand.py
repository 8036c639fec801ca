"""Synthetic demand of many kinds, so that the included agent has seen more than our real traces.

Each VM has a level. A draw then switches some of these on: a daily rhythm, a trend, a slow drift,
noise, and bursts. With none of them, the demand is constant.
"""

import numpy as np
from scipy.signal import lfilter

from madvm_env.arrays import Floats
from madvm_env.model.specification import SECONDS_PER_DAY
from madvm_env.traces import Trace


def mixed_demand(rng: np.random.Generator, n_vms: int, n_slots: int, slot_seconds: int) -> Trace:
    """For VMs of one core."""
    days = rng.random() + np.arange(n_slots)[:, None] * slot_seconds / SECONDS_PER_DAY
    highest = log_uniform(rng, 0.1, 1.0)
    levels = rng.uniform(highest * rng.uniform(0.05, 0.7), highest, n_vms)
    demand = np.tile(levels, (n_slots, 1))
    if rng.random() < 0.4:
        demand *= _daily_rhythm(rng, days, n_vms)
    if rng.random() < 0.2:
        first, last = rng.uniform(0.1, 1.3, 2)
        demand *= np.linspace(first, last, n_slots)[:, None]
    if rng.random() < 0.3:
        demand += _drift(rng, demand.shape)
    if rng.random() < 0.7:
        demand = _with_noise(rng, demand)
    if rng.random() < 0.25:
        demand = _with_bursts(rng, demand)
    return Trace(demand.clip(0, 1), slot_seconds, vm_cores=1, name="mixed", synthetic=True)


def log_uniform(rng: np.random.Generator, low: float, high: float) -> float:
    return float(np.exp(rng.uniform(np.log(low), np.log(high))))


def _daily_rhythm(rng: np.random.Generator, days: Floats, n_vms: int) -> Floats:
    """Factors up to 1: from a smooth wave to a sudden step, in phase or each VM by itself."""
    phases = rng.normal(0, log_uniform(rng, 0.0003, 1.0), n_vms)
    wave = np.sin(2 * np.pi * (days + phases)) - rng.uniform(-0.5, 0.7)
    busy = (1 + np.tanh(log_uniform(rng, 0.5, 300) * wave)) / 2
    return np.asarray(1 - rng.uniform(0.4, 1.0) * (1 - busy))


def _drift(rng: np.random.Generator, shape: tuple[int, ...]) -> Floats:
    steps = rng.normal(0, log_uniform(rng, 0.005, 0.06), shape)
    persistence = 1 - log_uniform(rng, 0.003, 0.3)
    return np.asarray(lfilter([1], [1, -persistence], steps, axis=0))


def _with_noise(rng: np.random.Generator, demand: Floats) -> Floats:
    if rng.random() < 0.5:
        return demand + rng.normal(0, log_uniform(rng, 0.005, 0.1), demand.shape)
    return demand * rng.lognormal(0, log_uniform(rng, 0.02, 0.8), demand.shape)


def _with_bursts(rng: np.random.Generator, demand: Floats) -> Floats:
    """Teams of VMs rise together for a while. A team may be a single VM."""
    n_slots, n_vms = demand.shape
    n_teams = max(round(n_vms / log_uniform(rng, 1, 30)), 1)
    mean_slots = log_uniform(rng, 1, 15)
    chance = log_uniform(rng, 0.003, 0.15) / mean_slots
    is_busy = np.zeros((n_slots, n_teams), np.bool_)
    for slot, team in np.argwhere(rng.random(is_busy.shape) < chance):
        is_busy[slot : slot + rng.geometric(1 / mean_slots), team] = True
    team_of_vm = rng.integers(n_teams, size=n_vms)
    height = rng.uniform(0.4, 1.3)
    return np.where(is_busy[:, team_of_vm], np.maximum(demand, height), demand)
