"""An experiment in your own loop, logged to TensorBoard. The demand is synthetic.

It asks how much the migration cap matters. Afterwards, run: tensorboard --logdir runs/caps
"""

import gymnasium as gym
from tensorboard.summary import Writer

from madvm_env.policies import make_policy

for cap in (0, 1, 4, 16):
    env = gym.make("MadVM-v0", n_vms=200, unserved_price=2500, max_migrations=cap)
    observation, info = env.reset(seed=0)
    policy = make_policy("madvm-plus")
    policy.reset(env.unwrapped.datacenter, info["history"])
    writer = Writer(f"runs/caps/cap-{cap}")
    costs = []
    truncated = False
    while not truncated:
        observation, reward, _, truncated, info = env.step(policy.act(observation))
        for name in ("cost", "active_hosts", "unserved_cores", "migrations"):
            writer.add_scalar(name, info[name], step=len(costs))
        costs.append(-reward)
    writer.close()
    print(f"cap {cap}: mean cost {sum(costs) / len(costs):.0f} W")
