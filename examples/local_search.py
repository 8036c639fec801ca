"""A local search that prices its candidates with the environment's own cost function.

The demand is synthetic.
"""

import gymnasium as gym
import numpy as np

from madvm_env.experiments import evaluate
from madvm_env.policies import Policy


class LocalSearch(Policy):
    """Tries random moves, and keeps the one that would have cost least in the last few slots."""

    def __init__(self, tries=200, slots=6):
        self.tries = tries
        self.slots = slots

    def reset(self, datacenter, history):
        self.datacenter = datacenter
        self.recent = history[-self.slots - 1 : -1]  # the last slot comes again as an observation

    def act(self, observation):
        model = self.datacenter
        now = observation["placement"]
        self.recent = np.vstack([self.recent, observation["demand"]])[-self.slots :]
        best = now
        for _ in range(model.max_migrations):
            hosts = np.union1d(best, self.rng.integers(model.n_hosts))  # awake, and one more
            candidates = np.tile(best, (1 + self.tries, 1))  # the first one moves nothing more
            vms = self.rng.integers(model.n_vms, size=self.tries)
            candidates[1 + np.arange(self.tries), vms] = self.rng.choice(hosts, self.tries)
            # One call prices every candidate in every recent slot: [slots, candidates].
            costs = model.cost(self.recent[:, None], candidates, previous_placement=now).mean(0)
            costs[model.rejected_moves(now, candidates).any(axis=1)] = np.inf
            best = candidates[costs.argmin()]
        return best


if __name__ == "__main__":
    env = gym.make("MadVM-v0", n_vms=100, unserved_price=2500, episode_slots=144)
    for policy in (LocalSearch(), "static", "madvm-plus"):
        summary = evaluate(policy, env).summary
        print(f"{summary['policy']}: net gap {summary['net_gap_pct']:.1f}%")
