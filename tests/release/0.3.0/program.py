"""A user's program, written against the names that release 0.3.0 added. Never edit it.

``figures.json`` is what it printed under that release. All its demand is synthetic.
"""

import json
import sys

import gymnasium as gym
import numpy as np

from madvm_env import HostType, Outage
from madvm_env.experiments import evaluate
from madvm_env.policies import Policy, make_policy
from madvm_env.traces import Trace

HEURISTICS = ("thr-mmt", "mad-mmt", "iqr-mmt", "lr-mmt")
BASELINES = (*HEURISTICS, "bfd", "watcher", "up-vmc", "compvm", "cloudscale")


def rounded_demand(n_vms):
    """With one decimal, so that many choices are ties."""
    rng = np.random.default_rng(3)
    held = rng.random((8, n_vms)).repeat(7, axis=0)
    return Trace(np.round(held + 0.3 * rng.random(held.shape), 1), vm_cores=2)


def outcome(policy, env):
    """The cost, and a checksum of who moved where and when."""
    result = evaluate(policy, env, seed=1)
    moves = result.moves.to_numpy()
    return [result.summary["cost"], len(moves), int((moves + 1).prod(axis=1).sum())]


def baselines():
    plain = {"trace": rounded_demand(40), "history_slots": 16, "unserved_price": 500}
    unequal = [HostType(4, (60, 100, 170), 5), HostType(6, (70, 260), 8)]
    cloud = {"n_vms": 80, "n_hosts": 14, "max_migrations": 5, "episode_slots": 30}
    cloud["host_types"] = [HostType(8, (50, 120, 200), 5, 20_000), HostType(16, (70, 260), 5, 3e4)]
    envs = {
        "a cap": gym.make("MadVM-v0", max_migrations=3, **plain),
        "unequal hosts": gym.make("MadVM-v0", max_migrations=40, host_types=unequal, **plain),
        "cloud": gym.make("MadVM-Cloud-v0", demand_scale=2, **cloud),
    }
    figures = {}
    for where, env in envs.items():
        for name in BASELINES:
            figures[f"{name}, {where}"] = outcome(name, env)
    for where in ("a cap", "unequal hosts"):
        figures[f"dpm, {where}"] = outcome(make_policy("dpm", drain_below=0.8), envs[where])
        for name, selector in zip(HEURISTICS, ("mu", "rs", "mc", "mc"), strict=True):
            for like_cloudsim in (False, True):
                policy = make_policy(name, selector=selector, like_cloudsim=like_cloudsim)
                figures[f"{name} {selector} {like_cloudsim}, {where}"] = outcome(
                    policy, envs[where]
                )
    return figures


def operations():
    settings = {"trace": rounded_demand(12), "history_slots": 16, "unserved_price": 500}
    settings |= {"max_migrations": 3, "outages": [Outage(0, 6, 9, notice=4), Outage(1, 12, 15)]}
    figures = {}
    for name in ("bfd", "compvm", "madvm", "static"):
        figures[name] = outcome(name, gym.make("MadVM-v0", **settings))
    env = gym.make("MadVM-Ops-v0", n_vms=16, n_hosts=4, max_migrations=4, episode_slots=5)
    observation, _ = env.reset(seed=0)
    datacenter = env.unwrapped.datacenter
    placement = observation["placement"]
    figures["may go"] = datacenter.may_go(0, np.arange(4), placement, observation=observation)
    figures["steps"] = [observation, env.step(np.roll(placement, 1))]
    return figures


class ByTheHour(Policy):
    def act(self, observation, info):
        observation["placement"][0] = int(info["hour"] * 6) % 3
        return observation["placement"]


def forecasts():
    env = gym.make("MadVM-v0", trace=rounded_demand(20), history_slots=16, unserved_price=500)
    figures = {"by the hour": outcome(ByTheHour(), env)}
    for name in ("bfd", "up-vmc"):
        figures[name] = outcome(make_policy(name, forecast=lambda past: past[-2:].max(axis=0)), env)
    return figures


if __name__ == "__main__":
    parts = (baselines, operations, forecasts)
    json.dump({part.__name__: part() for part in parts}, sys.stdout, default=lambda x: x.tolist())
