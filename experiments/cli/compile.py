"""``madvm compile``."""

import multiprocessing
import os
import signal
from concurrent.futures import ProcessPoolExecutor, as_completed
from dataclasses import dataclass

from madvm_env import SettingError
from madvm_env.compiled import cache
from madvm_env.errors import check_count

from ..warm_up import warm_ups
from .terminal import parse_flags, progress_bars, say


@dataclass(frozen=True)
class Compile:
    """Compile every id and built-in policy now, so that later programs start at once.

    The code goes to your user cache folder, or to NUMBA_CACHE_DIR. It is for this kind of
    processor. To fill a container for any kind, set NUMBA_CPU_NAME=generic here and when it runs.
    """

    workers: int | None = None
    """The processes to use. Default: one for each core, and at most 8."""

    def run(self) -> int:
        workers = min(os.cpu_count() or 1, 8)
        if self.workers is not None:
            workers = check_count("--workers", self.workers)
        _check_writable()
        for name, reason in _warm_up_all(workers).items():
            say(f"Left out {name}: {reason}")
        say(f"The compiled code is in {cache.FOLDER}")
        return 0


def parse(argv: list[str]) -> Compile:
    return parse_flags(Compile, "compile", argv)


def _check_writable() -> None:
    if not cache.is_writable():
        raise SettingError(
            f"Cannot write to {cache.FOLDER}. Set NUMBA_CACHE_DIR to a folder of your own."
        )


def _warm_up_all(workers: int) -> dict[str, str]:
    """Returns why some cannot run here, as for lack of an extra."""
    refusals = {}
    pool = ProcessPoolExecutor(
        workers,
        multiprocessing.get_context("spawn"),
        initializer=signal.signal,
        initargs=(signal.SIGINT, signal.SIG_IGN),  # only this process handles Ctrl-C
    )
    try:
        names = {pool.submit(call): name for name, call in warm_ups().items()}
        with progress_bars() as bars:
            for done in bars.track(as_completed(names), len(names), description="Compiling"):
                try:
                    done.result()
                except SettingError as error:
                    refusals[names[done]] = str(error)
    finally:
        pool.shutdown(cancel_futures=True)
    return refusals
