"""A grid of traces, policies, settings and seeds, and its cells."""

import itertools
import warnings
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import pandas as pd

from madvm_env import SettingError
from madvm_env.episodes.scenario import Scenario
from madvm_env.errors import check_names
from madvm_env.model.prices import price_text
from madvm_env.settings import Settings, names_of

from ..running.cells import Cell
from ..running.naming import named
from ..running.options import options_text
from ..running.points import Point, Scenarios
from ..running.policy_spec import PolicySpec
from ..running.setups import as_cell, keywords_of

SETTINGS = ("preset", "scenario", *names_of(Settings))
OPTION = "option:"  # before the name of an option in a point's columns
ALWAYS_SHOWN = ("n_vms", "n_hosts", "shortage_weight", "max_migrations")


@dataclass(frozen=True)
class Grid:
    """Every combination runs. ``settings`` has the values of each, and of policies' options."""

    policies: Sequence[PolicySpec] = ()
    settings: dict[str, list[Any]] = field(default_factory=dict)
    seeds: Sequence[int] = (0,)

    def points(self) -> list[Point]:
        """Loads every trace and checks every combination, so bad ones are refused at once."""
        self._check()
        variants, scenarios, points = list(self._variants()), Scenarios(), []
        own = {name: values for name, values in self.settings.items() if name in SETTINGS}
        options = dict.fromkeys(name for _, spec in variants for name in spec.options)
        for chosen, seed in itertools.product(_combinations(own), self.seeds):
            with warnings.catch_warnings(record=True) as caught:
                warnings.simplefilter("always", UserWarning)
                scenario, keywords = self._build(scenarios, chosen, seed)
            settings, texts = _columns(chosen, scenario), tuple(str(w.message) for w in caught)
            for policy, spec in variants:
                values = {OPTION + name: as_cell(spec.options.get(name)) for name in options}
                columns = {"policy": policy, **settings, **values, "seed": seed}
                points.append(Point(Cell(scenario, spec, seed), keywords, columns, texts))
        return points

    def _check(self) -> None:
        if not self.policies:
            raise SettingError("Name the policies to run, as in --policies madvm static.")
        for name, values in {"seeds": self.seeds, **self.settings}.items():
            if not values:
                raise SettingError(f"The list of {name} is empty. Give at least one value.")
            if name not in SETTINGS and name != "seeds":
                self._check_option(name)
            shown = list(map(as_cell, values))
            for index, value in enumerate(shown):
                if value in shown[:index]:
                    raise SettingError(f"{value!r} is listed twice for {name}. List it once.")

    def _check_option(self, name: str) -> None:
        if not any(each.takes(name) for each in self.policies):
            options = [option for each in self.policies for option in each.option_names() or ()]
            try:
                check_names("setting or option", [name], dict.fromkeys([*SETTINGS, *options]))
            except SettingError as error:
                hint = " To vary a policy's option, give its class and not an object."
                has_object = any(each.maker and not each.option_names() for each in self.policies)
                raise SettingError(f"{error}{hint * has_object}") from None
            raise SettingError(f"{name} is given twice. Either fix it or list its values, once.")

    def _variants(self) -> Iterator[tuple[str, PolicySpec]]:
        """Each policy's name, with a variant for each combination of the options that it takes."""
        varied = {name: values for name, values in self.settings.items() if name not in SETTINGS}
        for spec in named(self.policies, varied):
            for chosen in _combinations({n: varied[n] for n in varied if spec.takes(n)}):
                joint = ("," if "=" in spec.label else ":") * bool(chosen)
                variant = spec.with_options(chosen)
                if chosen:
                    variant.trial()
                yield spec.label, replace(variant, label=spec.label + joint + options_text(chosen))

    def _build(
        self, scenarios: Scenarios, chosen: dict[str, Any], seed: int
    ) -> tuple[Scenario, dict[str, Any]]:
        try:
            return scenarios.build(keywords_of(chosen, seed))
        except SettingError as error:
            varied = {name: value for name, value in chosen.items() if len(self.settings[name]) > 1}
            raise SettingError(f"With {spell(varied)}: {error}" if varied else error) from None


def spell(settings: Mapping[str, Any]) -> str:
    cells = {name: as_cell(value) for name, value in settings.items()}
    return ", ".join(f"{name}={'none' if pd.isna(cell) else cell}" for name, cell in cells.items())


def _combinations(values: dict[str, list[Any]]) -> Iterator[dict[str, Any]]:
    for chosen in itertools.product(*values.values()):
        yield dict(zip(values, chosen, strict=True))


def _columns(chosen: dict[str, Any], scenario: Scenario) -> dict[str, Any]:
    """A point's columns: the trace, the main settings, and every setting that was given."""
    main = {name: getattr(scenario.datacenter, name) for name in ALWAYS_SHOWN}
    main["price"] = price_text(scenario.datacenter)
    given = {name: as_cell(value) for name, value in chosen.items()}
    return {"trace": scenario.trace.name, "synthetic": scenario.trace.synthetic} | main | given
