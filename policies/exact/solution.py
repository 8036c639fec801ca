"""What the exact solver returns."""

from dataclasses import dataclass, field

import numpy as np
from numpy.typing import ArrayLike, NDArray

from madvm_env import SettingError
from madvm_env.arrays import Floats, Ints


@dataclass(frozen=True, eq=False)
class ExactSolution:
    """The optimum of a data centre whose demand follows known Markov chains.

    The arrays are indexed ``[r, y]``: the VMs' level numbers and their hosts, each flattened in C
    order. ``array.reshape(solution.shape)`` gives an axis for each VM's level, then for each host.

    Attributes:
        gains: The optimal average cost from each state.
        values: The relative values V*, which are zero at state ``[0, 0]``.
        policy: The greedy policy: the flat number of the placement to move to.
        converged: Whether the tolerance was met.
        residual: The largest error in Bellman's equation, which bounds the error of every gain.
        iterations: How many it took.
        shape: The number of levels for each VM, then the number of hosts for each.
    """

    gains: Floats = field(repr=False)
    values: Floats = field(repr=False)
    policy: NDArray[np.int32] = field(repr=False)
    converged: bool
    residual: float
    iterations: int
    shape: tuple[int, ...]

    @property
    def average_cost(self) -> float:
        """The optimal average cost. Raises where that depends on the start."""
        low = float(self.gains.min())
        high = float(self.gains.max())
        if high - low > 2 * self.residual + 1e-9 * abs(high):
            raise SettingError(
                f"The optimal average cost depends on the start, from {low:.6f} to {high:.6f}: "
                "the cap is 0, or the demand cannot get from every state to every other. "
                "Call average_cost_from(levels, placement), or read gains."
            )
        return (low + high) / 2

    def average_cost_from(self, levels: ArrayLike, placement: ArrayLike) -> float:
        """The optimal average cost from one state.

        Args:
            levels: ``[vms]``, each VM's level number.
            placement: ``[vms]``, each VM's host.

        Returns:
            The cost, in watts.
        """
        return float(self.gains[self._state(levels, placement)])

    def action(self, levels: ArrayLike, placement: ArrayLike) -> Ints:
        """The optimal action in one state.

        Args:
            levels: ``[vms]``, each VM's level number.
            placement: ``[vms]``, each VM's present host.

        Returns:
            ``[vms]``, a host for every VM.
        """
        target = self.policy[self._state(levels, placement)]
        return np.array(np.unravel_index(target, self.shape[len(self.shape) // 2 :]))

    def _state(self, levels: ArrayLike, placement: ArrayLike) -> tuple[int, int]:
        n_vms = len(self.shape) // 2
        try:
            row = np.ravel_multi_index(tuple(np.asarray(levels)), self.shape[:n_vms])
            column = np.ravel_multi_index(tuple(np.asarray(placement)), self.shape[n_vms:])
        except (TypeError, ValueError):
            raise SettingError(
                f"A state is {n_vms} level numbers below {self.shape[0]} and {n_vms} host numbers "
                f"below {self.shape[-1]}, not {levels!r} and {placement!r}."
            ) from None
        return int(row), int(column)
