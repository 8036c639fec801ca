"""Whether a host counts as overloaded, from its utilisation over the last slots."""

from typing import NamedTuple

import numpy as np

from madvm_env.arrays import Floats
from madvm_env.compiled import lean_kernel
from madvm_env.model.cost import SLACK

THR, MAD, IQR, LR = range(4)
WINDOW = 30
ROOM = 32  # to work in: a loop of this length is a few whole vector operations
FALLBACK_THRESHOLD = 0.7  # with too little history
_LEAST_SAMPLES = 12
_REGRESSION_SAMPLES = 10


class Detector(NamedTuple):
    kind: int
    safety: float  # THR's threshold, or the others' safety factor
    like_cloudsim: bool = False


@lean_kernel
def is_too_busy(detector: Detector, utilisation: Floats, room: Floats) -> bool:
    """``utilisation`` is oldest first."""
    now = utilisation[-1]
    if detector.kind == THR:
        return bool(now > detector.safety + SLACK)
    if len(utilisation) < (_REGRESSION_SAMPLES if detector.kind == LR else _LEAST_SAMPLES):
        return bool(now > FALLBACK_THRESHOLD + SLACK)
    if detector.kind == LR:
        return detector.safety * _next_on_line(utilisation[-_REGRESSION_SAMPLES:]) >= 1 - SLACK
    if now > 1 + SLACK:
        return True
    if now + detector.safety * _range(utilisation) <= 1:  # either spread is within the range
        return False
    count = len(utilisation)
    allowed = (1 - now + SLACK) / detector.safety
    for index in range(len(room)):
        room[index] = utilisation[index] if index < count else np.inf
    if detector.kind == MAD:
        median = _ranked(room, (count - 1) / 2)
        for index in range(len(room)):
            room[index] = abs(room[index] - median)
        return _ranked_exceeds(room, (count - 1) / 2, allowed)
    low = 0.25 * (count - 1)
    high = 0.75 * (count - 1)
    if detector.like_cloudsim:  # the samples whose ranks are nearest
        low = (count + 3) // 4 - 1
        high = (3 * count + 5) // 4 - 1
    return _ranked_exceeds(room, high, _ranked(room, low) + allowed)


def linear_test(detector: Detector, recent: Floats) -> tuple[Floats, float]:
    """A test load for each VM of ``recent[slots, vms]``, and a share of a host's cores.

    A host whose VMs' test loads add up to more than that is too busy. It is far quicker to check.
    """
    if detector.kind == LR and len(recent) >= _REGRESSION_SAMPLES and detector.safety:
        weights = [_next_on_line(row) for row in np.eye(_REGRESSION_SAMPLES)]
        forecasts = np.einsum("t,tv->v", weights, recent[-_REGRESSION_SAMPLES:])
        return forecasts, 1 / detector.safety + 2 * SLACK
    return recent[-1].copy(), (detector.safety if detector.kind == THR else 1) + 2 * SLACK


@lean_kernel
def _next_on_line(samples: Floats) -> float:
    """The next value of the least-squares line."""
    middle = (len(samples) - 1) / 2
    total = product = square = 0.0
    for time, sample in enumerate(samples):
        total += sample
        product += (time - middle) * sample
        square += (time - middle) ** 2
    return total / len(samples) + product / square * (middle + 1)


@lean_kernel
def _range(values: Floats) -> float:
    low = np.inf
    high = -np.inf
    for value in values:
        low = min(low, value)
        high = max(high, value)
    return high - low


@lean_kernel
def _ranked_exceeds(values: Floats, position: float, limit: float) -> bool:
    """Whether ``_ranked`` is above the limit. One count nearly always tells."""
    within = _count_below(values, limit)
    return within <= position if within != int(position) + 1 else _ranked(values, position) > limit


@lean_kernel
def _ranked(values: Floats, position: float) -> float:
    """The value at this position of their sorted order, interpolated, and without sorting them.

    Each value that may still be the one below the position has its rank counted. That has no
    branches, and rules out half of the others on average.
    """
    below = int(position)
    low = -np.inf
    high = np.inf
    for index in range(len(values)):
        if (values[index] > low) & (values[index] < high):
            is_low = _count_below(values, values[index]) <= below
            low, high = (values[index], high) if is_low else (low, values[index])
    is_tied = _count_below(values, high) > below + 1
    return float(low if is_tied else low + (position - below) * (high - low))


@lean_kernel
def _count_below(values: Floats, limit: float) -> int:
    count = 0
    for index in range(len(values)):
        count += values[index] < limit
    return count
