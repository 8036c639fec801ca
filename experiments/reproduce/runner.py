"""What every experiment is given: the traces, and a way to run policies on them."""

import functools
import warnings
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import pandas as pd

from madvm_env import SettingError, traces
from madvm_env.episodes.scenario import Scenario

from ..running.cells import Cell
from ..running.policy_spec import PolicySpec
from ..sweeping.runner import run_cells

PAPER_POLICIES = ("madvm", "compvm", "cloudscale")
READINGS = ("madvm", "madvm:others=present")
BASELINES = ("compvm", "cloudscale")
POLICIES = ("madvm-plus", *READINGS, *BASELINES)
_PAPER_VMS = 1000


@dataclass
class Runner:
    """Runs experiments at the paper's size, or ``quick`` at a tenth of the VMs for one day."""

    store: Path
    synthetic: bool = False
    quick: bool = False
    workers: int = 1
    scheduler: str | None = None
    users: Sequence[PolicySpec] = ()  # the user's own, who join the paper's comparisons
    on_cells: Callable[[int], Callable[[], object]] = field(default=lambda count: lambda: None)

    def __post_init__(self) -> None:
        self.n_vms = _PAPER_VMS // 10 if self.quick else _PAPER_VMS
        self.steady = "synthetic-diurnal" if self.synthetic else "google"
        self.restless = "synthetic" if self.synthetic else "planetlab"
        self.trace_names = (self.steady, self.restless)
        self.trace = functools.cache(traces.load)

    def weight(self, at_paper_size: float) -> float:
        """The λ that prices shortage as this one does at 1,000 VMs."""
        return at_paper_size * self.n_vms / _PAPER_VMS

    def scenario(self, trace: str, **settings: Any) -> Scenario:
        """The paper's set-up, with any keywords of ``gym.make``."""
        paper = {"n_vms": self.n_vms, "shortage_weight": self.weight(1e6)}
        slots = 144 if self.quick else None
        return Scenario.build(trace=self.trace(trace), episode_slots=slots, **paper | settings)

    def evaluate(
        self, cases: Iterable[tuple[dict[str, Any], Scenario]], policies: Sequence[str | PolicySpec]
    ) -> pd.DataFrame:
        """A row for each case and policy: the case's labels, then the episode's summary."""
        specs = [PolicySpec.parse(p) if isinstance(p, str) else p for p in policies]
        runs = [(labels, Cell(scenario, spec)) for labels, scenario in cases for spec in specs]
        outcomes = run_cells(
            [cell for _, cell in runs],
            self.store,
            workers=self.workers,
            scheduler=self.scheduler,
            on_cell=self.on_cells(len(runs)),
        )
        rows = []
        for (labels, cell), outcome in zip(runs, outcomes, strict=True):
            if outcome.result is None:
                raise SettingError(f"{cell.policy.label} failed at {labels}: {outcome.error}")
            for text in outcome.warnings if cell.policy in self.users else ():
                warnings.warn(text, stacklevel=2)
            rows.append(labels | outcome.result.summary)
        return pd.DataFrame(rows)
