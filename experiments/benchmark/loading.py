"""Loading traces: against a loop of ``pandas.read_csv``, and as the input grows."""

import functools
import tarfile
import tempfile
import warnings
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.csv

from madvm_env.traces import TraceWarning, load, stored
from madvm_env.traces.named import catalog

from .measure import Row, peak_bytes, side_by_side

VMS = 100
SLOTS = 1000


def run(quick: bool) -> Iterator[Row]:
    with tempfile.TemporaryDirectory() as scratch:
        yield from _bitbrains(Path(scratch), quick)
        yield from _growth(Path(scratch), quick)


def _bitbrains(scratch: Path, quick: bool) -> Iterator[Row]:
    """From the published files of one week, which have to be placed by hand."""
    archive = catalog.data_folder() / "bitbrains-week1.tar.gz"
    if not archive.is_file():
        return
    folder = scratch / "bitbrains"
    with tarfile.open(archive) as tar:
        tar.extractall(folder, filter="data")
    files = sorted(folder.rglob("*.csv"))
    if quick:
        for file in files[200:]:
            file.unlink()
        files = files[:200]
    ours, theirs = side_by_side(
        functools.partial(_load, folder),
        lambda: [pd.read_csv(file, sep=";") for file in files],
        rounds=1 if quick else 3,
    )
    what = f"load {len(files):,} unpacked Bitbrains files"
    yield Row(f"{what}, against pandas.read_csv", ours, "s", theirs, at_most=1)
    with warnings.catch_warnings(action="ignore", category=TraceWarning):
        stored.save(load(folder), scratch / "week.npz")
    (converted,) = side_by_side(functools.partial(load, scratch / "week.npz"), rounds=3)
    yield Row("load the same after madvm traces convert", converted, "s", ours)


def _growth(scratch: Path, quick: bool) -> Iterator[Row]:
    """The same matrix from ten times the rows."""
    per_slot = 2 if quick else 5
    loads = [
        functools.partial(_load, _write_long_table(scratch / f"{samples}.csv", samples))
        for samples in (per_slot, 10 * per_slot)
    ]
    what = f"a long CSV of {10 * per_slot * VMS * SLOTS:,} rows, against a tenth of them"
    small, large = side_by_side(*loads, rounds=1 if quick else 3)
    yield Row(f"load {what}", large, "s", small, at_most=12)
    small, large = map(peak_bytes, loads)
    yield Row(f"memory for {what}", large, "B", small)


def _load(path: Path) -> None:
    with warnings.catch_warnings(action="ignore", category=TraceWarning):
        load(path)


def _write_long_table(path: Path, samples_per_slot: int) -> Path:
    times = 1_700_000_000 + np.arange(SLOTS * samples_per_slot) * (600 // samples_per_slot)
    columns = {
        "time": times.repeat(VMS),
        "vm": np.tile(np.arange(VMS), len(times)),
        "cpu %": np.random.default_rng(0).integers(10_000, size=len(times) * VMS) / 100,
    }
    pyarrow.csv.write_csv(pa.table(columns), path)
    return path
