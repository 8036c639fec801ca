"""The ids' vector entry point. Saved environment specs name this module, so it never moves."""

from functools import partial
from typing import Any

from gymnasium.vector import AutoresetMode, VectorEnv

from .envs.single import MadVMEnv
from .envs.vector.batch import MadVMVectorEnv
from .envs.vector.varied import VariedBatch
from .episodes.variety import Variety
from .views.catalog import rules_of, rung_keywords, view_variety
from .views.vector import ViewVectorEnv
from .views.wrappers import make_view

__all__ = ["MadVMVectorEnv"]


def make_batch(
    num_envs: int = 1,
    *,
    view: str | None = None,
    rung: str | None = None,
    vary: Any = None,
    autoreset_mode: AutoresetMode | str = AutoresetMode.NEXT_STEP,
    max_episode_steps: int | None = None,
    render_mode: str | None = None,
    uniform_info: bool = False,
    **keywords: Any,
) -> VectorEnv[Any, Any, Any]:
    """Copies of a rung, of a view or, without either, of ``MadVM-v0``."""
    shown: dict[str, Any] = {"render_mode": render_mode, "uniform_info": uniform_info}
    ending: dict[str, Any] = {
        "autoreset_mode": autoreset_mode,
        "max_episode_steps": max_episode_steps,
    }
    if rung is not None:
        frozen = rung_keywords(rung, keywords | {"view": view, "vary": vary})
        return ViewVectorEnv(num_envs, **ending, **shown, **frozen)
    if vary is None and view is None:
        return MadVMVectorEnv(num_envs, **ending, **shown, **keywords)
    if view is None:
        shown["vary"] = Variety.of(vary, keywords)
        return VariedBatch(num_envs, partial(MadVMEnv, **shown), **ending)
    if vary is None:
        return ViewVectorEnv(num_envs, view=view, **ending, **shown, **keywords)
    shown["credit"] = keywords.pop("credit", True)
    variety = view_variety(rules_of(view), vary, **keywords)
    return VariedBatch(num_envs, partial(make_view, view, vary=variety, **shown), **ending)
