"""Whole episodes of the baselines."""

import functools
from collections.abc import Iterator

import gymnasium

from ..evaluation import evaluate
from .measure import Row, side_by_side
from .timed_episode import paper_trace

_CLOUDSIM_SECONDS = {"thr-mmt": 28, "mad-mmt": 46, "iqr-mmt": 40, "lr-mmt": 32}
"""CloudSim 4.0's processor time for the same day, on the machine of docs/speed.md."""


def run(quick: bool) -> Iterator[Row]:
    trace = paper_trace()
    paper = gymnasium.make("MadVM-v0", trace=trace)
    stand_in = None if trace == "planetlab" else trace
    cloudsim = gymnasium.make("MadVM-CloudSim-v0", trace=stand_in, episode_slots=287)
    episodes = [(name, paper, "the paper's set-up", 5.0) for name in ("compvm", "cloudscale")]
    for name, seconds in _CLOUDSIM_SECONDS.items():
        share = 1 / 10 if name == "thr-mmt" else 1 / 4
        episodes.append((name, cloudsim, "a CloudSim day", share * seconds))
    for name, env, where, limit in episodes:
        (time,) = side_by_side(functools.partial(evaluate, name, env), rounds=1 if quick else 3)
        yield Row(f"{name} on {where} ({trace})", time, "s", at_most=limit)
