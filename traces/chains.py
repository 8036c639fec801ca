"""Markov chains of demand: one transition matrix per VM, over shared levels."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from .arrays import Floats, Ints, frozen_copy
from .errors import TraceError


class Chains(NamedTuple):
    """A Markov chain of demand for each VM.

    Attributes:
        transitions: `[vms, levels, levels]`: the chance of going from one level to another.
        levels: `[levels]`, the demand at each, in cores.
    """

    transitions: Floats
    levels: Floats


def check_chains(transitions: ArrayLike, levels: ArrayLike) -> Chains:
    """Validated, read-only chains. A single matrix stands for one VM."""
    matrices = frozen_copy("transitions", transitions)
    cores = frozen_copy("levels", levels)
    if cores.ndim != 1 or cores.size == 0 or np.any(np.diff(cores) <= 0):
        raise TraceError(f"levels must be a list of increasing demands in cores, not {levels!r}.")
    if matrices.ndim == 2:
        matrices = matrices[None]
    if matrices.shape[1:] != (cores.size, cores.size) or matrices.size == 0:
        raise TraceError(
            f"transitions must hold a {cores.size} x {cores.size} matrix for each VM, as there are "
            f"{cores.size} levels, but its shape is {np.shape(transitions)}."
        )
    sums = matrices.sum(axis=2)
    wrong = np.argwhere(np.abs(sums - 1) > 1e-8)
    if len(wrong):
        vm, row = wrong[0]
        raise TraceError(f"Row {row} of VM {vm}'s transitions sums to {sums[vm, row]:.9g}, not 1.")
    return Chains(matrices, cores)


def stationary(transitions: Floats) -> Floats:
    """Each VM's long-run share of time at each level, from a uniformly drawn start."""
    # The lazy chain has the same stationary distributions, and its powers converge.
    power = (transitions + np.eye(transitions.shape[1])) / 2
    for _ in range(50):
        power = power @ power
        power /= power.sum(axis=2, keepdims=True)
    return np.asarray(power.mean(axis=1))


def sample_paths(transitions: Floats, slots: int, rng: np.random.Generator) -> Ints:
    """Level indices `[slots, vms]`, starting from the stationary distribution.

    A Python loop over a long path of a few VMs is slow, so such a path is cut into blocks that
    advance side by side: once from every level, to learn where each block starts, then for real.
    """
    n_vms, n_levels, _ = transitions.shape
    n_blocks = math.isqrt(slots) if transitions.size <= 500 else 1
    length = -(-slots // n_blocks)
    vms = np.arange(n_vms)
    edges = transitions.cumsum(axis=2).reshape(-1, n_levels).T[:-1].copy()

    def advance(state: Ints, draw: Floats) -> Ints:
        rows = state + vms * n_levels
        following = np.zeros_like(state)
        for edge in edges:
            following += draw >= edge[rows]
        return following

    state = np.empty((n_blocks, n_vms), dtype=np.int64)
    state[0] = (rng.random((n_vms, 1)) >= stationary(transitions).cumsum(axis=1)[:, :-1]).sum(1)
    draws = rng.random((n_blocks, length, n_vms)).swapaxes(0, 1)
    if n_blocks > 1:
        ends = np.tile(np.arange(n_levels)[:, None, None], (1, n_blocks, n_vms))
        for draw in draws:
            ends = advance(ends, draw)
        for block in range(n_blocks - 1):
            state[block + 1] = ends[state[block], block, vms]
    paths = np.empty((n_blocks, length, n_vms), dtype=np.int64)
    for step, draw in enumerate(draws):
        paths[:, step] = state
        state = advance(state, draw)
    return paths.reshape(-1, n_vms)[:slots]
