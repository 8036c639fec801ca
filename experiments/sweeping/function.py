"""``sweep``, from Python."""

import warnings
from collections.abc import Iterable, Mapping
from os import PathLike
from pathlib import Path
from typing import Any

import pandas as pd

from madvm_env.errors import check_keywords

from ..comparison import as_list, pass_on_problems, seed_range
from ..running.policy_spec import PolicySpec
from ..running.setups import from_python, value_from_python
from . import folder as sweep_folder
from .grid import SETTINGS, Grid
from .grid_file import join_settings
from .runner import run_cells


def sweep(
    policies: Iterable[Any],
    vary: Mapping[str, Iterable[Any]] | None = None,
    *,
    seeds: int = 1,
    seed: int = 0,
    workers: int = 1,
    scheduler: str | None = None,
    out: str | PathLike[str] = "runs/sweep",
    **settings: Any,
) -> pd.DataFrame:
    """Run every combination of policies, settings, options and seeds, as ``madvm sweep``.

    Args:
        policies: Policy objects or classes, or text as for the command. Only those that are given
            as text resume: the cells of the others are always run again.
        vary: The values of settings, and of the options of classes or of policies given as text.
        seeds: How many seeds to run.
        seed: The first seed.
        workers: Local processes. More than one need Dask.
        scheduler: The address of your own Dask scheduler, to run there instead.
        out: The sweep's folder.
        **settings: Those of ``gym.make`` that are fixed, and ``preset`` for another id.

    Returns:
        A row for each cell, as ``load_sweep`` gives it.
    """
    check_keywords("setting", settings, SETTINGS)
    varied = {n: [value_from_python(n, x) for x in as_list(xs)] for n, xs in (vary or {}).items()}
    specs = [PolicySpec.of(each) for each in as_list(policies)]
    grid = Grid(specs, join_settings(from_python(settings), varied), seed_range(seed, seeds))
    points, folder = grid.points(), Path(out).expanduser()
    for text in dict.fromkeys(text for point in points for text in point.warnings):
        warnings.warn(text, stacklevel=2)
    keys, cells = sweep_folder.begin(folder, points), [point.cell for point in points]
    outcomes = run_cells(cells, folder / sweep_folder.CELLS, workers=workers, scheduler=scheduler)
    sweep_folder.finish(folder, points, keys, outcomes)
    pass_on_problems(list(zip(cells, outcomes, strict=True)))
    return sweep_folder.load_sweep(folder)
