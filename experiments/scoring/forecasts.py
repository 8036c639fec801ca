"""How good a plugged-in forecaster is, beside the forecast that repeats the last value."""

import numpy as np

from madvm_env.model.state import State
from madvm_env.policies.forecasting.plugged import PluggedForecaster

ERRORS = ("forecast_mae", "last_value_mae")
"""Mean absolute errors for the next slot, in cores for each VM."""

FORESIGHT = "It has foresight: the oracle shows it the real future. So it is not ranked."
"""The warning by which tables know such a policy."""


class ForecastErrors:
    """Follows the true ``state`` of an episode."""

    def __init__(self, plugged: PluggedForecaster, state: State) -> None:
        self._plugged = plugged
        self._state = state
        self._before = state.copy()

    def of_slot(self) -> dict[str, float]:
        """For the slot just played, over the VMs that were there in the one before too."""
        demand = self._state.demand
        stayed = self._before.vms["alive"] & self._state.vms["alive"]
        forecasts = (self._plugged.latest.mean[0], self._before.demand)
        errors = {}
        for name, forecast in zip(ERRORS, forecasts, strict=True):
            misses = np.abs(forecast - demand)[stayed]
            errors[name] = float(misses.mean()) if len(misses) else np.nan
        self._before = self._state.copy()
        return errors
