"""Writing results: never half-written, never over an earlier run, and text stays text."""

import itertools
import json
import re
from collections.abc import Callable, Iterator
from datetime import datetime
from pathlib import Path
from typing import Any

import pandas as pd

from madvm_env.common.whole_files import WriteError, atomic_path, write_bytes

_FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r")
_NUMBER = re.compile(r"(\d+\.?\d*|\.\d+)(e[+-]?\d+)?", re.IGNORECASE)
_ESCAPE = "'"
# From version 3.1, pandas always reads floats exactly, and deprecates the option.
_PANDAS = tuple(map(int, pd.__version__.split(".")[:2]))
_EXACT_FLOATS = {"float_precision": "round_trip"} if _PANDAS < (3, 1) else {}


def safe_name(text: str) -> str:
    """``text`` as one harmless part of a path."""
    return re.sub(r"[^\w.=-]+", "_", text).strip("._-")[:80] or "unnamed"


def safe_names(texts: list[str]) -> dict[str, str]:
    """``safe_name`` of each text, numbered where two would collide, even ignoring case."""
    names: dict[str, str] = {}
    for text in dict.fromkeys(texts):
        taken = {name.casefold() for name in names.values()}
        names[text] = next(n for n in _numbered(safe_name(text)) if n.casefold() not in taken)
    return names


def new_folder(parent: Path, name: str) -> Path:
    """Create a folder in ``parent``, named after the time and ``name``, that did not exist."""
    names = _numbered(f"{datetime.now():%Y%m%d-%H%M%S}-{safe_name(name)}")
    while True:
        folder = parent / next(names)
        try:
            folder.mkdir(parents=True)
        except OSError as error:
            if folder.exists():
                continue
            raise WriteError(folder, error) from error
        return folder


def write_text(path: Path, text: str) -> None:
    write_bytes(path, text.encode(errors="backslashreplace"))


def write_json(path: Path, content: Any) -> None:
    write_text(path, json.dumps(content, indent=2, ensure_ascii=False, default=str) + "\n")


def write_csv(frame: pd.DataFrame, path: Path) -> None:
    """Write without the index. Text gets an apostrophe if it looks like a formula or a number."""
    with atomic_path(path) as partial:
        _map_text(frame, _escape).to_csv(partial, index=False, errors="backslashreplace")


def read_csv(path: Path, *texts: str) -> pd.DataFrame:
    """Undo ``write_csv``. The columns ``texts`` stay text, even without an apostrophe."""
    table = pd.read_csv(
        path,
        dtype=dict.fromkeys(texts, str),
        keep_default_na=False,
        na_values=[""],
        **_EXACT_FLOATS,
    )
    return _map_text(table, _unescape)


def _map_text(frame: pd.DataFrame, change: Callable[[object], object]) -> pd.DataFrame:
    texts = frame.select_dtypes(exclude=["number", "bool"]).columns
    return frame.assign(**{name: frame[name].map(change) for name in texts}).rename(columns=change)


def _unescape(cell: object) -> object:
    return cell.removeprefix(_ESCAPE) if isinstance(cell, str) else cell


def _escape(cell: object) -> object:
    if not isinstance(cell, str):
        return cell
    risky = cell.lstrip(" ").startswith((*_FORMULA_STARTS, _ESCAPE)) or _NUMBER.fullmatch(cell)
    return f"{_ESCAPE}{cell}" if risky else cell


def _numbered(name: str) -> Iterator[str]:
    yield name
    yield from (f"{name}-{number}" for number in itertools.count(2))
