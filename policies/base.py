"""The policy interface, and the bookkeeping that the built-in policies share."""

import inspect
from abc import ABC, abstractmethod
from collections.abc import Callable
from functools import cached_property, partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from madvm_env import ActionError, DataCenter, SettingError
from madvm_env.arrays import Floats, Ints, Observation, Records
from madvm_env.episodes.simulation import Simulation
from madvm_env.errors import check_number
from madvm_env.model.arrivals import admit, arrivals
from madvm_env.model.checks import as_demand
from madvm_env.model.crashes import leave_out_doomed
from madvm_env.model.state import Model, State, vm_table
from madvm_env.model.transition import allowed_part

from .evacuation import cordoned, evacuate, haste_of, must_leave, within_a_slot
from .forecasting.plugged import PluggedForecaster
from .memory import relieve_memory


class Policy(ABC):
    """Decides migrations. It sees the data centre, the history and each slot, never the future."""

    def reset(self, datacenter: DataCenter, history: Floats) -> ArrayLike | None:
        """Start an episode.

        Args:
            datacenter: The hosts, VMs and prices, with the model's formulas as methods.
            history: ``[slots, vms]``, past demand. Its last slot is the first observation's.
                With ``lifetimes`` it has only the VMs that are there then, and zero before each.

        Returns:
            ``[vms]``, an initial host for every VM, or None for the environment's first fit.
        """
        return None

    @abstractmethod
    def act(self, observation: Observation) -> ArrayLike:
        """Decide one slot's moves.

        Define it as ``act(self, observation, info)`` to get the ``info`` that came with the
        observation too. That has the ``hour`` and, after the first slot, the last action's cost.

        Args:
            observation: ``"demand"`` and ``"placement"``, each ``[vms]``. You may change them.
                ``lifetimes``, ``used_memory``, outages and rules add more, as
                ``MadVMEnv`` lists.

        Returns:
            ``[vms]``, a host for every VM. ``observation["placement"]`` moves nothing.
        """

    def close(self) -> None:  # noqa: B027
        """Release what ``reset`` acquired. ``evaluate`` calls this when the episode ends."""

    def log(self, **numbers: float) -> None:
        """Record your own numbers for the slot that is being decided.

        Args:
            **numbers: Each becomes a column of ``result.slots``, and a chart in TensorBoard.
        """
        vars(self).setdefault("_logged_numbers", {}).update(numbers)

    @cached_property
    def name(self) -> str:
        """What tables call the policy: by default, the name of its class."""
        return type(self).__name__

    @cached_property
    def rng(self) -> np.random.Generator:
        """Use this for reproducible results: ``evaluate`` seeds it, unless you assign your own."""
        rng = np.random.default_rng()
        lend_rng(self, rng)
        return rng


def lend_rng(policy: Policy, rng: np.random.Generator) -> None:
    """Set ``policy.rng``, even on a frozen dataclass, but leave one that its author has set."""
    attributes = vars(policy)
    if attributes.get("rng") is attributes.get("_lent_rng"):
        attributes["rng"] = attributes["_lent_rng"] = rng


def acting(policy: Policy) -> Callable[[Observation, dict[str, Any]], ArrayLike]:
    """Its ``act`` as a function of the observation and the ``info``, which it may not want."""
    act: Any = policy.act
    if takes_info(policy):
        return lambda observation, info: act(observation, info=info)
    return lambda observation, _: act(observation)


def takes_info(policy: Policy) -> bool:
    try:
        _, *others = inspect.signature(policy.act).parameters
    except (ValueError, TypeError):  # it has no parameter, or Python cannot tell
        return False
    return "info" in others


def take_logged(policy: Policy) -> dict[str, object]:
    """What it has logged since the last call."""
    return dict(vars(policy).pop("_logged_numbers", ()))


class OnlinePolicy(Policy):
    """A policy that learns from every slot exactly once.

    The first observation repeats the history's last slot, so it is not learnt from again.

    Where VMs come and go, a slot has these steps: ``_observe``, ``_forget`` the seats that changed,
    ``_prepare``, ``_admit`` the arrivals, ``_evacuate`` announced hosts, clear any excess of
    memory, and ``_decide`` with the moves that are left.
    """

    _slots_seen = 0  # the number of the present slot, counted from 1 at the history's start
    _prices_memory = False  # so ``_decide`` clears an excess of it, where that pays
    _plugged: PluggedForecaster | None = None  # from the option ``forecast``

    def reset(self, datacenter: DataCenter, history: Floats) -> Ints | None:
        shape = np.shape(history)
        if len(shape) != 2 or shape[1] != datacenter.n_vms or not shape[0]:
            raise SettingError(
                f"history must have shape (slots, {datacenter.n_vms}), with a slot at least, "
                f'not {shape}. Pass info["history"] from the environment\'s reset.'
            )
        history = as_demand(history, shape, "history", signed=True)
        self._datacenter = datacenter
        self._model = Model.of(datacenter)
        self._hosts = self._model.hosts
        self._vms = vm_table(datacenter)
        self._slots_seen = len(history)
        self._first_act = True
        self._born = np.zeros(datacenter.n_vms, np.int64)  # each VM's first row of the history
        self._changed = np.zeros(0, np.int64)  # the seats that VMs have just left or entered
        if self._plugged:
            self._plugged.start(history, self._horizon())
        if datacenter.lifetimes:
            self._vms["alive"] = (self._vms["memory_mb"] > 0) | history.any(axis=0)
            self._born = np.argmax(history != 0, axis=0)
            first_demand = history[self._born, np.arange(datacenter.n_vms)]
            history = np.where(np.arange(len(history))[:, None] < self._born, first_demand, history)
        return self._start(history)

    def act(self, observation: Observation) -> Ints:
        if not self._slots_seen:
            raise SettingError(
                f'Call reset(env.unwrapped.datacenter, info["history"]) on {self.name} before act.'
            )
        state = self._state_of(observation)
        model = self._model
        if self._datacenter.lifetimes:
            alive = state.vms["alive"]
            arriving = state.vms["arriving"]
            self._changed = np.flatnonzero((alive != self._vms["alive"]) | (arriving & ~alive))
        self._vms = state.vms
        if not self._first_act:
            self._slots_seen += 1
            if self._plugged:
                self._plugged.observe(state.demand, self._changed)
            self._observe(state.demand)
        self._first_act = False
        if model.dynamics is None:
            self._prepare(state)
            return self._decide(state)
        expected = state.expected()
        seats = self._changed
        if len(seats):
            vms = expected.vms[seats]
            vms["cores"][~vms["alive"]] = 1.0
            self._forget(seats, vms, expected.demand[seats])
        planned = expected.copy()
        if model.dynamics.outages:
            leave_out_doomed(planned)
        self._prepare(planned)
        try:
            return allowed_part(model, expected, self._plan(planned))
        finally:
            self._model = model

    def close(self) -> None:
        if self._plugged:
            self._plugged.stop()

    def _plan(self, state: State) -> Ints:
        open_hosts_only = cordoned(state)
        seats = arrivals(state.vms)
        provisional = state.placement[seats]
        if len(seats):
            self._admit(open_hosts_only, seats)
            admit(self._hosts, open_hosts_only, arrivals(state.vms), state.placement)
        if self._datacenter.has_outages:
            # For those that are left, a host whose outage is announced is better than none.
            is_left = state.vms["arriving"][seats]
            admit(self._hosts, state, seats[is_left], state.placement)
            is_left = state.vms["arriving"][seats]
            state.placement[seats[is_left]] = provisional[is_left]
        if state.down_in.max() > 0:
            self._spend(self._evacuate(state))
        if self._datacenter.used_memory and not self._prices_memory:
            self._spend(relieve_memory(self._hosts, open_hosts_only, self._model.max_moves))
        return self._decide(open_hosts_only)

    def _spend(self, moves: int) -> None:
        """Lower the cap for the rest of this slot."""
        self._model = self._model._replace(max_moves=self._model.max_moves - moves)

    def _evacuate(self, state: State) -> int:
        """Move VMs off announced hosts, to where the policy would put arrivals. Count the moves."""
        dynamics = self._model.dynamics
        assert dynamics is not None
        cap = self._model.max_moves
        leavers = must_leave(state, dynamics)
        haste = haste_of(state, dynamics, leavers, cap)
        ready = within_a_slot(state, dynamics, self._leaving_now(state, leavers))
        trial = cordoned(state.copy())
        first = ready[:cap]
        if len(first):
            trial.vms["arriving"][first] = True
            self._admit(trial, first)
        wishes = trial.placement[ready]
        homes = state.placement[leavers]
        made = evacuate(self._hosts, dynamics, state, ready, wishes, haste, cap)

        # Other moves of these VMs could make the copies late, so they count as pinned for now.
        is_fixed = (state.placement[leavers] != homes) | haste.takes_any_host[homes]
        state.vms["pinned"][leavers[is_fixed]] = True
        return made

    def _leaving_now(self, state: State, leavers: Ints) -> Ints:
        """Those of ``must_leave`` that are to move in this slot, if the cap and time allow."""
        return leavers

    def _state_of(self, observation: Observation) -> State:
        other = (
            f"This observation is not of the {len(self._vms)} VMs and {len(self._hosts)} hosts "
            f"that {self.name} was reset for. Call reset again."
        )
        if np.shape(observation["demand"]) != self._vms.shape:
            raise SettingError(other)
        try:
            return State.observed(observation, self._vms, self._model)
        except ActionError as error:
            raise SettingError(f"{error} {other}") from None

    @abstractmethod
    def _start(self, history: Floats) -> Ints | None:
        """Learn from the history, and perhaps choose the initial placement."""

    def _observe(self, demand: Floats) -> None:
        """Learn from a new slot."""

    def _forget(self, seats: Ints, vms: Records, demand: Floats) -> None:
        """Reset these seats for these VMs. One that has not started yet demands its full size."""

    def _prepare(self, state: State) -> None:
        """Work out what both ``_admit`` and ``_decide`` need."""

    def _admit(self, state: State, seats: Ints) -> None:
        """``put_on_host`` these seats' arrivals. Any that are left keep their provisional host."""

    @abstractmethod
    def _decide(self, state: State) -> Ints:
        """The action. ``state.placement`` is a private copy, to change and return."""

    def _horizon(self) -> int:
        """The most slots of a forecast that it can use."""
        return 1

    def _plugged_or(self, own: Floats) -> Floats:
        """``[vms]``: the next slot's demand. A forecaster knows nothing of VMs yet to start."""
        if self._plugged is None:
            return own
        return np.where(self._vms["alive"], self._plugged.latest.mean[0], own)

    def _slots_in(self, days: float) -> int:
        return max(1, round(days * self._datacenter.slots_per_day))


def plugged_into(policy: Policy) -> PluggedForecaster | None:
    """The forecaster that a built-in policy was given."""
    return policy._plugged if isinstance(policy, OnlinePolicy) else None


def show_future(policy: Policy, simulation: Simulation) -> bool:
    """If the policy has the oracle, let that read a simulation of one copy. Return whether so."""
    plugged = plugged_into(policy)
    if plugged is None or not plugged.is_oracle:
        return False
    plugged.future = partial(simulation.coming_demand, 0)
    return True


def check_days(name: str, days: object) -> float:
    return check_number(name, days, maximum=10_000, above=True)
