"""``madvm rerun``."""

from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import tyro

from madvm_env import SettingError
from madvm_env.policies.agents.algorithms import require_rl_extra

from ..engine.kept_inputs import KeptInputs
from ..engine.reuse import Reuse
from ..engine.workers import Workers
from ..plans.folders import command_of, plan_again, versions_in
from ..plans.rerun import Verdict, compare_folders
from . import INTERRUPTED, compare, reproduce, suite, sweep
from .jobs import SchedulerFlag, WorkersFlag, run_plan
from .terminal import parse_flags, say
from .train_output import train_and_show

_SHOW: dict[str, Callable[[Any], None]] = {
    "compare": compare.show,
    "sweep": sweep.show,
    "suite": suite.show,
    "ladder": suite.show_ladder,
    "reproduce": reproduce.show,
}
_MOST_SHOWN = 5  # of one table's differences


@dataclass(frozen=True)
class Rerun:
    """Repeat the command that wrote a folder, and say whether all of its tables match.

    It runs the policy files, cost files and agents that are kept in the folder, so use it only on
    folders that you would trust as programs.
    """

    folder: tyro.conf.Positional[Path]
    """The folder to repeat. It is left as it is."""
    out: Path = Path("runs")
    """Where the new folder goes."""
    workers: WorkersFlag = None
    scheduler: SchedulerFlag = None

    def run(self) -> int:
        folder = self.folder.expanduser()
        command = command_of(folder)
        versions_in(folder)  # to refuse a damaged folder now, and not at the end
        if command == "train":
            return self._train_again(folder)
        default = 1 if command == "compare" else None
        workers = Workers.from_flags(self.workers, self.scheduler, default)
        kept = KeptInputs(folder)
        if kept.code_files():
            say(f"Running the code that is kept in {folder}: {', '.join(kept.code_files())}")
        inputs = kept.inputs()
        if kept.not_kept and not inputs.policies:
            raise SettingError(
                "Its policies were objects from Python, which a folder cannot keep. Name them as "
                "file.py:Class to make a run that can be repeated."
            )
        plan = plan_again(folder, inputs)
        again = run_plan(plan, self.out, workers, Reuse.NOTHING, _SHOW[command]).job.folder
        say()
        if not kept.has_same_demand(inputs):
            say("The demand differs: this NumPy may generate another, or a kept trace has changed.")
        return _show_verdict(compare_folders(folder, again, kept.not_kept))

    def _train_again(self, folder: Path) -> int:
        require_rl_extra()
        from ..training.job import repeated_training

        with repeated_training(folder, self.out.expanduser()) as training:
            if not train_and_show(training):
                return INTERRUPTED
        say()
        return _show_verdict(compare_folders(folder, training.folder, ()))


def parse(argv: list[str]) -> Rerun:
    return parse_flags(Rerun, "rerun", argv)


def _show_verdict(verdict: Verdict) -> int:
    for remark in verdict.remarks:
        say(remark)
    if verdict.matches:
        names = ", ".join(check.name for check in verdict.checks if check.rows)
        where = f"{verdict.n_episodes:,} episodes, and in all " if verdict.n_episodes else ""
        say(f"The numbers match in all {where}tables: {names}. Decision times are not compared.")
        return 1 if verdict.has_other_data else 0
    differing = [check for check in verdict.checks if check.differences]
    if not differing:
        say("The folder has no results to compare.")
    for check in differing:
        say(f"The numbers differ in {check.name}, in {len(check.differences):,} rows:")
        for text in check.differences[:_MOST_SHOWN]:
            say(f"  {text}")
    return 1
