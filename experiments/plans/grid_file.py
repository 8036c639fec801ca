"""Grids as users write them: in a TOML file, or after ``--vary``."""

import contextlib
import math
from collections.abc import Iterable
from dataclasses import fields
from pathlib import Path
from typing import Any

from madvm_env import SettingError
from madvm_env.errors import check_count, check_names, check_switch
from madvm_env.presets import TABLES, read_toml, relative_to
from madvm_env.traces.named.catalog import with_each_day

from ..inputs.options import parse_value, split_values
from ..inputs.policy_spec import PolicySpec
from ..inputs.settings import FLAG_OF_SETTING, Setup
from .grid import Grid

GRID_FORMAT = 1
_FLAGS = tuple(each.name for each in fields(Setup))
_KEYS = ("format", "policies", "traces", "average_traces", "seeds", "settings", "vary")
_TEXTS = ("preset", "scenario", *(name for name, kind in FLAG_OF_SETTING.items() if kind is str))


def read_grid(path: Path) -> Grid:
    """Paths in the file are relative to the file."""
    if not path.is_file():
        raise SettingError(f"There is no sweep file {str(path)!r}. Check the path.")
    content = read_toml(path)
    try:
        return _as_grid(content, path.parent)
    except SettingError as error:
        raise SettingError(f"{path}: {error}") from None


def parse_vary(texts: Iterable[str]) -> dict[str, list[Any]]:
    """Read ``n_vms=100,200`` and its like."""
    return {
        name: [_as_setting(name, _parse_word(name, word), Path()) for word in words]
        for name, words in split_values(texts).items()
    }


def join_settings(fixed: dict[str, Any], *varied: dict[str, list[Any]]) -> dict[str, list[Any]]:
    """The values of each setting, which only one of the arguments may name."""
    joined = {name: [value] for name, value in fixed.items()}
    for name, values in (item for each in varied for item in each.items()):
        if name in joined:
            raise SettingError(f"{name} is given twice. Either fix it or list its values, once.")
        joined[name] = with_each_day(values) if name == "trace" else values
    return joined


def _as_grid(content: dict[str, Any], folder: Path) -> Grid:
    version = content.get("format", GRID_FORMAT)
    if version != GRID_FORMAT:
        raise SettingError(f"It has sweep format {version!r}. Upgrade madvm-env to run it.")
    for key in content:
        if key in _FLAGS and key != "trace":
            raise SettingError(f"Put {key} under [settings], or list its values under [vary].")
    check_names("key", content, _KEYS)
    varied = {name: _as_list(values) for name, values in _table(content, "vary").items()}
    traces = {"trace": _as_list(content["traces"])} if "traces" in content else {}
    settings = {
        name: [_as_setting(name, value, folder) for value in values]
        for name, values in join_settings(_table(content, "settings"), traces, varied).items()
    }
    with contextlib.chdir(folder):
        labels = _as_list(content.get("policies", []))
        policies = [PolicySpec.parse(_as_text("Each of policies", label)) for label in labels]
    average_traces = check_switch("average_traces", content.get("average_traces", False))
    return Grid(policies, settings, _as_seeds(content.get("seeds", 1)), average_traces)


def _table(content: dict[str, Any], name: str) -> dict[str, Any]:
    table = content.get(name, {})
    if not isinstance(table, dict):
        raise SettingError(f"{name} must be a table: write [{name}] above its lines.")
    for key in table:
        if key in _KEYS:
            raise SettingError(
                f"{key} does not belong under [{name}]. Move it to the top of the file."
            )
    if name == "settings":  # those under [vary] may be the policies' options
        check_names("key in [settings]:", table, _FLAGS)
    return table


def _as_setting(name: str, value: Any, folder: Path) -> Any:
    """The value as ``Setup`` takes it. Numbers and switches are checked when it is built."""
    if isinstance(value, list):
        raise SettingError(f"{name} takes one value at a time. List several under [vary].")
    if name == "trace_options":
        if not isinstance(value, dict):
            raise SettingError('trace_options must be a TOML table, such as {unit = "percent"}.')
        return tuple(f"{key}={each!r}" for key, each in value.items())
    if name not in _TEXTS or value is None:
        return relative_to(folder, name, value)
    return relative_to(folder, name, _as_text(name, value))


def _as_seeds(seeds: object) -> list[int]:
    if isinstance(seeds, list):
        return [check_count("Each of seeds", seed, 0) for seed in seeds]
    return list(range(check_count("seeds", seeds)))


def _as_text(name: str, value: object) -> str:
    if not (isinstance(value, str) and value.strip()):
        raise SettingError(f"{name} must be a name or a path in quotes, not {value!r}.")
    return value.strip()


def _as_list(value: object) -> list[Any]:
    return value if isinstance(value, list) else [value]


def _parse_word(name: str, word: str) -> Any:
    is_left_out = name in ("extra_cost", *TABLES) and word.lower() == "none"
    if name in _TEXTS and not is_left_out:
        return word
    return math.inf if word == "inf" else parse_value(word)
