"""Synthetic VMs that come and go like Azure's, and use their CPU and memory like Bitbrains'.

It has batches of VMs that arrive in a daily rhythm, and fill about 80% of the seats. They have
Azure's mix of sizes, and its median lifetime of 25 minutes. Most VMs are idle, and some run at full
load for hours. Like Bitbrains' VMs, they use about a tenth of their cores and memory.
"""

import numpy as np

from ..arrays import Floats, Ints
from ..lifetimes import NOBODY, Lifetimes, occupants, per_cell, within
from ..trace import Trace

HOUR = 3600
DAY = 86_400

_CORES, _GIGABYTES, _SHARES = np.array(
    [(1, 0.75, 0.02), (1, 1.75, 0.6), (2, 3.5, 0.18), (4, 7, 0.1), (8, 14, 0.09), (8, 56, 0.01)]
).T
_LIFE_QUANTILES = (0, 0.1, 0.25, 0.5, 0.75, 0.9, 0.945, 1)
_LIFE_MINUTES = (2, 5, 15, 25, 90, 800, 2500, 8000)
_BATCH_EXPONENT = 1.9  # of its power law
_LARGEST_BATCH = 0.04  # of the seats
_MEAN_OCCUPANCY = 0.8
_DAILY_SWING = 0.4
_WARM_UP = 6 * DAY  # longer than any life, so the trace starts as full as it goes on


def generate(n_seats: int, n_slots: int, slot_seconds: float, rng: np.random.Generator) -> Trace:
    lives = _lives(n_seats, n_slots, slot_seconds, rng)
    occupant = occupants(lives, (n_slots, n_seats))
    cpu, memory = _utilisation(occupant, len(lives.start), slot_seconds, rng)
    cpu *= per_cell(lives.cores, occupant)
    memory *= per_cell(lives.memory_mb, occupant)
    return Trace(
        cpu,
        slot_seconds,
        name="synthetic-cloud",
        synthetic=True,
        lifetimes=lives,
        used_memory_mb=memory,
    )


def _lives(n_seats: int, n_slots: int, slot_seconds: float, rng: np.random.Generator) -> Lifetimes:
    """Batches of one size and of similar lifetimes. A VM that finds no seat is left out."""
    sizes = np.arange(1, 1 + min(max(int(_LARGEST_BATCH * n_seats), 1), 500))
    chances = sizes**-_BATCH_EXPONENT / np.sum(sizes**-_BATCH_EXPONENT)
    mean_slots = _life_slots(np.linspace(0, 1, 10_001), slot_seconds).mean()
    rate = _MEAN_OCCUPANCY * n_seats / mean_slots / (sizes * chances).sum()
    free_from = np.full(n_seats, -np.inf)
    found = []
    for slot in range(-min(int(_WARM_UP / slot_seconds), 20_000), n_slots):
        tide = 1 + _DAILY_SWING * np.sin(2 * np.pi * slot * slot_seconds / DAY)
        counts = rng.choice(sizes, rng.poisson(rate * tide), p=chances)
        seats = np.flatnonzero(free_from <= slot)[: counts.sum()]
        batch = np.arange(len(counts)).repeat(counts)[: len(seats)]
        flavour = rng.choice(len(_SHARES), len(counts), p=_SHARES)[batch]
        like_its_batch = rng.random(len(seats)) < 0.8
        rank = np.where(like_its_batch, rng.random(len(counts))[batch], rng.random(len(seats)))
        end = slot + _life_slots(rank, slot_seconds)
        free_from[seats] = end + 1
        found.append(np.array([seats, np.full(len(seats), slot), end, flavour])[:, end > 0])
    seat, start, end, flavour = np.concatenate(found, axis=1)
    return within(
        Lifetimes(seat, start, end, _CORES[flavour], 1024 * _GIGABYTES[flavour]), 0, n_slots
    )


def _life_slots(rank: Floats, slot_seconds: float) -> Ints:
    minutes = np.exp(np.interp(rank, _LIFE_QUANTILES, np.log(_LIFE_MINUTES)))
    return np.asarray(np.ceil(60 * minutes / slot_seconds), np.int64)


def _utilisation(
    occupant: np.ndarray, n_vms: int, slot_seconds: float, rng: np.random.Generator
) -> tuple[Floats, Floats]:
    """Most VMs idle. Some work flat out for hours at a time, and then use more memory too."""
    idle_cpu = np.minimum(rng.lognormal(np.log(0.014), 1.5, n_vms + 1), 0.7)
    idle_memory = np.minimum(rng.lognormal(np.log(0.055), 1.0, n_vms + 1), 0.6)
    duty = np.where(rng.random(n_vms + 1) < 0.15, rng.uniform(0.05, 0.7, n_vms + 1), 0.005)
    n_seats = occupant.shape[1]
    change = 1 - np.exp(-slot_seconds / (3 * HOUR))
    cpu, memory = np.empty((2, *occupant.shape))
    busy = np.zeros(n_seats, np.bool_)
    before = np.full(n_seats, NOBODY)
    for slot, vms in enumerate(occupant):
        tide = 1 + 0.7 * np.sin(2 * np.pi * slot * slot_seconds / (1.7 * DAY))
        anew = (vms != before) | (rng.random(n_seats) < change)
        busy = np.where(anew, rng.random(n_seats) < duty[vms] * tide, busy)
        before = vms
        cpu[slot] = np.where(busy, rng.beta(8, 1.5, n_seats), idle_cpu[vms])
        cpu[slot] *= np.where(busy, 1, rng.gamma(6, 1 / 6, n_seats))
        memory[slot] = (idle_memory[vms] + 0.2 * busy) * rng.gamma(16, 1 / 16, n_seats)
    return np.minimum(cpu, 1, out=cpu), np.minimum(memory, 1, out=memory)
