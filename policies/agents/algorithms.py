"""The algorithms that agents are trained or saved with. Stable-Baselines3 is imported on use."""

import importlib
from typing import Any

from madvm_env import SettingError
from madvm_env.errors import check_names
from madvm_env.views.catalog import rules_of

HOST_VALUE = "host-value"
"""Our own, which needs no view."""

ALGORITHMS = {
    "maskable-ppo": ("sb3_contrib", "MaskablePPO"),
    "ppo": ("stable_baselines3", "PPO"),
    "dqn": ("stable_baselines3", "DQN"),
    "sac": ("stable_baselines3", "SAC"),
    "td3": ("stable_baselines3", "TD3"),
}
_SAVED = ALGORITHMS | {
    "ddpg": ("stable_baselines3", "DDPG"),
    "tqc": ("sb3_contrib", "TQC"),
    "recurrent-ppo": ("sb3_contrib", "RecurrentPPO"),
    "a2c": ("stable_baselines3", "A2C"),
    "qr-dqn": ("sb3_contrib", "QRDQN"),
    "trpo": ("sb3_contrib", "TRPO"),
}
CONTINUOUS_ONLY = ("sac", "td3")
DISCRETE_ONLY = ("maskable-ppo", "dqn")
OFF_POLICY = ("dqn", "sac", "td3")


def require_rl_extra() -> None:
    try:
        for module, _ in ALGORITHMS.values():
            importlib.import_module(module)
    except ImportError as error:
        raise SettingError(
            f'Agents need Stable-Baselines3 ({error}). Install it: pip install "madvm-env[rl]"'
        ) from None


def check_algorithm(name: str) -> None:
    check_names("algorithm", [name], [*ALGORITHMS, HOST_VALUE])


def check_suits_view(name: str, view: str) -> None:
    has_box_action = not rules_of(view).is_discrete
    if name in CONTINUOUS_ONLY and not has_box_action:
        raise SettingError(
            f"{name} needs continuous actions, but those of the {view} view are discrete. Use the "
            "steer-continuous view, or --algorithm maskable-ppo."
        )
    if name in DISCRETE_ONLY and has_box_action:
        raise SettingError(
            f"{name} needs discrete actions, but those of the {view} view are continuous. Use "
            "--algorithm sac, td3 or ppo."
        )
    if view == "pick" and name != "maskable-ppo":
        raise SettingError(
            f"{name} reads no masks, which the pick view needs. Use --algorithm maskable-ppo."
        )


def algorithm_class(name: str) -> Any:
    check_names("algorithm", [name], _SAVED)
    require_rl_extra()
    module, class_name = _SAVED[name]
    return getattr(importlib.import_module(module), class_name)


def algorithm_of(model: object) -> str:
    name_of_class = {algorithm_class(name): name for name in _SAVED}
    for base in type(model).__mro__:  # the nearest first, as a DDPG is a TD3 too
        if base in name_of_class:
            return name_of_class[base]
    raise SettingError(
        f"A {type(model).__name__} cannot be saved as an agent. To rank it, write a function that "
        "returns Agent(model, view), and name it as file.py:function."
    )
