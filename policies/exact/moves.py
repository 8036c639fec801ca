"""The minimum over all actions of at most T_m moves, as T_m rounds of single moves."""

import numpy as np
from numpy.typing import NDArray

from madvm_env.arrays import Floats
from madvm_env.compiled import kernel

_TIE = 1e-9  # a move must gain more than this share of the largest value, or the VM stays


@kernel
def minimise_over_moves(
    values: Floats, n_vms: int, n_hosts: int, max_moves: int, move_cost: float
) -> None:
    """Replace each ``values[r, y]`` with the least that moves from ``y`` reach, at their cost."""
    before = np.empty(values.shape[1])
    for row in values:
        for _ in range(max_moves):
            for index in range(len(row)):
                before[index] = row[index] + move_cost
            stride = 1  # the distance between placements that differ in one VM's host by one
            for _ in range(n_vms):
                for block in range(0, len(row), stride * n_hosts):
                    for first in range(block, block + stride):
                        least = before[first]
                        for host in range(1, n_hosts):
                            least = min(least, before[first + host * stride])
                        for host in range(n_hosts):
                            row[first + host * stride] = min(row[first + host * stride], least)
                stride *= n_hosts


@kernel
def best_placements(
    values: Floats, n_vms: int, n_hosts: int, max_moves: int, move_cost: float
) -> NDArray[np.int32]:
    """The argmin that goes with ``minimise_over_moves``; of equals, the one with fewest moves."""
    best = np.empty(values.shape, np.int32)
    toll = move_cost + _TIE * max(values.max(), -values.min(), 1.0)
    for index in range(len(values)):
        reached = values[index].copy()
        target = np.arange(values.shape[1])
        for _ in range(max_moves):
            before = reached + toll
            target_before = target.copy()
            for placement in range(len(reached)):
                neighbour = _best_neighbour(before, placement, n_vms, n_hosts)
                if before[neighbour] < reached[placement]:
                    reached[placement] = before[neighbour]
                    target[placement] = target_before[neighbour]
        best[index] = target
    return best


@kernel
def _best_neighbour(values: Floats, placement: int, n_vms: int, n_hosts: int) -> int:
    best = placement
    stride = 1
    for _ in range(n_vms):
        first = placement - placement // stride % n_hosts * stride
        for neighbour in range(first, first + n_hosts * stride, stride):
            if values[neighbour] < values[best]:
                best = neighbour
        stride *= n_hosts
    return best
