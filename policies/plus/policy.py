"""``madvm-plus`` slot by slot: what it learns, and the prices that it takes from the settings."""

import numpy as np

from madvm_env.arrays import Floats, Ints, Records
from madvm_env.errors import check_number, check_switch
from madvm_env.model.arrivals import settle_each
from madvm_env.model.cost import idle_watts
from madvm_env.model.max_tree import NOWHERE
from madvm_env.model.packing import first_fit, try_first_fit
from madvm_env.model.state import State, placed_vms
from madvm_env.model.transition import count_moves

from ..base import OnlinePolicy
from .arrivals import choose_hosts
from .candidate import Prices, sum_forecasts
from .forecast import Forecaster
from .pods import Planner
from .risk import LOAD, Calibration
from .turnover import Turnover

_MOVE_LIFE = 9.0  # slots over which a balancing move repays what it costs
_RESIZE_LIFE = 8.0  # a host stays awake or asleep this many times longer
_WAKE_LIFE = 8.0  # slots over which a host repays its waking
_DRAIN_MARGIN = 1.8  # times the price of a move
_MEMORY_DOUBT = 0.3  # the first error of a VM's memory, as a share of it
_WARM_UP = 6  # slots before forecasts are worth calibrating
_FIRST_ROUNDS = 20  # of the search, for the initial placement


class MadVMPlus(OnlinePolicy):
    """Minimises the expected cost of the next slot, with a forecast and an error bar for each VM.

    A higher price of shortage makes it take less risk, and higher costs of moving and waking make
    it do less of both. It may improve between releases, so cite the version with it.

    Args:
        min_gain: What a move must save even when moves are free, as a share of a host's idle power.
        smooth: Forecast by blended averages and a regression. False takes the last value.
        calibrate: Learn how large hosts' errors really are. False keeps the priors.
        bursts: Keep room for VMs that burst together. False takes them as independent.
        resize: Wake and drain whole hosts. False keeps those of the initial placement.
    """

    _prices_memory = True

    def __init__(
        self,
        min_gain: float = 0.055,
        smooth: bool = True,
        calibrate: bool = True,
        bursts: bool = True,
        resize: bool = True,
    ) -> None:
        self._min_gain = check_number("min_gain", min_gain)
        self._smooth = check_switch("smooth", smooth)
        self._calibrate = check_switch("calibrate", calibrate)
        self._bursts = check_switch("bursts", bursts)
        self._resize = check_switch("resize", resize)

    def _start(self, history: Floats) -> Ints:
        vms, self._planner = self._vms, Planner(self._hosts)
        self._loads = np.zeros(len(vms), LOAD)
        self._cpu = self._resource("cpu", history[0], vms["cores"])
        self._memory: _Resource | None = None  # the history does not show it
        self._turnover = Turnover(self._born, history) if self._datacenter.lifetimes else None
        self._were_alive = vms["alive"].copy()
        scattered = np.where(vms["alive"], self._scatter(history.mean(axis=0)), NOWHERE)
        for slot, demand in enumerate(history[1:], 1):
            self._cpu.observe(demand, np.where(self._born < slot, scattered, NOWHERE))
            if len(seats := np.flatnonzero(self._born == slot)):
                self._cpu.restart(seats, vms["cores"][seats], demand[seats])
        self._loads["memory_mb"] = self._loads["memory"]["mean"] = vms["memory_mb"]
        self._placement = self._first_placement()
        return np.maximum(self._placement, 0)

    def _observe(self, demand: Floats) -> None:
        vms, seats, alive = self._vms, self._changed, self._vms["alive"]
        if self._turnover:
            were, self._were_alive = self._were_alive, alive.copy()
            self._turnover.observe(*map(np.flatnonzero, (were, were & ~alive, alive & ~were)))
        self._placement[seats] = NOWHERE  # so that coming and going count as no error
        self._cpu.restart(seats, vms["cores"][seats], demand[seats])
        self._cpu.observe(demand, self._placement)
        if self._memory:
            used = vms["memory_mb"] * alive
            self._memory.restart(seats, vms["size_mb"][seats], used[seats])
            self._memory.observe(used, self._placement)

    def _forget(self, seats: Ints, vms: Records, demand: Floats) -> None:
        self._cpu.restart(seats, vms["cores"], demand)

    def _plan(self, state: State) -> Ints:
        """A VM that is yet to start is expected to use as much of its size as the others do."""
        vms, loads, known = state.vms, self._loads, self._vms["alive"]
        new = np.flatnonzero(vms["alive"] & ~known)
        if known.any() and len(new):
            shares, sizes = state.demand[known] / vms["cores"][known], vms["cores"][new]
            self._cpu.restart(new, sizes, shares.mean() * sizes)
            state.demand[new] = loads["cpu"]["mean"][new]
            loads["cpu"]["variance"][new] += shares.var() * sizes**2
            if size_mb := vms["size_mb"][known].sum():
                vms["memory_mb"][new] *= vms["memory_mb"][known].sum() / size_mb
        loads["memory_mb"] = vms["memory_mb"]
        if self._datacenter.used_memory:
            fresh = new if self._memory else np.arange(len(vms))
            used, sizes = vms["memory_mb"] * vms["alive"], vms["size_mb"]
            self._memory = self._memory or self._resource("memory", used, sizes)
            self._memory.restart(fresh, sizes[fresh], used[fresh])
            doubt = np.minimum(_MEMORY_DOUBT * used, np.maximum(sizes - used, 0))
            loads["memory"]["variance"][fresh] = doubt[fresh] ** 2
        if self._turnover:
            self._turnover.announce(float(state.demand[new].sum()))
        return super()._plan(state)

    def _admit(self, state: State, seats: Ints) -> None:
        planner, dynamics = self._planner, self._model.dynamics
        assert dynamics is not None
        loads = np.zeros(len(self._hosts), LOAD)
        ranks = np.where(state.vms["had_host"], planner.ranks[state.placement], NOWHERE)
        sum_forecasts(loads, self._loads, ranks)
        seats = seats[np.argsort(-state.vms["cores"][seats], kind="stable")]
        hosts = choose_hosts(planner.hosts, loads, self._loads.take(seats), self._tails(), dynamics)
        settle_each(state, seats, np.where(hosts == NOWHERE, NOWHERE, planner.by_efficiency[hosts]))

    def _decide(self, state: State) -> Ints:
        is_placed = placed_vms(state)
        prices, arrivals = self._set_prices(state)
        self._placement, _ = self._planner.plan(
            np.where(is_placed, state.placement, NOWHERE),
            self._loads,
            self._tails(),
            arrivals,
            prices,
            self._model.max_moves,
            self._resize,
        )
        return np.where(is_placed, self._placement, state.placement)

    def _set_prices(self, state: State) -> tuple[Prices, Floats]:
        """Price each VM's move. Return the other prices, and the arrivals to keep room for."""
        least = self._min_gain * self._planner.idle_watts
        self._loads["cost"] = usual = least + self._model.migration_cost / _MOVE_LIFE
        prices = Prices(1 / _RESIZE_LIFE, 0.0, _DRAIN_MARGIN * usual, 0.0, 1.0)
        if (dynamics := self._model.dynamics) is None:
            return prices, np.zeros(0)
        seconds, memory = dynamics.slot_seconds, state.vms["memory_mb"]
        leaving = self._turnover.chances_to_leave() if self._turnover else 0.0
        life, delay = 1 / (1 / _MOVE_LIFE + leaving), memory * dynamics.seconds_per_mb / seconds
        # What a move costs once, and its least gain, are repaid from the end of its copy on.
        once = self._model.migration_cost + memory * dynamics.joules_per_mb / seconds
        paying = np.maximum(life - delay, 1e-3)
        self._loads["cost"] = np.where(delay <= 1, (once + least * _MOVE_LIFE) / paying, 1e30)
        late = dynamics.wake_seconds / seconds
        prices = prices._replace(waking=dynamics.wake_joules / seconds / (_WAKE_LIFE - late))
        if not (self._turnover and late and self._turnover.arrivals.any()):
            return prices, np.zeros(0)
        per_core = float((self._hosts["shortage_price"] / self._hosts["cores"]).mean())
        mix = (state.demand.sum() + 1e-9) / ((memory * state.vms["alive"]).sum() + 1e-9)
        prices = prices._replace(waiting=per_core * late, cores_per_mb=float(mix))
        return prices, self._turnover.arrivals

    def _resource(self, name: str, first: Floats, sizes: Floats) -> "_Resource":
        options = {"smooth": self._smooth, "bursts": self._bursts}
        return _Resource(Forecaster(self._loads[name], first, sizes, **options), self._calibrate)

    def _tails(self) -> Floats:
        cpu = self._cpu.calibration.tails()
        return np.concatenate([cpu, self._memory.calibration.tails() if self._memory else cpu])

    def _scatter(self, demand: Floats) -> Ints:
        """First fit in a scrambled order, since neighbours in a trace often burst together."""
        scrambled = np.random.default_rng(0).permutation(len(demand))
        return self._pack(demand, scrambled, self._planner.by_efficiency)

    def _pack(self, demand: Floats, vm_order: Ints, host_order: Ints) -> Ints:
        packed = try_first_fit(self._hosts[host_order], self._vms[vm_order], demand[vm_order])
        if packed is None:
            return first_fit(self._model, self._vms, demand)
        return host_order[packed[np.argsort(vm_order)]]

    def _first_placement(self) -> Ints:
        means = self._loads["cpu"]["mean"].copy()
        starts = [self._scatter(means)]
        if np.isfinite(self._hosts["memory_mb"]).any():
            # Where memory fills hosts before load does, tight packing and low idle power win.
            keys = -self._vms["memory_mb"], idle_watts(self._hosts)
            orders = (np.argsort(key, kind="stable") for key in keys)
            starts.append(self._pack(means, *orders))
        return min(map(self._settle, starts), key=lambda settled: settled[1])[0]

    def _settle(self, placement: Ints) -> tuple[Ints, float]:
        """Search until hardly anything improves: before the first slot, moves are free."""
        placement = np.where(self._vms["alive"], placement, NOWHERE)
        self._loads["cost"] = least = self._planner.idle_watts / 1000
        given = self._loads, self._tails(), np.zeros(0), Prices(0.0, 0.0, least, 0.0, 1.0)
        for _ in range(_FIRST_ROUNDS):
            before = placement
            placement, cost = self._planner.plan(placement, *given, len(placement), resize=True)
            if count_moves(before, placement) <= len(placement) // 100:
                break
        return placement, cost


class _Resource:
    """The forecasts of the CPU or of the memory, and the calibration of their errors on hosts."""

    def __init__(self, forecaster: Forecaster, calibrate: bool) -> None:
        self._forecaster, self._calibrate = forecaster, calibrate
        self.calibration, self.restart = Calibration(), forecaster.restart

    def observe(self, actual: Floats, placement: Ints) -> None:
        if self._calibrate and self._forecaster.slots >= _WARM_UP:
            self.calibration.observe(self._forecaster.forecasts, actual, placement)
        self._forecaster.observe(actual)
