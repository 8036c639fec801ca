"""What an experiment hands back, and how a claim gets its verdict from the data."""

from collections.abc import Iterable
from dataclasses import dataclass, field

import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from ...reporting.marks import MARK
from ...reporting.style import plain, policy_colours

HOLDS = "holds"
PARTLY = "holds in part"
FAILS = "does not hold"
NEAR_ENOUGH = 0.9
"""A claimed saving holds if ours reaches this share of it."""

AXIS_LABELS = {
    "power_w": "Power (W)",
    "active_hosts": "Awake hosts",
    "unserved_pct": "Unserved demand (%)",
    "migrations": "Migrations per slot",
}
_MARKERS = {
    "madvm": "o",
    "madvm:others=present": "v",
    "madvm-plus": "D",
    "compvm": "s",
    "cloudscale": "^",
}


@dataclass(frozen=True)
class Claim:
    claim: str
    measured: str
    verdict: str
    cause: str = ""  # shown unless the claim holds; a measurement, or else called a conjecture
    score: float = 0.0  # how close it comes to holding, which is 1
    second: "Claim | None" = None  # the same under the second reading of MadVM

    @classmethod
    def of_saving(
        cls, claim: str, claimed_pct: float, pct: float, cause: str, detail: str = ""
    ) -> "Claim":
        score = min(pct / (NEAR_ENOUGH * claimed_pct), 1.0)
        return cls(claim, saving_text(pct) + detail, HOLDS if score == 1 else FAILS, cause, score)

    @classmethod
    def of_cases(
        cls, claim: str, cases: Iterable[bool], detail: str = "", cause: str = ""
    ) -> "Claim":
        """A claim that must be true in each of several cases."""
        results = list(cases)
        verdict = FAILS
        if any(results):
            verdict = HOLDS if all(results) else PARTLY
        count = f"{sum(results):,} of {len(results):,} cases"
        score = sum(results) / max(len(results), 1)
        return cls(claim, f"{count}; {detail}" if detail else count, verdict, cause, score)


def saving_text(pct: float) -> str:
    return f"{abs(pct):.1f}% {'less' if pct >= 0 else 'more'}"


@dataclass(frozen=True)
class Findings:
    title: str
    method: str
    tables: dict[str, pd.DataFrame]  # saved as CSV files of these names
    figure: Figure
    claims: list[Claim]
    logs: dict[str, pd.DataFrame] = field(default_factory=dict)  # TensorBoard runs; index is step


def plot_policies(axes: Axes, table: pd.DataFrame, x: str, y: str) -> None:
    """A line for each policy, in its own colour and marker."""
    for policy, colour in policy_colours(table["policy"]).items():
        rows = table[table["policy"] == policy]
        marker = _MARKERS.get(policy, "*")
        label = plain(f"{policy} {MARK}" if rows["warnings"].any() else policy)
        axes.plot(rows[x], rows[y], color=colour, marker=marker, ms=4, lw=1.3, label=label)
    axes.set_ylabel(AXIS_LABELS.get(y, y))


def shortage_axis(axes: Axes, which: str = "y") -> None:
    """Logarithmic, but with a place for zero."""
    set_scale, set_limits = (getattr(axes, f"set_{which}{name}") for name in ("scale", "lim"))
    set_scale("symlog", linthresh=1e-3, linscale=0.5)
    set_limits(-1e-4, max(1e-3, 2 * getattr(axes.dataLim, f"{which}max")))


def logs_by_policy(table: pd.DataFrame, steps: pd.Series) -> dict[str, pd.DataFrame]:
    """A TensorBoard run for each trace and policy."""
    indexed = table.set_index(steps.round().astype(int))
    return {
        f"{trace}-{policy}": rows[["cost", *AXIS_LABELS]]
        for (trace, policy), rows in indexed.groupby(["trace", "policy"])
    }
