"""Expectations over the demand of independent VMs, taken one VM at a time."""

import math

import numpy as np

from madvm_env.arrays import Floats


class JointDemand:
    """The product of the chains ``transitions[vms, Λ, Λ]``, acting on arrays ``[r, …]``."""

    def __init__(self, transitions: Floats) -> None:
        self._transitions = transitions / transitions.sum(axis=2, keepdims=True)
        limits, periods = zip(*map(_limit_and_period, self._transitions), strict=True)
        self._limits = np.array(limits)
        self._period = math.lcm(*periods)

    def expect(self, values: Floats) -> Floats:
        """The expected value one slot later, as a new array."""
        return _apply(self._transitions, values)

    def long_run(self, values: Floats) -> Floats:
        """The expected value averaged over all time, from each start.

        Periodic VMs keep their phase to each other for ever, so this averages over one common
        period, which averaging each VM alone would not.
        """
        phase = total = _apply(self._limits, values)
        for _ in range(self._period - 1):
            phase = self.expect(phase)
            total = total + phase
        return total / self._period


def _apply(matrices: Floats, values: Floats) -> Floats:
    shape = values.shape
    n_levels = matrices.shape[1]
    for vm, matrix in enumerate(matrices):
        values = matrix @ values.reshape(n_levels**vm, n_levels, -1)
    return values.reshape(shape)


def _limit_and_period(matrix: Floats) -> tuple[Floats, int]:
    """The limit of P^(d·k) as k grows, and the least d for which there is one."""
    any_period = math.lcm(*range(1, len(matrix) + 1))
    limit = np.eye(len(matrix))
    for bit in f"{any_period << 64:b}":
        limit = limit @ limit @ matrix if bit == "1" else limit @ limit
        limit /= limit.sum(axis=1, keepdims=True)  # or rounding errors would be squared too
    period = 1
    shifted = limit @ matrix
    while not np.allclose(shifted, limit, rtol=0, atol=1e-10):
        period = period + 1
        shifted = shifted @ matrix
    return limit, period
