"""A saved agent: a zip file with a card in it. The rest is Stable-Baselines3's own, or arrays.

The card, ``madvm.json``, has:

- ``format``: 1. The number also covers the rules of the views. A newer format is refused.
- ``view`` and ``algorithm``: their names. A value agent has no view, and its file has
  ``weights.npz`` in place of Stable-Baselines3's parts.
- ``normalized``: whether the file contains ``vecnormalize.pkl``.
- ``rung``: the id of the ladder's rung that it was trained on, if any.
- ``trained_on``: see ``training_record.py``.
"""

import io
import json
import pickle
import zipfile
from collections.abc import Mapping
from dataclasses import asdict, dataclass, field
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np

from madvm_env import SettingError

from ..value.network import SHAPES

AGENT_FORMAT = 1
"""It also stands for the views' rules: what an agent observes, and what its actions do."""

AGENT_FILE = "agent.zip"
_CARD_FILE = "madvm.json"
_STATISTICS_FILE = "vecnormalize.pkl"
_ARRAYS_FILE = "weights.npz"


@dataclass(frozen=True)
class Card:
    """What is known of a saved agent without running any of its code."""

    view: str | None  # None for a value agent
    algorithm: str
    trained_on: dict[str, Any] = field(default_factory=dict)
    # If so, the archive has the statistics. Release 0.1.0 left it out.
    normalized: bool | None = None
    rung: str | None = None


def agent_file(path: str | PathLike[str]) -> Path:
    """The file that a path stands for: a zip file itself, or the one in a folder."""
    path = Path(path).expanduser()
    return path if path.suffix == ".zip" and not path.is_dir() else path / AGENT_FILE


def read_archive(path: str | PathLike[str]) -> bytes:
    file = agent_file(path)
    if not file.is_file():
        raise SettingError(
            f"There is no saved agent at {str(path)!r}. Give the folder that `madvm train` or "
            f"Agent.save wrote, which holds {AGENT_FILE}."
        )
    return file.read_bytes()


def pack_archive(model: Any, card: Card, statistics: Any) -> bytes:
    # The last observations are large, and only of use as a sign that they were normalised.
    buffer = io.BytesIO()
    was_normalised = model._last_original_obs is not None
    model.save(buffer, exclude=[] if was_normalised else ["_last_obs"])
    with zipfile.ZipFile(buffer, "a") as archive:
        _write_card(archive, card)
        if card.normalized:
            archive.writestr(_STATISTICS_FILE, pickle.dumps(statistics))
    return buffer.getvalue()


def pack_arrays(arrays: Mapping[str, Any], card: Card) -> bytes:
    inner = io.BytesIO()
    np.savez(inner, **arrays)
    outer = io.BytesIO()
    with zipfile.ZipFile(outer, "w") as archive:
        _write_card(archive, card)
        archive.writestr(_ARRAYS_FILE, inner.getvalue())
    return outer.getvalue()


def read_arrays(content: bytes, name: str) -> dict[str, Any]:
    try:
        with zipfile.ZipFile(io.BytesIO(content)) as archive:
            inner = io.BytesIO(archive.read(_ARRAYS_FILE))
        with np.load(inner, allow_pickle=False) as file:
            arrays = dict(file)
        has_shapes = all(arrays[key].shape == shape for key, shape in SHAPES.items())
        is_finite = all(np.isfinite(array).all() for array in arrays.values())
    except (zipfile.BadZipFile, EOFError, KeyError, TypeError, ValueError):
        raise _damaged(name) from None
    if not (has_shapes and is_finite):
        raise _damaged(name)
    return arrays


def read_weights(content: bytes) -> bytes:
    """They are equal for the same agent, whenever it was saved."""
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        names = {"policy.pth", _ARRAYS_FILE}.intersection(archive.namelist())
        return b"".join(map(archive.read, sorted(names)))


def _damaged(name: str) -> SettingError:
    return SettingError(f"{name} is damaged, or is not a saved agent. Copy or train it again.")


def _write_card(archive: zipfile.ZipFile, card: Card) -> None:
    archive.writestr(_CARD_FILE, json.dumps({"format": AGENT_FORMAT, **asdict(card)}, indent=2))


def read_statistics(content: bytes, card: Card) -> Any:
    """What to give ``Agent`` as ``normalize``."""
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        return card.normalized and pickle.loads(archive.read(_STATISTICS_FILE))


def read_card(content: bytes, name: str) -> Card:
    try:
        with zipfile.ZipFile(io.BytesIO(content)) as archive:
            if _CARD_FILE not in archive.namelist():
                raise SettingError(
                    f"{name} does not say which view it was trained in. Load the model with "
                    "Stable-Baselines3, and save it again with Agent(model, view).save(folder). "
                    "The view may be the id of a rung."
                )
            fields = json.loads(archive.read(_CARD_FILE))
            version = fields.pop("format")
            if version != AGENT_FORMAT:
                raise SettingError(f"{name} has agent format {version}. Upgrade madvm-env.")
            if archive.testzip() is None:
                return Card(**fields)
    except (zipfile.BadZipFile, json.JSONDecodeError, AttributeError, KeyError, TypeError):
        pass
    raise _damaged(name)
