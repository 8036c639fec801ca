"""For maintainers, in a checkout: train ``pick-agent`` again, on the suite's tuning episodes."""

import numpy as np
from stable_baselines3.common.logger import Logger
from stable_baselines3.common.utils import ConstantSchedule

from madvm_env.episodes.scenario import Scenario
from madvm_env.policies.agents.shipped import WEIGHTS_FILE
from madvm_env.tasks.catalog import TASKS, Task

from .loop import lean_torch
from .models import new_model
from .plan import Plan

_ROUNDS, _COPIES, _LEARNING_RATE = 50, 16, 3e-3
_MOST_VMS = 2000  # larger fleets teach the same, more slowly


def main() -> None:
    """A model for each task, all with one network. They take turns, for a rollout each."""
    models = []
    for seed, name in enumerate(TASKS):
        if (task := Task(name)).workload.n_vms <= _MOST_VMS:
            plan = Plan("pick", "maskable-ppo", 0, seed, _COPIES, {}, {}, "")
            models.append(new_model(plan, Scenario.build(task=str(task))))
            models[-1].policy = models[0].policy
            models[-1].set_logger(Logger(None, []))
    with lean_torch():
        for done in range(_ROUNDS):
            for model in models:
                model.lr_schedule = ConstantSchedule(_LEARNING_RATE * (1 - done / _ROUNDS))
                model.learn(1, reset_num_timesteps=False)
            print(f"Round {done + 1} of {_ROUNDS}", flush=True)
    np.savez(WEIGHTS_FILE, **models[0].policy.arrays())


if __name__ == "__main__":
    main()
