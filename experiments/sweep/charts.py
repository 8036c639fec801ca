"""A cell as a TensorBoard run with hyperparameters.

Written with TensorBoard's own classes: importing tensorboardX loads PyTorch wherever that is
installed, for seconds in which every worker would stand idle.
"""

import time
from pathlib import Path
from typing import Any

from tensorboard.compat.proto.event_pb2 import Event
from tensorboard.plugins.hparams.summary_v2 import hparams_pb
from tensorboard.plugins.scalar.summary_v2 import scalar_pb
from tensorboard.summary.writer.record_writer import RecordWriter

from ..files import atomic_path


def write_run(folder: Path, hyperparameters: dict[str, Any], summary: dict[str, Any]) -> None:
    given = {name: value for name, value in hyperparameters.items() if value is not None}
    figures = {name: value for name, value in summary.items() if name != "policy"}
    entries = [hparams_pb(given), *(scalar_pb(f"summary/{n}", v) for n, v in figures.items())]
    now = time.time()
    events = [Event(wall_time=now, file_version="brain.Event:2")]
    events += [Event(wall_time=now, summary=entry) for entry in entries]
    path = folder / f"events.out.tfevents.{now:.0f}"
    with atomic_path(path) as partial, partial.open("wb") as file:
        for event in events:
            RecordWriter(file).write(event.SerializeToString())
