"""Best fit decreasing under a threshold, on a moving average, with draining.

It starts by placing the VMs from the largest down, each on the fullest host that fits it. If a host
is over the threshold by more than ``margin``, it moves off the smallest VM that is enough. Then it
drains the least loaded host, if all of that host's VMs fit elsewhere.
"""

import numpy as np

from madvm_env.arrays import Bools, Floats, Ints, Records
from madvm_env.compiled import kernel, lean_kernel
from madvm_env.errors import check_number
from madvm_env.model.arrivals import put_on_host
from madvm_env.model.cost import SLACK, add_vm, awake_cost, host_usage
from madvm_env.model.max_tree import NOWHERE
from madvm_env.model.packing import first_fit, least_loaded_host
from madvm_env.model.state import State, before_placing

from ..forecasting.option import ForecastOption
from ..forecasting.plugged import PluggedForecaster
from ..indexes import Guests, after_taking, distinct_hosts, drainable_hosts, guests_of, spare_hosts
from .averaging import AveragingPolicy, fits_under, move


class BestFitDecreasing(AveragingPolicy):
    """Keeps each host's average load under a threshold, on as few hosts as best fit needs.

    Args:
        threshold: The share of a host's cores that may be filled.
        window_minutes: How long demand is averaged over.
        margin: The further share that a host must exceed before VMs leave it.
        forecast: A forecaster, whose next slot takes the place of the average.
    """

    def __init__(
        self,
        threshold: float = 0.95,
        window_minutes: float = 120.0,
        margin: float = 0.05,
        forecast: ForecastOption = None,
    ) -> None:
        super().__init__(threshold, window_minutes)
        self._margin = check_number("margin", margin)
        self._plugged = PluggedForecaster.of(forecast)

    def _start(self, history: Floats) -> Ints:
        super()._start(history)
        state = self._averaged(before_placing(history[-1], self._vms, len(self._hosts)))
        vms = state.vms
        place_by_best_fit(self._hosts, self._limits, state, np.flatnonzero(vms["alive"]))
        if vms["arriving"].any():  # memory is too tight for this order of VMs
            return first_fit(self._model, self._vms, state.demand)
        return np.maximum(state.placement, 0)  # an empty seat may have any host

    def _admit(self, state: State, seats: Ints) -> None:
        place_by_best_fit(self._hosts, self._limits, self._averaged(state), seats)

    def _decide(self, state: State) -> Ints:
        hosts = self._hosts
        state = self._averaged(state)
        cap = self._model.max_moves
        usage, guests = self._survey(state)
        over = usage["load"] - self._limits - self._margin * hosts["cores"]
        worst_first = _sorted(np.flatnonzero(over > SLACK), -over)
        cap -= _relieve(hosts, self._limits, usage, guests, state, worst_first, cap)
        emptiest_first = _sorted(np.flatnonzero(usage["vms"]), usage["load"] / hosts["cores"])
        # Those that cannot be emptied come last, so that they are targets for all others.
        is_drainable = drainable_hosts(usage, state)
        emptiest_first = _sorted(emptiest_first, ~is_drainable)
        _drain(hosts, self._limits, usage, guests, state, emptiest_first, cap)
        return state.placement


def place_by_best_fit(hosts: Records, limits: Floats, state: State, seats: Ints) -> None:
    """``put_on_host`` these arrivals, the largest first."""
    usage = host_usage(len(hosts), state.vms, state.placement, state.demand)
    _place(hosts, limits, usage, state, _sorted(seats, -state.demand), spare_hosts(usage, state))


def _sorted(some: Ints, keys: Floats | Bools) -> Ints:
    return some[np.argsort(keys[some], kind="stable")]


@lean_kernel
def _best_fit(
    hosts: Records, limits: Floats, usage: Records, state: State, vm: int, source: int, among: Ints
) -> int:
    """The awake host with the least room that fits, else the most efficient sleeping one."""
    best = NOWHERE
    least = (True, np.inf)
    for index in among:
        host = hosts[index]
        asleep = usage[index]["vms"] == 0
        if index != source and fits_under(hosts, limits, usage, state, vm, index):
            room = limits[index] - usage[index]["load"]
            rank = (asleep, awake_cost(host, host["cores"]) / host["cores"] if asleep else room)
            if rank < least or (rank == least and index < best):
                best = index
                least = rank
    return best


@kernel
def _place(
    hosts: Records, limits: Floats, usage: Records, state: State, seats: Ints, is_spare: Bools
) -> None:
    among = distinct_hosts(hosts, is_spare)
    for vm in seats:
        host = _best_fit(hosts, limits, usage, state, vm, NOWHERE, among)
        if host == NOWHERE:
            host = least_loaded_host(hosts, usage, state, vm)
        if host != NOWHERE:
            put_on_host(state, vm, host)
            add_vm(usage[host], state.vms[vm], state.demand[vm])
            among = after_taking(among, hosts, is_spare, host)


@kernel
def _relieve(
    hosts: Records,
    limits: Floats,
    usage: Records,
    guests: Guests,
    state: State,
    sources: Ints,
    cap: int,
) -> int:
    """From each host that is too full, the smallest VM that is enough, or else the largest."""
    made = 0
    is_spare = spare_hosts(usage, state)
    among = distinct_hosts(hosts, is_spare)
    for source in sources:
        while made < cap and usage[source]["load"] > limits[source] + SLACK:
            vms = guests_of(guests, source, usage[source]["vms"])
            enough = 0
            for vm in vms:
                enough += state.demand[vm] < usage[source]["load"] - limits[source]
            before = made
            for vm in vms[: enough + 1][::-1]:
                target = _best_fit(hosts, limits, usage, state, vm, source, among)
                if target != NOWHERE and state.demand[vm] > 0:
                    move(usage, guests, state, vm, target)
                    among = after_taking(among, hosts, is_spare, target)
                    made += 1
                    break
            if made == before:
                break
    return made


@kernel
def _drain(
    hosts: Records,
    limits: Floats,
    usage: Records,
    guests: Guests,
    state: State,
    awake: Ints,
    cap: int,
) -> None:
    """Empty hosts in order while all their VMs fit on later ones. It may take several slots."""
    for rank, source in enumerate(awake):
        vms = guests_of(guests, source, usage[source]["vms"])[::-1]
        trial = usage.copy()
        targets = np.empty(len(vms), np.int64)
        for index, vm in enumerate(vms):
            targets[index] = _best_fit(hosts, limits, trial, state, vm, source, awake[rank:])
            if targets[index] == NOWHERE or cap == 0:
                return
            add_vm(trial[targets[index]], state.vms[vm], state.demand[vm])
        for index in range(min(cap, len(vms))):
            move(usage, guests, state, vms[index], targets[index])
            cap -= 1
