"""The reference results that ship with the package: the built-in policies on every task."""

from pathlib import Path

import pandas as pd

from madvm_env.tasks.catalog import VERSION, Task

from ...files import read_csv
from ...inputs.options import parse_options, split_options
from ...inputs.policy_spec import PolicySpec
from .tuning import Values

FILE = Path(__file__).with_name(f"references-v{VERSION}.csv")
OURS = "madvm-plus"
AGENT = "value-agent"
WITH_ORACLE = "madvm-plus:forecast=oracle"

_SELECTORS = ("mu", "mc")
_WINDOWS = (10, 30, 60, 120, 360, 1440)
_THRESHOLDS = (0.2, 0.3, 0.4, 0.5, 0.6, 0.7, 0.8, 0.85, 0.9, 0.95, 1.0, 1.05)
VALUES: dict[str, Values] = {
    OURS: {},
    AGENT: {},
    "milp": {
        "spread": (1, 3.5),
        "smoothing": (0.08, 0.7),
        "scenarios": (48,),
        "min_gain": (0.015,),
    },
    "bfd": {"threshold": _THRESHOLDS, "window_minutes": _WINDOWS, "margin": (0, 0.02, 0.1, 0.2)},
    "watcher": {"threshold": _THRESHOLDS, "window_minutes": _WINDOWS},
    "up-vmc": {
        "threshold": _THRESHOLDS,
        "overload": (0.5, 0.6, 0.7, 0.8, 0.85, 0.9, 0.95, 1.05, 1.1),
        "window_minutes": (30, 60, 360, 1440),
    },
    "dpm": {
        "drain_below": (0, 0.2, 0.3, 0.4, 0.5, 0.6, 0.7, 0.8, 0.9, 1.0),
        "wake_above": (*_THRESHOLDS[2:], 1.1),
        "wake_minutes": (30, 60, 120, 360),
        "drain_minutes": (10, 120, 360, 1440),
        "tolerance": (0, 0.02, 0.1, 0.2, 0.4),
    },
    "thr-mmt": {"safety": _THRESHOLDS, "selector": _SELECTORS},
    "mad-mmt": {"safety": (0, 0.5, 1, 1.5, 4, 6, 10, 20), "selector": _SELECTORS},
    "iqr-mmt": {"safety": (0, 0.25, 0.5, 1, 2, 3, 5, 10), "selector": _SELECTORS},
    "lr-mmt": {"safety": (0.95, 1, 1.05, 1.1, 1.3, 1.5, 1.8, 2.4, 3.5), "selector": _SELECTORS},
    "madvm": {"others": ("mean", "present"), "levels": (5, 10, 50), "window_days": (0.05, 0.25)},
    "cloudscale": {
        "burst_percentile": (50, 95),
        "burst_frequencies": (0.05, 0.4, 1),
        "remedial_samples": (3, 30),
    },
    "compvm": {"steps": (3, 30, 200), "smoothing": (0.05, 0.3), "widening_minutes": (0, 300)},
    "static": {},
    WITH_ORACLE: {},
}
"""The values that are tried for each baseline, besides its defaults. Our own are not tuned."""

BASELINES = [name for name in VALUES if name not in (OURS, AGENT, WITH_ORACLE)]


def load_references() -> pd.DataFrame:
    """Rows like those of ``Episodes.play``."""
    return read_csv(FILE, "policy", "options").fillna({"options": ""})


def references_for(tasks: list[Task]) -> pd.DataFrame:
    """The reference results for these tasks, which must share an edition and a split."""
    rows = load_references()
    first = tasks[0]
    rows = rows[(rows["synthetic"] == first.synthetic) & (rows["split"] == first.split)]
    return rows[rows["task"].isin([task.name for task in tasks])]


def tuned_policy(references: pd.DataFrame, name: str, task: str) -> PolicySpec:
    """A reference policy, with the options that it has for a task."""
    rows = references[(references["policy"] == name) & (references["task"] == task)]
    return PolicySpec.parse(name).with_options(
        parse_options(split_options(rows["options"].iloc[0]))
    )
