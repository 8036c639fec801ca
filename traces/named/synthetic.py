"""Seeded generators of synthetic demand, for one-core VMs.

- ``synthetic`` gives each VM a level, with skewed noise around it. Half of the VMs get a new level
  each day, much as in ``planetlab``. A slow wave that all VMs share moves the total.
- ``synthetic-diurnal`` gives each VM a steady level, with a daily cycle, a slow drift and a little
  noise.
- In ``synthetic-tiny``, each VM switches between 0.2 and 0.7 cores, with the transition matrix
  ``[[0.97, 0.03], [0.09, 0.91]]``.

The first two were fitted to real traces. These statistics are from ``madvm traces info NAME``, in
cores. The deviation is around a VM's own mean, and the percentiles are of the VMs' means on day 1.

name               mean   deviation  autocorrelation   percentiles               total
                                     at 1, 6, 144      10, 50, 90, 99
planetlab          0.110  0.119      0.76, 0.75, 0.14  0.016, 0.068, 0.33, 0.73  69 to 132
synthetic          0.114  0.128      0.77, 0.76, 0.12  0.015, 0.068, 0.28, 0.75  82 to 143
google             0.215  0.041      0.91, 0.82, 0.62  0.10, 0.19, 0.36, 0.67    193 to 234
synthetic-diurnal  0.212  0.040      0.90, 0.82, 0.65  0.10, 0.19, 0.36, 0.58    192 to 233
"""

from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from ..arrays import Floats
from ..chains import check_chains, sample_paths
from ..errors import whole_number
from ..limits import check_cells
from ..options import Options
from ..trace import Trace
from . import synthetic_cloud, synthetic_tide

HOUR = 3600
DAY = 86_400
TINY_TRANSITIONS = ((0.97, 0.03), (0.09, 0.91))
TINY_LEVELS = (0.2, 0.7)


def markov(transitions: ArrayLike, levels: ArrayLike, slots: int, seed: int = 0) -> Trace:
    """A synthetic trace in which each VM follows its own Markov chain: the paper's model.

    Args:
        transitions: `[vms, levels, levels]`, each row summing to 1.
        levels: The demand at each level in cores, increasing.
        slots: The length of the trace. It starts from the stationary distribution.
        seed: The same seed gives the same trace.

    Returns:
        A trace with `demand[slots, vms]`, which keeps its `chains`.
    """
    chains = check_chains(transitions, levels)
    slots = whole_number("slots", slots, 1)
    check_cells(slots, len(chains.transitions))
    rng = np.random.default_rng(whole_number("seed", seed, 0))
    demand = chains.levels[sample_paths(chains.transitions, slots, rng)]
    size = max(1.0, chains.levels[-1])
    return Trace(demand, name="synthetic-markov", vm_cores=size, synthetic=True, chains=chains)


def generate(name: str, options: Options) -> Trace:
    """The synthetic trace called `name`."""
    seed = options.seed or 0
    if name == "synthetic-tiny":
        transitions = np.broadcast_to(TINY_TRANSITIONS, (options.n_vms or 4, 2, 2))
        trace = markov(transitions, TINY_LEVELS, options.slots or 250_000, seed)
        return replace(trace, name=name, slot_seconds=options.seconds)
    n_vms = options.n_vms or 1000
    slots = options.slots or 1008
    check_cells(slots, n_vms)
    rng = np.random.default_rng(seed)
    if name == "synthetic-cloud":
        return synthetic_cloud.generate(n_vms, slots, options.seconds, rng)
    if name == "synthetic-tide":
        return synthetic_tide.generate(n_vms, slots, options.seconds, rng)
    draw = _bursty if name == "synthetic" else _diurnal
    demand = draw(n_vms, slots, options.seconds, rng)
    return Trace(demand, options.seconds, name=name, vm_cores=1, synthetic=True)


def _bursty(n_vms: int, slots: int, slot_seconds: float, rng: np.random.Generator) -> Floats:
    """Like PlanetLab: skewed noise around a level, which half the VMs change each day."""
    demand = np.empty((slots, n_vms))
    levels = np.empty(n_vms)
    today = -1
    for slot, tide in enumerate(_tide(slots, slot_seconds, rng)):
        day = int(slot * slot_seconds // DAY)
        if day > today:
            changes = rng.random(n_vms) < (0.52 if day else 1)
            levels[changes] = np.minimum(rng.lognormal(np.log(0.064), 1.1, changes.sum()), 0.72)
            today = day
        spread = 0.055 * (1 - levels) ** 2  # variance over mean
        demand[slot] = rng.gamma(levels * np.exp(0.08 * tide) / spread, spread)
    return np.minimum(demand, 1, out=demand)


def _diurnal(n_vms: int, slots: int, slot_seconds: float, rng: np.random.Generator) -> Floats:
    """Like Google: a steady level with a daily cycle, a slow drift and a little noise."""
    means = np.minimum(rng.lognormal(np.log(0.193), 0.5, n_vms), 0.8)
    swing = np.sqrt(means) * rng.gamma(2, 0.04, n_vms)
    phases = rng.normal(0, 1.1, n_vms)
    memory = np.exp(-slot_seconds / (3 * HOUR))
    drift = rng.standard_normal(n_vms)
    demand = np.empty((slots, n_vms))
    for slot, row in enumerate(demand):
        drift = memory * drift + np.sqrt(1 - memory**2) * rng.standard_normal(n_vms)
        cycle = np.sin(2 * np.pi * slot * slot_seconds / DAY + phases)
        row[:] = means + swing * (cycle + 0.45 * drift + 0.25 * rng.standard_normal(n_vms))
    return np.clip(demand, 0, 1, out=demand)


def _tide(slots: int, slot_seconds: float, rng: np.random.Generator) -> Floats:
    """A slow wave of unit variance that all VMs share, so that total demand wanders."""
    periods = DAY * np.array([[1.0], [2.3], [5.1]])
    angles = 2 * np.pi * (np.arange(slots) * slot_seconds / periods + rng.random((3, 1)))
    return np.asarray(np.sin(angles).sum(axis=0) / np.sqrt(1.5))
