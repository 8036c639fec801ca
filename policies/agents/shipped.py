"""The trained agent that comes with the package."""

from pathlib import Path
from typing import Any

import numpy as np

from .pick_network import best_action
from .through_view import ViewPolicy

WEIGHTS_FILE = Path(__file__).with_name("pick-agent.npz")


class PickAgent(ViewPolicy):
    """One small network in the pick view, trained from scratch on the suite's tuning episodes.

    Its weights are plain arrays, so it needs neither PyTorch nor a pickle.
    """

    def __init__(self) -> None:
        super().__init__("pick")
        with np.load(WEIGHTS_FILE, allow_pickle=False) as arrays:
            self._weights = {name: arrays[name].astype(np.float64) for name in arrays}

    def _choose(self, observation: Any, mask: Any) -> int:
        return best_action(self._weights, observation, mask)
