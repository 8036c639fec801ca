"""Tables that have types: DataFrames, arrays, Parquet and .npy files."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import chain
from pathlib import PurePosixPath
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa

from ...errors import TraceError, decoding
from .files import File
from .table import SAMPLE_ROWS, Cells, Chunk, Table

CHUNK_CELLS = 2**19
Frame = Any  # a pandas DataFrame


class FrameChunk(Chunk):
    def __init__(self, frame: Frame, label: str, first_row: int) -> None:
        self._frame = frame
        self._label = label
        self._first_row = first_row
        self.n_rows = len(frame)

    def cells(self, columns: Sequence[int]) -> Cells:
        part = self._frame.iloc[:, list(columns)]
        kinds = {dtype.kind for dtype in part.dtypes}
        with decoding(self._label):
            if len(columns) == 1 and kinds <= set("iuMm"):
                return _whole(pa.array(part.iloc[:, 0]))
            if kinds <= set("iuf"):
                return pa.array(part.to_numpy(np.float64, na_value=np.nan).ravel())
            if len(columns) == 1 and isinstance(part.dtypes.iloc[0], pd.StringDtype):
                return _whole(pa.array(part.iloc[:, 0].str.strip().fillna(""), pa.large_string()))
            return pa.array(_texts(part).ravel(), pa.large_string())

    def place(self, row: int) -> str:
        return f"{self._label}, row {self._first_row + row + 1}"


@dataclass(kw_only=True)
class FrameTable(Table):
    frames: Iterator[Frame]

    def chunks(self, needed: int) -> Iterator[Chunk]:
        first_row = 0
        for frame in self.frames:
            if len(frame):
                yield FrameChunk(frame, self.label, first_row)
                first_row += len(frame)


def memory_table(data: object, label: str, file: File | None = None) -> Table:
    """A DataFrame, a Series, a dict of columns or anything like an array."""
    frame = _as_frame(data, label)
    has_titles = not isinstance(frame.columns, pd.RangeIndex) or _has_index(frame)
    header = [_title(column) for column in frame.columns] if has_titles else None
    if _has_index(frame):
        header = [_title(name) for name in frame.index.names] + (header or [])
        frame = frame.set_axis(range(frame.shape[1]), axis=1).rename_axis(
            index=[f"level {level}" for level in range(frame.index.nlevels)]
        )
        frame = frame.reset_index()
    height = _height(frame.shape[1])
    parts = (frame.iloc[row : row + height] for row in range(0, len(frame) or 1, height))
    return _table(parts, header, label, file)


def npy_table(file: File) -> Table:
    with decoding(file.label):
        # Given a stream with only `read`, NumPy does not ask for a place on disk.
        stream: Any = type("Stream", (), {"read": file.stream.read})
        try:
            array = np.lib.format.read_array(stream, allow_pickle=False)
        except ValueError as error:
            if "pickle" not in str(error):
                raise
            raise TraceError(f"{file.label} holds Python objects. Save it as numbers.") from None
        file.stream.read(1)  # reaching the end checks an archive's checksum
        return memory_table(array, file.label, file)


def parquet_table(file: File) -> Table:
    frames = _parquet_frames(file)
    first = next(frames)
    with decoding(file.label):
        return _table(chain([first], frames), list(map(_title, first.columns)), file.label, file)


def _parquet_frames(file: File) -> Iterator[Frame]:
    import pyarrow.parquet as pq

    with decoding(file.label), file.seekable() as whole:
        parquet = pq.ParquetFile(whole, page_checksum_verification=True, pre_buffer=False)
        schema = parquet.schema_arrow
        row = 0
        # pandas keeps an evenly spaced index in the metadata rather than in a column.
        indexes = (schema.pandas_metadata or {}).get("index_columns", [])
        ranges = [index for index in indexes if isinstance(index, dict) and index["name"]]
        for batch in parquet.iter_batches(_height(len(schema)), use_threads=False):
            batch.validate(full=True)
            frame = batch.replace_schema_metadata().to_pandas()
            for index in ranges:
                values = index["start"] + index["step"] * np.arange(row, row + len(frame))
                frame.insert(0, index["name"], values, allow_duplicates=True)
            row += len(frame)
            yield frame
        if row == 0:
            yield pd.DataFrame(columns=schema.names)


def _table(
    frames: Iterator[Frame], header: list[str] | None, label: str, file: File | None
) -> Table:
    first = next(frames)
    sample = _texts(first.iloc[: SAMPLE_ROWS if first.shape[1] < 5000 else 8]).tolist()
    path, alone = (file.path, file.alone) if file else (PurePosixPath(label), True)
    frames = chain([first], frames)
    return FrameTable(label, path, alone, header, sample, first.shape[1], frames=frames)


def _as_frame(data: object, label: str) -> Frame:
    try:
        if isinstance(data, pd.DataFrame | pd.Series | dict | np.ma.MaskedArray):
            frame = pd.DataFrame(data)
            return frame.to_timestamp() if isinstance(frame.index, pd.PeriodIndex) else frame
        array = np.asarray(data)
        if array.ndim not in (1, 2):
            raise ValueError(f"it has {array.ndim} dimensions")
        return pd.DataFrame(array.astype(array.dtype.newbyteorder("="), copy=False), copy=False)
    except (TypeError, ValueError) as error:
        raise TraceError(
            f"{label} is not a table with a row per time and a column per VM ({error})."
        ) from None


def _has_index(frame: Frame) -> bool:
    """Whether the index says more than the rows' positions."""
    index = frame.index
    return index.names != [None] or not index.equals(pd.RangeIndex(len(index)))


def _title(column: object) -> str:
    if isinstance(column, tuple):
        return " ".join(map(_title, column)).strip()
    return "" if column is None else str(column).strip()


def _texts(frame: Frame) -> np.ndarray:
    cells = frame.to_numpy(object)
    texts = np.frompyfunc(lambda cell: str(cell).strip(), 1, 1)(cells)
    return np.where(pd.isna(cells), "", texts)


def _height(width: int) -> int:
    return max(CHUNK_CELLS // max(width, 1), SAMPLE_ROWS)


def _whole(cells: Cells) -> Cells:
    return cells.combine_chunks() if isinstance(cells, pa.ChunkedArray) else cells
