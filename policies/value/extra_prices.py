"""A user's ``extra_cost`` as a value agent has learnt it, and the prices that follow for a slot.

    extra = Σ hosts (awake · a + utilisation · b)
          + Σ groups price · [any of its hosts is awake]
          + the hour's prices for the slot, its watts, its unserved cores and its moves

Which hosts form a group is learnt too: a *membership* is from 0 to 1. With enough groups, that
covers any function of which hosts are awake.
"""

from typing import Any, NamedTuple, Self

import numpy as np

from madvm_env import SettingError
from madvm_env.arrays import Bools, Floats, Records
from madvm_env.model.cost import idle_watts
from madvm_env.model.hardware import MAX_CURVE_POINTS
from madvm_env.model.state import Model

from .network import Weights

HOURS = 24
HOURLY = ("power_w", "unserved_cores", "migrations")
"""The numbers of ``info`` that have a price for each hour. Before them comes a constant."""

_PREFIX = "extra_"
_MOST_LEVELS = 6  # of a price among the hosts; the search's time grows with the kinds of host
_LEAST_STEP = 0.05  # of a host's idle watts: smaller differences are taken as noise


class ExtraPrices(NamedTuple):
    """In watts. They are NumPy's arrays or PyTorch's."""

    awake: Any  # [hosts]
    utilisation: Any  # [hosts]
    memberships: Any  # [groups, hosts], each below 1
    groups: Any  # [groups]
    hourly: Any  # [HOURS, 1 + HOURLY]

    @classmethod
    def in_weights(cls, weights: Weights) -> Self | None:
        """None for an agent that was trained without an extra cost."""
        if _PREFIX + "awake" not in weights:
            return None
        return cls(*(np.asarray(weights[_PREFIX + name], np.float64) for name in cls._fields))

    def as_weights(self) -> dict[str, Any]:
        return {_PREFIX + name: values for name, values in self._asdict().items()}

    def check_fleet(self, n_hosts: int, agent: str) -> None:
        if n_hosts != len(self.awake):
            raise SettingError(
                f"{agent} has learnt the extra cost of {len(self.awake):,} hosts, and cannot run "
                f"on {n_hosts:,}. Set n_hosts={len(self.awake)}, or train it on this fleet."
            )

    def chances_awake(self, library: Any, awake: Any) -> Any:
        """``[..., groups]``: how far each has an awake host. ``awake`` is ``[..., hosts]``."""
        return 1 - library.exp(awake @ library.log1p(-self.memberships).T)

    def added_to(self, model: Model, is_awake: Bools, hour: float | None) -> Model:
        """The model with these prices in its own. Without an hour, it has the day's mean."""
        prices = self.hourly.mean(axis=0) if hour is None else self.hourly[hour_index(hour)]
        _, per_watt, per_core, per_move = prices
        step = _LEAST_STEP * max(float(idle_watts(model.hosts).mean()), 1.0)
        when_idle = _in_levels(self.awake + self._shares_of_groups(is_awake), step)
        by_load = _in_levels(self.utilisation, step)

        hosts = model.hosts.copy()
        _add_watts(hosts, per_watt, when_idle, by_load)
        hosts["shortage_price"] = np.maximum(hosts["shortage_price"] + per_core * hosts["cores"], 0)
        kinds = np.column_stack([hosts["type"], when_idle, by_load])
        hosts["type"] = np.unique(kinds, axis=0, return_inverse=True)[1].ravel()
        migration_cost = max(model.migration_cost + float(per_move), 0.0)
        return model._replace(hosts=hosts, migration_cost=migration_cost)

    def _shares_of_groups(self, is_awake: Bools) -> Floats:
        """``[hosts]``: the first host of a group pays its whole price, and further ones nothing.

        By that alone no group would ever be left, as only its last host saves anything. So the
        group that saves most for each of its awake hosts shares its price out among them.
        """
        awake = is_awake.astype(np.float64)
        each_hosts_share = self.groups / np.maximum(self.memberships @ awake, 1.0)
        savings = np.where(is_awake, each_hosts_share @ self.memberships, -np.inf)
        is_to_be_left = self.memberships[:, savings.argmax()]
        for_opening = self.groups * (1 - self.chances_awake(np, awake))
        prices = is_to_be_left * each_hosts_share + (1 - is_to_be_left) * for_opening
        return np.asarray(prices @ self.memberships)


def hour_index(hour: float) -> int:
    return int(hour + 1e-6) % HOURS


def _in_levels(prices: Floats, least_step: float) -> Floats:
    """Each price as the mean of those that are near it."""
    step = max(np.ptp(prices) / (_MOST_LEVELS - 1), least_step)
    _, levels = np.unique(np.round((prices - np.median(prices)) / step), return_inverse=True)
    means = np.bincount(levels, prices) / np.bincount(levels)
    return np.asarray(means[levels])


def _add_watts(hosts: Records, per_watt: float, when_idle: Floats, by_load: Floats) -> None:
    """The search needs curves that start above the sleeping power and never fall."""
    asleep = hosts["sleep_watts"][:, None]
    utilisations = np.arange(MAX_CURVE_POINTS) / hosts["segments"][:, None]
    above_sleep = (1 + per_watt) * (hosts["watts"] - asleep)
    above_sleep += when_idle[:, None] + by_load[:, None] * utilisations
    hosts["watts"] = asleep + np.maximum.accumulate(np.maximum(above_sleep, 0.0), axis=1)
