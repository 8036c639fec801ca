"""CompVM (Chen and Shen, INFOCOM 2014): pack VMs whose daily patterns complement each other.

Our own choices are marked †.

The original also pairs VMs that need different resources. Ours only pairs VMs that are busy at
different times.

A VM's daily pattern is its highest demand at each time of day in the history. The pattern is
smoothed, widened by a sliding maximum, and rounded up to a tenth of the VM's size. A VM fits a host
if their summed patterns fit at every time of day. Among those hosts, it takes the one with the
least capacity left.

- † When a host is overloaded, its largest VMs leave by the same rule. The target must also have
  room for their present demand.
- † If the pattern fits nowhere, the VM takes the least loaded host. After the start, it moves only
  if its present demand fits.
- † If the history is shorter than a day, its peak is used for the rest of the day.
"""

import numpy as np

from madvm_env.arrays import Floats, Ints, Records
from madvm_env.compiled import kernel, lean_kernel
from madvm_env.errors import check_count, check_number
from madvm_env.model.arrivals import put_on_host
from madvm_env.model.cost import (
    SLACK,
    USAGE,
    add_vm,
    host_usage,
    is_overloaded,
    is_placed,
    move_vm,
)
from madvm_env.model.max_tree import NOWHERE
from madvm_env.model.packing import first_fit, least_loaded_host
from madvm_env.model.rules import fits
from madvm_env.model.state import Model, State, before_placing

from ..base import OnlinePolicy
from ..indexes import on_overloaded_hosts


class CompVM(OnlinePolicy):
    """Places each VM by best fit on daily patterns, and migrates only to clear an overload.

    A VM that arrives has no pattern, so it gets a flat one: its size, and then its first demand.

    Args:
        smoothing: The weight of the new value when a pattern is smoothed.
        widening_minutes: The width of the sliding maximum that widens a pattern's peaks.
        steps: Patterns are rounded up to the VM's size divided by this.
    """

    def __init__(
        self, smoothing: float = 0.8, widening_minutes: float = 75.0, steps: int = 10
    ) -> None:
        self._smoothing = check_number("smoothing", smoothing, maximum=1, above=True)
        self._widening_minutes = check_number("widening_minutes", widening_minutes)
        self._steps = check_count("steps", steps)

    def _start(self, history: Floats) -> Ints:
        self._patterns = self.patterns(history)
        state = before_placing(self._patterns.mean(axis=1), self._vms, len(self._hosts))
        placement = _place(self._hosts, state, self._patterns)
        if placement.min() == NOWHERE:  # memory is too tight for this order of VMs
            return first_fit(self._model, self._vms, self._patterns.max(axis=1))
        return placement

    def patterns(self, history: Floats) -> Floats:
        """``[vms, times of day]``. A history shorter than a day gives its peak for the rest."""
        day = min(self._datacenter.slots_per_day, len(history) + 1)
        peaks = np.tile(history.max(axis=0), (day, 1))
        for time in range(min(day, len(history))):
            peaks[time] = history[time::day].max(axis=0)
        for time in range(1, day):
            peaks[time] = self._smoothing * peaks[time] + (1 - self._smoothing) * peaks[time - 1]
        radius = min(day, int(self._widening_minutes * 60 / self._datacenter.slot_seconds / 2))
        widened = peaks.copy()
        for shift in range(-radius, radius + 1):
            np.maximum(widened, np.roll(peaks, shift, axis=0), out=widened)
        return np.ascontiguousarray(self._rounded(widened, self._datacenter.vm_sizes()).T)

    def _rounded(self, demand: Floats, sizes: Floats) -> Floats:
        step = sizes / self._steps
        return np.asarray(np.ceil(demand / step - SLACK) * step)

    def _forget(self, seats: Ints, vms: Records, demand: Floats) -> None:
        self._patterns[seats] = self._rounded(demand, vms["cores"])[:, None]

    def _admit(self, state: State, seats: Ints) -> None:
        _admit(self._hosts, state, seats, self._patterns)

    def _decide(self, state: State) -> Ints:
        usage = host_usage(len(self._hosts), state.vms, state.placement, state.demand)
        leavers = on_overloaded_hosts(self._hosts, usage, state, state.demand)
        if len(leavers):
            summed = _summed_patterns(len(usage), self._patterns, state)
            _relieve(self._model, usage, state, leavers, self._patterns, summed)
        return state.placement


@kernel
def _place(hosts: Records, state: State, patterns: Floats) -> Ints:
    """``state`` has the patterns' means as its demand."""
    placement = state.placement
    vms = state.vms
    usage = np.zeros(len(hosts), USAGE)  # its load is the mean of the summed patterns
    summed = np.zeros((len(hosts), patterns.shape[1]))
    for vm in range(len(patterns)):
        pattern = patterns[vm]
        if not vms[vm]["alive"]:
            placement[vm] = 0
            continue
        host = _best_fit(hosts, usage, summed, pattern, state, vm, 0.0)
        if host == NOWHERE:
            host = least_loaded_host(hosts, usage, state, vm)
        if host == NOWHERE:
            break
        put_on_host(state, vm, host)
        _add_pattern(summed[host], pattern, 1.0)
        add_vm(usage[host], vms[vm], state.demand[vm])
    return placement


@kernel
def _admit(hosts: Records, state: State, seats: Ints, patterns: Floats) -> None:
    usage = host_usage(len(hosts), state.vms, state.placement, state.demand)
    summed = _summed_patterns(len(hosts), patterns, state)
    for vm in seats:
        host = _best_fit(hosts, usage, summed, patterns[vm], state, vm, state.demand[vm])
        if host != NOWHERE:
            put_on_host(state, vm, host)
            _add_pattern(summed[host], patterns[vm], 1.0)
            add_vm(usage[host], state.vms[vm], state.demand[vm])


@lean_kernel
def _relieve(
    model: Model, usage: Records, state: State, leavers: Ints, patterns: Floats, summed: Floats
) -> None:
    """Move the largest VMs off overloaded hosts, until the overloads or the moves run out."""
    hosts = model.hosts
    max_moves = model.max_moves
    demand = state.demand
    placement = state.placement
    vms = state.vms
    for vm in leavers:
        source = placement[vm]
        if max_moves == 0 or not is_overloaded(hosts[source], usage[source]["load"]):
            continue
        target = _best_fit(hosts, usage, summed, patterns[vm], state, vm, demand[vm])
        if target == NOWHERE:  # hosts are scarce: room for the present demand must do
            target = least_loaded_host(hosts, usage, state, vm)
        if target != NOWHERE and not is_overloaded(
            hosts[target], usage[target]["load"] + demand[vm]
        ):
            _add_pattern(summed[source], patterns[vm], -1.0)
            _add_pattern(summed[target], patterns[vm], 1.0)
            move_vm(usage[source], usage[target], vms[vm], demand[vm])
            placement[vm] = target
            max_moves -= 1


@kernel
def _summed_patterns(n_hosts: int, patterns: Floats, state: State) -> Floats:
    summed = np.zeros((n_hosts, patterns.shape[1]))
    for vm, host in enumerate(state.placement):
        if is_placed(state.vms[vm]):
            _add_pattern(summed[host], patterns[vm], 1.0)
    return summed


@lean_kernel
def _add_pattern(summed: Floats, pattern: Floats, sign: float) -> None:
    for time in range(len(pattern)):
        summed[time] += sign * pattern[time]


@lean_kernel
def _best_fit(
    hosts: Records,
    usage: Records,
    summed: Floats,
    pattern: Floats,
    state: State,
    vm: int,
    load: float,
) -> int:
    """Of the hosts that fit the pattern all day and ``load`` now, the one with least room left.

    A sleeping host is taken only if no awake one fits.
    """
    best = NOWHERE
    least = np.inf
    for index in range(len(hosts)):
        host = hosts[index]
        use = usage[index]
        if (use["vms"] == 0 and best != NOWHERE) or not fits(hosts, usage, state, vm, index):
            continue
        if is_overloaded(host, use["load"] + load):
            continue
        left = _room_left(host["cores"], summed[index], pattern)
        if left < np.inf:
            if use["vms"] == 0:
                best = index
            elif left < least - SLACK:
                best = index
                least = left
    return best


@lean_kernel
def _room_left(cores: float, summed: Floats, pattern: Floats) -> float:
    """Free cores summed over the day; infinite if the pattern does not fit at some time."""
    left = 0.0
    for time in range(len(pattern)):
        free = cores - summed[time] - pattern[time]
        if free < -SLACK:
            return np.inf
        left += free
    return left
