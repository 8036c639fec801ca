"""``recipe.json`` and the copies beside it: all that it takes to run a folder's cells again."""

import ast
import functools
import json
import re
import shutil
from collections.abc import Sequence
from dataclasses import asdict, is_dataclass
from pathlib import Path
from typing import Any

from madvm_env import SettingError
from madvm_env.episodes.extra_cost import FunctionInFile
from madvm_env.episodes.keywords import resolve_keywords
from madvm_env.traces import Trace, stored
from madvm_env.traces.atomic import write_bytes
from madvm_env.traces.trace import full_digest
from madvm_env.user_code import UserFile

from ..running.cells import Cell
from ..running.points import Point, Scenarios, number_scenarios
from ..running.policy_spec import PolicySpec
from ..running.saved_agents import SAVED_AGENT
from .files import write_text

RECIPE = "recipe.json"
_COPY = re.compile(r"policy-\d+|extra-cost(-\d+)?|traces/[0-9a-f]{16}\.npz")


def write_recipe(folder: Path, points: Sequence[Point]) -> None:
    """Write the recipe and the copies. Python objects cannot be stored, so they become null."""
    earlier = _copies_in(folder)
    for code in filter(Path.is_dir, earlier):
        shutil.rmtree(code)
    keeper = _Keeper(folder)
    distinct, numbers = number_scenarios(points)
    policies = {each.cell.policy.label: each.cell.policy for each in points}
    recipe: dict[str, Any] = {
        "policies": {label: keeper.policy(spec) for label, spec in policies.items()},
        "scenarios": [keeper.scenario(each) for each in distinct],
        "cells": [
            [number, point.cell.policy.label, point.cell.seed, point.columns]
            for number, point in zip(numbers, points, strict=True)
        ],
    }
    write_text(folder / RECIPE, json.dumps(recipe, default=_as_plain) + "\n")
    traces = {folder / each["trace"] for each in recipe["scenarios"] if each["trace"]}
    for trace in filter(Path.is_file, earlier - traces):
        trace.unlink()


def _copies_in(folder: Path) -> set[Path]:
    """What earlier commands copied. It must go, or it would be published with a later run."""
    paths = [*folder.glob("*"), *folder.glob("traces/*")] if (folder / RECIPE).exists() else []
    return {path for path in paths if _COPY.fullmatch(path.relative_to(folder).as_posix())}


class Recipe:
    """Read back from a folder. Only ``points`` runs the code that is kept there."""

    def __init__(self, folder: Path) -> None:
        self._folder, self._scenarios = folder, Scenarios()
        if not (path := folder / RECIPE).is_file():
            raise SettingError(
                f"{folder} has no {RECIPE}, so it cannot be run again. Folders from release 0.1.0 "
                "have none: give their command again."
            )
        try:
            self._parse(json.loads(path.read_bytes()))
        except (ValueError, SyntaxError, LookupError, TypeError, AttributeError) as error:
            raise SettingError(
                f"{path} is damaged ({type(error).__name__}: {error}). Copy it again."
            ) from None

    def _parse(self, content: Any) -> None:
        self._policies = {
            label: kept and (kept["name"], dict(ast.literal_eval(kept["options"])), kept["file"])
            for label, kept in content["policies"].items()
        }
        self._settings = [
            {key: kept[key] for key in ("keywords", "trace", "extra_cost", "sha256")}
            for kept in content["scenarios"]
        ]
        self._cells = [
            (range(len(self._settings))[number], label, seed, dict(columns))
            for number, label, seed, columns in content["cells"]
        ]
        files = {file for *_, file in filter(None, self._policies.values()) if file}
        costs = {c.rpartition(":")[0] for each in self._settings if (c := each["extra_cost"])}
        self.code = sorted(files | costs)
        self.not_kept = [label for label, each in self._policies.items() if not each]

    def points(self) -> list[Point]:
        """The points to run again, for the policies that were stored."""
        build = functools.cache(lambda number: self._build(number, with_code=True))
        specs = {label: self._spec(label, *p) for label, p in self._policies.items() if p}
        return [
            Point(Cell(build(number)[0], specs[label], seed), build(number)[1], columns)
            for number, label, seed, columns in self._cells
            if label in specs
        ]

    def scenario_of(self, seed: int) -> Any:
        """A comparison's scenario, without its extra cost. None if the demand has changed."""
        number = next(cell[0] for cell in self._cells if cell[2] == seed)
        scenario, _ = self._build(number, with_code=False)
        return scenario if full_digest(scenario.trace) == self._settings[number]["sha256"] else None

    def has_same_demand(self, points: Sequence[Point]) -> bool:
        traces = {each.cell.scenario.trace for each in points}
        return {full_digest(each) for each in traces} <= {s["sha256"] for s in self._settings}

    def _build(self, number: int, with_code: bool) -> Any:
        kept = self._settings[number]
        keywords = dict(kept["keywords"])
        if kept["trace"]:
            keywords["trace"] = self._path(kept["trace"])
        if with_code and kept["extra_cost"] == "":
            raise SettingError(
                "Its extra_cost was a function from Python, which a folder cannot keep. Name it "
                "as file.py:function to make a run that can be repeated."
            )
        if with_code and kept["extra_cost"]:
            keywords["extra_cost"] = str(self._path(kept["extra_cost"]))
        return self._scenarios.build(resolve_keywords(**keywords))

    def _spec(self, label: str, name: str, options: dict[str, Any], file: str | None) -> PolicySpec:
        read = UserFile.read if name != SAVED_AGENT else UserFile.read_alone
        return PolicySpec(label, name, options, read(self._path(file), "policy") if file else None)

    def _path(self, name: str) -> Path:
        if not (path := (self._folder / name).resolve()).is_relative_to(self._folder.resolve()):
            raise SettingError(f"{RECIPE} names {name!r}, which is outside {self._folder}.")
        return path


class _Keeper:
    """Copies each file and trace into the folder once."""

    def __init__(self, folder: Path) -> None:
        self._folder, self._kept = folder, dict[str, dict[Path, str]]()
        self._digest = functools.cache(full_digest)

    def policy(self, spec: PolicySpec) -> dict[str, Any] | None:
        options = {name: x for name, x in spec.options.items() if spec.file or name != "scheduler"}
        if spec.maker or not _is_literal(options):
            return None
        file = spec.file and self._file(spec.file, "policy")
        return {"name": spec.name, "options": repr(options), "file": file}

    def scenario(self, point: Point) -> dict[str, Any]:
        keywords, trace = dict(point.keywords), None
        if isinstance(cost := keywords.pop("extra_cost"), FunctionInFile):
            cost = f"{self._file(cost.file, 'extra-cost')}:{cost.name}"
        elif cost is not None:
            cost = ""
        if isinstance(keywords["trace"], Trace):
            loaded = keywords.pop("trace")
            trace = f"traces/{self._digest(loaded)[:16]}.npz"
            if not (self._folder / trace).exists():
                stored.save(loaded, self._folder / trace, quickly=True)
        digest = self._digest(point.cell.scenario.trace)
        return {"keywords": keywords, "trace": trace, "extra_cost": cost, "sha256": digest}

    def _file(self, file: UserFile, kind: str) -> str:
        kept = self._kept.setdefault(kind, {})
        if file.path not in kept:
            kept[file.path] = kind if kind != "policy" and not kept else f"{kind}-{len(kept) + 1}"
            for name, content in file.contents().items():
                write_bytes(self._folder / kept[file.path] / name, content)
        return f"{kept[file.path]}/{file.path.name}"


def _is_literal(value: object) -> bool:
    try:
        return bool(ast.literal_eval(repr(value)) == value)
    except (ValueError, SyntaxError):
        return False


def _as_plain(value: Any) -> Any:
    if is_dataclass(value) and not isinstance(value, type):
        return asdict(value)
    return value.tolist() if hasattr(value, "tolist") else str(value)
