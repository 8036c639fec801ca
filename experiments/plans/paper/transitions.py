"""Is demand a Markov chain? One VM's transitions, and how they drift."""

import numpy as np
import pandas as pd

from madvm_env.arrays import Floats, Ints
from madvm_env.policies.estimation.levels import Levels
from madvm_env.policies.estimation.window import TransitionWindow
from madvm_env.traces.chains import sample_paths

from ...reporting.style import new_figure
from .findings import FAILS, HOLDS, Claim, Findings
from .runner import Runner

LEVELS = 10
WINDOW = 432
STEADY_RANGE = 0.1


def run(runner: Runner) -> Findings:
    trace = runner.trace(runner.steady)
    demand = np.array(trace.demand[:, : runner.n_vms])
    shown = int(np.argsort(demand.std(axis=0))[runner.n_vms // 2])
    levels = Levels.of(LEVELS, demand.max(axis=0))
    first = TransitionWindow(levels, WINDOW, demand[: WINDOW + 1])
    matrix = first.transitions()[shown]
    counts = first.counts
    usual, staying = _staying(levels, demand)
    slots = np.arange(WINDOW, trace.n_slots)
    drift = pd.DataFrame({"probability": staying[:, shown]}, pd.Index(slots, name="slot"))

    figure, (heat, line) = new_figure(1, 2, panel=(4.2, 2.9))
    visited = np.where(counts[shown].sum(axis=1, keepdims=True) > 0, matrix, np.nan)
    image = heat.imshow(visited, origin="lower", vmin=0, vmax=1, cmap="viridis")
    figure.colorbar(image, label="Probability")
    heat.set(xlabel="Next level", ylabel="Present level", title=f"{runner.steady}, VM {shown}")
    heat.grid(False)
    line.plot(slots * trace.slot_seconds / 86_400, drift["probability"], color="black", lw=1.2)
    line.axhline(drift["probability"].mean(), color="grey", ls="--")
    line.set(xlabel="End of the three-day window (days)", ylim=(0, 1))
    line.set_ylabel(f"P(level {usual[shown]} → level {usual[shown]})")

    near = np.abs(np.subtract.outer(range(LEVELS), range(LEVELS))) <= 1
    near_share = (counts * near).sum() / counts.sum()
    ranges = np.ptp(staying, axis=0)
    chains = TransitionWindow(levels, len(demand), np.vstack([demand, demand[:1]])).transitions()
    paths = sample_paths(chains, len(demand), np.random.default_rng(0))
    undrifting = np.ptp(_staying(levels, levels.unit[paths] * levels.scale)[1], axis=0)
    cells = pd.DataFrame(visited).rename_axis(index="level", columns="next_level").stack()
    return Findings(
        "Transition probabilities (the paper's Fig. 2)",
        "Ten equal levels up to each VM's peak, in a three-day window. The figure shows the VM of "
        "median variance: its first window, blank for levels that it never visited, and its chance "
        "of staying at its most common level as the window slides. The verdicts count all VMs.",
        {"matrix": cells.rename("probability").reset_index(), "drift": drift.reset_index()},
        figure,
        [
            Claim(
                "Transitions are far from uniform",
                f"{near_share:.0%} go at most one level, where {near.mean():.0%} would by chance",
                HOLDS if near_share > 2 * near.mean() else FAILS,
            ),
            Claim.of_cases(
                f"A transition probability is quasi-static (it stays within {STEADY_RANGE})",
                ranges <= STEADY_RANGE,
                f"the median range is {np.median(ranges):.2f}",
                "On synthetic demand from each VM's own fixed chain, where only the noise of the "
                f"estimate is left, it holds for {np.mean(undrifting <= STEADY_RANGE):.0%}.",
            ),
        ],
        {runner.steady: drift},
    )


def _staying(levels: Levels, demand: Floats) -> tuple[Ints, Floats]:
    """Each VM's usual level in the first window, and its chance to stay there in each window."""
    window = TransitionWindow(levels, WINDOW, demand[: WINDOW + 1])
    vms = np.arange(demand.shape[1])
    usual = window.counts.sum(axis=2).argmax(axis=1)
    staying = [window.transitions()[vms, usual, usual]]
    for slot in demand[WINDOW + 1 :]:
        window.observe(slot)
        staying.append(window.transitions()[vms, usual, usual])
    return usual, np.array(staying)
