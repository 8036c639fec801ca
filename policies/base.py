"""The policy interface, and the bookkeeping that the built-in policies share."""

from abc import ABC, abstractmethod
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from madvm_env import DataCenter, SettingError
from madvm_env.arrays import Floats, Ints, Observation
from madvm_env.errors import check_number


class Policy(ABC):
    """Decides migrations. It sees the data centre, the history and each slot, never the future."""

    def reset(self, datacenter: DataCenter, history: Floats) -> ArrayLike | None:
        """Start an episode; return an initial placement, or None for the environment's.

        ``history`` is ``demand[slots, vms]``. Its last slot is the first observation's.
        """
        return None

    @abstractmethod
    def act(self, observation: Observation) -> ArrayLike:
        """A host for every VM. ``observation["placement"]`` moves nothing."""

    def close(self) -> None:  # noqa: B027
        """Release what ``reset`` acquired. ``evaluate`` calls this when the episode ends."""

    @cached_property
    def name(self) -> str:
        """What tables call the policy: by default, the name of its class."""
        return type(self).__name__

    @cached_property
    def rng(self) -> np.random.Generator:
        """Draw from this to be reproducible: ``evaluate`` seeds it, unless you assign your own."""
        lend_rng(self, rng := np.random.default_rng())
        return rng


def lend_rng(policy: Policy, rng: np.random.Generator) -> None:
    """Set ``policy.rng``, even on a frozen dataclass, but leave one that its author has set."""
    attributes = vars(policy)
    if attributes.get("rng") is attributes.get("_lent_rng"):
        attributes["rng"] = attributes["_lent_rng"] = rng


class OnlinePolicy(Policy):
    """A policy that learns from every slot exactly once.

    The first observation repeats the history's last slot, so it is not learnt from again.
    """

    _slots_seen = 0  # the number of the present slot, counted from 1 at the history's start

    def reset(self, datacenter: DataCenter, history: Floats) -> Ints | None:
        history = np.array(history, dtype=np.float64, order="C")
        if history.ndim != 2 or history.shape[1] != datacenter.n_vms or not len(history):
            raise SettingError(
                f"history must have shape (slots, {datacenter.n_vms}), with a slot at least, "
                f'not {history.shape}. Pass info["history"] from the environment\'s reset.'
            )
        self._datacenter = datacenter
        self._hosts, self._vm_memory = datacenter.hosts(), datacenter.vm_memory()
        self._max_moves = datacenter.most_moves
        self._slots_seen, self._first_act = len(history), True
        return self._start(history)

    def act(self, observation: Observation) -> Ints:
        if not self._slots_seen:
            raise SettingError(
                f'Call reset(env.unwrapped.datacenter, info["history"]) on {self.name} before act.'
            )
        demand = np.array(observation["demand"], dtype=np.float64)
        placement = np.array(observation["placement"], dtype=np.int64)
        # Kernels check no bounds, so another data centre's observation must not reach them.
        fits = demand.shape == placement.shape == self._vm_memory.shape
        if not (fits and placement.min() >= 0 and placement.max() < len(self._hosts)):
            raise SettingError(
                f"This observation is not of the {len(self._vm_memory)} VMs and "
                f"{len(self._hosts)} hosts that {self.name} was reset for. Call reset again."
            )
        if not self._first_act:
            self._slots_seen += 1
            self._observe(demand)
        self._first_act = False
        return self._decide(demand, placement)

    @abstractmethod
    def _start(self, history: Floats) -> Ints | None:
        """Learn from the history, and perhaps choose the initial placement."""

    def _observe(self, demand: Floats) -> None:
        """Learn from a new slot."""

    @abstractmethod
    def _decide(self, demand: Floats, placement: Ints) -> Ints:
        """The action. ``placement`` is a private copy, to change and return."""

    def _slots_in(self, days: float) -> int:
        return max(1, round(days * self._datacenter.slots_per_day))


def check_days(name: str, days: object) -> float:
    return check_number(name, days, maximum=10_000, above=True)
