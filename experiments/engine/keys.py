"""A cell's key: a digest of everything that can change its result."""

import functools
import hashlib
import pickle
import platform
from collections.abc import Callable, Mapping, Sequence
from dataclasses import fields, is_dataclass
from importlib import metadata
from pathlib import PurePath

from madvm_env.traces import Trace
from madvm_env.traces.trace import full_digest

from ..inputs.in_memory import InMemory
from .cell import Cell
from .source import code_digest

_LIBRARIES = (
    "madvm-env",
    "gymnasium",
    "highspy",
    "numba",
    "numpy",
    "pandas",
    "scipy",
    "stable-baselines3",
    "sb3-contrib",
    "torch",
)


def cell_keys(cells: Sequence[Cell]) -> list[str]:
    """Every field of a cell counts, however deep, so a new setting cannot be forgotten here."""
    libraries = software()
    trace_digest = functools.cache(full_digest)
    return [_digest(repr((libraries, _spell_out(cell, trace_digest))).encode()) for cell in cells]


def digest_of(inputs: object) -> str:
    """Like a cell's key, for anything that is made of cells, policies and plain data."""
    spelt = _spell_out(inputs, functools.cache(full_digest))
    return _digest(repr((software(), spelt)).encode())


def versions() -> dict[str, str]:
    """The versions of all software that affects the results, as folders record them."""
    installed = {name: version for name, version in software().items() if version}
    return {"python": platform.python_version()} | installed


def software() -> dict[str, str | None]:
    """What computes the results: our source, and the libraries' versions."""
    return {"source": code_digest()} | {name: _version(name) for name in _LIBRARIES}


def _spell_out(value: object, trace_digest: Callable[[Trace], str]) -> object:
    """``value`` as plain data whose ``repr`` is complete, and the same in every process."""
    if value is None or isinstance(value, str | int | float | PurePath):
        return value
    if isinstance(value, Trace):
        return trace_digest(value)
    if isinstance(value, InMemory):
        return value.token
    if is_dataclass(value):
        value = {each.name: getattr(value, each.name) for each in fields(value)}
    if isinstance(value, Mapping):
        value = list(value.items())
    if isinstance(value, set | frozenset):
        value = sorted(value, key=repr)
    if isinstance(value, list | tuple):
        return [_spell_out(each, trace_digest) for each in value]
    return _digest(value if isinstance(value, bytes) else pickle.dumps(value))


def _digest(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()[:32]


@functools.cache
def _version(library: str) -> str | None:
    try:
        return metadata.version(library)
    except metadata.PackageNotFoundError:
        return None
