"""``madvm benchmark``."""

import importlib
import os
import platform
from dataclasses import asdict, dataclass
from pathlib import Path

import pandas as pd
import tyro
from rich.table import Table

from madvm_env.errors import check_names

from ..benchmark import PARTS
from ..benchmark.measure import Row
from ..engine.folder import dated_folder
from ..engine.keys import versions
from ..files import write_csv, write_json
from ..reporting.run_folder import RUN_FORMAT
from .terminal import parse_flags, say

_PREFIXES = {
    "s": ((1, "s"), (1e-3, "ms"), (1e-6, "µs")),
    "B": ((1e9, "GB"), (1e6, "MB"), (1e3, "kB")),
}


@dataclass(frozen=True)
class Benchmark:
    """Measure speed and memory. Pairs run side by side in one process, after a warm-up."""

    parts: tyro.conf.Positional[tuple[str, ...]] = PARTS
    """Which parts to run."""
    quick: bool = False
    """Smaller sizes and fewer rounds."""
    out: Path = Path("runs")
    """Where the run's new folder goes."""

    def run(self) -> int:
        check_names("part", self.parts, PARTS)
        machine = {"platform": platform.platform(), "cores": os.cpu_count()}
        settings = {"format": RUN_FORMAT, "command": "benchmark", **asdict(self), **machine}
        rows: list[Row] = []
        with dated_folder(self.out, "benchmark") as folder:
            try:
                for part in self.parts:
                    say(f"Measuring {part} …", stderr=True)  # a live bar would disturb the timings
                    module = importlib.import_module(f"..benchmark.{part}", __package__)
                    rows += module.run(self.quick)
            finally:
                say(_as_table(rows))
                table = (asdict(row) | {"ratio": row.ratio, "met": row.met} for row in rows)
                write_csv(pd.DataFrame(table), folder / "benchmark.csv")
                write_json(folder / "settings.json", settings | {"versions": versions()})
                say(f"Times are medians. Saved in {folder}")
        return 0


def parse(argv: list[str]) -> Benchmark:
    return parse_flags(Benchmark, "benchmark", argv)


def _as_table(rows: list[Row]) -> Table:
    table = Table("what", box=None, header_style="bold", pad_edge=False)
    for heading in ("measured", "reference", "ratio", "at most", ""):
        table.add_column(heading, justify="right", no_wrap=True)
    for row in rows:
        target = _amount(row.at_most, row.unit) if row.ratio is None else _ratio(row.at_most)
        numbers = (
            _amount(row.value, row.unit),
            _amount(row.reference, row.unit),
            _ratio(row.ratio),
        )
        table.add_row(row.what, *numbers, target, {None: "", True: "met", False: "MISSED"}[row.met])
    return table


def _amount(value: float | None, unit: str) -> str:
    if value is None:
        return ""
    prefixes = _PREFIXES[unit]
    factor, name = next((each for each in prefixes if value >= each[0]), prefixes[-1])
    return f"{value / factor:.3g} {name}"


def _ratio(ratio: float | None) -> str:
    if ratio is None:
        return ""
    return f"1/{1 / ratio:,.0f}" if 0 < ratio < 0.1 else f"{ratio:.3g}"
