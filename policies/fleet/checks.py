"""Mistakes in a subclass of ``FleetPolicy`` that would otherwise have no effect, in silence."""

import inspect
from typing import Any

from madvm_env import SettingError

from ..base import Policy
from .fleet import Fleet


def call_step(policy: Policy, method: str, fleet: Fleet, *arguments: Any) -> None:
    """Call a method that works by changing the fleet."""
    returned = getattr(policy, method)(fleet, *arguments)
    if returned is not None and returned is not fleet:
        raise SettingError(
            f"{policy.name}.{method} returned a {type(returned).__name__}, which would have no "
            "effect. Use fleet.move, fleet.keep or fleet.demand = …, and return nothing."
        )


def check_overrides(policy: Policy, base: type) -> None:
    """No value may hide a method of ``base``, and no class attribute may stand for an option."""
    for name, member in vars(base).items():
        if inspect.isfunction(member) and not callable(getattr(policy, name)):
            raise SettingError(f"{policy.name}.{name} hides an inherited method. Rename it.")
    options = inspect.signature(type(policy).__init__).parameters
    for name in _set_in_classes_below(policy, "__init__"):
        if name in options and name in vars(policy):
            raise SettingError(
                f"{name} is an option of {policy.name}, so setting it in the class has no effect. "
                f"Pass it, as in {policy.name}({name}=…), or to super().__init__."
            )


def check_past_slots(policy: Policy) -> None:
    """After ``start`` has set it."""
    if "past_slots" in _set_in_classes_below(policy, "start"):
        raise SettingError(
            f"{policy.name} sets past_slots, but its base class replaces that by its window. Pass "
            "the option for a longer window, or set it in start, after super().start(fleet)."
        )


def _set_in_classes_below(policy: Policy, method: str) -> list[str]:
    """The attributes of the policy's classes that inherit this method."""
    names: list[str] = []
    for each in type(policy).__mro__:
        if method in vars(each):
            break
        names += vars(each)
    return names
