"""The trained agent that comes with the package."""

from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from madvm_env.arrays import Floats
from madvm_env.settings import DERIVED

from .pick_network import best_action
from .through_view import ViewPolicy

WEIGHTS_FILE = Path(__file__).with_name("pick-agent.npz")


class PickAgent(ViewPolicy):
    """One small network in the pick view, trained from scratch on the suite's tuning episodes.

    Its weights are plain arrays, so it needs neither PyTorch nor a pickle. It has not learnt
    when to stop without a cap, so it keeps to the default one, 2% of the VMs.
    """

    def __init__(self) -> None:
        super().__init__("pick")
        with np.load(WEIGHTS_FILE, allow_pickle=False) as arrays:
            self._weights = {name: arrays[name].astype(np.float64) for name in arrays}

    def _start(self, history: Floats) -> None:
        usual = replace(self._datacenter, max_migrations=DERIVED)
        self._datacenter = min(self._datacenter, usual, key=lambda each: each.most_moves)
        super()._start(history)

    def _choose(self, observation: Any, mask: Any) -> int:
        return best_action(self._weights, observation, mask)
