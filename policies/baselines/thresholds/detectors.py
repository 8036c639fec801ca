"""Whether a host counts as overloaded, from its utilisation over the last slots."""

from typing import NamedTuple

import numpy as np

from madvm_env.arrays import Floats
from madvm_env.compiled import kernel
from madvm_env.model.cost import SLACK

THR, MAD, IQR, LR = range(4)
WINDOW = 30
FALLBACK_THRESHOLD = 0.7  # with too little history
_LEAST_SAMPLES = 12
_REGRESSION_SAMPLES = 10


class Detector(NamedTuple):
    kind: int
    safety: float  # THR's threshold, or the others' safety factor
    like_cloudsim: bool = False


@kernel
def is_too_busy(detector: Detector, utilisation: Floats, ordered: Floats) -> bool:
    """``utilisation`` is oldest first. ``ordered`` is room for a sorted copy of it."""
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
    _sort_into(utilisation, ordered)
    if detector.kind == IQR and detector.like_cloudsim:
        spread = _order_statistic(ordered, 0.75) - _order_statistic(ordered, 0.25)
    elif detector.kind == IQR:
        spread = _quantile(ordered, 0.75) - _quantile(ordered, 0.25)
    else:
        spread = _median_deviation(ordered)
    return bool(now > 1 - detector.safety * spread + SLACK)


@kernel
def _next_on_line(samples: Floats) -> float:
    """The next value of the least-squares line."""
    middle = (len(samples) - 1) / 2
    total = product = square = 0.0
    for time, sample in enumerate(samples):
        total += sample
        product += (time - middle) * sample
        square += (time - middle) ** 2
    return total / len(samples) + product / square * (middle + 1)


@kernel
def _range(values: Floats) -> float:
    low, high = np.inf, -np.inf
    for value in values:
        low, high = min(low, value), max(high, value)
    return high - low


@kernel
def _quantile(ordered: Floats, share: float) -> float:
    position = share * (len(ordered) - 1)
    below = int(position)
    return float(ordered[below] + (position - below) * (ordered[below + 1] - ordered[below]))


@kernel
def _order_statistic(ordered: Floats, share: float) -> float:
    """The sample whose rank is nearest to ``share`` of one more than their number."""
    return float(ordered[int(share * (len(ordered) + 1) + 0.5) - 1])


@kernel
def _median_deviation(ordered: Floats) -> float:
    """Walk outwards from the median, always to the nearer value, until half are passed."""
    median = _quantile(ordered, 0.5)
    above = len(ordered) // 2
    below, previous, latest = above - 1, 0.0, 0.0
    for _ in range(len(ordered) // 2 + 1):
        down = median - ordered[below] if below >= 0 else np.inf
        up = ordered[above] - median if above < len(ordered) else np.inf
        previous, latest = latest, min(down, up)
        below, above = below - (down < up), above + (down >= up)
    return latest if len(ordered) % 2 else (previous + latest) / 2


@kernel
def _sort_into(values: Floats, ordered: Floats) -> None:
    """By counting smaller values: it has no branches, so at this length it is the quickest."""
    ordered[:] = -np.inf
    for value in values:
        rank = 0
        for index in range(len(values)):
            rank += values[index] < value
        ordered[rank] = value
    for rank in range(1, len(ordered)):  # equal values left gaps
        ordered[rank] = max(ordered[rank], ordered[rank - 1])
