"""The built-in policies by name."""

import functools
import inspect
from collections.abc import Callable
from typing import Any

from madvm_env.errors import check_names

from .base import Policy
from .baselines.best_fit import BestFitDecreasing
from .baselines.cloudscale import CloudScale
from .baselines.compvm import CompVM
from .baselines.dpm import Dpm
from .baselines.milp import Milp
from .baselines.simple import Random, Static
from .baselines.thresholds import DETECTORS, ThresholdHeuristic
from .baselines.up_vmc import UpVmc
from .baselines.watcher import Watcher
from .exact import Exact
from .madvm import MadVM
from .madvm.distributed import DistributedMadVM
from .plus import MadVMPlus
from .value.shipped import PickAgent

_FACTORIES: dict[str, Callable[..., Policy]] = {
    "madvm": MadVM,
    "madvm-plus": MadVMPlus,
    "madvm-distributed": DistributedMadVM,
    "exact": Exact,
    "compvm": CompVM,
    "cloudscale": CloudScale,
    "static": Static,
    "random": Random,
    **{f"{name}-mmt": functools.partial(ThresholdHeuristic, name) for name in DETECTORS},
    "bfd": BestFitDecreasing,
    "watcher": Watcher,
    "up-vmc": UpVmc,
    "dpm": Dpm,
    "milp": Milp,
    "pick-agent": PickAgent,
}


def policy_names() -> tuple[str, ...]:
    """List the built-in policies.

    Returns:
        The names that ``make_policy`` knows.
    """
    return tuple(_FACTORIES)


def make_policy(name: str, **options: Any) -> Policy:
    """Make a built-in policy, as in ``make_policy("madvm", levels=10)``.

    Args:
        name: One of ``policy_names()``.
        **options: That policy's own, which ``help`` of its class lists.

    Returns:
        A new policy, whose ``name`` is the one given.
    """
    check_names("policy", [name], _FACTORIES)
    check_names(f"option of {name}:", options, options_of(name))
    policy = _FACTORIES[name](**options)
    policy.name = name
    return policy


def options_of(name: str) -> tuple[str, ...]:
    return tuple(inspect.signature(_FACTORIES[name]).parameters)
