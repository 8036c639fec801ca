"""``@kernel``: Numba compilation with a disk cache that cannot go stale or stop a program."""

import functools
import gc
import hashlib
import inspect
import os
import re
import shutil
import time
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
import numpy as np
import platformdirs
from numba.core.caching import FunctionCache
from numba.extending import overload

Function = TypeVar("Function", bound=Callable[..., Any])

UNUSED_DAYS = 30
"""A cache folder that no process has used for this long is deleted."""

DISPATCHERS: dict[object, Callable[[], Any]] = {}
"""For each kernel, what gives Numba's own object."""

ON_COMPILING: list[Callable[[], object]] = []
"""Called whenever a kernel is not in the cache, so that the command can say why it waits."""

COMPILING_SECONDS = [0.0]
"""How long this process has compiled and loaded kernels, which is no part of a decision's time."""

_CACHE_ROOT = Path(numba.config.CACHE_DIR or platformdirs.user_cache_dir("madvm-env")) / "kernels"
_OUR_FOLDER = re.compile(r"[0-9a-f]{16}(-[0-9a-f]{16})?")


def kernel(function: Function) -> Function:
    """Compile ``function`` on its first call, and keep the machine code for later processes."""
    return _kernel(function, counts_references=True)


def lean_kernel(function: Function) -> Function:
    """A ``kernel`` that neither makes an array nor gets a new one from another.

    It need not count references to its arguments, which in a small function is most of the work.
    """
    return _kernel(function, counts_references=False)


def _kernel(function: Function, counts_references: bool) -> Function:
    if numba.config.DISABLE_JIT:
        return function

    options = {"error_model": "numpy", "_nrt": counts_references}

    @functools.cache
    def dispatcher() -> Any:
        compiled = numba.njit(function, nogil=True, no_cfunc_wrapper=True, **options)
        compiled._cache = _Cache(function)  # Numba has no public way to survive a bad cache
        compiled.compile = _without_collecting(compiled.compile)
        return compiled

    @functools.wraps(function)
    def from_python(*arguments: Any, **keywords: Any) -> Any:
        return dispatcher()(*arguments, **keywords)

    # Within another kernel it needs no entry from Python, which takes as long to compile.
    overload(from_python, jit_options=options, strict=False)(lambda *_: function)
    DISPATCHERS[from_python] = dispatcher
    return cast(Function, from_python)


def _without_collecting(compile_for: Callable[[Any], Any]) -> Callable[[Any], Any]:
    """Compiling makes so many objects that garbage collection would take a fifth of its time."""

    def call(signature: Any) -> Any:
        was_enabled = gc.isenabled()
        gc.disable()
        started = time.perf_counter()
        try:
            return compile_for(signature)
        finally:
            COMPILING_SECONDS[0] += time.perf_counter() - started
            if was_enabled:
                gc.enable()

    return call


def with_fixed_types(compiled: Function) -> Function:
    """A kernel without Numba's look at the types of its arguments, which takes microseconds.

    The first call fixes them. The caller must then keep every dtype and layout the same.
    """
    if compiled not in DISPATCHERS:
        return compiled
    dispatcher, entry = DISPATCHERS[compiled](), None

    def call(*arguments: Any) -> Any:
        nonlocal entry
        entry = entry or dispatcher.compile(tuple(map(numba.typeof, arguments)))
        return entry(*arguments)

    return cast(Function, call)


class _Cache:
    """Numba's cache of one kernel, in which whatever goes wrong only means compiling again.

    Numba checks only a function's own file for changes, so an edit to the cost model would leave
    the old model alive in every policy that calls it. The folder is therefore named after the
    source and constants of the function's module, and of all that it takes kernels from.
    """

    def __init__(self, function: Callable[..., Any]) -> None:
        self._function = function
        self._file = _digest(os.fsencode(inspect.getfile(function)))
        self._folder = _CACHE_ROOT / f"{self._file}-{_source_digest(function)}"
        self.cache_path = str(self._folder)

    def load_overload(self, signature: Any, context: Any) -> Any:
        try:
            found = self._numbas.load_overload(signature, context)
        except Exception:  # a cut file fails in many ways
            self.flush()
            found = None
        with suppress(OSError):
            os.utime(self._folder)
        # After a failed or raced write, the index can point to the code for other arguments.
        if found and tuple(found.signature.args) == tuple(signature):
            return found
        for listener in ON_COMPILING:
            listener()
        return None

    def save_overload(self, signature: Any, result: Any) -> None:
        with suppress(Exception):
            _prune(self._folder)
            self._numbas.save_overload(signature, result)

    def flush(self) -> None:
        with suppress(Exception):
            self._numbas.flush()

    @functools.cached_property
    def _numbas(self) -> Any:
        self._folder.mkdir(parents=True, exist_ok=True)
        users_folder, numba.config.CACHE_DIR = numba.config.CACHE_DIR, self.cache_path
        try:
            cache = FunctionCache(self._function)
        finally:
            numba.config.CACHE_DIR = users_folder
        if not Path(cache.cache_path).is_relative_to(self._folder):
            cache.disable()  # Numba's second choice of folder could go stale
        return cache


@functools.cache
def _prune(current: Path) -> None:
    """Delete the folders of this file's earlier versions, and those that are long unused."""
    same_file = current.name.partition("-")[0] + "-"
    for folder in current.parent.iterdir():
        with suppress(OSError):  # another process may be pruning too
            unused = time.time() - folder.stat().st_mtime > UNUSED_DAYS * 86_400
            stale = unused or folder.name.startswith(same_file)
            if stale and folder != current and _OUR_FOLDER.fullmatch(folder.name):
                shutil.rmtree(folder)


def _source_digest(function: Callable[..., Any]) -> str:
    sources: dict[str, bytes] = {}
    pending = [function]
    while pending:
        current = pending.pop()
        if current.__module__ not in sources:
            names = list(current.__globals__.values())
            constants = [each for each in names if isinstance(each, int | float | np.dtype)]
            tuples = [each for each in names if isinstance(each, type) and issubclass(each, tuple)]
            layouts = [getattr(each, "_fields", ()) for each in tuples]
            source = _file_digest(inspect.getfile(current))
            sources[current.__module__] = source + repr((constants, layouts)).encode()
            pending += [
                inspect.unwrap(f) for f in names if inspect.isfunction(f) and f in DISPATCHERS
            ]
    return _digest(b"".join(sorted(sources.values())))


@functools.cache
def _file_digest(path: str) -> bytes:
    with suppress(OSError):
        return hashlib.sha256(Path(path).read_bytes()).digest()
    return os.urandom(32)  # without its source, no cached code can be trusted


def _digest(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()[:16]
