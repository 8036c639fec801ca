"""The algorithms that agents are trained or saved with. Stable-Baselines3 is imported on use."""

import importlib
from typing import Any

from madvm_env import SettingError
from madvm_env.errors import check_names

HOST_VALUE = "host-value"
"""Our own, which needs no view."""

ALGORITHMS = {
    "maskable-ppo": ("sb3_contrib", "MaskablePPO"),
    "ppo": ("stable_baselines3", "PPO"),
    "dqn": ("stable_baselines3", "DQN"),
}
_SAVED = ALGORITHMS | {
    "recurrent-ppo": ("sb3_contrib", "RecurrentPPO"),
    "a2c": ("stable_baselines3", "A2C"),
    "qr-dqn": ("sb3_contrib", "QRDQN"),
    "trpo": ("sb3_contrib", "TRPO"),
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
    check_names("algorithm", [name], [*ALGORITHMS, HOST_VALUE])


def algorithm_class(name: str) -> Any:
    check_names("algorithm", [name], _SAVED)
    require_rl_extra()
    module, class_name = _SAVED[name]
    return getattr(importlib.import_module(module), class_name)


def algorithm_of(model: object) -> str:
    for name in _SAVED:
        if isinstance(model, algorithm_class(name)):
            return name
    raise SettingError(
        f"A {type(model).__name__} cannot be saved as an agent. To rank it, write a function that "
        "returns Agent(model, view), and name it as file.py:function."
    )
