"""``madvm-plus``: the search, with forecasts and errors that it learns as the slots pass."""

import numpy as np

from madvm_env.arrays import Floats, Records
from madvm_env.errors import check_number, check_switch

from ..forecasting.option import ForecastOption
from ..search.policy import MIN_GAIN, SearchPolicy
from .resource import Resource, Switches


class MadVMPlus(SearchPolicy[Resource]):
    """Minimises the expected cost of the coming slots, from a forecast with errors for each VM.

    A higher price of shortage makes it take less risk, and higher costs of moving and waking make
    it do less of both. It may improve between releases, so cite the version with it.

    Args:
        min_gain: What a move must save even when moves are free, as a share of a host's idle power.
        smooth: Forecast by blended averages and a regression. False takes the last value.
        calibrate: Learn how large hosts' errors really are. False keeps the priors.
        bursts: Keep room for VMs that burst together. False takes them as independent.
        resize: Wake and drain whole hosts. False keeps those of the initial placement.
        forecast: A forecaster of the demand, in place of its own.
    """

    def __init__(
        self,
        min_gain: float = MIN_GAIN,
        smooth: bool = True,
        calibrate: bool = True,
        bursts: bool = True,
        resize: bool = True,
        forecast: ForecastOption = None,
    ) -> None:
        self._min_gain = check_number("min_gain", min_gain)
        self._switches = Switches(
            smooth=check_switch("smooth", smooth),
            calibrate=check_switch("calibrate", calibrate),
            bursts=check_switch("bursts", bursts),
        )
        self._resize = check_switch("resize", resize)
        self.use_forecaster(forecast)

    def _slots_of_forecast(self) -> int:
        return int(self._leads().max(initial=1))

    def _new_estimator(self, forecasts: Records, first: Floats, sizes: Floats) -> Resource:
        return Resource(forecasts, first, sizes, self._switches)

    def _estimate(self, expected: Records) -> None:
        if self._plugged:
            self._cpu.adopt(
                self._plugged.latest, self._episode.vms["alive"], self._episode.vms["cores"]
            )

    def _learn_history(self, history: Floats) -> None:
        super()._learn_history(history)
        if self._plugged:
            self._cpu.errors.expect_another_forecaster()

    def _later_demand(self, next_slot: Floats) -> Floats:
        if self._plugged is None:
            return super()._later_demand(next_slot)
        leads = self._leads()
        means = self._plugged.latest.mean
        rows = leads[leads <= len(means)] - 1
        return np.where(self._episode.vms["alive"], means[rows], next_slot)
