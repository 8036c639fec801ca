"""A grid of traces, policies, settings and seeds, and its cells."""

import itertools
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, fields, replace
from typing import Any

from madvm_env import SettingError
from madvm_env.errors import check_names
from madvm_env.scenario import Scenario
from madvm_env.traces import Trace

from ..cells import Cell
from ..policy_spec import PolicySpec
from ..setups import Setup

SETTINGS = tuple(each.name for each in fields(Setup))
_ALWAYS_SHOWN = ("n_vms", "n_hosts", "shortage_weight", "max_migrations")


@dataclass(frozen=True, eq=False)
class Point:
    """A cell, with the columns that place it in the grid."""

    cell: Cell
    settings: dict[str, Any]

    def columns(self) -> dict[str, Any]:
        return {"policy": self.cell.policy.label, **self.settings, "seed": self.cell.seed}


@dataclass(frozen=True)
class Grid:
    """Every combination runs. ``settings`` has the values of each, the trace's included."""

    policies: Sequence[PolicySpec] = ()
    settings: dict[str, list[Any]] = field(default_factory=dict)
    seeds: Sequence[int] = (0,)

    def points(self) -> list[Point]:
        """Loads every trace and checks every combination, so bad ones are refused at once."""
        self._check()
        points = []
        traces: dict[tuple[str, str], Trace] = {}
        for chosen in self._combinations():
            for seed, scenario in zip(self.seeds, self._scenarios(chosen), strict=True):
                trace = scenario.trace
                trace = traces.setdefault((trace.name, trace.digest()), trace)  # one copy of each
                shared, columns = replace(scenario, trace=trace), _columns(chosen, scenario)
                points += [Point(Cell(shared, policy, seed), columns) for policy in self.policies]
        return points

    def _check(self) -> None:
        check_names("setting", self.settings, SETTINGS)
        if not self.policies:
            raise SettingError("Name the policies to run, as in --policies madvm static.")
        labels = [policy.label for policy in self.policies]
        for name, values in {"policies": labels, "seeds": self.seeds, **self.settings}.items():
            if not values:
                raise SettingError(f"The list of {name} is empty. Give at least one value.")
            for index, value in enumerate(values):
                if value in values[:index]:
                    raise SettingError(f"{value!r} is listed twice for {name}. List it once.")

    def _combinations(self) -> Iterator[dict[str, Any]]:
        for values in itertools.product(*self.settings.values()):
            yield dict(zip(self.settings, values, strict=True))

    def _scenarios(self, chosen: dict[str, Any]) -> list[Scenario]:
        try:
            return Setup(**chosen).build_each(list(self.seeds))
        except SettingError as error:
            varied = {name: value for name, value in chosen.items() if len(self.settings[name]) > 1}
            raise SettingError(f"With {spell(varied)}: {error}" if varied else error) from None


def spell(settings: dict[str, Any]) -> str:
    return ", ".join(f"{name}={value}" for name, value in settings.items())


def _columns(chosen: dict[str, Any], scenario: Scenario) -> dict[str, Any]:
    """The trace, the main figures whether given or not, and all that was given."""
    main = {name: getattr(scenario.datacenter, name) for name in _ALWAYS_SHOWN}
    given = {name: _plain(value) for name, value in chosen.items()}
    return {"trace": scenario.trace.name, "synthetic": scenario.trace.synthetic} | main | given


def _plain(value: object) -> object:
    if isinstance(value, tuple):
        return ",".join(value)
    return value if value is None or isinstance(value, int | float) else str(value)
