"""An environment and a policy that play slot by slot, with the policy's part timed."""

import statistics
from typing import Any

import gymnasium

from madvm_env.episodes.scenario import Scenario
from madvm_env.policies import Policy
from madvm_env.traces.named import catalog

from .measure import seconds


def paper_trace() -> str:
    """PlanetLab where it has been fetched, else the synthetic trace."""
    return "planetlab" if catalog.DATASETS["planetlab"].find() else "synthetic"


class TimedEpisode:
    def __init__(self, policy: Policy, scenario: Scenario, placement: Any = None) -> None:
        self.policy = policy
        self.env = gymnasium.make("MadVM-v0", scenario=scenario)
        _, info = self.env.reset(seed=0)
        chosen = policy.reset(scenario.datacenter, info["history"])
        start = chosen if placement is None else placement
        self.observation, _ = self.env.reset(seed=0, options={"placement": start})
        self.decisions: list[float] = []
        self.steps: list[float] = []

    def play(self, slots: int = 1) -> None:
        for _ in range(slots):
            self.decisions.append(seconds(self._decide))
            self.steps.append(seconds(self._step))

    def median_decision(self) -> float:
        return statistics.median(self.decisions[1:])  # the first compiles, and learns nothing

    def _decide(self) -> None:
        self._action = self.policy.act(self.observation)

    def _step(self) -> None:
        self.observation = self.env.step(self._action)[0]
