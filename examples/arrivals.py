"""A policy that chooses the hosts of new VMs. The demand is synthetic."""

import gymnasium as gym
import numpy as np

from madvm_env.experiments import evaluate
from madvm_env.policies import Policy


class BestFit(Policy):
    """Puts each new VM on the fullest host that has room for its size."""

    def reset(self, datacenter, history):
        self.datacenter = datacenter
        self.hosts = datacenter.hosts()

    def act(self, observation):
        action = observation["placement"]
        cores = self.datacenter.host_loads(observation["demand"], action)
        memory = self.datacenter.host_loads(observation["memory"], action)
        for seat in np.flatnonzero(observation["arriving"]):
            size = observation["cores"][seat]
            size_mb = observation["memory_mb"][seat]
            fits = cores + size <= self.hosts["cores"]
            fits &= memory + size_mb <= self.hosts["memory_mb"]
            if fits.any():
                action[seat] = np.argmax(np.where(fits, cores, -1))
            cores[action[seat]] += size
            memory[action[seat]] += size_mb
        return action


if __name__ == "__main__":
    env = gym.make("MadVM-Cloud-v0", episode_slots=50)
    for policy in (BestFit(), "random"):
        summary = evaluate(policy, env).summary
        print(f"{summary['policy']}: net gap {summary['net_gap_pct']:.1f}%")
