"""MadVM against the optimum on small cases, and Theorem 2's bounds on its approximation error."""

from dataclasses import replace

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from madvm_env import DataCenter
from madvm_env.arrays import Ints
from madvm_env.policies import solve_exact
from madvm_env.policies.estimation.levels import Levels
from madvm_env.policies.exact.process import DecisionProcess
from madvm_env.policies.madvm.reference import KeyStates

from ...reporting.style import new_figure, policy_colours, shared_legend
from .approximation import approximation_errors
from .findings import Claim, Findings
from .runner import Runner

LEVELS = np.array([0.2, 0.7])
CHAINS = {"fast": [[0.9, 0.1], [0.3, 0.7]], "slow": [[0.97, 0.03], [0.09, 0.91]]}
CASES = (  # VMs, hosts, λ, cap, chain
    (3, 2, 6000, 1, "fast"),
    (3, 3, 6000, 1, "fast"),
    (3, 3, 6000, 3, "fast"),
    (3, 3, 6000, 1, "slow"),
    (4, 3, 8000, 1, "slow"),
)


def run(runner: Runner) -> Findings:
    table = pd.DataFrame(_study(*case) for case in (CASES[:2] if runner.quick else CASES))
    excess = 100 * (table["madvm"] / table["exact"] - 1)
    measurable = table.dropna(subset="upper_bound")
    return Findings(
        "The theory on small cases (the paper's Theorem 2)",
        "Synthetic two-level chains that MadVM is told, so nothing here is simulated: its cost is "
        "that of the Markov chain under its decisions, from its own first fit. W is its per-VM "
        "utilities at that placement. Relative values are fixed only up to a constant, so V* is "
        "set to zero at MadVM's reference state, where MW is zero too; centred_error takes the "
        "best constant instead, and the lower bound does not depend on it. For the upper bound, β "
        "and c are measured on the iterates from X*, as the proof needs, at the n that gives the "
        "least bound.",
        {"theory": table},
        _figure(table),
        [
            Claim.of_cases(
                "(Ours) MadVM costs no less than the optimum",
                excess > -1e-4,
                f"it is {excess.min():.1f}% to {excess.max():.1f}% above",
            ),
            Claim.of_cases(
                "Theorem 2: the error is at least the least-squares error",
                table["error"] >= table["lower_bound"],
                f"it is {(table['error'] / table['lower_bound']).median():.1f} times that",
            ),
            Claim.of_cases(
                "Theorem 2: the error is at most the upper bound",
                measurable["error"] <= measurable["upper_bound"],
                f"the bound is {(table['upper_bound'] / table['error']).median():.0f} times it",
            ),
            Claim.of_cases(
                "Theorem 2's constant c is below 1",
                measurable["c"] < 1,
                f"c is {table['c'].min():.2f} to {table['c'].max():.2f}",
                "Conjecture: the iterates converge to W, not to V* at the key states, so their "
                "distance to the latter need not shrink.",
            ),
        ],
        {"cases": table.select_dtypes("float")},
    )


def _study(n_vms: int, n_hosts: int, weight: float, cap: int, chain: str) -> dict[str, object]:
    datacenter = DataCenter(n_vms, n_hosts, 1.0, shortage_weight=weight, max_migrations=cap)
    transitions = np.array([CHAINS[chain]] * n_vms)
    levels = Levels(LEVELS, np.ones(n_vms))
    optimum = solve_exact(datacenter, transitions, LEVELS)
    fixed = solve_exact(replace(datacenter, max_migrations=0), transitions, LEVELS)
    by_demand = [
        KeyStates(datacenter, levels, transitions, np.array(current))
        for current in np.ndindex(optimum.shape[:n_vms])
    ]
    start = datacenter.first_fit(by_demand[0].features)
    return {
        "case": f"{n_vms} VMs, {n_hosts} hosts, cap {cap}, {chain}",
        "exact": optimum.average_cost,
        "madvm": madvm_average_cost(by_demand, start),
        "best_fixed": fixed.gains.min(),
        **approximation_errors(by_demand[0], start, optimum.values.reshape(optimum.shape)),
    }


def madvm_average_cost(by_demand: list[KeyStates], start: Ints) -> float:
    """MadVM's long-run average cost, computed as the expected cost of a slot far ahead."""
    datacenter = by_demand[0].datacenter
    shape = (by_demand[0].datacenter.n_hosts,) * len(start)
    actions = [[each.decide(np.array(hosts)) for hosts in np.ndindex(shape)] for each in by_demand]
    targets = np.array(actions) @ datacenter.n_hosts ** np.arange(len(start))[::-1]  # flat numbers
    process = DecisionProcess(datacenter, by_demand[0].transitions, LEVELS)
    demand = process.demand
    expected = process.cost
    for _ in range(2000):  # half steps, which converge for periodic decisions too
        expected = (expected + np.take_along_axis(demand.expect(expected), targets, axis=1)) / 2
    return float(expected[0, np.ravel_multi_index(tuple(start), shape)])


def _figure(table: pd.DataFrame) -> Figure:
    figure, (costs, errors) = new_figure(1, 2, panel=(4.8, 2.9))
    rows = np.arange(len(table))
    colours = policy_colours(["exact", "madvm", "static"])
    columns = {"exact": "exact", "madvm": "madvm", "best_fixed": "static"}
    for offset, (column, policy) in zip((-0.25, 0, 0.25), columns.items(), strict=True):
        label = column.replace("_", " ")
        costs.barh(rows + offset, table[column], 0.25, color=colours[policy], label=label)
    costs.set_yticks(rows, table["case"])
    costs.set(xlabel="Average cost (W)", title="Synthetic chains", ylim=(len(rows) - 0.5, -0.5))
    for column, marker in (("lower_bound", ">"), ("error", "o"), ("upper_bound", "<")):
        colour = colours["madvm"] if column == "error" else "black"
        errors.plot(table[column], rows, marker, color=colour, label=column.replace("_", " "))
    errors.set(xscale="log", xlabel="‖MW − V*‖ (W · slots)", yticks=[], ylim=costs.get_ylim())
    shared_legend(figure)
    return figure
