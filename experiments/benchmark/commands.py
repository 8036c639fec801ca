"""Whole programs in new processes, with the compiled code cached and with nothing cached."""

import os
import subprocess
import sys
import tempfile
from collections.abc import Iterator

from .measure import Row, side_by_side
from .timed_episode import paper_trace

_COMMAND = ("-m", "madvm_env.experiments.cli")
_FIRST_STEP = """
import gymnasium, madvm_env
env = gymnasium.make("MadVM-v0")
env.step(env.reset(seed=0)[0]["placement"])
"""


def run(quick: bool) -> Iterator[Row]:
    rounds, trace = 1 if quick else 3, paper_trace()
    (time,) = side_by_side(lambda: _python(None, *_COMMAND, "--help"), rounds=rounds)
    yield Row("madvm --help", time, "s", at_most=0.5)
    cold, warm = _cold_and_warm(rounds, "-c", _FIRST_STEP)
    yield Row("import, gym.make and a step: nothing cached, against cached", cold, "s", warm, 3)
    with tempfile.TemporaryDirectory() as out:
        compare = (*_COMMAND, "compare", "--trace", trace, "--out", out)
        cold, warm = _cold_and_warm(rounds, *compare)
        what = f"madvm compare --trace {trace}"
        yield Row(f"{what}, nothing cached", cold, "s")
        yield Row(what, warm, "s", at_most=15)


def _cold_and_warm(rounds: int, *arguments: str) -> list[float]:
    def cold() -> None:
        with tempfile.TemporaryDirectory() as cache:
            _python(cache, *arguments)

    return side_by_side(cold, lambda: _python(None, *arguments), rounds=rounds)


def _python(cache: str | None, *arguments: str) -> None:
    environment = os.environ | ({"NUMBA_CACHE_DIR": cache} if cache else {})
    subprocess.run([sys.executable, *arguments], check=True, capture_output=True, env=environment)
