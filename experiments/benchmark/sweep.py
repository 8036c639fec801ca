"""The whole ``madvm sweep`` command on two workers, against the same in one process."""

import subprocess
import sys
import tempfile
from collections.abc import Iterator

from madvm_env.policies.cluster import has_dask

from .measure import Row, seconds

SPEED_UP = 1.7
LONG_ENOUGH_SECONDS = 60
"""The target is for sweeps of at least this long; starting workers weighs on shorter ones."""
_GRID = ("--policies", "madvm", "cloudscale", "compvm", "--vary", "shortage_weight=1e6,1e8")


def run(quick: bool) -> Iterator[Row]:
    if not has_dask():
        return
    _time_sweep(1, "--episode-slots", "2")  # so that neither run has to compile
    size = ("--episode-slots", "100") if quick else ("--seeds", "10")
    serial, parallel = _time_sweep(1, *size), _time_sweep(2, *size)
    target = 1 / SPEED_UP if serial >= LONG_ENOUGH_SECONDS else None
    yield Row("madvm sweep on two workers, against one", parallel, "s", serial, target)


def _time_sweep(workers: int, *flags: str) -> float:
    with tempfile.TemporaryDirectory() as folder:
        command = [sys.executable, "-m", "madvm_env.experiments.cli", "sweep", *_GRID, *flags]
        command += ["--workers", str(workers), "--out", folder]
        return seconds(lambda: subprocess.run(command, check=True, capture_output=True))
