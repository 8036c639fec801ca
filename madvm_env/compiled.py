"""``@kernel``: Numba compilation with a disk cache that cannot go stale or stop a program."""

import functools
import hashlib
import inspect
import os
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
import numpy as np
import platformdirs

Function = TypeVar("Function", bound=Callable[..., Any])

_CACHE_ROOT = Path(numba.config.CACHE_DIR or platformdirs.user_cache_dir("madvm-env")) / "kernels"


def kernel(function: Function) -> Function:
    """Compile ``function`` on its first call, and keep the machine code for later processes.

    Numba checks only a function's own file for changes, so an edit to the cost model would leave
    the old model alive in every policy that calls it. The cache folder is therefore named after
    the source and constants of the function's module, and of all that it takes kernels from.
    """
    options = {"error_model": "numpy", "nogil": True}
    users_folder = numba.config.CACHE_DIR
    try:
        folder = _CACHE_ROOT / _source_digest(function)
        folder.mkdir(parents=True, exist_ok=True)
        numba.config.CACHE_DIR = str(folder)
        return cast(Function, numba.njit(function, cache=os.access(folder, os.W_OK), **options))
    except (OSError, RuntimeError):  # nowhere to write: compile in every process instead
        return cast(Function, numba.njit(function, **options))
    finally:
        numba.config.CACHE_DIR = users_folder


def _source_digest(function: Callable[..., Any]) -> str:
    sources: dict[str, bytes] = {}
    pending = [function]
    while pending:
        current = pending.pop()
        if current.__module__ not in sources:
            names = list(current.__globals__.values())
            constants = [each for each in names if isinstance(each, int | float | np.dtype)]
            source = _file_digest(inspect.getfile(current))
            sources[current.__module__] = source + repr(constants).encode()
            pending += [each.py_func for each in names if numba.extending.is_jitted(each)]
    return hashlib.sha256(b"".join(sorted(sources.values()))).hexdigest()[:16]


@functools.cache
def _file_digest(path: str) -> bytes:
    return hashlib.sha256(Path(path).read_bytes()).digest()
