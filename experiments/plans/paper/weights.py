"""Power and shortage against λ, and the trade-off between them."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from ...reporting.style import new_figure, shared_legend
from .findings import AXIS_LABELS, Claim, Findings, logs_by_policy, plot_policies, shortage_axis
from .readings import LEAN_COMPVM, Cases, judge
from .runner import BASELINES, Runner

WEIGHTS = (5e5, 1e6, 3e6, 1e7, 3e7, 1e8, 2e8, 5e8, 1e9)
QUICK_WEIGHTS = (5e5, 1e6, 1e7, 1e8, 1e9)


def run(runner: Runner) -> Findings:
    weights = map(runner.weight, QUICK_WEIGHTS if runner.quick else WEIGHTS)
    labels: list[dict[str, Any]] = [
        {"trace": t, "shortage_weight": w} for w in weights for t in runner.trace_names
    ]

    def cases(**settings: Any) -> Cases:
        return [(each, runner.scenario(**each | settings)) for each in labels]

    table, changes, claims = judge(runner, cases, _claims, [LEAN_COMPVM])
    return Findings(
        "Power and shortage against λ (the paper's Fig. 3)",
        f"λ runs from just above the break-even of {runner.weight(450_000):,.0f}, under which one "
        "host for all VMs is optimal, to where hardly any demand goes unserved. The baselines "
        "ignore λ. In TensorBoard the step is 100 · log₁₀ λ.",
        {"weights": table, "changes": changes},
        _figure(table),
        [*claims, _our_claim(table)],
        logs_by_policy(table, 100 * np.log10(table["shortage_weight"])),
    )


def _figure(table: pd.DataFrame) -> Figure:
    figure, panels = new_figure(2, 3)
    for row, (trace, rows) in enumerate(table.groupby("trace", sort=False)):
        power, shortage, tradeoff = panels[3 * row : 3 * row + 3]
        for axes, column in ((power, "power_w"), (shortage, "unserved_pct")):
            plot_policies(axes, rows, "shortage_weight", column)
            axes.set(xscale="log", xlabel="λ (W)", title=trace)
        shortage_axis(shortage)
        plot_policies(tradeoff, rows, "unserved_pct", "power_w")
        tradeoff.set(xlabel=AXIS_LABELS["unserved_pct"], title=trace)
        shortage_axis(tradeoff, "x")
    shared_legend(figure)
    return figure


def _claims(table: pd.DataFrame) -> list[Claim]:
    wide = table.pivot(index=["trace", "shortage_weight"], columns="policy")
    power = wide["power_w"]
    first, last = (wide.groupby("trace").nth(end).droplevel(1) for end in (0, -1))
    rising = last["power_w", "madvm"] > first["power_w", "madvm"]
    falling = last["unserved_pct", "madvm"] < first["unserved_pct", "madvm"]
    least = last["unserved_pct"]
    return [
        Claim.of_cases("As λ grows, MadVM's power rises and its shortage falls", rising & falling),
        Claim.of_cases(
            "MadVM uses the least power at every λ",
            power["madvm"] < power[list(BASELINES)].min(axis=1),
        ),
        Claim.of_cases(
            "At a large λ, MadVM has the least shortage",
            least["madvm"] <= least[list(BASELINES)].min(axis=1),
            f"{least['madvm'].mean():.3f}% unserved, against {least['compvm'].mean():.3f}% "
            f"and {least['cloudscale'].mean():.3f}%",
        ),
    ]


def _our_claim(table: pd.DataFrame) -> Claim:
    wide = table.pivot(index=["trace", "shortage_weight"], columns="policy")
    power = wide["power_w"]
    unserved = wide["unserved_pct"]
    safe = power["madvm-plus"].where(unserved["madvm-plus"] <= unserved["cloudscale"])
    saved = (power["cloudscale"] - safe).groupby("trace").max()
    return Claim.of_cases(
        "(Ours) For no more shortage than CloudScale leaves, madvm-plus uses less power",
        saved > 0,
        ", ".join(
            f"{trace}: {'no such λ' if np.isnan(watts) else f'{watts:,.0f} W saved'}"
            for trace, watts in saved.items()
        ),
    )
