"""``madvm report``."""

from dataclasses import dataclass
from pathlib import Path

import tyro

from madvm_env import SettingError

from ..reporting.recipe import RECIPE, Recipe
from ..reporting.run_folder import load_run
from ..reporting.run_report import write_run_report
from ..sweeping.folder import RECORD, load_sweep, read_record
from ..sweeping.report import write_sweep_report
from .terminal import parse_flags, say


@dataclass(frozen=True)
class Report:
    """Write the page, tables and figures of a saved comparison or sweep. It runs no policy."""

    folder: tyro.conf.Positional[Path]
    """The folder, from this or any earlier release."""

    def run(self) -> int:
        folder = self.folder.expanduser()
        if (folder / RECORD).exists():
            write_sweep_report(folder, load_sweep(folder), read_record(folder))
        else:
            run = load_run(folder)
            seed = int(run.episodes["seed"].min())
            write_run_report(
                run, Recipe(folder).scenario_of(seed) if (folder / RECIPE).exists() else None
            )
        if not (folder / "report.html").exists():
            raise SettingError(f"No cell has finished in {folder}. See its column `error`.")
        say(f"Report: {folder / 'report.html'}")
        return 0


def parse(argv: list[str]) -> Report:
    return parse_flags(Report, "report", argv)
