"""The trained agent that comes with the package."""

from pathlib import Path

import numpy as np

from .agent import ValueAgent

WEIGHTS_FILE = Path(__file__).with_name("value-agent.npz")


class ShippedValueAgent(ValueAgent):
    """A value agent, trained on the suite's tuning episodes and on synthetic demand.

    Its weights are plain arrays, so it needs neither PyTorch nor a pickle.
    """

    def __init__(self) -> None:
        with np.load(WEIGHTS_FILE, allow_pickle=False) as arrays:
            super().__init__(arrays)
