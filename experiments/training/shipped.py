"""For maintainers, in a checkout: train ``pick-agent`` again, on the suite's tuning episodes."""

from dataclasses import replace

import numpy as np
from stable_baselines3.common.logger import Logger
from stable_baselines3.common.utils import ConstantSchedule

from madvm_env.episodes.scenario import Scenario
from madvm_env.policies.agents.shipped import WEIGHTS_FILE, with_usual_cap
from madvm_env.tasks.catalog import TASKS, Task

from ..inputs.policy_spec import PolicySpec
from .imitation import imitate
from .loop import lean_torch
from .models import new_model
from .plan import Plan

_TEACHER, _IMITATION_STEPS = "madvm-plus", 400_000
_ROUNDS, _COPIES, _LEARNING_RATE = 100, 16, 1e-3
_MOST_VMS = 2000  # larger fleets teach the same, more slowly


def main() -> None:
    """A model for each task, all with one network. They take turns, for a rollout each."""
    plan = Plan("pick", "maskable-ppo", 0, 0, _COPIES, {}, {}, "", imitate=_TEACHER)
    plan = replace(plan, imitation_steps=_IMITATION_STEPS, imitation_left=_IMITATION_STEPS)
    tasks = [Task(name) for name in TASKS if Task(name).workload.n_vms <= _MOST_VMS]
    scenarios = [Scenario.build(task=str(task)) for task in tasks]
    scenarios = [replace(each, datacenter=with_usual_cap(each.datacenter)) for each in scenarios]
    models = [new_model(replace(plan, seed=seed), each) for seed, each in enumerate(scenarios)]
    for model in models:
        model.policy = models[0].policy
        model.set_logger(Logger(None, []))
    with lean_torch():
        imitate(models[0], plan, PolicySpec.parse(_TEACHER), scenarios, lambda _: None)
        for done in range(_ROUNDS):
            for model in models:
                model.lr_schedule = ConstantSchedule(_LEARNING_RATE * (1 - done / _ROUNDS))
                model.learn(1, reset_num_timesteps=False)
            print(f"Round {done + 1} of {_ROUNDS}", flush=True)
    np.savez(WEIGHTS_FILE, **models[0].policy.arrays())


if __name__ == "__main__":
    main()
