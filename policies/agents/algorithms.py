"""The Stable-Baselines3 algorithms that agents are trained with, imported on first use."""

import importlib
from typing import Any

from madvm_env import SettingError
from madvm_env.errors import check_names

ALGORITHMS = {
    "maskable-ppo": ("sb3_contrib", "MaskablePPO"),
    "ppo": ("stable_baselines3", "PPO"),
    "dqn": ("stable_baselines3", "DQN"),
}
_CONTINUOUS = ("sac", "td3", "ddpg", "tqc", "crossq")


def require_rl_extra() -> None:
    try:
        for module, _ in ALGORITHMS.values():
            importlib.import_module(module)
    except ImportError as error:
        raise SettingError(
            f'Agents need Stable-Baselines3 ({error}). Install it: pip install "madvm-env[rl]"'
        ) from None


def check_algorithm(name: str) -> None:
    if name.lower() in _CONTINUOUS:
        raise SettingError(
            f"{name} needs continuous actions, but the views' are discrete. "
            f"Choose from: {', '.join(ALGORITHMS)}."
        )
    check_names("algorithm", [name], ALGORITHMS)


def algorithm_class(name: str) -> Any:
    check_algorithm(name)
    require_rl_extra()
    module, class_name = ALGORITHMS[name]
    return getattr(importlib.import_module(module), class_name)


def algorithm_of(model: object) -> str:
    for name in ALGORITHMS:
        if isinstance(model, algorithm_class(name)):
            return name
    raise SettingError(
        f"Only PPO, MaskablePPO and DQN agents can be saved, not {type(model).__name__}. To rank "
        "it, write a function that returns Agent(model, view), and name it as file.py:function."
    )
