"""A policy that searches: slot by slot, it gives the VMs' forecasts and the prices to a planner."""

from abc import abstractmethod
from typing import Generic, Protocol, TypeVar

import numpy as np

from madvm_env.arrays import Floats, Ints, Records, copy_records
from madvm_env.model.arrivals import put_each_on_its_host
from madvm_env.model.max_tree import NOWHERE
from madvm_env.model.specification import failures_per_slot
from madvm_env.model.state import Model, State, placed_vms

from ..fleet import Fleet, FleetPolicy
from ..fleet.fleet import draft_of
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


class SearchPolicy(FleetPolicy, Generic[AnEstimator]):
    """Minimises the sum of the hosts' expected costs. A subclass says how they are estimated."""

    past_slots = 1
    _min_gain = MIN_GAIN
    _resize = True

    @abstractmethod
    def _new_estimator(self, forecasts: Records, first: Floats, sizes: Floats) -> AnEstimator:
        """One that writes to ``forecasts``, for VMs of this first use and these sizes."""

    @abstractmethod
    def _estimate(self, expected: Records) -> None:
        """Bring the forecasts up to date, for the VMs that are expected in the next slot."""

    def start(self, fleet: Fleet) -> Ints:
        history = fleet.past_demand
        vms = self._episode.vms
        self._planner = Planner(self._model.hosts, len(vms))
        self._loads = np.zeros(len(vms), LOAD)
        self._cpu = self._new_estimator(self._loads["cpu"], history[0], vms["cores"])
        self._memory: AnEstimator | None = None  # the history does not show it
        self._daily = DailyPattern(len(vms), self.datacenter.slots_per_day)
        born = self._episode.born
        self._turnover = Turnover(born, history) if self.datacenter.lifetimes else None
        self._were_alive = vms["alive"].copy()
        least_gain = self._min_gain * self._planner.idle_watts
        failures = failures_per_slot(self.datacenter)
        self._pricing = Pricing(self._model, least_gain, len(history), self._turnover, failures)
        self._last_announced = np.zeros(len(self._model.hosts), np.int64)  # by ``slots_seen``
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
        placement = scattered(self._model, self._planner, self._episode.vms, history.mean(axis=0))
        self._daily.observe(history[0])
        for slot, demand in enumerate(history[1:], start=1):
            self._cpu.observe(demand, np.where(self._episode.born < slot, placement, NOWHERE))
            new = np.flatnonzero(self._episode.born == slot)
            if len(new):
                self._cpu.restart(new, self._episode.vms["cores"][new], demand[new])
                self._daily.restart(new)
            self._daily.observe(demand)

    def observe(self, demand: Floats) -> None:
        vms = self._episode.vms
        seats = self._episode.changed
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
        now = self._episode.vms["alive"].copy()
        left = np.flatnonzero(before & ~now)
        came = np.flatnonzero(now & ~before)
        turnover.observe(np.flatnonzero(before), left, came)
        self._were_alive = now

    def forget(self, seats: Ints, cores: Floats, demand: Floats) -> None:
        self._cpu.restart(seats, cores, demand)

    def prepare(self, fleet: Fleet) -> None:
        state = draft_of(fleet).state
        if state.down_in.max() > 0:
            # A host that has just had its maintenance is the last to need another.
            self._last_announced[state.down_in > 0] = self._episode.slots_seen
            self._planner.rank(self._model.hosts, self._last_announced)
        if self._model.dynamics:
            new = np.flatnonzero(state.vms["alive"] & ~self._episode.vms["alive"])
            self._guess_new_vms(state, new)
            self._loads["memory_mb"] = state.vms["memory_mb"]
            if self.datacenter.used_memory:
                self._guess_memory(state.vms, new)
            if self._turnover:
                self._turnover.announce(float(state.demand[new].sum()))
        self._estimate(state.vms)
        self._look_ahead(np.where(state.vms["had_host"], state.placement, NOWHERE))

    def _guess_new_vms(self, state: State, new: Ints) -> None:
        """A VM that is yet to start is expected to use as much of its size as the others do."""
        vms = state.vms
        known = self._episode.vms["alive"]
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

    @property
    def _model(self) -> Model:
        return self._episode.model

    def _leads(self) -> Ints:
        return leads_within(len(self._episode.vms), self._model.max_moves)

    def place(self, fleet: Fleet, vms: Ints) -> None:
        state = draft_of(fleet).cordoned()
        planner = self._planner
        assert self._model.dynamics is not None
        ranked = planner.ranked(state)._replace(vms=copy_records(state.vms))
        host_loads = np.zeros(len(self._model.hosts), LOAD)
        sum_forecasts(host_loads, self._loads, ranked.placement)
        largest_first = vms[np.argsort(-state.vms["cores"][vms], kind="stable")]
        self._loads["cost"] = self._prices_of_moves(state)
        is_due = due_sooner(self._last_announced)[planner.by_efficiency]
        terms = is_due, self._risk(), self._model.dynamics
        place_arrivals(planner.hosts, host_loads, self._loads, ranked, largest_first, *terms)
        ranks = ranked.placement[vms]
        put_each_on_its_host(
            state, vms, np.where(ranks == NOWHERE, NOWHERE, planner.by_efficiency[ranks])
        )

    def _leaving_now(self, state: State, leavers: Ints) -> Ints:
        assert self._model.dynamics is not None
        return leaving_now(self._model, self._model.dynamics, state, leavers)

    def _relieve_memory(self, fleet: Fleet) -> None:
        """The search prices memory, and so clears an excess of it where that pays."""

    def decide(self, fleet: Fleet) -> None:
        state = draft_of(fleet).cordoned()
        is_placed = placed_vms(state)
        self._loads["cost"] = self._prices_of_moves(state)
        self._placement, _ = self._planner.plan(
            state,
            self._loads,
            self._risk(),
            self._pricing.arrivals(),
            self._pricing.of_resizing(state),
            int(fleet.moves_left),
            self._resize,
        )
        np.copyto(state.placement, self._placement, where=is_placed)

    def _prices_of_moves(self, state: State) -> Floats | float:
        return self._pricing.of_moves(state)

    def _risk(self) -> Risk:
        cpu = self._cpu.tails()
        memory = self._memory.tails() if self._memory else cpu
        return Risk(np.concatenate([cpu, memory]), self._later_weights)
