"""Best fit decreasing under a threshold, on a moving average, with draining."""

import numpy as np

from madvm_env.arrays import Floats, Ints, Records
from madvm_env.compiled import kernel
from madvm_env.errors import check_number
from madvm_env.model.arrivals import settle
from madvm_env.model.cost import SLACK, add_vm, awake_cost, host_usage
from madvm_env.model.max_tree import NOWHERE
from madvm_env.model.packing import first_fit, least_loaded_host
from madvm_env.model.state import State

from .averaging import AveragingPolicy, fits, guests_of, move


class BestFitDecreasing(AveragingPolicy):
    """Keeps each host's average load under a threshold, on as few hosts as best fit needs.

    Args:
        threshold: The share of a host's cores that may be filled.
        window_minutes: How long demand is averaged over.
        margin: The further share that a host must exceed before VMs leave it.
    """

    def __init__(
        self, threshold: float = 0.95, window_minutes: float = 120.0, margin: float = 0.05
    ) -> None:
        super().__init__(threshold, window_minutes)
        self._margin = check_number("margin", margin)

    def _start(self, history: Floats) -> Ints:
        super()._start(history)
        vms = self._vms.copy()
        vms["arriving"] = vms["alive"]
        state = self._averaged(State(history[-1], np.zeros(len(vms), np.int64), vms))
        place_by_best_fit(self._hosts, self._limits, state, np.flatnonzero(vms["alive"]))
        if vms["arriving"].any():  # memory is too tight for this order of VMs
            return first_fit(self._model, self._vms, state.demand)
        return state.placement

    def _admit(self, state: State, seats: Ints) -> None:
        place_by_best_fit(self._hosts, self._limits, self._averaged(state), seats)

    def _decide(self, state: State) -> Ints:
        hosts, state, cap = self._hosts, self._averaged(state), self._model.max_moves
        usage = host_usage(len(hosts), state.vms, state.placement, state.demand)
        smallest_first = np.argsort(state.demand, kind="stable")
        cap -= _relieve(hosts, self._limits, self._margin, usage, state, smallest_first, cap)
        _drain(hosts, self._limits, usage, state, smallest_first, cap)
        return state.placement


@kernel
def _best_fit(
    hosts: Records, limits: Floats, usage: Records, state: State, vm: int, source: int, wake: bool
) -> int:
    """The awake host with the least room that fits, else the most efficient sleeping one."""
    best, least = NOWHERE, (True, np.inf)
    for index in range(len(hosts)):
        host, asleep = hosts[index], usage[index]["vms"] == 0
        if index == source or (asleep and not (wake and least[0])):
            continue
        if fits(hosts, limits, usage, state, vm, index):
            room = limits[index] - usage[index]["load"]
            rank = (asleep, awake_cost(host, host["cores"]) / host["cores"] if asleep else room)
            if rank < least:
                best, least = index, rank
    return best


@kernel
def place_by_best_fit(hosts: Records, limits: Floats, state: State, seats: Ints) -> None:
    usage = host_usage(len(hosts), state.vms, state.placement, state.demand)
    for vm in seats[np.argsort(-state.demand[seats], kind="mergesort")]:
        host = _best_fit(hosts, limits, usage, state, vm, NOWHERE, True)
        if host == NOWHERE:
            host = least_loaded_host(hosts, usage, state.vms[vm])
        if host != NOWHERE:
            settle(state, vm, host)
            add_vm(usage[host], state.vms[vm], state.demand[vm])


@kernel
def _relieve(
    hosts: Records,
    limits: Floats,
    margin: float,
    usage: Records,
    state: State,
    smallest_first: Ints,
    cap: int,
) -> int:
    """From each host that is too full, the smallest VM that is enough, or else the largest."""
    made, over = 0, usage["load"] - limits - margin * hosts["cores"]
    for source in np.argsort(-over, kind="mergesort")[: np.count_nonzero(over > SLACK)]:
        while made < cap and usage[source]["load"] > limits[source] + SLACK:
            guests = guests_of(state, source, smallest_first)
            enough = np.searchsorted(state.demand[guests], usage[source]["load"] - limits[source])
            before = made
            for vm in guests[: enough + 1][::-1]:
                target = _best_fit(hosts, limits, usage, state, vm, source, True)
                if target != NOWHERE and state.demand[vm] > 0:
                    move(usage, state, vm, target)
                    made += 1
                    break
            if made == before:
                break
    return made


@kernel
def _drain(
    hosts: Records, limits: Floats, usage: Records, state: State, smallest_first: Ints, cap: int
) -> None:
    """Empty the least loaded hosts while all their VMs fit elsewhere. It may take several slots."""
    for source in np.argsort(usage["load"] / hosts["cores"], kind="mergesort"):
        if cap == 0 or usage[source]["vms"] == 0:
            continue
        guests, trial = guests_of(state, source, smallest_first)[::-1], usage.copy()
        targets = np.empty(len(guests), np.int64)
        for index, vm in enumerate(guests):
            targets[index] = _best_fit(hosts, limits, trial, state, vm, source, False)
            if targets[index] == NOWHERE:
                return
            add_vm(trial[targets[index]], state.vms[vm], state.demand[vm])
        for index in range(min(cap, len(guests))):
            move(usage, state, guests[index], targets[index])
            cap -= 1
