"""A policy that empties hosts before their maintenance, and keeps groups apart.

The demand is synthetic.
"""

import gymnasium as gym
import numpy as np

from madvm_env import Outage
from madvm_env.experiments import evaluate
from madvm_env.policies import Policy


class Evacuate(Policy):
    def reset(self, datacenter, history):
        self.datacenter = datacenter

    def act(self, observation):
        action = observation["placement"].copy()
        down_in = observation["down_in"]
        safe_hosts = np.flatnonzero(down_in == -1)
        is_running = observation["alive"] & ~observation["arriving"]
        must_leave = np.flatnonzero(is_running & (down_in[action] > 0))
        for vm in must_leave[: self.datacenter.max_migrations]:
            # This is the environment's own rule, so it knows the groups and the pinned VMs.
            allowed = self.datacenter.may_go(vm, safe_hosts, action, observation=observation)
            if allowed.any():
                loads = self.datacenter.host_loads(observation["demand"], action)
                action[vm] = min(safe_hosts[allowed], key=lambda host: loads[host])
        return action


if __name__ == "__main__":
    settings = {"n_vms": 40, "n_hosts": 4, "unserved_price": 250, "max_migrations": 5}
    outages = [Outage(host=0, start=10, end=16, notice=8)]
    env = gym.make("MadVM-v0", outages=outages, group_share=0.3, episode_slots=20, **settings)
    for policy in (Evacuate(), "static"):
        summary = evaluate(policy, env).summary
        print(f"{summary['policy']}: {summary['maintenance_crashes']:.0f} VMs crash")
