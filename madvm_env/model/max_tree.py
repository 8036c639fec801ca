"""A tree of maxima over hosts, so that "the first host with room" takes logarithmic time.

The tree is one array: node 1 is the root, node k has children 2k and 2k + 1, and the leaves fill
the second half.
"""

import numpy as np

from ..arrays import Floats
from ..compiled import kernel, lean_kernel

NOWHERE = -1


@kernel
def build_tree(values: Floats) -> Floats:
    leaves = 1
    while leaves < len(values):
        leaves *= 2
    tree = np.empty(2 * leaves)
    for index in range(leaves):
        tree[leaves + index] = values[index] if index < len(values) else -np.inf
    for node in range(leaves - 1, 0, -1):
        tree[node] = max(tree[2 * node], tree[2 * node + 1])
    return tree


@lean_kernel
def set_value(tree: Floats, index: int, value: float) -> None:
    node = len(tree) // 2 + index
    tree[node] = value
    while node > 1:
        node //= 2
        tree[node] = max(tree[2 * node], tree[2 * node + 1])


@lean_kernel
def largest_value(tree: Floats) -> float:
    return float(tree[1])


@lean_kernel
def largest_except(tree: Floats, index: int) -> float:
    """The largest value but the one at ``index``."""
    largest = -np.inf
    node = len(tree) // 2 + index
    if tree[node] < tree[1]:
        return float(tree[1])
    while node > 1:
        largest = max(largest, tree[node ^ 1])
        node //= 2
    return largest


@lean_kernel
def first_at_least(tree: Floats, needed: float, after: int) -> int:
    """The first index past ``after`` whose value is at least ``needed``, or ``NOWHERE``."""
    leaves = len(tree) // 2
    if after + 1 >= leaves or tree[1] < needed:
        return NOWHERE
    node = 1 if after == NOWHERE else leaves + after + 1
    while tree[node] < needed:
        while node % 2:  # climb out of the subtrees that end here
            node //= 2
        if node == 0:
            return NOWHERE
        node += 1
    while node < leaves:
        node = 2 * node if tree[2 * node] >= needed else 2 * node + 1
    return node - leaves
