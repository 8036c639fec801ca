"""What a change of the placement must save in each slot, to repay what it costs once."""

from typing import NamedTuple

import numpy as np

from madvm_env.arrays import Floats
from madvm_env.model.state import Dynamics, Model, State, placed_vms
from madvm_env.model.timing import copy_slots

from .turnover import Turnover

# A longer life makes a change cheaper: the policy then follows demand closer, and moves more.
_MOVE_LIFE = 9.0  # slots over which a balancing move, or the energy of waking, repays itself
_RESIZE_LIFE = 72.0  # the same for a move that helps to wake or drain a host
_DRAIN_MARGIN = 1.8  # moves' worth that a drain must save on top, or it would soon be undone
_NEVER = 1e30  # the price of a move whose copy is longer than a slot


class Prices(NamedTuple):
    """In watts. Each VM also has its own price for a move."""

    wake_share: float = 0.0  # of that price, for a move that helps to wake a host
    drain_share: float = 0.0  # the same, to drain one
    drain_margin: float = 0.0  # what a drain must save on top
    waking: float = 0.0  # the part of a host's waking that falls on one slot
    waiting: float = 0.0  # for each core of new VMs that finds no room on an awake host
    cores_per_mb: float = 1.0  # of those VMs
    failure_chance: float = 0.0  # of each host in a slot, if its VMs may then have to wait too


def watts_of_moves(model: Model, dynamics: Dynamics, state: State) -> Floats:
    """``[vms]``: what each one's move adds to the cost of its slot."""
    copy_watts = state.vms["memory_mb"] * dynamics.joules_per_mb / dynamics.slot_seconds
    return np.asarray(model.migration_cost + copy_watts)


class Pricing:
    """Follows an episode. ``least_gain`` is what a move must save even if it is free, in watts."""

    def __init__(
        self,
        model: Model,
        least_gain: float,
        history_slots: int,
        turnover: Turnover | None,
        failure_chance: float,
    ) -> None:
        self.model = model
        self._least_gain = least_gain
        self._turnover = turnover
        self._failure_chance = failure_chance
        self._awake_hosts = len(model.hosts)
        self._slots_without_waking = history_slots

    def of_moves(self, state: State) -> Floats | float:
        """The price of each VM's move."""
        dynamics = self.model.dynamics
        if dynamics is None:
            return self._least_gain + self.model.migration_cost / _MOVE_LIFE
        once = watts_of_moves(self.model, dynamics, state) + self._least_gain * _MOVE_LIFE
        leaving = self._turnover.chances_to_leave() if self._turnover else 0.0
        life = 1 / (1 / _MOVE_LIFE + leaving)
        copying = copy_slots(dynamics, state.vms)
        paying_slots = np.maximum(life - copying, 1e-3)
        return np.where(copying <= 1, once / paying_slots, _NEVER)

    def of_resizing(self, state: State) -> Prices:
        """Call it once in each slot.

        A drained host is taken to stay asleep the longer, the longer no host has had to wake.
        """
        awake_hosts = np.count_nonzero(np.bincount(state.placement[placed_vms(state)]))
        self._slots_without_waking += 1
        if awake_hosts > self._awake_hosts:
            self._slots_without_waking = 0
        self._awake_hosts = int(awake_hosts)

        drain_life = _RESIZE_LIFE + self._slots_without_waking
        move_cost = self.model.migration_cost / _MOVE_LIFE * _RESIZE_LIFE / drain_life
        prices = Prices(
            wake_share=_MOVE_LIFE / _RESIZE_LIFE,
            drain_share=_MOVE_LIFE / drain_life,
            drain_margin=_DRAIN_MARGIN * (self._least_gain + move_cost),
        )
        if self.model.dynamics is None:
            return prices
        return self._with_waking(prices, self.model.dynamics, state)

    def arrivals(self) -> Floats:
        """The cores that arrived in each recent slot, if arrivals can have to wait."""
        dynamics = self.model.dynamics
        if self._turnover and dynamics and dynamics.wake_seconds and self._turnover.arrivals.any():
            return self._turnover.arrivals
        return np.zeros(0)

    def _with_waking(self, prices: Prices, dynamics: Dynamics, state: State) -> Prices:
        hosts = self.model.hosts
        wake_slots = dynamics.wake_seconds / dynamics.slot_seconds
        wake_watts = dynamics.wake_joules / dynamics.slot_seconds
        core_price = float((hosts["shortage_price"] / hosts["cores"]).mean())
        memory = float(state.vms["memory_mb"][state.vms["alive"]].sum())
        return prices._replace(
            waking=wake_watts / (_MOVE_LIFE - wake_slots),
            waiting=core_price * wake_slots,
            cores_per_mb=(float(state.demand.sum()) + 1e-9) / (memory + 1e-9),
            failure_chance=self._failure_chance if wake_slots else 0.0,
        )
