"""The algorithm ``host-value``: play an episode, learn from its hosts and earlier ones, repeat."""

import math
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Any

import numpy as np
import torch

from madvm_env import MadVMEnv, SettingError
from madvm_env.common.warning_routes import warn
from madvm_env.common.whole_files import write_bytes
from madvm_env.episodes.extra_cost import label_of
from madvm_env.episodes.scenario import Scenario
from madvm_env.errors import check_names, check_number
from madvm_env.policies.agents.algorithms import HOST_VALUE
from madvm_env.policies.agents.archive import Card, agent_file, pack_arrays
from madvm_env.policies.agents.training_record import TrainingRecord
from madvm_env.policies.value.agent import ValueAgent
from madvm_env.policies.value.extra_prices import ExtraPrices
from madvm_env.policies.value.network import SHAPES, first_weights

from ..learner import Settings
from ..plan import Plan
from .examples import Recorder
from .extra_cost import ExtraCostFit
from .loss import losses
from .memory import Memory

_OPTIONS = {"learning_rate": 4e-3}
_WEIGHT_DECAY = 0.05
_LONGEST_GRADIENT = 10.0  # a shorter one would learn too little from rare, large shortages
_WARM_UP = 100  # updates in which the learning rate rises, while Adam learns its scales
_SLOTS_PER_UPDATE = 8  # with fewer, it learns its episodes by heart
_FIRST_EPISODES = 8  # before any update, so that no single one is learnt by heart
_HORIZON_FACTORS = (0.3, 3.0)  # so that the network can tell what the horizon does
_WELL_EXPLAINED = 0.9


class ValueLearner:
    """A ``learner.Learner``, whose steps are slots. ``saved`` has the arrays of a saved agent."""

    def __init__(self, plan: Plan, settings: Settings, saved: dict[str, Any] | None = None) -> None:
        check_names(f"option of {HOST_VALUE}:", plan.options, _OPTIONS)
        rate = (_OPTIONS | plan.options)["learning_rate"]
        self._learning_rate = check_number("learning_rate", rate, maximum=1.0)
        self._settings = settings
        self.steps = int(saved["steps"]) if saved else 0
        self._rng = np.random.default_rng(plan.seed_after(self.steps))
        arrays = saved or first_weights(self._rng)
        self._weights = {name: torch.tensor(arrays[name], requires_grad=True) for name in SHAPES}
        self._optimizer = torch.optim.AdamW(
            self.parameters(), weight_decay=_WEIGHT_DECAY, fused=True
        )
        self._updates = 0
        self._memory = Memory()
        self._extra_cost = None
        trials = settings["vary"].trials if "vary" in settings else [settings["scenario"]]
        self._first = trials[0]
        for scenario in trials:
            _check_same_extra_cost(scenario, self._first)
        if self._first.extra_cost is not None:
            prices = ExtraPrices.in_weights(arrays)
            self._extra_cost = ExtraCostFit(self._first.datacenter.n_hosts, self._rng, prices)

    def policy(self, trained_on: TrainingRecord) -> ValueAgent:
        agent = ValueAgent(self.arrays())
        agent.trained_on = trained_on
        return agent

    def save(self, path: Path, trained_on: TrainingRecord) -> None:
        arrays = self.arrays() | {"steps": self.steps}
        write_bytes(agent_file(path), pack_arrays(arrays, Card(None, HOST_VALUE, trained_on)))

    def parameters(self) -> Iterable[Any]:
        return self._weights.values()

    def arrays(self) -> dict[str, Any]:
        arrays = {name: weight.detach().numpy() for name, weight in self._weights.items()}
        if self._extra_cost:
            arrays |= self._extra_cost.prices.as_weights()
        return arrays

    def learn(self, total: int, logger: Any, after_step: Callable[[], bool]) -> None:
        learnt_until = self.steps
        episodes = 0
        while self.steps < total:
            scenario = self._next_scenario()
            _check_same_extra_cost(scenario, self._first)
            if not self._play(scenario, total, after_step):
                return
            episodes += 1
            if self._extra_cost:
                self._extra_cost.explore(scenario)
            if episodes < _FIRST_EPISODES and self.steps < total:
                continue
            share_left = 1 - (learnt_until + self.steps) / 2 / total
            for name, value in self._update(self.steps - learnt_until, share_left).items():
                logger.record(f"train/{name}", value)
            logger.dump(self.steps)
            learnt_until = self.steps
        self._warn_if_unexplained()

    def _next_scenario(self) -> Scenario:
        scenario: Scenario
        if "vary" in self._settings:
            scenario = self._settings["vary"].scenario(self._rng)
        else:
            scenario = self._settings["scenario"]
        return scenario

    def _play(self, scenario: Scenario, total: int, after_step: Callable[[], bool]) -> bool:
        """Add an episode to the memory. False if it was told to stop."""
        env = MadVMEnv(scenario=scenario)
        env.rejection_hint.is_given = True
        observation, info = env.reset(seed=int(self._rng.integers(2**31)))
        factor = float(np.exp(self._rng.uniform(*np.log(_HORIZON_FACTORS))))
        agent = ValueAgent(self.arrays(), factor)
        agent.name = "The agent"
        agent.reset(env.datacenter, info["history"])
        hosts = env.datacenter.hosts()
        recorders = {
            "demand": Recorder(hosts["cores"], self._rng),
            "memory": Recorder(hosts["memory_mb"], self._rng),
        }
        everyone = np.ones(env.datacenter.n_vms, np.bool_)
        for _ in range(min(scenario.episode_slots, total - self.steps)):
            observation, _, _, _, info = env.step(agent.act(observation, info))
            alive = observation.get("alive", everyone)
            for key, estimator in agent.estimators().items():
                recorders[key].add(estimator, observation["placement"], observation[key], alive)
            if self._extra_cost:
                self._extra_cost.add(env.datacenter, observation, info)
            self.steps += 1
            if not after_step():
                return False
        for recorder in recorders.values():
            self._memory.add(recorder.examples(agent.horizon))
        return True

    def _update(self, new_slots: int, share_left: float) -> dict[str, float]:
        """Return the values for the charts. The learning rates fall with ``share_left``."""
        charts = {}
        if not self._memory.is_empty():
            updates = math.ceil(new_slots / _SLOTS_PER_UPDATE)
            rate = self._learning_rate * share_left
            charts["loss"] = float(np.mean([self._descend(rate) for _ in range(updates)]))
        if self._extra_cost:
            self._extra_cost.fit(share_left)
            charts["extra_cost_explained"] = self._extra_cost.explained
        return charts

    def _descend(self, rate: float) -> float:
        self._updates += 1
        self._optimizer.param_groups[0]["lr"] = rate * min(self._updates / _WARM_UP, 1.0)
        examples, shares = self._memory.sample(self._rng)
        loss = losses(self._weights, examples) @ torch.from_numpy(shares)
        self._optimizer.zero_grad()
        loss.backward()
        torch.nn.utils.clip_grad_norm_(self.parameters(), _LONGEST_GRADIENT)
        self._optimizer.step()
        return float(loss.item())

    def _warn_if_unexplained(self) -> None:
        if self._extra_cost and self._extra_cost.explained < _WELL_EXPLAINED:
            warn(
                f"The agent explains only {max(self._extra_cost.explained, 0):.0%} of how the "
                "extra cost varies. Train for more --steps. It can learn prices of awake hosts and "
                "groups of them, and of load, power, shortage and moves, but not of single VMs."
            )


def _check_same_extra_cost(scenario: Scenario, first: Scenario) -> None:
    is_same_cost = label_of(scenario.extra_cost) == label_of(first.extra_cost)
    is_same_size = scenario.datacenter.n_hosts == first.datacenter.n_hosts
    if not is_same_cost or (first.extra_cost is not None and not is_same_size):
        raise SettingError(
            "One extra cost is learnt, for one number of hosts. Do not vary extra_cost, nor "
            "n_hosts with it."
        )
