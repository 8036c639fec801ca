"""Running policies on the episodes of tasks, and tuning their options for each task."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import pandas as pd

from madvm_env import SettingError
from madvm_env.episodes.scenario import Scenario
from madvm_env.tasks.catalog import Task

from ..running.cells import Cell
from ..running.options import options_text
from ..running.policy_spec import PolicySpec
from ..sweeping.runner import run_cells

FIGURES = ("cost", "floor", "energy_kwh", "unserved_pct", "migrations", "decision_ms")
_MOST_PASSES = 2

Entry = tuple[Task, PolicySpec]
Values = Mapping[str, Sequence[Any]]  # to try, for each option


@dataclass
class Bench:
    """Runs cells as a sweep does, so what has finished in ``store`` is not run again."""

    store: Path
    workers: int = 1
    scheduler: str | None = None
    on_cells: Callable[[int], Callable[[], object]] = field(default=lambda count: lambda: None)
    warnings: dict[str, None] = field(default_factory=dict)
    _scenarios: dict[Task, list[Scenario]] = field(default_factory=dict)

    def scenarios(self, task: Task) -> list[Scenario]:
        """One for each episode. It raises ``TraceError`` if the data are not there."""
        if task not in self._scenarios:
            names = (f"{task}:{number}" for number in range(len(task.pieces)))
            self._scenarios[task] = [Scenario.build(task=name) for name in names]
        return self._scenarios[task]

    def run(self, entries: Sequence[Entry]) -> pd.DataFrame:
        """A row for each entry and episode, indexed by the entry. It may have an ``error``."""
        runs = [
            (index, task, Cell(scenario, policy, number))
            for index, (task, policy) in enumerate(entries)
            for number, scenario in enumerate(self.scenarios(task))
        ]
        outcomes = run_cells(
            [cell for *_, cell in runs],
            self.store,
            workers=self.workers,
            scheduler=self.scheduler,
            on_cell=self.on_cells(len(runs)),
        )
        rows = []
        for (_, task, cell), outcome in zip(runs, outcomes, strict=True):
            self.warnings |= dict.fromkeys(outcome.warnings)
            row = _labels(task, cell) | {"error": outcome.error}
            if result := outcome.result:
                row |= {name: result.summary[name] for name in FIGURES}
                row["demand_cores"] = result.slots["demand_cores"].mean()
                row["asleep_w"] = cell.scenario.datacenter.hosts()["sleep_watts"].sum()
            rows.append(row)
        return pd.DataFrame(rows, [index for index, *_ in runs])

    def tune(self, entries: Sequence[Entry], values: Values) -> list[Entry]:
        """Each entry with the options that cost least on its task's tuning episodes.

        One option at a time takes its best value, starting from the policy's own. A second pass
        lets each adapt to the others.
        """
        tasks = [replace(task, split="tune") for task, _ in entries]
        best = [policy for _, policy in entries]
        for name in list(values) * min(len(values), _MOST_PASSES):
            changes = [{}, *({name: value} for value in values[name])]
            trials = [(at, each.with_options(c)) for at, each in enumerate(best) for c in changes]
            table = self.run([(tasks[index], candidate) for index, candidate in trials])
            for row in table.dropna(subset="error").head(1).itertuples():
                given = row.options or "its defaults"
                raise SettingError(f"{row.policy} failed on {row.task} with {given}:\n{row.error}")
            costs = table["cost"].groupby(level=0).mean()
            for winner in costs.groupby([index for index, _ in trials]).idxmin():
                index, best[index] = trials[winner]
        return [(task, policy) for (task, _), policy in zip(entries, best, strict=True)]


def _labels(task: Task, cell: Cell) -> dict[str, Any]:
    return {
        "synthetic": task.synthetic,
        "split": task.split,
        "task": task.name,
        "episode": cell.seed,
        "policy": cell.policy.label,
        "options": options_text(cell.policy.options),
    }
