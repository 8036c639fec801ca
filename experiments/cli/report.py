"""``madvm report``."""

from dataclasses import dataclass
from pathlib import Path

import tyro

from ..plans.folders import write_report_again
from .terminal import parse_flags, say


@dataclass(frozen=True)
class Report:
    """Write the page, tables and figures of a saved comparison, sweep or suite. No policy runs."""

    folder: tyro.conf.Positional[Path]
    """The folder, from this or any earlier release."""

    def run(self) -> int:
        say(f"Report: {write_report_again(self.folder.expanduser())}")
        return 0


def parse(argv: list[str]) -> Report:
    return parse_flags(Report, "report", argv)
