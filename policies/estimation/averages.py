"""Exponential averages. A *rate* is the weight of the newest slot: 1 / rate slots of memory."""

from madvm_env.compiled import lean_kernel

TINY = 1e-12
"""Added to what may be zero and is divided by, or would decay into slow subnormal numbers."""


@lean_kernel
def averaged(average: float, value: float, rate: float, count: int) -> float:
    """The average after its ``count``-th value. While there are few, it is their plain mean."""
    return average + max(rate, 1 / count) * (value - average)
