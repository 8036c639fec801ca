"""Learning a user's ``extra_cost`` from what slots were charged. It is never shown the function."""

import math
from collections import deque
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import torch

from madvm_env import DataCenter, MadVMEnv
from madvm_env.arrays import Ints, Observation
from madvm_env.episodes.scenario import Scenario
from madvm_env.policies.value.extra_prices import HOURLY, HOURS, ExtraPrices, hour_index

_KEPT_SLOTS = 30_000
_BATCH = 512
_SLOTS_PER_UPDATE = 6
_MOST_GROUPS = 128
_FULL_MEMBER = 0.999  # at 1, the logarithm of the rest would be infinite
_LEARNING_RATE = 0.02
_PULL_TO_ZERO = 1e-3  # on the prices of hosts: less leaves noise in them, and more hides small ones
_GROUP_PULL = 0.5  # against that, so that a price goes to a group before it goes to its members
_TINY = 1e-9


class Charges(NamedTuple):
    """Of one slot or, with one more axis, of many."""

    awake: Any  # [hosts]
    utilisation: Any  # [hosts]
    hour: Any  # its index
    amounts: Any  # [1 + HOURLY]
    watts: Any  # the extra cost


class ExtraCostFit:
    """Keeps the latest slots, and fits prices to them.

    Attributes:
        prices: As fitted so far, in NumPy.
        explained: The share of the extra cost's variance that they gave for slots not yet fitted.
    """

    def __init__(self, n_hosts: int, rng: np.random.Generator, saved: ExtraPrices | None) -> None:
        self._rng = rng
        self._slots: deque[Charges] = deque(maxlen=_KEPT_SLOTS)
        self._unfitted = 0
        n_groups = min(2 * n_hosts, _MOST_GROUPS)
        self.explained = 0.0
        self.prices = saved or ExtraPrices(
            awake=np.zeros(n_hosts),
            utilisation=np.zeros(n_hosts),
            memberships=0.5 * (rng.random((n_groups, n_hosts)) < 3 / n_hosts),
            groups=np.zeros(n_groups),
            hourly=np.zeros((HOURS, 1 + len(HOURLY))),
        )

    def add(self, datacenter: DataCenter, observation: Observation, info: dict[str, Any]) -> None:
        """After a slot."""
        placement = observation["placement"]
        is_running = np.ones(len(placement), np.bool_)
        if "alive" in observation:
            is_running = observation["alive"] & ~observation["arriving"]
        hosts = placement[is_running]
        loads = np.bincount(hosts, observation["demand"][is_running], datacenter.n_hosts)
        charges = Charges(
            awake=np.bincount(hosts, minlength=datacenter.n_hosts) > 0,
            utilisation=np.minimum(loads / datacenter.hosts()["cores"], 1.0).astype(np.float32),
            hour=hour_index(info["hour"]),
            amounts=[1.0, *(info[name] for name in HOURLY)],
            watts=info["extra_cost"],
        )
        self._slots.append(charges)
        self._unfitted += 1

    def explore(self, scenario: Scenario) -> None:
        """Play an episode of random placements, as the agent itself leaves most hosts untried."""
        uncapped = replace(scenario.datacenter, max_migrations=scenario.datacenter.n_vms)
        env = MadVMEnv(scenario=replace(scenario, datacenter=uncapped, strict=False))
        env.rejection_hint.is_given = True
        observation, _ = env.reset(seed=int(self._rng.integers(2**31)))
        is_over = False
        while not is_over:
            action = self._random_placement(observation["placement"], uncapped.n_hosts)
            observation, _, _, is_over, info = env.step(action)
            self.add(env.datacenter, observation, info)

    def fit(self, share_left: float) -> None:
        """Learn from the slots so far. The learning rate falls with ``share_left``."""
        charges = Charges(*map(np.array, zip(*self._slots, strict=True)))
        new = Charges(*(column[-self._unfitted :] for column in charges))
        errors = new.watts - predicted(np, self.prices, new)
        self.explained = 1 - float(np.mean(errors**2) / (charges.watts.var() + _TINY))
        updates = math.ceil(self._unfitted / _SLOTS_PER_UPDATE)
        self._unfitted = 0
        self._descend(charges, updates, _LEARNING_RATE * share_left)

    def _random_placement(self, placement: Ints, n_hosts: int) -> Ints:
        if self._rng.random() < 0.2:  # so that moves are not always many
            return placement
        exponent = math.sqrt(self._rng.random())  # small sets show most of which hosts go together
        count = round(n_hosts**exponent)
        hosts = self._rng.choice(n_hosts, count, replace=False)
        shares = self._rng.dirichlet(np.ones(count))
        return self._rng.choice(hosts, len(placement), p=shares)

    def _descend(self, charges: Charges, updates: int, learning_rate: float) -> None:
        """Adam's steps have one size, so it works on prices in units that make them alike."""
        spread = float(charges.watts.std()) + _TINY
        root_of_hosts = math.sqrt(len(self.prices.awake))
        usual_amounts = np.sqrt(np.mean(charges.amounts**2, axis=0)) + _TINY
        per_host = spread / root_of_hosts
        units = ExtraPrices(per_host, per_host, 1.0, per_host, spread / usual_amounts)
        units = ExtraPrices(*map(_tensor, units))
        free = ExtraPrices(*map(torch.div, map(_tensor, self.prices), units))
        optimizer = torch.optim.Adam([each.requires_grad_() for each in free], learning_rate)
        tensors = Charges(*map(_tensor, charges))._replace(hour=torch.from_numpy(charges.hour))

        for _ in range(updates):
            rows = torch.from_numpy(self._rng.integers(len(charges.watts), size=_BATCH))
            batch = Charges(*(column[rows] for column in tensors))
            prices = ExtraPrices(*map(torch.mul, free, units))
            errors = (predicted(torch, prices, batch) - batch.watts) / spread
            sizes = torch.cat([free.awake, free.utilisation, _GROUP_PULL * free.groups]).abs()
            loss = errors.square().mean() + _PULL_TO_ZERO * sizes.sum() / root_of_hosts
            optimizer.zero_grad()
            loss.backward()
            optimizer.step()
            free.memberships.data.clamp_(0, _FULL_MEMBER)
        self.prices = ExtraPrices(*(each.detach().numpy() for each in map(torch.mul, free, units)))


def _tensor(values: Any) -> Any:
    return torch.tensor(values, dtype=torch.float32)


def predicted(library: Any, prices: ExtraPrices, charges: Charges) -> Any:
    """``[slots]``, by the formula of ``ExtraPrices``."""
    of_hosts = charges.awake @ prices.awake + charges.utilisation @ prices.utilisation
    of_groups = prices.chances_awake(library, charges.awake) @ prices.groups
    of_hour = (charges.amounts * prices.hourly[charges.hour]).sum(axis=1)
    return of_hosts + of_groups + of_hour
