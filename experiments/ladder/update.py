"""For maintainers, in a checkout: make the ladder's reference results again, with the docs' figure.

Trainings that have finished with the same code are kept in ``runs/ladder``, so it can be stopped.
"""

import argparse
import functools
import shutil
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Any, NamedTuple

import pandas as pd

from madvm_env.policies.agents.through_view import Blind
from madvm_env.tasks.rungs import RUNGS
from madvm_env.tasks.workloads import SPLITS

from ..engine.keys import digest_of
from ..engine.record import JobRecord
from ..engine.workers import usable_cores
from ..files import read_csv, write_csv
from ..plans.suite.update import write_leaderboards
from ..reporting.style import save_figure
from .figures import plot_all_reference_curves
from .playing import GivenPolicy, ladder_score
from .references import (
    BUILT_IN,
    DEFAULTS,
    FILE,
    RANDOM,
    hyperparameters_of,
    load_references,
    method_name,
)

_RUNS = Path("runs/ladder")
_FIGURE = Path("docs/figures/ladder")

Row = dict[str, Any]


class Run(NamedTuple):
    rung: str
    kind: str
    seed: int

    @property
    def folder(self) -> Path:
        digest = digest_of(hyperparameters_of(self.rung)[self.kind])
        return _RUNS / f"{RUNGS[self.rung].name}-{self.kind}-{self.seed}-{digest[:8]}"


def _train(run: Run) -> Run:
    """By the command that a user would give."""
    if JobRecord.read(run.folder).finished:
        return run
    shutil.rmtree(run.folder, ignore_errors=True)  # a resumed training would draw other episodes
    given = hyperparameters_of(run.rung)[run.kind]
    flags = ["--seed", str(run.seed), "--out", str(run.folder)]
    if run.kind == DEFAULTS:
        flags += ["--sb3-defaults", "--algorithm", given.algorithm]
    command = [sys.executable, "-m", "madvm_env.experiments.cli", "train", run.rung, *flags]
    done = subprocess.run(command, capture_output=True, text=True)
    if done.returncode:
        raise SystemExit(done.stderr)
    return run


def _rows_of_run(run: Run) -> list[Row]:
    algorithm = hyperparameters_of(run.rung)[run.kind].algorithm
    row = functools.partial(_row, run.rung, method_name(run.kind), algorithm, run.seed)
    curve = read_csv(run.folder / "curve.csv")
    rows = [row(point.steps, "tune", point.ladder_score) for point in curve.itertuples()]
    return [*rows, row(curve["steps"].max(), "test", ladder_score(run.folder, run.rung))]


def _rows_without_learning(rung: str) -> list[Row]:
    policies: dict[str, GivenPolicy] = {name: name for name in BUILT_IN}
    policies[RANDOM] = Blind(rung, "random")
    rows = []
    for name, policy in policies.items():
        for split in SPLITS:
            rows.append(_row(rung, name, "", 0, 0, split, ladder_score(policy, rung, split)))
    return rows


def _row(
    rung: str, method: str, algorithm: str, seed: int, steps: int, split: str, score: float
) -> Row:
    place = {"rung": rung, "method": method, "algorithm": algorithm, "seed": seed}
    return place | {"steps": steps, "split": split, "score": round(score, 4)}


def _trained_rows(rung: str, workers: int) -> list[Row]:
    runs = []
    for kind, given in hyperparameters_of(rung).items():
        runs += [Run(rung, kind, seed) for seed in range(given.seeds)]
    rows = []
    with ThreadPoolExecutor(workers) as pool:
        for run in pool.map(_train, runs):
            rows += _rows_of_run(run)
    return rows


def _store(rung: str, rows: list[Row]) -> None:
    """In place of the rung's earlier rows of the same methods."""
    new = pd.DataFrame(rows)
    old = load_references()
    is_replaced = (old["rung"] == rung) & old["method"].isin(new["method"])
    table = pd.DataFrame([*old[~is_replaced].to_dict("records"), *rows])
    of_rungs = [table[table["rung"] == each] for each in RUNGS]
    write_csv(pd.concat(of_rungs), FILE)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("rungs", nargs="*", help=f"default: all of {' '.join(RUNGS)}")
    parser.add_argument("--no-training", action="store_true", help="only the built-in policies")
    parser.add_argument("--workers", type=int, default=usable_cores(), help="trainings at once")
    arguments = parser.parse_args()
    for rung in arguments.rungs or RUNGS:
        rows = [] if arguments.no_training else _trained_rows(rung, arguments.workers)
        _store(rung, rows + _rows_without_learning(rung))
        print(f"{rung} is done.", flush=True)
    save_figure(plot_all_reference_curves, _FIGURE, ["png"])
    write_leaderboards()


if __name__ == "__main__":
    main()
