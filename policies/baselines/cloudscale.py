"""CloudScale (Shen, Subbiah, Gu and Wilkes, SoCC 2011): predict, pad, and shed what won't fit.

Our own choices are marked †.

To forecast a VM, it finds the dominant period with an FFT, and cuts the past into windows of that
length. If all pairs of windows correlate above 0.85, the forecast is their average. Otherwise it is
the expectation of a Markov chain with 40 states. Then it adds the larger of two margins:

- *Burst padding* keeps the top 80% of the frequencies in the last 100 samples. If over half of that
  signal's values are positive, the margin is their maximum. Otherwise it is their 80th percentile.
- *Remedial padding* is a weighted mean of the last 10 under-estimates, in which recent ones count
  more. † The weights are linear, and an over-estimate counts as zero.

If a host's padded forecast exceeds its capacity, VMs leave it, † the largest first. Each goes to
the first host that fits it. † Periods and chains come from the last three days, and periods are
updated once an hour.
"""

import numpy as np

from madvm_env.arrays import Floats, Ints, Records
from madvm_env.compiled import kernel, lean_kernel
from madvm_env.errors import check_count, check_number
from madvm_env.model.arrivals import put_on_host
from madvm_env.model.cost import add_vm, host_usage, is_overloaded, move_vm
from madvm_env.model.max_tree import NOWHERE, build_tree, set_value
from madvm_env.model.packing import first_host_with_room
from madvm_env.model.state import Model, State

from ..base import OnlinePolicy, check_days
from ..estimation.levels import Levels, check_levels
from ..estimation.recent import RecentSlots
from ..estimation.signals import burst_padding, repeating_periods, signature_forecast
from ..estimation.window import TransitionWindow
from ..indexes import on_overloaded_hosts


class CloudScale(OnlinePolicy):
    """Forecasts each VM with a safety margin; a host whose forecast overflows sheds VMs.

    It keeps the environment's initial placement, first fit on mean demand, and places arrivals by
    first fit on the forecasts.

    Args:
        window_days: How much history the signatures and the Markov chains are taken from.
        states: The number of states of a VM's Markov chain.
        correlation: How well a VM's periods must correlate for their average to be the forecast.
        refit_slots: How often the periods are looked for again.
        burst_samples: How many samples the burst padding is taken from.
        burst_frequencies: The share of frequencies, from the top, that counts as bursts.
        burst_percentile: The percentile that pads a VM whose bursts are sparse.
        remedial_samples: How many of the latest forecast errors the remedial padding averages.
    """

    def __init__(
        self,
        window_days: float = 3.0,
        states: int = 40,
        correlation: float = 0.85,
        refit_slots: int = 6,
        burst_samples: int = 100,
        burst_frequencies: float = 0.8,
        burst_percentile: float = 80.0,
        remedial_samples: int = 10,
    ) -> None:
        self._window_days = check_days("window_days", window_days)
        self._states = check_levels("states", check_count("states", states))
        self._correlation = check_number("correlation", correlation, maximum=1)
        self._refit_slots = check_count("refit_slots", refit_slots)
        self._burst_samples = check_count("burst_samples", burst_samples)
        self._burst_frequencies = check_number("burst_frequencies", burst_frequencies, maximum=1)
        self._burst_percentile = check_number("burst_percentile", burst_percentile, maximum=100)
        self._remedial_samples = check_count("remedial_samples", remedial_samples)

    def _start(self, history: Floats) -> None:
        self._window_slots = self._slots_in(self._window_days)
        levels = Levels.of(self._states, self._datacenter.vm_sizes())
        # Forecast the history's last slots too, so that the remedial padding starts informed.
        known, replayed = np.split(history, [max(1, len(history) - self._remedial_samples)])
        self._chains = TransitionWindow(levels, self._window_slots, known, self._born)
        self._recent = RecentSlots(max(self._window_slots, self._burst_samples), known)
        self._misses = RecentSlots(self._remedial_samples, np.zeros_like(known[:1]))
        self._slots_to_refit = 0
        self._forecast = self._predict()
        for demand in replayed:
            self._observe(demand)

    def _observe(self, demand: Floats) -> None:
        self._misses.append(np.maximum(demand - self._forecast, 0.0))
        self._chains.observe(demand)
        self._recent.append(demand)
        self._forecast = self._predict()

    def _forget(self, seats: Ints, vms: Records, demand: Floats) -> None:
        self._chains.levels.resize(self._states, seats, vms["cores"])
        self._chains.restart(seats, demand)
        self._recent.restart(seats, demand)
        self._misses.restart(seats, 0.0)
        self._periods[seats] = 0
        self._forecast[seats] = demand

    def _predict(self) -> Floats:
        window = self._recent.last(self._window_slots)
        if self._slots_to_refit == 0:
            self._periods = repeating_periods(window, self._correlation)
            self._slots_to_refit = self._refit_slots
        self._slots_to_refit -= 1
        markov = self._chains.expected_next()
        return np.where(self._periods > 0, signature_forecast(window, self._periods), markov)

    def padded_forecast(self) -> Floats:
        """The cores to reserve for each VM in the next slot."""
        samples = self._recent.last(self._burst_samples)
        burst = burst_padding(samples, self._burst_frequencies, self._burst_percentile)
        misses = self._misses.last(self._remedial_samples)
        remedial = np.average(misses, axis=0, weights=np.arange(1.0, len(misses) + 1))
        return np.asarray(self._forecast + np.maximum(burst, remedial))

    def _plan(self, state: State) -> Ints:
        self._need = self.padded_forecast()
        return super()._plan(state)

    def _admit(self, state: State, seats: Ints) -> None:
        _first_fit(self._hosts, state, seats, self._need)

    def _decide(self, state: State) -> Ints:
        hosts = self._hosts
        need = self._need if self._model.dynamics else self.padded_forecast()
        usage = host_usage(len(hosts), state.vms, state.placement, need)
        leavers = on_overloaded_hosts(hosts, usage, state, need)
        _shed(self._model, usage, build_tree(hosts["cores"] - usage["load"]), state, leavers, need)
        return state.placement


@kernel
def _first_fit(hosts: Records, state: State, seats: Ints, need: Floats) -> None:
    usage = host_usage(len(hosts), state.vms, state.placement, need)
    room = build_tree(hosts["cores"] - usage["load"])
    for vm in seats:
        host = first_host_with_room(hosts, usage, room, state, vm, need[vm])
        if host != NOWHERE:
            put_on_host(state, vm, host)
            add_vm(usage[host], state.vms[vm], need[vm])
            set_value(room, host, hosts[host]["cores"] - usage[host]["load"])


@lean_kernel
def _shed(
    model: Model, usage: Records, room: Floats, state: State, leavers: Ints, need: Floats
) -> None:
    """Move VMs off overflowing hosts, largest first, each to the first host that it fits."""
    hosts = model.hosts
    max_moves = model.max_moves
    placement = state.placement
    vms = state.vms
    for vm in leavers:
        source = placement[vm]
        if max_moves == 0 or not is_overloaded(hosts[source], usage[source]["load"]):
            continue
        target = first_host_with_room(hosts, usage, room, state, vm, need[vm])
        if target != NOWHERE:
            move_vm(usage[source], usage[target], vms[vm], need[vm])
            placement[vm] = target
            for host in (source, target):
                set_value(room, host, hosts[host]["cores"] - usage[host]["load"])
            max_moves -= 1
