"""Days of demand that occur twice, so that a policy could look its future up."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from madvm_env.common.warning_routes import warn

from .arrays import Floats
from .errors import TraceWarning
from .trace import Trace

GOOGLE_COLUMNS = "The 1,000 columns are weeks of 127 jobs, from different starting days."
GOOGLE_LEAK = (
    "google leaks its future: its columns repeat each other's days, so a policy or an agent can "
    "look most of the next slot up in other VMs' past. Develop yours on the task google-high "
    "or on the single days google:1 to google:5. google-jobs has no leak, but it holds the suite's "
    "test days."
)
_LEAST_VALUES = 6  # a day with fewer, as of an idle VM, can come again by chance
_MARK_SLOTS = 24


def warn_if_leaky(trace: Trace) -> None:
    """Warn for `google`. Its note identifies it even after cutting, resampling or converting."""
    if GOOGLE_COLUMNS in trace.notes:
        warn(GOOGLE_LEAK, TraceWarning, stacklevel=3)


def shared_days(earlier: Floats, later: Floats, day: int) -> tuple[int, int]:
    """How many of `later`'s VM-days are in `earlier`, at any time and VM; and how many it has.

    Both are `[slots, vms]`. `day` is in slots, from 24 up to the length of the shorter of the two.
    """
    day = min(max(day, 24), len(earlier), len(later))
    blocks = later[: len(later) // day * day].reshape(-1, day, later.shape[1])
    days = blocks.transpose(1, 0, 2).reshape(day, -1)
    is_telling = _count_values(days) >= _LEAST_VALUES
    wanted = _hashes(days, day)[0]
    shared = np.zeros(days.shape[1], np.bool_)
    for first in range(0, earlier.shape[1], 1000):  # in blocks, to bound the memory
        known = np.sort(_hashes(earlier[:, first : first + 1000], day), axis=None)
        shared |= known.take(known.searchsorted(wanted), mode="clip") == wanted  # np.isin is slow
    return int(np.count_nonzero(shared & is_telling)), days.shape[1]


def marks_of(demand: Floats) -> np.ndarray:
    """Sorted hashes of short windows of total demand. Traces that share slots share hashes."""
    totals = demand.sum(axis=1).astype(np.float32).astype(np.float64)  # in any order of the VMs
    if len(totals) < _MARK_SLOTS:
        return np.zeros(0, np.uint64)
    is_telling = _count_values(sliding_window_view(totals, _MARK_SLOTS).T) > _MARK_SLOTS / 2
    return np.unique(_hashes(totals[:, None], _MARK_SLOTS)[is_telling] >> np.uint64(12))


def _count_values(columns: Floats) -> np.ndarray:
    return np.asarray(1 + np.count_nonzero(np.diff(np.sort(columns, axis=0), axis=0), axis=0))


def _hashes(demand: Floats, length: int) -> np.ndarray:
    """`[starts, vms]`: a hash of each stretch of this length, summed over its successive pairs."""
    bits = np.ascontiguousarray(demand).view(np.uint64)
    mixed = bits[1:] ^ (bits[1:] >> np.uint64(29))
    pairs = bits[:-1] * np.uint64(0x9E3779B97F4A7C15) + mixed
    pairs = (pairs ^ (pairs >> np.uint64(32))) * np.uint64(0xD6E8FEB86659FD93)
    sums = np.zeros(bits.shape, np.uint64)
    np.cumsum(pairs ^ (pairs >> np.uint64(32)), axis=0, out=sums[1:])
    return np.asarray(sums[length - 1 :] - sums[: len(sums) - length + 1])
