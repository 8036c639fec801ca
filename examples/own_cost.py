"""Your own cost: each rack with an awake host draws power for its switch and its fans.

The built-in policies do not know of this cost. Yours can, and here it wins by that.
The demand is synthetic.
"""

import gymnasium as gym
import numpy as np

from madvm_env.experiments import evaluate
from madvm_env.policies import Policy

RACKS = 10  # host h is in rack h % RACKS
RACK_WATTS = 400


def rack_power(step):
    return RACK_WATTS * len(np.unique(step.placement % RACKS))


class FewRacks(Policy):
    """Packs the VMs by first fit, fills one rack before the next, and never migrates."""

    def reset(self, datacenter, history):
        by_rack = np.argsort(np.arange(datacenter.n_hosts) % RACKS, kind="stable")
        return by_rack[datacenter.first_fit(history.mean(axis=0))]

    def act(self, observation):
        return observation["placement"]


if __name__ == "__main__":
    settings = {"n_vms": 200, "unserved_price": 250, "episode_slots": 144}
    env = gym.make("MadVM-v0", extra_cost=rack_power, **settings)
    for policy in (FewRacks(), "madvm-plus"):
        summary = evaluate(policy, env).summary
        cost = summary["cost"]
        racks = summary["extra_cost_w"]
        print(f"{summary['policy']}: cost {cost:.0f} W, of which racks {racks:.0f} W")
