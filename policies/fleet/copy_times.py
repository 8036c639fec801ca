"""Keeping each VM's reach up to date, as the moves of a slot use up its host's time."""

import copy

import numpy as np

from madvm_env.compiled import with_fixed_types
from madvm_env.model.reach import reach_alone
from madvm_env.model.state import Dynamics, Model, State
from madvm_env.model.timing import copy_seconds

from . import kernels
from .kernels import Tables

_update_reach = with_fixed_types(kernels.update_reach)


class CopyTimes:
    """The exact rule is slow, so it is asked only once a host might run out of time."""

    def __init__(self, dynamics: Dynamics, state: State, n_hosts: int) -> None:
        self._dynamics = dynamics
        self._seconds = copy_seconds(dynamics, state.vms) * state.vms["had_host"]
        self.first_reach = reach_alone(dynamics, state.vms)

        homes = np.maximum(state.placement, 0)  # before the start, no VM has a host
        longest = np.zeros(n_hosts)
        np.maximum.at(longest, homes, self._seconds)
        total = np.bincount(homes, self._seconds, n_hosts)
        after_waking = dynamics.slot_seconds - dynamics.wake_seconds
        self._spare_seconds = np.where(total <= after_waking, np.inf, after_waking - longest)

    @classmethod
    def of(cls, model: Model, state: State) -> "CopyTimes | None":
        """None if copies take no time."""
        dynamics = model.dynamics
        if dynamics and (dynamics.seconds_per_mb or dynamics.seconds_per_move):
            return cls(dynamics, state, len(model.hosts))
        return None

    def count(self, tables: Tables, moved: int) -> None:
        home = tables.homes.item(moved)
        self._spare_seconds[home] -= self._seconds[moved]
        if self._spare_seconds[home] < 0:
            _update_reach(tables, self._dynamics, home)

    def copy(self) -> "CopyTimes":
        twin = copy.copy(self)
        twin._spare_seconds = self._spare_seconds.copy()
        return twin
