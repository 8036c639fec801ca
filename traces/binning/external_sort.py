"""Samples in time order, however many there are and in whatever order they came.

This is an external merge sort. Sorted runs go to a nameless temporary file once they outgrow a
small buffer, so memory does not grow with the input. That begins at 2.4 million samples, and takes
28 bytes for each.
"""

import tempfile
from collections.abc import Iterator
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..arrays import Ints
from ..errors import TraceError

RECORD = np.dtype([("time", "i8"), ("value", "f8"), ("length", "i8"), ("vm", "i4")])
Records = NDArray[np.void]

RUN = 2**18  # records sorted at a time
BLOCK = 2**9  # records read at a time
BUFFER_BYTES = 2**26


class _Run(NamedTuple):
    offset: int
    size: int
    fences: Ints  # the first time in each block


class SortedRecords:
    def __init__(self) -> None:
        self._file = tempfile.SpooledTemporaryFile(BUFFER_BYTES)  # noqa: SIM115 (see close)
        self._runs: list[_Run] = []
        self._pending: list[Records] = []
        self._written = 0
        self.size = 0

    def close(self) -> None:
        self._file.close()

    def add(self, records: Records) -> None:
        self._pending.append(records)
        self.size += len(records)
        if self.size - self._written >= RUN:
            self._write_run()

    def windows(self, renumber: Ints | None = None) -> Iterator[Records]:
        """Successive spans of time, each sorted by VM and then by time.

        `renumber` gives each VM a new number first, or -1 to leave it out.
        """
        self._write_run()
        fences = np.sort(np.concatenate([run.fences for run in self._runs]))
        for start, end in pairwise([*np.unique(fences[:: RUN // BLOCK]), np.iinfo(np.int64).max]):
            records = _joined([self._read(run, start, end) for run in self._runs])
            if renumber is not None:
                records["vm"] = renumber.take(records["vm"])
                records = records if renumber.min() >= 0 else records.compress(records["vm"] >= 0)
            vms = records["vm"].astype(
                np.min_scalar_type(records["vm"].max(initial=0))
            )  # sorts faster
            yield records.take(np.lexsort((records["time"], vms)))

    def _write_run(self) -> None:
        if self.size == self._written:
            return
        records = _joined(self._pending)
        records = records.take(np.argsort(records["time"], kind="stable"))
        try:
            self._file.write(records.tobytes())
        except OSError as error:
            raise TraceError(
                f"Cannot keep the samples in {tempfile.gettempdir()} while sorting them "
                f"({error.strerror}). Set TMPDIR to a folder with more room."
            ) from error
        self._runs.append(_Run(self._written, len(records), records["time"][::BLOCK].copy()))
        self._pending = []
        self._written = self.size

    def _read(self, run: _Run, start: int, end: int) -> Records:
        after_first, stop = np.searchsorted(run.fences, [start, end]).tolist()
        first = max(after_first - 1, 0) * BLOCK
        self._file.seek((run.offset + first) * RECORD.itemsize)
        data = self._file.read((min(stop * BLOCK, run.size) - first) * RECORD.itemsize)
        records = np.frombuffer(data, RECORD)
        return records[slice(*np.searchsorted(records["time"], [start, end]))]


def _joined(parts: list[Records]) -> Records:
    # NumPy joins plain bytes many times faster than records.
    return np.concatenate([part.view(np.uint8) for part in parts]).view(RECORD)
