"""Small data centres and a user's policies, for the tests of whole runs."""

import threading

import gymnasium as gym

from madvm_env.experiments import evaluate
from madvm_env.policies import Policy

SMALL = {"n_vms": 24, "host_cores": 1, "episode_slots": 12, "unserved_price": 900}

FLAGS = ("--n-vms", 24, "--host-cores", 1, "--episode-slots", 12, "--unserved-price", 900)

PARTS = ["gap_spare_w", "gap_shortage_w", "gap_moves_w", "gap_rest_w"]
CLOUD = {"scenario": "cloud", "n_vms": 80, "demand_scale": 3, "max_migrations": 3}
FLEETS = [{"n_vms": 30, "max_migrations": 3}, CLOUD, CLOUD | {"used_memory": False, "n_hosts": 2}]

MINE = """
from helper import HOST
from madvm_env.policies import Policy

class Mine(Policy):
    def __init__(self, vm):
        self.vm = vm

    def act(self, observation):
        observation["placement"][self.vm] = HOST
        return observation["placement"]

def toll(step):
    return 3 * step.migrations + step.trace_slot
"""


class Sends(Policy):
    def __init__(self, host=0):
        self.host = host
        self.lock = threading.Lock()  # so it cannot be copied

    def act(self, observation):
        observation["placement"][0] = self.host
        return observation["placement"]


def cost_of(policy, seed=0, **settings):
    env = gym.make("MadVM-v0", **SMALL | settings, trace_options={"seed": seed})
    return evaluate(policy, env, seed).summary["cost"]
