"""TensorBoard logs. Runs with the same tags overlay on the same charts."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import pandas as pd
from tensorboardX import SummaryWriter
from tensorboardX.proto.summary_pb2 import Summary

MAX_POINTS = 1000
"""TensorBoard shows no more of a series than this, so longer ones are averaged in blocks."""


def write_series(folder: Path, series: pd.DataFrame, prefix: str) -> None:
    """Log each column as the chart ``prefix/column``, with the whole-number index as the step."""
    block = -(-len(series) // MAX_POINTS)
    if block > 1:
        starts = series.index[::block].repeat(block)[: len(series)]
        series = series.groupby(starts).mean()
    tags = [f"{prefix}/{column}" for column in series.columns]
    with open_writer(folder) as writer:
        for step, row in zip(series.index, series.to_numpy(dtype=float), strict=True):
            values = [Summary.Value(tag=t, simple_value=v) for t, v in zip(tags, row, strict=True)]
            writer.file_writer.add_summary(Summary(value=values), int(step))


@contextmanager
def open_writer(folder: Path) -> Iterator[SummaryWriter]:
    writer = SummaryWriter(str(folder.absolute()), max_queue=MAX_POINTS)
    try:
        yield writer
    finally:
        writer.close()
