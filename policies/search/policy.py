"""A policy that searches: slot by slot, it gives the VMs' forecasts and the prices to a planner."""

from abc import abstractmethod
from typing import Generic, Protocol, TypeVar

import numpy as np

from madvm_env.arrays import Floats, Ints, Records, copy_records
from madvm_env.model.arrivals import put_each_on_its_host
from madvm_env.model.max_tree import NOWHERE
from madvm_env.model.specification import failures_per_slot
from madvm_env.model.state import State, placed_vms

from ..base import OnlinePolicy
from .arrivals import place_arrivals
from .candidate import sum_forecasts
from .daily import DailyPattern
from .lookahead import leads_within, weights_of
from .maintenance import due_sooner, leaving_now
from .pods import Planner
from .prices import Pricing
from .risk import LOAD, Risk
from .start import first_placement, scattered
from .turnover import Turnover

MIN_GAIN = 0.055
"""What a free move must save, as a share of a host's idle power. Less wastes moves on noise."""


class Estimator(Protocol):
    """Of one resource: the CPU, or memory that varies. It writes a ``FORECAST`` for each VM."""

    def restart(self, seats: Ints, sizes: Floats, first: Floats) -> None:
        """Forget the past of some seats. VMs of these sizes and this first use take them."""

    def observe(self, actual: Floats, placement: Ints) -> None:
        """Learn from a slot. ``placement`` is where the VMs were in it."""

    def tails(self) -> Floats:
        """As ``Risk`` describes them."""


AnEstimator = TypeVar("AnEstimator", bound=Estimator)


class SearchPolicy(OnlinePolicy, Generic[AnEstimator]):
    """Minimises the sum of the hosts' expected costs. A subclass says how they are estimated."""

    _prices_memory = True
    _min_gain = MIN_GAIN
    _resize = True

    @abstractmethod
    def _new_estimator(self, forecasts: Records, first: Floats, sizes: Floats) -> AnEstimator:
        """One that writes to ``forecasts``, for VMs of this first use and these sizes."""

    @abstractmethod
    def _estimate(self, expected: Records) -> None:
        """Bring the forecasts up to date, for the VMs that are expected in the next slot."""

    def _start(self, history: Floats) -> Ints:
        vms = self._vms
        self._planner = Planner(self._hosts, len(vms))
        self._loads = np.zeros(len(vms), LOAD)
        self._cpu = self._new_estimator(self._loads["cpu"], history[0], vms["cores"])
        self._memory: AnEstimator | None = None  # the history does not show it
        self._daily = DailyPattern(len(vms), self._datacenter.slots_per_day)
        self._turnover = Turnover(self._born, history) if self._datacenter.lifetimes else None
        self._were_alive = vms["alive"].copy()
        least_gain = self._min_gain * self._planner.idle_watts
        failures = failures_per_slot(self._datacenter)
        self._pricing = Pricing(self._model, least_gain, len(history), self._turnover, failures)
        self._last_announced = np.zeros(len(self._hosts), np.int64)  # by ``_slots_seen``
        self._learn_history(history)

        self._loads["memory_mb"] = vms["memory_mb"]
        self._loads["memory"]["mean"] = vms["memory_mb"]
        self._later_weights = np.zeros(0)
        self._estimate(vms)
        self._placement = first_placement(
            self._model, self._planner, vms, self._loads, self._risk()
        )
        return np.maximum(self._placement, 0)

    def _learn_history(self, history: Floats) -> None:
        """Hosts' errors are learnt on a placement that is made up."""
        placement = scattered(self._model, self._planner, self._vms, history.mean(axis=0))
        self._daily.observe(history[0])
        for slot, demand in enumerate(history[1:], start=1):
            self._cpu.observe(demand, np.where(self._born < slot, placement, NOWHERE))
            new = np.flatnonzero(self._born == slot)
            if len(new):
                self._cpu.restart(new, self._vms["cores"][new], demand[new])
                self._daily.restart(new)
            self._daily.observe(demand)

    def _observe(self, demand: Floats) -> None:
        vms = self._vms
        seats = self._changed
        if self._turnover:
            self._count_turnover(self._turnover)
        self._placement[seats] = NOWHERE  # so that coming and going count as no error
        self._cpu.restart(seats, vms["cores"][seats], demand[seats])
        self._cpu.observe(demand, self._placement)
        self._daily.restart(seats)
        self._daily.observe(demand)
        if self._memory:
            used = vms["memory_mb"] * vms["alive"]
            self._memory.restart(seats, vms["size_mb"][seats], used[seats])
            self._memory.observe(used, self._placement)

    def _count_turnover(self, turnover: Turnover) -> None:
        before = self._were_alive
        now = self._vms["alive"].copy()
        left = np.flatnonzero(before & ~now)
        came = np.flatnonzero(now & ~before)
        turnover.observe(np.flatnonzero(before), left, came)
        self._were_alive = now

    def _forget(self, seats: Ints, vms: Records, demand: Floats) -> None:
        self._cpu.restart(seats, vms["cores"], demand)

    def _prepare(self, state: State) -> None:
        if state.down_in.max() > 0:
            # A host that has just had its maintenance is the last to need another.
            self._last_announced[state.down_in > 0] = self._slots_seen
            self._planner.rank(self._hosts, self._last_announced)
        if self._model.dynamics:
            new = np.flatnonzero(state.vms["alive"] & ~self._vms["alive"])
            self._guess_new_vms(state, new)
            self._loads["memory_mb"] = state.vms["memory_mb"]
            if self._datacenter.used_memory:
                self._guess_memory(state.vms, new)
            if self._turnover:
                self._turnover.announce(float(state.demand[new].sum()))
        self._estimate(state.vms)
        self._look_ahead(np.where(state.vms["had_host"], state.placement, NOWHERE))

    def _guess_new_vms(self, state: State, new: Ints) -> None:
        """A VM that is yet to start is expected to use as much of its size as the others do."""
        vms = state.vms
        known = self._vms["alive"]
        if not (known.any() and len(new)):
            return
        shares = state.demand[known] / vms["cores"][known]
        sizes = vms["cores"][new]
        state.demand[new] = shares.mean() * sizes
        self._cpu.restart(new, sizes, state.demand[new])
        self._loads["cpu"]["variance"][new] += shares.var() * sizes**2
        known_mb = vms["size_mb"][known].sum()
        if known_mb:
            vms["memory_mb"][new] *= vms["memory_mb"][known].sum() / known_mb

    def _guess_memory(self, vms: Records, new: Ints) -> None:
        """Begin the forecast of the memory of new VMs. In the first slot, all are new to it."""
        used = vms["memory_mb"] * vms["alive"]
        sizes = vms["size_mb"]
        if self._memory is None:
            self._memory = self._new_estimator(self._loads["memory"], used, sizes)
            new = np.arange(len(vms))
        self._memory.restart(new, sizes[new], used[new])

    def _look_ahead(self, placement: Ints) -> None:
        """Give the planner the later slots that count, and their weights."""
        next_slot = self._loads["cpu"]["mean"].copy()
        later = self._later_demand(next_slot)
        weights = weights_of(next_slot, later, placement, self._model.max_moves)
        self._later_weights = weights[weights > 0]
        self._loads["later"][:, : len(self._later_weights)] = later[weights > 0].T

    def _later_demand(self, next_slot: Floats) -> Floats:
        """``[leads, vms]``, for as many of the leads as it sees."""
        return np.maximum(next_slot + self._daily.changes(self._leads()), 0)

    def _leads(self) -> Ints:
        return leads_within(len(self._vms), self._model.max_moves)

    def _admit(self, state: State, seats: Ints) -> None:
        planner = self._planner
        assert self._model.dynamics is not None
        ranked = planner.ranked(state)._replace(vms=copy_records(state.vms))
        host_loads = np.zeros(len(self._hosts), LOAD)
        sum_forecasts(host_loads, self._loads, ranked.placement)
        largest_first = seats[np.argsort(-state.vms["cores"][seats], kind="stable")]
        self._loads["cost"] = self._prices_of_moves(state)
        is_due = due_sooner(self._last_announced)[planner.by_efficiency]
        terms = is_due, self._risk(), self._model.dynamics
        place_arrivals(planner.hosts, host_loads, self._loads, ranked, largest_first, *terms)
        ranks = ranked.placement[seats]
        put_each_on_its_host(
            state, seats, np.where(ranks == NOWHERE, NOWHERE, planner.by_efficiency[ranks])
        )

    def _leaving_now(self, state: State, leavers: Ints) -> Ints:
        assert self._model.dynamics is not None
        return leaving_now(self._model, self._model.dynamics, state, leavers)

    def _decide(self, state: State) -> Ints:
        is_placed = placed_vms(state)
        self._loads["cost"] = self._prices_of_moves(state)
        self._placement, _ = self._planner.plan(
            state,
            self._loads,
            self._risk(),
            self._pricing.arrivals(),
            self._pricing.of_resizing(state),
            self._model.max_moves,
            self._resize,
        )
        return np.where(is_placed, self._placement, state.placement)

    def _prices_of_moves(self, state: State) -> Floats | float:
        return self._pricing.of_moves(state)

    def _risk(self) -> Risk:
        cpu = self._cpu.tails()
        memory = self._memory.tails() if self._memory else cpu
        return Risk(np.concatenate([cpu, memory]), self._later_weights)
