"""A model that learnt under ``VecNormalize`` needs its statistics, which its own file lacks."""

import pickle
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np

from madvm_env import SettingError
from madvm_env.common.warning_routes import warn

_REMEDY = (
    'Pass the statistics of its training, as in Agent(model, view, normalize="vecnormalize.pkl"), '
    "or normalize=False if it was trained on raw observations."
)


def statistics_for(model: Any, given: Any) -> Any:
    """The ``VecNormalize`` to apply, or None."""
    if given is False:
        return None
    if isinstance(given, str | PathLike):
        try:
            given = pickle.loads(Path(given).expanduser().read_bytes())
        except Exception as error:  # a damaged pickle fails in many ways
            raise SettingError(f"{given} is not a saved VecNormalize: {error}") from None
    found = model.get_vec_normalize_env() if given is None else given
    if found is None:
        _check_plain(model)
    elif not hasattr(found, "normalize_obs"):
        raise SettingError(f"normalize cannot be a {type(found).__name__}. {_REMEDY}")
    elif found.norm_obs and model.num_timesteps and _is_new(found):
        raise SettingError(
            f"This model is trained, but its VecNormalize has never seen an observation. {_REMEDY}"
        )
    return found if found is not None and found.norm_obs else None


def _is_new(statistics: Any) -> bool:
    moments = statistics.obs_rms
    parts = moments.values() if isinstance(moments, dict) else [moments]
    return all(np.all(each.mean == 0) and np.all(each.var == 1) for each in parts)


def _check_plain(model: Any) -> None:
    """Stable-Baselines3 saves the last observation, and under ``VecNormalize`` a raw one too.

    Models with a replay buffer always have the raw one. Loading with ``env=`` clears the last.
    """
    if model._last_original_obs is None:
        return
    if model._last_obs is not None and not _looks_raw(model._last_obs, model.observation_space):
        raise SettingError(f"This model was trained on normalised observations. {_REMEDY}")
    if model.get_env() is None or model._last_obs is None:  # it was loaded
        warn(
            "This model is given raw observations, but may have been trained under VecNormalize. "
            + _REMEDY,
            stacklevel=4,
        )


def _looks_raw(batch: Any, space: Any) -> bool:
    """Every view's observation is within its bounds, and has a flag that is a whole number."""
    if isinstance(batch, dict):
        return all(np.all(batch[key] >= getattr(space[key], "low", 0)) for key in batch)
    rows = np.reshape(batch, (len(batch), -1))
    has_a_flag = (rows == rows.round()).any(axis=1)
    return all(each in space for each in batch) and bool(has_a_flag.all())
