"""`load`: from a name, a path or a table to a trace."""

from dataclasses import replace
from typing import Any

import numpy as np

from . import benchmarks, catalog, synthetic
from .errors import TraceError, suggest
from .trace import Trace


def load(source: Any, **options: Any) -> Trace:
    """Load a trace."""
    known = ["slot_seconds", *(["n_vms", "slots", "seed"] if catalog.is_generated(source) else [])]
    for key in options.keys() - set(known):
        raise TraceError(f"Unknown option {key!r}. {suggest(key, known)}")
    seconds = options.get("slot_seconds", 600)
    if isinstance(source, Trace):
        return source
    if not isinstance(source, str):
        return Trace(source, seconds)
    seed = options.get("seed", 0)
    if source == "synthetic-tiny":
        chains = [[[0.97, 0.03], [0.09, 0.91]]] * options.get("n_vms", 4)
        trace = synthetic.markov(chains, (0.2, 0.7), options.get("slots", 250_000), seed)
        return replace(trace, name=source, slot_seconds=seconds)
    if catalog.is_generated(source):
        generate = synthetic.bursty if source == "synthetic" else synthetic.diurnal
        size = options.get("n_vms", 1000), options.get("slots", 1008)
        demand = generate(*size, seconds, np.random.default_rng(seed))
        return Trace(demand, seconds, name=source, vm_cores=1, synthetic=True)
    name, _, day = source.partition(":")
    if name not in ("planetlab", "google"):
        raise TraceError(f"No trace {source!r}. {suggest(source, ['planetlab', 'google'])}")
    archive = catalog.data_folder() / f"{name}.tar.gz"
    if not archive.exists():
        raise TraceError(f"{archive} is missing. Run: madvm traces fetch {name}")
    days = benchmarks.read_days(archive)
    names = sorted(days[day]) if day else None
    raw = benchmarks.planetlab_day(days[day], names) if names else getattr(benchmarks, name)(days)
    demand = raw.reshape(-1, seconds // 300, raw.shape[1]).mean(axis=1) / 100
    return Trace(demand, seconds, name=source, vm_names=names, vm_cores=1)
