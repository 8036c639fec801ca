"""``madvm suite``."""

import functools
import itertools
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Literal

import tyro

from madvm_env import SettingError
from madvm_env.tasks.catalog import OPERATIONS_TASKS, TASKS, Task, parse_task

from ..engine.workers import Workers
from ..inputs.labels import parse_policies
from ..inputs.options import parse_values
from ..inputs.settings import QUIET
from ..plans.suite import plan as suite
from ..plans.suite.report import Standings
from ..reporting.marks import LEGEND
from ..reporting.tables import TextTable
from .jobs import ReuseFlag, SchedulerFlag, WorkersFlag, run_plan, status_of
from .terminal import parse_flags, say


@dataclass(frozen=True)
class Suite:
    """Score policies on the standard suite, next to the stored results of the built-in ones."""

    policies: Annotated[tuple[str, ...], QUIET] = ()
    """As for `madvm compare`: my_file.py:MyClass. With none, it shows the references."""
    tune: Annotated[tyro.conf.UseAppendAction[tuple[tuple[str, ...], ...]], QUIET] = ()
    """Options and values to try on each task's tuning episodes, as in margin=0.1,0.2."""
    split: Annotated[Literal["test", "tune"] | None, QUIET] = None
    """The episodes to score. Use tune while you develop a policy. Default: test."""
    tasks: Annotated[tuple[str, ...], QUIET] = ()
    """Run only these, as in planetlab-low azure-high. The result is marked as partial."""
    operations: bool = False
    """Run the operations division, with outages and placement rules. It has its own score."""
    synthetic: bool = False
    """Run the synthetic edition, which needs no data. Its numbers are not the suite's score."""
    workers: WorkersFlag = None
    scheduler: SchedulerFlag = None
    reuse: ReuseFlag = False
    out: Path = Path("runs")
    """Where the run's new folder goes."""

    def run(self) -> int:
        workers = Workers.from_flags(self.workers, self.scheduler, default=None)
        values = parse_values(itertools.chain(*self.tune))
        policies = parse_policies(self.policies, values)
        plan = suite.Suite.of(policies, self._wanted(), values, functools.partial(say, stderr=True))
        finished = run_plan(plan, self.out, workers, plan.reuse_level(self.reuse), show)
        for cell, _ in finished.job.first_failures():
            say(
                f"{cell.policy.label} has no score. To see it fail, use `madvm compare --task "
                f"{cell.scenario.trace.name} --seed {cell.seed}`.",
                stderr=True,
            )
        if finished.results:
            show_ranking(finished.results)
        return status_of(finished)

    def _wanted(self) -> list[Task]:
        """A task's name may give the split and the edition, as for the other commands."""
        given = [parse_task(text, self.split or "test") for text in self.tasks]
        splits = {task.split for task, _ in given} | ({self.split} if self.split else set())
        editions = {task.synthetic or self.synthetic for task, _ in given}
        if len(splits) > 1 or len(editions) > 1:
            raise SettingError(
                "One score is of one split and one edition. Give all tasks the same."
            )
        if any(episode is not None for _, episode in given):
            raise SettingError("The suite plays whole tasks. For one episode, use `madvm compare`.")
        split = splits.pop() if splits else "test"
        synthetic = editions.pop() if editions else self.synthetic
        names = {task.name for task, _ in given}
        is_operations = self.operations or bool(names & OPERATIONS_TASKS.keys())
        scored = OPERATIONS_TASKS if is_operations else TASKS
        if not names <= scored.keys():
            raise SettingError(
                "The operations division has a score of its own. Run its tasks, whose names begin "
                "with ops, apart from the others."
            )
        return [Task(name, split, synthetic) for name in scored if name in names or not names]


def parse(argv: list[str]) -> Suite:
    return parse_flags(Suite, "suite", argv)


def show(standings: Standings) -> None:
    for policy in standings.own:
        _say_table(standings.task_table(policy))
        _say_table(standings.rivals_table(policy))


def show_ranking(standings: Standings) -> None:
    _say_table(standings.overall_table())
    if standings.marks.any_of(standings.own):
        say(LEGEND)
    for note in standings.notes():
        say(f"\n{note}")
    for policy in standings.own:
        say(f"\n{standings.verdict(policy)}")


def _say_table(table: TextTable) -> None:
    say(f"\n{table.caption}\n")
    say(table.as_rich())
