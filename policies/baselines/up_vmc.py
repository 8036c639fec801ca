"""UP-VMC (Farahnakian et al.): consolidation that heeds both the present and the predicted use.

From IEEE Transactions on Cloud Computing (doi 10.1109/TCC.2016.2617374). Our own choices are marked
†. It predicts each VM's next demand by linear regression on its last one. † A host's prediction is
the sum of its VMs'. A host *admits* a VM if both its present and its predicted use stay within
``threshold``.

1. It visits the overloaded hosts, and then those predicted to be. Their VMs leave, the least memory
   first († then the busiest), each for the first host that admits it. If none does, one is woken.
2. It visits the hosts from the least loaded. If the most loaded hosts admit all of a host's VMs,
   the largest first, they move. † The cap may spread that over several slots.
"""

from typing import NamedTuple

import numpy as np

from madvm_env.arrays import Floats, Ints, Records
from madvm_env.compiled import kernel, lean_kernel
from madvm_env.errors import check_number
from madvm_env.model.cost import SLACK, add_vm, host_usage, move_vm
from madvm_env.model.max_tree import NOWHERE
from madvm_env.model.rules import fits
from madvm_env.model.state import State, placed_vms

from ..estimation.signals import regress_next
from ..forecasting.option import ForecastOption
from ..forecasting.plugged import PluggedForecaster
from ..indexes import Guests, guests_of, list_guests, relist
from .averaging import AveragingPolicy


class UpVmc(AveragingPolicy):
    """Relieves the hosts that are or will be overloaded, and then drains the least loaded ones.

    It keeps the environment's initial placement, and each arrival's provisional host.

    Args:
        threshold: A host admits a VM if its present and predicted use stay within this share.
        window_minutes: How much of the past each VM's regression is fitted to.
        overload: The share of its cores above which a host counts as overloaded.
        forecast: A forecaster, whose next slot takes the place of the regression's.
    """

    def __init__(
        self,
        threshold: float = 0.8,
        window_minutes: float = 120.0,
        overload: float = 1.0,
        forecast: ForecastOption = None,
    ) -> None:
        super().__init__(threshold, window_minutes)
        self._overload = check_number("overload", overload, above=True)
        self._plugged = PluggedForecaster.of(forecast)

    def _decide(self, state: State) -> Ints:
        hosts = self._hosts
        predicted = self._plugged_or(regress_next(self._recent.last(self._window), state.demand))
        fleet = _Fleet(
            hosts,
            self._limits,
            predicted,
            present_use=host_usage(len(hosts), state.vms, state.placement, state.demand),
            predicted_use=host_usage(len(hosts), state.vms, state.placement, predicted),
        )
        moves_left = self._model.max_moves

        most = self._overload * hosts["cores"] + SLACK
        is_overloaded = fleet.present_use["load"] > most
        will_be = ~is_overloaded & (fleet.predicted_use["load"] > most)
        sources = np.concatenate([np.flatnonzero(is_overloaded), np.flatnonzero(will_be)])
        least_memory_first = np.lexsort((-state.demand, state.vms["memory_mb"]))
        guests = _guests(len(hosts), state, least_memory_first)
        moves_left -= _relieve(fleet, state, guests, sources, most, moves_left)

        awake = np.flatnonzero(fleet.present_use["vms"])
        shares = fleet.present_use["load"][awake] / hosts["cores"][awake]
        least_loaded_first = awake[np.argsort(shares, kind="stable")]
        guests = _guests(len(hosts), state, np.argsort(-state.demand, kind="stable"))
        _drain(fleet, state, guests, least_loaded_first, moves_left)
        return state.placement


class _Fleet(NamedTuple):
    hosts: Records
    limits: Floats  # [hosts], in cores
    predicted: Floats  # [vms], in cores
    present_use: Records  # [hosts] of ``USAGE``
    predicted_use: Records


def _guests(n_hosts: int, state: State, order: Ints) -> Guests:
    return list_guests(n_hosts, state.placement, order[placed_vms(state)[order]])


@kernel
def _relieve(
    fleet: _Fleet, state: State, guests: Guests, sources: Ints, most: Floats, cap: int
) -> int:
    """Move VMs off each source until it is within ``most``. Return how many moved."""
    made = 0
    for source in sources:
        for vm in guests_of(guests, source, fleet.present_use[source]["vms"]):
            load = max(fleet.present_use[source]["load"], fleet.predicted_use[source]["load"])
            is_alone = fleet.present_use[source]["vms"] == 1
            if made == cap or load <= most[source] or is_alone:
                break
            if max(state.demand[vm], fleet.predicted[vm]) <= 0:
                continue
            target = _first_host_for(fleet, state, vm)
            if target != NOWHERE:
                _move(fleet, state, guests, vm, target)
                made += 1
    return made


@lean_kernel
def _first_host_for(fleet: _Fleet, state: State, vm: int) -> int:
    """The first awake host that admits the VM, or else the first sleeping one that can hold it."""
    sleeping = NOWHERE
    for host in range(len(fleet.hosts)):
        if fleet.present_use[host]["vms"]:
            if host != state.placement[vm] and _admits(fleet, state, vm, host):
                return host
        elif sleeping == NOWHERE and _fits(fleet, state, vm, host):
            sleeping = host
    return sleeping


@kernel
def _drain(fleet: _Fleet, state: State, guests: Guests, awake: Ints, cap: int) -> None:
    """Empty each host whose VMs are all admitted elsewhere. The cap may spread that over slots."""
    for source in awake:
        if cap == 0:
            return
        vms = guests_of(guests, source, fleet.present_use[source]["vms"])
        targets = _targets(fleet, state, vms, awake)
        for index in range(min(cap, len(targets))):
            _move(fleet, state, guests, vms[index], targets[index])
            cap -= 1


@kernel
def _targets(fleet: _Fleet, state: State, vms: Ints, awake: Ints) -> Ints:
    """For each VM in turn, the most loaded host that admits it. Empty if one has none."""
    present_use = fleet.present_use.copy()
    predicted_use = fleet.predicted_use.copy()
    trial = _Fleet(fleet.hosts, fleet.limits, fleet.predicted, present_use, predicted_use)
    targets = np.empty(len(vms), np.int64)
    for index, vm in enumerate(vms):
        target = _most_loaded_host_for(trial, state, vm, awake)
        if target == NOWHERE:
            return targets[:0]
        targets[index] = target
        add_vm(present_use[target], state.vms[vm], state.demand[vm])
        add_vm(predicted_use[target], state.vms[vm], fleet.predicted[vm])
    return targets


@lean_kernel
def _most_loaded_host_for(fleet: _Fleet, state: State, vm: int, among: Ints) -> int:
    best = NOWHERE
    highest = -1.0
    for host in among:
        use = fleet.present_use[host]
        share = use["load"] / fleet.hosts[host]["cores"]
        is_candidate = use["vms"] > 0 and host != state.placement[vm] and share > highest
        if is_candidate and _admits(fleet, state, vm, host):
            best = host
            highest = share
    return best


@lean_kernel
def _admits(fleet: _Fleet, state: State, vm: int, host: int) -> bool:
    present = fleet.present_use[host]["load"] + state.demand[vm]
    predicted = fleet.predicted_use[host]["load"] + fleet.predicted[vm]
    is_within = max(present, predicted) <= fleet.limits[host] + SLACK
    return bool(is_within and _fits(fleet, state, vm, host))


@lean_kernel
def _fits(fleet: _Fleet, state: State, vm: int, host: int) -> bool:
    return fits(fleet.hosts, fleet.present_use, state, vm, host)


@lean_kernel
def _move(fleet: _Fleet, state: State, guests: Guests, vm: int, target: int) -> None:
    source = state.placement[vm]
    record = state.vms[vm]
    move_vm(fleet.present_use[source], fleet.present_use[target], record, state.demand[vm])
    move_vm(fleet.predicted_use[source], fleet.predicted_use[target], record, fleet.predicted[vm])
    relist(guests, vm, source, target)
    state.placement[vm] = target
