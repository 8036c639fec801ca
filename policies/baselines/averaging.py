"""What ``bfd`` and ``watcher`` share: they decide on each VM's mean demand of the last minutes."""

import numpy as np

from madvm_env.arrays import Floats, Ints, Records
from madvm_env.compiled import lean_kernel
from madvm_env.errors import check_number
from madvm_env.model.cost import SLACK, host_usage, move_vm
from madvm_env.model.rules import fits
from madvm_env.model.state import State, placed_vms

from ..base import OnlinePolicy
from ..estimation.recent import RecentSlots
from ..indexes import Guests, list_guests, relist


class AveragingPolicy(OnlinePolicy):
    def __init__(self, threshold: float, window_minutes: float) -> None:
        self._threshold = check_number("threshold", threshold, above=True)
        self._window_minutes = check_number(
            "window_minutes", window_minutes, maximum=1e7, above=True
        )

    def _start(self, history: Floats) -> Ints | None:
        self._window = self._slots_in(self._window_minutes / 1440)
        self._recent = RecentSlots(self._window, history)
        self._limits = self._threshold * self._hosts["cores"]
        return None

    def _observe(self, demand: Floats) -> None:
        self._recent.append(demand)

    def _forget(self, seats: Ints, vms: Records, demand: Floats) -> None:
        self._recent.restart(seats, demand)

    def _averaged(self, state: State) -> State:
        """The state with the mean demand. It shares the placement and the VMs with ``state``."""
        means = self._recent.last(self._window).mean(axis=0)
        return state._replace(demand=self._plugged_or(means))

    def _survey(self, state: State) -> tuple[Records, Guests]:
        """Each host's usage, and its VMs from the smallest up."""
        order = np.argsort(state.demand, kind="stable")
        n_hosts = len(self._hosts)
        order = order[placed_vms(state)[order]]
        usage = host_usage(n_hosts, state.vms, state.placement, state.demand)
        return usage, list_guests(n_hosts, state.placement, order)


@lean_kernel
def fits_under(
    hosts: Records, limits: Floats, usage: Records, state: State, vm: int, host: int
) -> bool:
    is_light = usage[host]["load"] + state.demand[vm] <= limits[host] + SLACK
    return bool(is_light and fits(hosts, usage, state, vm, host))


@lean_kernel
def move(usage: Records, guests: Guests, state: State, vm: int, host: int) -> None:
    move_vm(usage[state.placement[vm]], usage[host], state.vms[vm], state.demand[vm])
    relist(guests, vm, state.placement[vm], host)
    state.placement[vm] = host
