"""The convergence of the per-VM utility: one VM, one host, five levels."""

import numpy as np
import pandas as pd
from matplotlib import colormaps

from madvm_env import DataCenter
from madvm_env.arrays import Floats
from madvm_env.model.prices import PAPER_WEIGHT
from madvm_env.policies.estimation.levels import Levels
from madvm_env.policies.estimation.window import TransitionWindow
from madvm_env.policies.madvm.reference import KeyStates

from ...reporting.style import new_figure
from .findings import Claim, Findings
from .runner import Runner

LEVELS = 5
WINDOW = 432
CLAIMED_ITERATIONS = 15
CLOSE = 0.01  # of the final utility's range
ONE_HOST = DataCenter(1, 1, shortage_weight=PAPER_WEIGHT)


def run(runner: Runner) -> Findings:
    figure, panels = new_figure(1, 2, panel=(4.2, 2.8))
    speeds = []
    curves = {}
    for axes, name in zip(panels, runner.trace_names, strict=True):
        demand = runner.trace(name).demand[: WINDOW + 1, : runner.n_vms]
        attempts = dict(enumerate(map(_solve, demand.T)))
        solved = {vm: found for vm, found in attempts.items() if found}
        rows = [(name, vm, *_speed(*found)) for vm, found in solved.items()]
        columns = ["trace", "vm", "iterations", "eigenvalue", "rises", "monotone"]
        table = pd.DataFrame(rows, columns=columns)
        speeds.append(table)
        vm = table.sort_values("iterations", kind="stable")["vm"].iloc[len(table) // 2]
        curves[name] = pd.DataFrame(solved[vm][0]).add_prefix("level_").rename_axis("iteration")
        for level, colour in enumerate(colormaps["viridis"](np.linspace(0, 0.9, LEVELS))):
            axes.plot(curves[name].iloc[:61, level], color=colour, label=f"level {level}")
        axes.locator_params("x", integer=True)
        axes.axvline(CLAIMED_ITERATIONS, color="grey", ls=":")
        axes.set(
            title=f"{name}, VM {vm}", xlabel="Iteration", ylabel="Relative utility (W · slots)"
        )
    figure.legend(*panels[0].get_legend_handles_labels(), loc="outside right center", frameon=False)
    speed = pd.concat(speeds)
    return Findings(
        "Convergence of the per-VM utility (the paper's Fig. 1)",
        "The paper does not give its chain, so each VM's is learnt from its first three days, at "
        "five levels between its least and greatest demand. VMs that cannot return to every level "
        "are left out. A utility has converged once it stays within 1% of its final range. The "
        "figure shows each trace's VM of median speed.",
        {"iterations": speed, "utility": pd.concat(curves, names=["trace"]).reset_index()},
        figure,
        _claims(speed),
        curves,
    )


def _solve(series: Floats) -> tuple[Floats, Floats] | None:
    """The utility's iterates ``[iteration, level]``, and the chain."""
    cores = series.min() + np.ptp(series) * (np.arange(LEVELS) + 0.5) / LEVELS
    levels = Levels(cores, np.ones(1))
    window = TransitionWindow(levels, WINDOW, np.array(series[:, None]))
    states = KeyStates(ONE_HOST, levels, window.transitions(), window.current)
    problem = states.problem(0, np.zeros(1, np.int64))
    if not problem.reachable.all():
        return None
    return np.hstack([np.zeros((LEVELS, 1)), *problem.iterates()]).T, problem.transitions


def _speed(iterates: Floats, chain: Floats) -> tuple[int, float, bool, bool]:
    distances = np.abs(iterates - iterates[-1]).max(axis=1)
    far = distances > CLOSE * np.ptp(iterates[-1])
    second_eigenvalue = np.sort(np.abs(np.linalg.eigvals(chain)))[-2]
    rises = bool(np.all(np.diff(iterates[-1]) > 0))
    monotone = bool(np.all(np.diff(chain @ np.arange(LEVELS)) >= 0))
    return int(np.flatnonzero(far)[-1]) + 1, second_eigenvalue, rises, monotone


def _claims(speed: pd.DataFrame) -> list[Claim]:
    medians = speed.groupby("trace")["iterations"].median()
    quick = speed["iterations"] <= CLAIMED_ITERATIONS
    of_quick, of_slow = (speed["eigenvalue"][which].median() for which in (quick, ~quick))
    if_monotone, if_not = (speed["rises"][speed["monotone"] == x].mean() for x in (True, False))
    why_slow = ""
    if of_slow > of_quick:
        why_slow = (
            f"The chain's second eigenvalue, which sets the rate, has a median of {of_slow:.2f} "
            f"for the slow VMs, and {of_quick:.2f} for the rest."
        )
    why_not_rising = ""
    if if_monotone > if_not:
        why_not_rising = (
            f"It rises for {if_monotone:.0%} of the VMs whose expected next level rises with "
            f"the present one, and for {if_not:.0%} of the rest."
        )
    counts = ", ".join(f"{count:.0f} on {name}" for name, count in medians.items())
    return [
        Claim.of_cases(
            "The per-VM utility converges within 15 iterations", quick, f"median {counts}", why_slow
        ),
        Claim.of_cases(
            "The utility rises with the level of demand", speed["rises"], cause=why_not_rising
        ),
    ]
