"""Cells with the settings that they were built from, which is what a folder keeps of them."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from os import PathLike
from typing import Any

from madvm_env.episodes.keywords import load_trace
from madvm_env.episodes.scenario import Scenario
from madvm_env.traces import Trace
from madvm_env.traces.named.catalog import is_generated

from .cells import Cell


@dataclass(frozen=True, eq=False)
class Point:
    cell: Cell
    keywords: dict[str, Any]  # resolved, with the loaded trace unless that is generated
    columns: dict[str, Any] = field(default_factory=dict)  # that place it in a sweep's table
    warnings: tuple[str, ...] = ()  # of its settings


def number_scenarios(points: Sequence[Point]) -> tuple[list[Point], list[int]]:
    """One point for each distinct scenario, and each point's index in that list."""
    distinct = {id(each.cell.scenario): each for each in points}
    numbers = {identity: number for number, identity in enumerate(distinct)}
    return list(distinct.values()), [numbers[id(each.cell.scenario)] for each in points]


class Scenarios:
    """Builds scenarios, and loads each trace once."""

    def __init__(self) -> None:
        self._traces: dict[str, tuple[Trace, Any]] = {}  # with the source, to keep its id in use

    def build(self, keywords: dict[str, Any]) -> tuple[Scenario, dict[str, Any]]:
        """The scenario for resolved keywords, and the keywords to keep in its ``Point``."""
        scenario = Scenario.from_settings(keywords, self._load)
        kept: dict[str, Any] = {"extra_cost": scenario.extra_cost}
        if not is_generated(keywords["trace"]):
            trace = self._load(keywords)
            kept |= {"trace": trace, "trace_options": {}, "slot_seconds": trace.slot_seconds}
        return scenario, keywords | kept

    def _load(self, keywords: Mapping[str, Any]) -> Trace:
        source = keywords["trace"]
        sizes = ("n_vms", "vm_types") if is_generated(source) else ()
        wanted = {
            n: keywords[n] for n in ("trace_options", "slot_seconds", *sizes) if n in keywords
        }
        key = repr((source if isinstance(source, str | PathLike) else id(source), wanted))
        if key not in self._traces:
            self._traces[key] = load_trace(wanted | {"trace": source}), source
        return self._traces[key][0]
