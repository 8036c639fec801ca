"""Online learning: a bandit chooses how full to pack the hosts, from the costs that it is told.

The demand is synthetic.
"""

import gymnasium as gym
import numpy as np

from madvm_env.experiments import evaluate
from madvm_env.policies import Policy, make_policy

THRESHOLDS = (0.4, 0.6, 0.8, 1.1)
ROUND = 24  # slots with one threshold, so that its moves have the time to show
EXPLORATION = 0.05


class Bandit(Policy):
    """Each arm is best fit with one threshold. All arms see every slot, and one of them acts."""

    def reset(self, datacenter, history):
        self.arms = [make_policy("bfd", threshold=each) for each in THRESHOLDS]
        for arm in self.arms:
            arm.reset(datacenter, history)
        self.costs = [[] for _ in THRESHOLDS]  # for each core of demand
        self.chosen = 0
        self.slot = 0

    def act(self, observation, info):
        is_late_in_round = self.slot % ROUND > ROUND // 2
        if is_late_in_round:
            self.costs[self.chosen].append(info["cost"] / observation["demand"].sum())
        if self.slot % ROUND == 0:
            self.chosen = self.choose()
        self.slot += 1
        self.log(threshold=THRESHOLDS[self.chosen])
        actions = [arm.act(observation) for arm in self.arms]
        return actions[self.chosen]

    def choose(self):
        for index, costs in enumerate(self.costs):
            if not costs:
                return index
        if self.rng.random() < EXPLORATION:
            return int(self.rng.integers(len(self.arms)))
        return int(np.argmin([np.mean(costs) for costs in self.costs]))


if __name__ == "__main__":
    for price in (150, 25_000):
        env = gym.make("MadVM-v0", n_vms=200, unserved_price=price, max_migrations=20)
        thresholds = evaluate(Bandit(), env).slots["threshold"]
        print(f"at {price} W: it mostly takes the threshold {thresholds.mode()[0]}")
