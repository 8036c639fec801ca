"""Power, hosts, shortage and migrations at 1 to 2.5 times the demand."""

import itertools
from typing import Any

import pandas as pd
from matplotlib.figure import Figure

from ...reporting.style import new_figure, shared_legend
from .findings import AXIS_LABELS, Claim, Findings, logs_by_policy, plot_policies, shortage_axis
from .readings import COSTLY_MOVES, FREE_SLEEP, LEAN_COMPVM, Cases, higher_price, judge
from .runner import BASELINES, PAPER_POLICIES, Runner

SCALES = (1.0, 1.5, 2.0, 2.5)
NAMES = {"madvm": "MadVM", "compvm": "CompVM", "cloudscale": "CloudScale"}
CLAIMED_SAVINGS = {"compvm": (19, 23), "cloudscale": (42, 47)}  # on average, and at best


def run(runner: Runner) -> Findings:
    labels: list[dict[str, Any]] = [
        {"trace": t, "demand_scale": s} for t in runner.trace_names for s in SCALES
    ]

    def cases(**settings: Any) -> Cases:
        return [(each, runner.scenario(**each | settings)) for each in labels]

    def claims_of(table: pd.DataFrame) -> list[Claim]:
        wide = table.pivot(index=["trace", "demand_scale"], columns="policy")
        return _saving_claims(wide, runner) + _ordering_claims(wide, runner)

    suspects = [LEAN_COMPVM, FREE_SLEEP, COSTLY_MOVES, higher_price(runner)]
    table, changes, claims = judge(runner, cases, claims_of, suspects)
    return Findings(
        "Performance as demand grows (the paper's Figs. 4 and 5)",
        "The paper's set-up, with all demand multiplied by 1, 1.5, 2 and 2.5. In TensorBoard the "
        "step is the factor in percent.",
        {"demand": table, "changes": changes},
        _figure(table),
        claims,
        logs_by_policy(table, 100 * table["demand_scale"]),
    )


def _figure(table: pd.DataFrame) -> Figure:
    figure, panels = new_figure(2, 4, panel=(3.0, 2.6))
    by_trace = table.groupby("trace", sort=False)
    for axes, ((trace, rows), column) in zip(
        panels, itertools.product(by_trace, AXIS_LABELS), strict=True
    ):
        plot_policies(axes, rows, "demand_scale", column)
        axes.set(xlabel="Demand (× original)", title=trace, xticks=SCALES)
        if column == "unserved_pct":
            shortage_axis(axes)
    shared_legend(figure)
    return figure


def _saving_claims(wide: pd.DataFrame, runner: Runner) -> list[Claim]:
    power = wide["power_w"]
    claims = []
    savings = {}
    for baseline, (usual, best) in CLAIMED_SAVINGS.items():
        saving = savings[baseline] = 100 * (1 - power["madvm"] / power[baseline])
        possible = 100 * (1 - wide["floor", baseline] / power[baseline])
        for summary, wording, claimed in (("mean", "On average", usual), ("max", "At best", best)):
            most = possible.agg(summary)
            claims.append(
                Claim.of_saving(
                    f"{wording}, {claimed}% less power than {NAMES[baseline]}",
                    claimed,
                    saving.agg(summary),
                    f"Even the floor is only {most:.0f}% below it." if most < claimed else "",
                )
            )
    by_trace = pd.DataFrame(savings).groupby("trace").mean()
    growing = Claim.of_cases(
        "The more demand fluctuates, the more power MadVM saves",
        by_trace.loc[runner.restless] > by_trace.loc[runner.steady],
        ", ".join(f"{pct:.1f}% on {trace}" for trace, pct in by_trace.mean(axis=1).items()),
    )
    return [*claims, growing]


def _ordering_claims(wide: pd.DataFrame, runner: Runner) -> list[Claim]:
    unserved = wide["unserved_pct"]
    moves = wide["migrations"]
    power = wide["power_w"]
    limits = unserved.index.get_level_values("trace").map(
        {runner.steady: 1.0, runner.restless: 3.5}
    )
    alike = (unserved["madvm"] / unserved["compvm"]).between(0.5, 2)
    return [
        Claim.of_cases(
            "MadVM uses less power than both baselines",
            power["madvm"] < power[list(BASELINES)].min(axis=1),
        ),
        _ordered("Power", power, PAPER_POLICIES),
        _ordered("Awake hosts", wide["active_hosts"], PAPER_POLICIES),
        Claim.of_cases(
            f"Shortage stays under 1% on {runner.steady} and 3.5% on {runner.restless}",
            unserved[list(PAPER_POLICIES)].max(axis=1) < limits,
            f"at most {unserved[list(PAPER_POLICIES)].max().max():.2f}%",
        ),
        Claim.of_cases(
            "Shortage: MadVM ≈ CompVM (within a factor of 2) < CloudScale",
            alike & (unserved[["madvm", "compvm"]].max(axis=1) < unserved["cloudscale"]),
            _ranking(unserved),
        ),
        _ordered(
            f"Migrations on {runner.steady}",
            moves.loc[runner.steady],
            ("compvm", "madvm", "cloudscale"),
        ),
        _ordered(f"Migrations on {runner.restless}", moves.loc[runner.restless], PAPER_POLICIES),
    ]


def _ordered(what: str, by_policy: pd.DataFrame, order: tuple[str, ...]) -> Claim:
    cases = (by_policy[list(order)].diff(axis=1).iloc[:, 1:] > 0).all(axis=1)
    claim = f"{what}: {' < '.join(NAMES[policy] for policy in order)}"
    return Claim.of_cases(claim, cases, _ranking(by_policy))


def _ranking(by_policy: pd.DataFrame) -> str:
    means = by_policy[list(PAPER_POLICIES)].mean().sort_values()
    return "on average " + " < ".join(NAMES[policy] for policy in means.index)
