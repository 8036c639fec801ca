"""A plan's Stable-Baselines3 model and environment, with defaults that learn in each view."""

import copy
import inspect
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Any

import numpy as np
from stable_baselines3.common.logger import Logger
from stable_baselines3.common.noise import NormalActionNoise
from stable_baselines3.common.utils import LinearSchedule
from stable_baselines3.common.vec_env import VecEnv

from madvm_env import SettingError
from madvm_env.common.warning_routes import warn
from madvm_env.errors import check_count, check_names, check_number
from madvm_env.policies.agents.agent import Agent, load_model
from madvm_env.policies.agents.algorithms import OFF_POLICY, algorithm_class
from madvm_env.policies.agents.archive import Card
from madvm_env.policies.agents.training_record import TrainingRecord
from madvm_env.policies.sb3 import PickPolicy
from madvm_env.views.catalog import id_of_view

from .learner import Settings
from .plan import Plan
from .slot_episodes import SlotsAsEpisodes
from .vec_env import CentredRewards, make_vec_env

# Large batches keep a small network's overhead low. A move's effect is over within some tens of
# slots, and looking further ahead only adds the demand's noise.
_PPO = {
    "learning_rate": 3e-3,
    "n_steps": 32,
    "batch_size": 1024,
    "n_epochs": 4,
    "gamma": 0.97,
    "gae_lambda": 0.8,
    "ent_coef": 0.03,
}
# Here an episode is one slot, and the rewards have no noise.
_PPO_PICK = _PPO | {
    "n_steps": 64,
    "batch_size": 256,
    "n_epochs": 2,
    "gamma": 0.9,
    "ent_coef": 0.006,
}
# After imitation, small updates and little exploration keep what the agent has learnt.
_PPO_PICK_TAUGHT = _PPO_PICK | {"learning_rate": 1e-3, "gamma": 0.7, "ent_coef": 0.001}
_DQN = {
    "learning_rate": 2e-3,
    "buffer_size": 200_000,
    "learning_starts": 5000,
    "batch_size": 256,
    "gamma": 0.95,
    "train_freq": 1,
    "gradient_steps": 2,
    "target_update_interval": 4000,
    "exploration_fraction": 0.3,
}
_SAC_AND_TD3 = {
    "learning_rate": 3e-3,
    "learning_starts": 2000,
    "batch_size": 256,
    "gamma": 0.97,
    "gradient_steps": 2,
    "policy_kwargs": {"net_arch": [64, 64]},
}
_TD3_NOISE = 0.2  # a standard deviation; without any, it does not explore
_REPLAY_FEATURES = 50_000_000  # 400 MB, as each is stored twice
_LEAST = {"batch_size": 2, "learning_starts": 0, "gradient_steps": -1}
_NOT_OPTIONS = {"policy", "env", "seed", "device", "verbose", "tensorboard_log"}


class ModelLearner:
    """A ``learner.Learner`` that is a Stable-Baselines3 model."""

    def __init__(self, model: Any, plan: Plan) -> None:
        self.model = model
        self._view = plan.rung or plan.view

    @property
    def steps(self) -> int:
        return int(self.model.num_timesteps)

    def policy(self, trained_on: TrainingRecord) -> Agent:
        agent = Agent(self.model, self._view, normalize=False)
        agent.trained_on = trained_on
        return agent

    def save(self, path: Path, trained_on: TrainingRecord) -> None:
        self.policy(trained_on).save(path)

    def parameters(self) -> Iterable[Any]:
        return list(self.model.policy.parameters())

    def learn(self, total: int, logger: Logger, after_step: Callable[[], bool]) -> None:
        self.model.set_logger(logger)
        self.model.learn(total - self.steps, lambda *_: after_step(), reset_num_timesteps=False)


def new_model(plan: Plan, settings: Settings) -> ModelLearner:
    algorithm = algorithm_class(plan.algorithm)
    env = _environment(plan, settings)
    known = []
    for name in inspect.signature(algorithm).parameters:
        if name not in _NOT_OPTIONS and not name.startswith("_"):
            known.append(name)
    check_names(f"option of {plan.algorithm}:", plan.options, known)
    options = copy.deepcopy(_defaults(plan, env) | plan.options)  # the model changes some
    _check_numbers(plan.algorithm, options)
    if options.get("action_noise") is not None:
        deviation = check_number("action_noise", options["action_noise"])
        options["action_noise"] = NormalActionNoise(np.zeros(2), np.full(2, deviation))
    if not plan.sb3_defaults:
        options["learning_rate"] = LinearSchedule(options["learning_rate"], 0.0, 1.0)
    policy = PickPolicy if plan.view == "pick" else "MlpPolicy"
    try:
        model = algorithm(policy, env, seed=plan.seed_after(0), device="cpu", **options)
    except (AssertionError, TypeError, ValueError) as error:
        raise SettingError(f"{plan.algorithm} refuses these options: {error}") from None
    _warn_if_too_short(plan, model)
    return ModelLearner(model, plan)


def resumed_model(plan: Plan, settings: Settings, content: bytes, card: Card) -> ModelLearner:
    model = load_model(content, card, _environment(plan, settings))
    model.set_random_seed(plan.seed_after(model.num_timesteps))
    return ModelLearner(model, plan)


def _warn_if_too_short(plan: Plan, model: Any) -> None:
    is_off_policy = plan.algorithm in OFF_POLICY
    first_update = model.learning_starts if is_off_policy else model.n_steps * plan.num_envs
    if plan.steps <= first_update and not (plan.sb3_defaults or plan.imitate):
        warn(
            f"The agent will learn nothing. Its first update comes after {first_update:,} steps, "
            f"and the learning rate has fallen to zero after {plan.steps:,}. Raise --steps."
        )


def _environment(plan: Plan, settings: Settings) -> VecEnv:
    assert plan.view is not None
    env = make_vec_env(id_of_view(plan.view), plan.num_envs, credit=not plan.rung, **settings)
    if plan.sb3_defaults:
        return env
    # A replay buffer would keep rewards that had the early, far lower mean taken off.
    if plan.rung and plan.algorithm not in OFF_POLICY:
        return CentredRewards(env)
    (datacenter,) = env.get_attr("datacenter", [0])
    if plan.view == "pick":
        return SlotsAsEpisodes(env, datacenter.n_vms)
    can_move_several = "vary" in settings or datacenter.max_migrations > 1
    if plan.view == "move" and can_move_several:
        return CentredRewards(env)
    return env


def _defaults(plan: Plan, env: VecEnv) -> dict[str, Any]:
    if plan.sb3_defaults:
        return {}
    if plan.algorithm == "td3":
        return _SAC_AND_TD3 | {"action_noise": _TD3_NOISE}
    if plan.algorithm == "sac":
        return _SAC_AND_TD3
    if plan.algorithm == "dqn":
        fitting = _REPLAY_FEATURES // int(np.prod(env.observation_space.shape or ()))
        return _DQN | {"buffer_size": min(_DQN["buffer_size"], fitting)}
    in_pick = _PPO_PICK_TAUGHT if plan.imitate else _PPO_PICK
    usual = in_pick if plan.view == "pick" else _PPO
    return usual | {"batch_size": min(usual["batch_size"], usual["n_steps"] * plan.num_envs)}


def _check_numbers(algorithm: str, options: dict[str, Any]) -> None:
    """Stable-Baselines3 would fail on these only once it trains."""
    for name, default in (_PPO | _DQN).items():
        if name in options and isinstance(default, int):
            options[name] = check_count(name, options[name], _LEAST.get(name, 1))
        elif name in options and not (name == "ent_coef" and algorithm == "sac"):  # or "auto"
            check_number(name, options[name], maximum=1.0)
