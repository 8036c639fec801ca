"""Cells with the settings that they were built from, which is what a folder keeps of them."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from os import PathLike
from typing import Any

from madvm_env.episodes.keywords import load_trace
from madvm_env.episodes.scenario import Scenario
from madvm_env.traces import Trace
from madvm_env.traces.named.catalog import is_generated

from .cell import Cell


@dataclass(frozen=True, eq=False)
class Case:
    cell: Cell
    keywords: dict[str, Any]  # resolved, with the loaded trace unless that is generated
    columns: dict[str, Any] = field(default_factory=dict)  # that place it in a sweep's table
    warnings: tuple[str, ...] = ()  # of its settings


def number_scenarios(cases: Sequence[Case]) -> tuple[list[Case], list[int]]:
    """One case for each distinct scenario, and each case's index in that list."""
    distinct = {id(case.cell.scenario): case for case in cases}
    number_of = {identity: number for number, identity in enumerate(distinct)}
    numbers = [number_of[id(case.cell.scenario)] for case in cases]
    return list(distinct.values()), numbers


def warnings_of(cases: Sequence[Case]) -> list[str]:
    """Each distinct warning about their settings."""
    return list(dict.fromkeys(text for case in cases for text in case.warnings))


class Scenarios:
    """Builds scenarios, and loads each trace once."""

    def __init__(self) -> None:
        self._traces: dict[str, tuple[Trace, Any]] = {}  # with the source, to keep its id in use

    def build(self, keywords: dict[str, Any]) -> tuple[Scenario, dict[str, Any]]:
        """The scenario for resolved keywords, and the keywords to keep in its ``Case``."""
        scenario = Scenario.from_settings(keywords, self._load)
        kept = keywords | {"extra_cost": scenario.extra_cost}
        if not is_generated(keywords["trace"]):
            trace = self._load(keywords)
            kept |= {"trace": trace, "trace_options": {}, "slot_seconds": trace.slot_seconds}
        return scenario, kept

    def _load(self, keywords: Mapping[str, Any]) -> Trace:
        source = keywords["trace"]
        names = ["trace_options", "slot_seconds"]
        if is_generated(source):
            names += ["n_vms", "vm_types"]
        wanted = {name: keywords[name] for name in names if name in keywords}
        identity = source if isinstance(source, str | PathLike) else id(source)
        key = repr((identity, wanted))
        if key not in self._traces:
            self._traces[key] = (load_trace(wanted | {"trace": source}), source)
        return self._traces[key][0]
