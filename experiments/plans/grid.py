"""A grid of traces, policies, settings and seeds, and its cells."""

import itertools
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

from madvm_env import SettingError
from madvm_env.common.warning_routes import collected_warnings, texts_of, warn
from madvm_env.episodes.scenario import Scenario
from madvm_env.errors import check_names
from madvm_env.model.specification import price_text
from madvm_env.settings import Settings, names_of
from madvm_env.traces.named.catalog import is_generated

from ..engine.cases import Case, Scenarios
from ..engine.cell import Cell
from ..engine.demand import EpisodeDealer
from ..inputs.labels import named
from ..inputs.options import options_text
from ..inputs.policy_spec import PolicySpec
from ..inputs.settings import as_cell, keywords_of, spell
from ..reporting.sweep_table import ALWAYS_SHOWN, OPTION

SETTINGS = ("preset", "scenario", *names_of(Settings))


class _Point(NamedTuple):
    """One combination of the settings, with one seed."""

    seed: int
    scenario: Scenario
    keywords: dict[str, Any]
    columns: dict[str, Any]
    warnings: tuple[str, ...]


@dataclass(frozen=True)
class Grid:
    """Every combination runs. ``settings`` has the values of each, and of policies' options."""

    policies: Sequence[PolicySpec] = ()
    settings: dict[str, list[Any]] = field(default_factory=dict)
    seeds: Sequence[int] = (0,)
    average_traces: bool = False  # in a sweep's tables

    def cases(
        self, default_policies: Callable[[Scenario], list[PolicySpec]] | None = None
    ) -> list[Case]:
        """Loads every trace and checks every combination, so bad ones are refused at once.

        ``default_policies`` chooses them for the first scenario, if the grid has none.
        """
        if not (self.policies or default_policies):
            raise SettingError("Name the policies to run, as in --policies madvm static.")
        self._check()
        variants = list(self._variants())
        points = list(self._points())
        if default_policies and not variants:
            variants = [(spec.label, spec) for spec in default_policies(points[0].scenario)]

        options = dict.fromkeys(name for _, spec in variants for name in spec.options)
        cases = []
        for point in points:
            for policy, spec in variants:
                values = {OPTION + name: as_cell(spec.options.get(name)) for name in options}
                columns = {"policy": policy, **point.columns, **values, "seed": point.seed}
                cell = Cell(point.scenario, spec, point.seed)
                cases.append(Case(cell, point.keywords, columns, point.warnings))
        return cases

    def _check(self) -> None:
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
        if any(spec.takes(name) for spec in self.policies):
            return
        options = [option for spec in self.policies for option in spec.option_names() or ()]
        try:
            check_names("setting or option", [name], dict.fromkeys([*SETTINGS, *options]))
        except SettingError as error:
            if any(spec.maker and not spec.option_names() for spec in self.policies):
                hint = "To vary a policy's option, give its class and not an object."
                raise SettingError(f"{error} {hint}") from None
            raise
        raise SettingError(f"{name} is given twice. Either fix it or list its values, once.")

    def _variants(self) -> Iterator[tuple[str, PolicySpec]]:
        """Each policy's name, with a variant for each combination of the options that it takes."""
        varied = {name: values for name, values in self.settings.items() if name not in SETTINGS}
        for spec in named(self.policies, varied):
            taken = {name: values for name, values in varied.items() if spec.takes(name)}
            labels = set()
            for chosen in _combinations(taken):
                variant = _variant(spec, chosen)
                if variant.label in labels:
                    raise SettingError(
                        f"{variant.label} comes twice. Give each value its own name."
                    )
                labels.add(variant.label)
                yield spec.label, variant

    def _points(self) -> Iterator[_Point]:
        scenarios = Scenarios()
        warned: set[str] = set()
        own = {name: values for name, values in self.settings.items() if name in SETTINGS}
        for chosen in _combinations(own):
            point = None
            dealer = EpisodeDealer()
            for seed in self.seeds:
                if point is None or is_generated(point.keywords["trace"]):
                    point = self._point(chosen, seed, scenarios, warned)
                scenario = point.scenario
                start = dealer.other_start(scenario, seed)
                if start is not None:
                    scenario = replace(scenario, fixed_start=start)
                yield point._replace(seed=seed, scenario=scenario)

    def _point(
        self, chosen: dict[str, Any], seed: int, scenarios: Scenarios, warned: set[str]
    ) -> _Point:
        """Its warnings are kept, and also given at once, unless they are in ``warned``."""
        try:
            with collected_warnings() as warnings:
                scenario, keywords = scenarios.build(keywords_of(chosen, seed))
        except SettingError as error:
            varied = {name: value for name, value in chosen.items() if len(self.settings[name]) > 1}
            if varied:
                raise SettingError(f"With {spell(varied)}: {error}") from None
            raise
        for warning in warnings:
            if str(warning) not in warned:
                warned.add(str(warning))
                warn(str(warning), type(warning))
        return _Point(seed, scenario, keywords, _columns(chosen, scenario), texts_of(warnings))


def _variant(spec: PolicySpec, chosen: dict[str, Any]) -> PolicySpec:
    if not chosen:
        return spec
    variant = spec.with_options(chosen)
    variant.trial()
    joint = "," if "=" in spec.label else ":"
    shown = options_text({name: variant.options[name] for name in chosen})
    return replace(variant, label=spec.label + joint + shown)


def _combinations(values: dict[str, list[Any]]) -> Iterator[dict[str, Any]]:
    for chosen in itertools.product(*values.values()):
        yield dict(zip(values, chosen, strict=True))


def _columns(chosen: dict[str, Any], scenario: Scenario) -> dict[str, Any]:
    """A case's columns: the trace, the main settings, and every setting that was given."""
    main = {name: getattr(scenario.datacenter, name) for name in ALWAYS_SHOWN}
    main["price"] = price_text(scenario.datacenter)
    given = {name: as_cell(value) for name, value in chosen.items()}
    return {"trace": scenario.trace.name, "synthetic": scenario.trace.synthetic} | main | given
