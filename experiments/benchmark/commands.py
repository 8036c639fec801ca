"""Whole programs in new processes, with the compiled code cached and with nothing cached."""

import os
import subprocess
import sys
import tempfile
from collections.abc import Iterator

from madvm_env.registration import PRESETS, VIEWS

from .measure import Row, side_by_side
from .timed_episode import paper_trace

_COMMAND = ("-m", "madvm_env.experiments.cli")
_CLOUD_COMPARISON = ("compare", "--preset", "MadVM-Cloud-v0")
_FIRST_STEP = """
import gymnasium, madvm_env
env = gymnasium.make({env_id!r}, **{settings!r})
observation, _ = env.reset(seed=0)
env.step(env.action_space.sample())
"""
_COLD_TARGETS = {"MadVM-v0": 3, "MadVM-Cloud-v0": 5, "MadVM-Pick-v0 on cloud": 7}


def run(quick: bool) -> Iterator[Row]:
    rounds = 1 if quick else 3
    (time,) = side_by_side(lambda: _python(None, *_COMMAND, "--help"), rounds=rounds)
    yield Row("madvm --help", time, "s", at_most=0.5)

    for name, program in _first_steps().items():
        cold, warm = _cold_and_warm(rounds, "-c", program)
        what = f"import, make and a step of {name}: nothing cached, against cached"
        yield Row(what, cold, "s", warm, _COLD_TARGETS.get(name))

    with tempfile.TemporaryDirectory() as out:
        comparison = ("compare", "--trace", paper_trace())
        cold, warm = _cold_and_warm(rounds, *_COMMAND, *comparison, "--out", out)
        what = f"madvm {' '.join(comparison)}: nothing cached, against cached"
        yield Row(what, cold, "s", warm, at_most=3)
        yield Row(f"madvm {' '.join(comparison)}", warm, "s", at_most=15)

        cold, warm = _cold_and_warm(rounds, *_COMMAND, *_CLOUD_COMPARISON, "--out", out)
        what = f"madvm {' '.join(_CLOUD_COMPARISON)}: nothing cached, against cached"
        yield Row(what, cold, "s", warm, at_most=2.5)


def _first_steps() -> dict[str, str]:
    """A program for every id, and for the heaviest view on the heaviest model."""
    programs = {}
    for env_id in (*PRESETS, *VIEWS):
        needs_real_trace = PRESETS.get(env_id) == "cloudsim"
        settings = {"trace": "synthetic"} if needs_real_trace else {}
        programs[env_id] = _FIRST_STEP.format(env_id=env_id, settings=settings)
    programs["MadVM-Pick-v0 on cloud"] = _FIRST_STEP.format(
        env_id="MadVM-Pick-v0", settings={"scenario": "cloud"}
    )
    return programs


def _cold_and_warm(rounds: int, *arguments: str) -> list[float]:
    def cold() -> None:
        with tempfile.TemporaryDirectory() as cache:
            _python(cache, *arguments)

    return side_by_side(cold, lambda: _python(None, *arguments), rounds=rounds)


def _python(cache: str | None, *arguments: str) -> None:
    environment = os.environ | ({"NUMBA_CACHE_DIR": cache} if cache else {})
    subprocess.run([sys.executable, *arguments], check=True, capture_output=True, env=environment)
