"""Running several policies on the same demand, into a new folder."""

import warnings
from collections.abc import Callable, Iterable, Mapping, Sequence
from os import PathLike
from pathlib import Path
from typing import Any

from madvm_env import SettingError
from madvm_env.episodes.scenario import Scenario
from madvm_env.errors import check_count
from madvm_env.traces.named.catalog import is_generated

from .reporting.files import results_folder
from .reporting.run import Run
from .reporting.run_folder import load_run, write_run
from .running.assistant import Assistant
from .running.cells import Cell, Outcome
from .running.naming import parse_policies
from .running.points import Point, Scenarios
from .running.policy_spec import PolicySpec, exact_is_quick
from .running.setups import from_python, keywords_of

DEFAULT_POLICIES = (
    *("madvm-plus", "bfd", "watcher", "lr-mmt"),
    *("madvm", "compvm", "cloudscale", "static"),
)

Finished = list[tuple[Cell, Outcome]]


def compare(
    policies: Iterable[Any] = (),
    *,
    seeds: int = 1,
    seed: int = 0,
    out: str | PathLike[str] = "runs",
    **settings: Any,
) -> Run:
    """Rank policies on the same demand, and save the run with its report, as ``madvm compare``.

    Args:
        policies: Policy objects or classes, or text as for the command. Each episode gets a copy
            of an object. One that fails is left out, with a warning.
        seeds: How many seeds to run. Several give 95% intervals.
        seed: The first seed.
        out: Where the run's new folder goes.
        **settings: Those of ``gym.make``, and ``preset`` for another id than ``MadVM-v0``.

    Returns:
        The run, as ``load_run`` gives it. A notebook shows its ranking and its figure.
    """
    with Assistant() as assistant:
        specs, given = parse_policies(as_list(policies)), from_python(settings)
        points = points_of(specs, given, seed_range(seed, seeds))
        folder, finished = run_comparison(points, given, Path(out).expanduser(), assistant.run)
    pass_on_problems(finished)
    return load_run(folder)


def as_list(policies: Any) -> list[Any]:
    is_one = isinstance(policies, str | Mapping) or not isinstance(policies, Iterable)
    return [policies] if is_one else list(policies)


def seed_range(first: object, count: object, dashes: str = "") -> range:
    start = check_count(f"{dashes}seed", first, 0)
    return range(start, start + check_count(f"{dashes}seeds", count))


def points_of(
    policies: Sequence[PolicySpec], given: Mapping[str, Any], seeds: Sequence[int]
) -> list[Point]:
    """A point for each policy and seed. Without policies, the default ones are used."""
    scenarios, keywords = Scenarios(), keywords_of(given, seeds[0])
    built = [scenarios.build(keywords)] * len(seeds)
    if is_generated(keywords["trace"]):  # so each seed has its own
        built[1:] = [scenarios.build(keywords_of(given, seed)) for seed in seeds[1:]]
    return [
        Point(Cell(scenario, policy, seed), resolved)
        for policy in policies or _default_policies(built[0][0])
        for seed, (scenario, resolved) in zip(seeds, built, strict=True)
    ]


def run_comparison(
    points: Sequence[Point],
    given: Mapping[str, Any],
    out: Path,
    play: Callable[[list[Cell], dict[Cell, Outcome]], object],
    show: Callable[[Finished], object] = lambda _: None,
    on_saved: Callable[[Path], object] = lambda _: None,
) -> tuple[Path, Finished]:
    """``play`` fills in the cells' outcomes."""
    cells, outcomes = [point.cell for point in points], dict[Cell, Outcome]()
    with results_folder(out, f"compare-{cells[0].scenario.trace.name}") as folder:
        try:
            play(cells, outcomes)
        finally:  # after Ctrl-C too, keep what has finished
            finished = [(cell, outcomes[cell]) for cell in cells if cell in outcomes]
            show(finished)  # first, in case the disk is full
            write_run(folder, points, given, finished)
            on_saved(folder)
    return folder, finished


def pass_on_problems(finished: Finished) -> None:
    """Turn the cells' warnings and failures into Python warnings. Raise if all failed."""
    failures = {
        c.policy.label: f"{c.policy.label} failed:\n{o.error}" for c, o in finished if o.error
    }
    if all(outcome.error for _, outcome in finished):
        raise SettingError("\n".join(failures.values()))
    notes = [text for _, outcome in finished for text in outcome.warnings]
    for text in dict.fromkeys([*notes, *failures.values()]):
        warnings.warn(text, stacklevel=3)


def _default_policies(scenario: Scenario) -> list[PolicySpec]:
    names = ("exact",) * exact_is_quick(scenario) + DEFAULT_POLICIES
    return [PolicySpec.parse(name) for name in names]
