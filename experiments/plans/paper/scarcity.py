"""Shortage with too few hosts, at twice the demand."""

from typing import Any

import numpy as np
import pandas as pd

from ...reporting.style import FLOOR_COLOUR, new_figure, shared_legend
from .findings import Claim, Findings, logs_by_policy, plot_policies, saving_text
from .readings import LEAN_COMPVM, Cases, higher_price, judge
from .runner import BASELINES, Runner

SCALE = 2.0
CLAIMED = 34
SHARES = (0.7, 0.8, 0.9, 0.95, 1.0)  # of the hosts that the peak of total demand would fill


def run(runner: Runner) -> Findings:
    fleets: list[tuple[dict[str, Any], dict[str, float]]] = []
    for trace in runner.trace_names:
        ample = runner.scenario(trace, demand_scale=SCALE)
        scored = ample.trace.demand[ample.history_slots :][: ample.episode_slots, : runner.n_vms]
        needed = (SCALE * scored).sum(axis=1) / ample.datacenter.host_cores
        for n_hosts in sorted({int(share * needed.max()) for share in SHARES}):
            unavoidable = 100 * np.maximum(needed - n_hosts, 0).sum() / needed.sum()
            fleets.append(({"trace": trace, "n_hosts": n_hosts}, {"unavoidable_pct": unavoidable}))

    def cases(**settings: Any) -> Cases:
        scaled = {"demand_scale": SCALE, **settings}
        return [(fleet | bound, runner.scenario(**fleet | scaled)) for fleet, bound in fleets]

    table, changes, claims = judge(runner, cases, _claims, [LEAN_COMPVM, higher_price(runner)])

    figure, panels = new_figure(1, 2, panel=(4.2, 2.9))
    for axes, (trace, rows) in zip(panels, table.groupby("trace", sort=False), strict=True):
        plot_policies(axes, rows, "n_hosts", "unserved_pct")
        bound = rows.groupby("n_hosts")["unavoidable_pct"].first()
        axes.plot(bound, ":", color=FLOOR_COLOUR, label="unavoidable")
        axes.locator_params("x", integer=True)
        axes.set(xlabel="Hosts", title=trace)
    shared_legend(figure)
    return Findings(
        "Shortage with too few hosts (the paper's Fig. 6)",
        "Twice the demand, on 70% to 100% of the hosts that its peak would fill; the paper does "
        "not give its numbers of hosts. Demand above all hosts' capacity is unavoidable shortage. "
        "In TensorBoard the step is the number of hosts.",
        {"scarcity": table, "changes": changes},
        figure,
        claims,
        logs_by_policy(table, table["n_hosts"]),
    )


def _claims(table: pd.DataFrame) -> list[Claim]:
    """Sum over the cases, because small shortages would dominate a mean of ratios."""
    cases = ["trace", "n_hosts", "unavoidable_pct"]
    unserved = table.pivot(index=cases, columns="policy", values="unserved_pct").reset_index()
    baselines = unserved[list(BASELINES)].mean(axis=1)
    saving, most = 100 * (1 - unserved[["madvm", cases[-1]]].sum() / baselines.sum())
    of_ratios = 100 * (1 - unserved["madvm"] / baselines).mean()
    return [
        Claim.of_saving(
            f"With too few hosts, on average {CLAIMED}% less shortage than the baselines",
            CLAIMED,
            saving,
            f"Even perfect foresight would save only {most:.0f}%." if most < CLAIMED else "",
            f" in all; {saving_text(of_ratios)} as a mean of each case's ratio",
        )
    ]
