"""The interquartile mean of runs' scores, with a stratified bootstrap interval.

The method is that of Agarwal et al., "Deep Reinforcement Learning at the Edge of the Statistical
Precipice", NeurIPS 2021. If the rungs have unequal numbers of runs, each rung still counts equally.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from madvm_env.arrays import Floats

_RESAMPLES = 10_000


class Estimate(NamedTuple):
    """The 95% interval is NaN if no rung has more than one run."""

    score: float
    low: float
    high: float


def estimate(scores_by_rung: Sequence[Floats]) -> Estimate:
    """From the scores of one method's runs, with an array for each rung."""
    score = float(interquartile_mean(scores_by_rung))
    if all(len(scores) == 1 for scores in scores_by_rung):
        return Estimate(score, math.nan, math.nan)
    rng = np.random.default_rng(0)
    resampled = []
    for scores in scores_by_rung:
        resampled.append(rng.choice(np.sort(scores), (_RESAMPLES, len(scores))))
    low, high = np.percentile(interquartile_mean(resampled), [2.5, 97.5])
    return Estimate(score, float(low), float(high))


def interquartile_mean(scores_by_rung: Sequence[Floats]) -> Floats:
    """The mean without the lowest and the highest quarter, rounded down, of ``[..., runs]``.

    Each run counts as often as it takes to give all rungs the same number.
    """
    counts = [scores.shape[-1] for scores in scores_by_rung]
    common_count = math.lcm(*counts)
    weights = np.repeat([common_count // count for count in counts], counts)
    total = int(weights.sum())

    scores = np.concatenate(scores_by_rung, axis=-1)
    order = np.argsort(scores, axis=-1)
    # In that order, the copies of each run fill a stretch. Its part within the middle is kept.
    ends = np.cumsum(weights[order], axis=-1)
    starts = ends - weights[order]
    first = total // 4
    last = total - first
    kept = ends.clip(first, last) - starts.clip(first, last)
    return np.asarray(np.average(np.take_along_axis(scores, order, -1), -1, kept))
