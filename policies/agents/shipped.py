"""The trained agent that comes with the package."""

from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from madvm_env.arrays import Floats
from madvm_env.model.datacenter import DataCenter
from madvm_env.settings import DERIVED

from .pick_network import best_action
from .through_view import ViewPolicy

WEIGHTS_FILE = Path(__file__).with_name("pick-agent.npz")


def with_usual_cap(datacenter: DataCenter) -> DataCenter:
    """The agent was trained under a cap: 2% of the VMs, or 20 if that is more."""
    usual = max(20, replace(datacenter, max_migrations=DERIVED).max_migrations)
    return replace(datacenter, max_migrations=min(datacenter.max_migrations, usual))


class PickAgent(ViewPolicy):
    """One small network in the pick view, trained on the suite's tuning episodes.

    Its weights are plain arrays, so it needs neither PyTorch nor a pickle.
    """

    _sees_clock = False

    def __init__(self) -> None:
        super().__init__("pick")
        with np.load(WEIGHTS_FILE, allow_pickle=False) as arrays:
            self._weights = {name: arrays[name].astype(np.float64) for name in arrays}

    def _start(self, history: Floats) -> None:
        self._datacenter = with_usual_cap(self._datacenter)
        super()._start(history)

    def _choose(self, observation: Any, mask: Any) -> int:
        return best_action(self._weights, observation, mask)
