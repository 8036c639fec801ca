"""TensorBoard logs. Runs with the same tags overlay on the same charts.

They are written with TensorBoard's own classes, as the usual writers spend seconds loading PyTorch.
Its public ``hparams.api`` needs TensorFlow, and its public writer cannot log hyperparameters.
"""

import math
import struct
import time
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

import google_crc32c
import pandas as pd
from tensorboard.compat.proto.event_pb2 import Event
from tensorboard.compat.proto.summary_pb2 import Summary
from tensorboard.plugins.hparams.summary_v2 import hparams_pb

from madvm_env.common.whole_files import atomic_path

LOGS = "tensorboard"
"""Their folder, within a job's."""

MAX_POINTS = 1000
"""TensorBoard shows no more of a series than this, so longer ones are averaged in blocks."""


def write_series(folder: Path, series: pd.DataFrame, prefix: str) -> None:
    """Log each column as the chart ``prefix/column``, with the whole-number index as the step."""
    block = -(-len(series) // MAX_POINTS)
    if block > 1:
        starts = series.index[::block].repeat(block)[: len(series)]
        series = series.groupby(starts).mean()
    rows = zip(series.index, series.to_dict("records"), strict=True)
    _write(folder, ((int(step), _scalars(prefix, row)) for step, row in rows))


def write_trial(folder: Path, hyperparameters: dict[str, Any], summary: dict[str, Any]) -> None:
    """Log an episode's summary as a row of the HParams tab."""
    given = {name: value for name, value in hyperparameters.items() if value is not None}
    numbers = {name: value for name, value in summary.items() if name != "policy"}
    _write(folder, [(0, hparams_pb(given)), (0, _scalars("summary", numbers))])


def forget_from(folder: Path, step: int) -> None:
    """Remove what was logged from a step on, so that logging it again draws no line backwards."""
    # Only training needs it, and it is slow to import.
    from tensorboard.backend.event_processing.event_file_loader import RawEventFileLoader

    for path in folder.glob("events.out.tfevents.*"):
        events = [Event.FromString(raw) for raw in RawEventFileLoader(str(path)).Load()]
        kept = [each for each in events if each.step < step or not each.HasField("summary")]
        if not any(each.HasField("summary") for each in kept):
            path.unlink()
        elif len(kept) < len(events):
            _write_events(path, kept)


def _scalars(prefix: str, numbers: Mapping[str, float]) -> Any:
    summary = Summary()
    for name, value in numbers.items():
        if not math.isnan(value):  # as where a policy logged nothing
            summary.value.add(tag=f"{prefix}/{name}", simple_value=value)
    return summary


def _write(folder: Path, summaries: Iterable[tuple[int, Any]]) -> None:
    now = time.time()
    events = [Event(wall_time=now, file_version="brain.Event:2")]
    events += [Event(wall_time=now, step=step, summary=summary) for step, summary in summaries]
    _write_events(folder / f"events.out.tfevents.{now:.6f}", events)


def _write_events(path: Path, events: list[Any]) -> None:
    with atomic_path(path) as partial, partial.open("wb") as file:
        for event in events:
            content = event.SerializeToString()
            length = struct.pack("<Q", len(content))
            file.write(length + _checksum(length) + content + _checksum(content))


def _checksum(content: bytes) -> bytes:
    """As a TFRecord file has it. TensorBoard's own is plain Python, and takes longer than a run."""
    crc = google_crc32c.value(content)
    rotated = (crc >> 15) | (crc << 17)
    return struct.pack("<I", (rotated + 0xA282EAD8) & 0xFFFFFFFF)
