"""``@kernel``: Numba compilation that is quick, with a cache that cannot go stale.

``kernels`` is the decorator. ``linking`` holds all that we use of Numba's private names, ``recipe``
names what a kernel is compiled from, and ``cache`` keeps machine code on disk under that name.
"""

from .kernels import kernel, lean_kernel, with_fixed_types

__all__ = ["kernel", "lean_kernel", "with_fixed_types"]
