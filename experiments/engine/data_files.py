"""The data files that users' code reads, such as weights, and their digests.

Python's audit events show every file that is opened through Python. They do not show one that a
compiled library opens by itself, as HDF5 and ONNX Runtime do.

The audit hook is added when a user's code first runs in a cell. Python cannot remove it, but it
does nothing outside cells.
"""

import functools
import hashlib
import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from pathlib import Path
from typing import Any

from .tracebacks import is_in_a_library

_CODE_SUFFIXES = (".py", ".pyc", ".nbi", ".nbc")  # the last two are Numba's cache
_SYSTEM_FOLDERS = ("/proc", "/sys", "/etc", "/usr/share")
_WRITING_AFRESH = os.O_WRONLY | os.O_CREAT | os.O_TRUNC


@contextmanager
def watching_data_files() -> Iterator[dict[str, str]]:
    """The digest of each file that this thread reads in the block, by the name it was given."""
    _listen_to_python()
    watch = _Watch()
    token = _WATCH.set(watch)
    try:
        yield watch.digests
    finally:
        _WATCH.reset(token)


def digest_of_file(name: str) -> str | None:
    """None if there is no such file, or it cannot be read."""
    try:
        if not Path(name).is_file():  # reading a pipe would use it up
            return None
        with Path(name).open("rb") as file:
            return hashlib.file_digest(file, "sha256").hexdigest()
    except (OSError, ValueError):
        return None


class _Watch:
    def __init__(self) -> None:
        self.digests: dict[str, str] = {}
        self._seen: set[str] = set()

    def note(self, name: str, flags: int) -> None:
        """Only the first opening counts: a file that the policy has just written is no input."""
        if name in self._seen:
            return
        self._seen.add(name)  # before we open it ourselves
        if flags & _WRITING_AFRESH or not _is_data(Path(name).absolute()):
            return
        digest = digest_of_file(name)
        if digest is not None:
            self.digests[name] = digest


_WATCH: ContextVar[_Watch | None] = ContextVar("watch on data files", default=None)


@functools.cache
def _listen_to_python() -> None:
    """Python cannot remove such a hook. It does nothing outside ``watching_data_files``."""
    is_in_a_library(Path())  # its first call imports a module, which must not happen in the hook
    sys.addaudithook(_on_audit_event)


def _on_audit_event(event: str, arguments: tuple[Any, ...]) -> None:
    if event != "open":
        return
    watch = _WATCH.get()
    file, _, flags = arguments
    if watch is not None and isinstance(file, str | bytes | os.PathLike):
        watch.note(os.fsdecode(file), flags)


def _is_data(path: Path) -> bool:
    if path.suffix in _CODE_SUFFIXES or is_in_a_library(path):
        return False
    return not any(path.is_relative_to(folder) for folder in _SYSTEM_FOLDERS)
