"""What ``clock=True`` adds to a view's observation."""

from typing import Any

import numpy as np
from gymnasium import spaces
from numpy.typing import ArrayLike

from .rules import Features, flat_space


def space_with_clock(space: spaces.Space[Any]) -> spaces.Space[Any]:
    if isinstance(space, spaces.Dict):
        return spaces.Dict(space.spaces | {"hour": spaces.Box(0.0, 24.0, (1,), np.float32)})
    assert space.shape is not None
    return flat_space(space.shape[0] + 2)


def has_clock(space: spaces.Space[Any], plain: spaces.Space[Any]) -> bool:
    """Whether ``space`` is that of a view with the clock. ``plain`` is the view's without."""
    if isinstance(space, spaces.Dict):
        return "hour" in space.spaces
    return space == space_with_clock(plain)


def with_clock(observation: Any, hour: ArrayLike) -> Any:
    """A dict gets the hour. A flat vector gets its sine and cosine, which have no jump at midnight.

    In a batch, ``hour`` has a value for each copy.
    """
    hours = np.asarray(hour, np.float32)[..., None]
    if isinstance(observation, dict):
        return observation | {"hour": hours}
    return np.concatenate([observation, on_a_circle(hours)], axis=-1)


def on_a_circle(hours: Features) -> Features:
    """From ``[..., 1]`` to ``[..., 2]``."""
    angle = hours * np.float32(2 * np.pi / 24)
    return np.concatenate([np.sin(angle), np.cos(angle)], axis=-1)
