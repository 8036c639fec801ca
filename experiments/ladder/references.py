"""The ladder's reference results, and the hyperparameters that they were trained with."""

from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import pandas as pd

from madvm_env.presets import read_toml
from madvm_env.tasks.catalog import VERSION

from ..files import read_csv

FILE = Path(__file__).with_name(f"references-v{VERSION}.csv")
TUNED = "tuned"
DEFAULTS = "defaults"
RANDOM = "random actions"
BUILT_IN = ("madvm-plus", "value-agent", "madvm")

_HYPERPARAMETERS = Path(__file__).with_name("hyperparameters.toml")


@dataclass(frozen=True)
class Hyperparameters:
    algorithm: str
    num_envs: int
    seeds: int  # how many reference runs there are
    options: dict[str, Any] = field(default_factory=dict)


def hyperparameters_of(rung: str) -> dict[str, Hyperparameters]:
    """Those of ``TUNED`` and, for most rungs, of ``DEFAULTS``."""
    tables = read_toml(_HYPERPARAMETERS)[rung]
    return {kind: Hyperparameters(**table) for kind, table in tables.items()}


def method_name(kind: str) -> str:
    return f"SB3 {kind}"


def load_references() -> pd.DataFrame:
    """``rung``, ``method``, ``algorithm``, ``seed``, ``steps``, ``split`` and ``score``.

    A trained agent has a row for each point of its curve on the tuning episodes, and one for its
    final score on the test episodes. A policy that does not learn has no algorithm, and 0 steps.
    """
    return read_csv(FILE, "algorithm").fillna({"algorithm": ""})


def reference_runs(split: str) -> pd.DataFrame:
    """The final score of each run, as ``LadderStandings`` takes them."""
    rows = load_references()
    rows = rows[rows["split"] == split].drop_duplicates(["rung", "method", "seed"], keep="last")
    policies = rows["method"] + ", seed " + rows["seed"].astype(str)
    return rows.assign(policy=policies, foresight=False)


def label_of(method: str, algorithm: str) -> str:
    return f"{method} ({algorithm})" if algorithm else method
