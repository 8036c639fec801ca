"""Array types, and the checked read-only copies that traces are made of."""

import numpy as np
from numpy.typing import ArrayLike, NDArray

from .errors import TraceError

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]
Bools = NDArray[np.bool_]


def frozen_copy(name: str, values: ArrayLike) -> Floats:
    """A read-only, C-contiguous float64 copy of finite, non-negative numbers."""
    try:
        if np.ma.is_masked(values) or np.asarray(values).dtype.kind in "cmM":
            raise TypeError("it holds masked cells, complex numbers or times")
        array = np.array(values, dtype=np.float64, order="C")
    except (TypeError, ValueError) as error:
        raise TraceError(f"{name} must be a regular array of numbers: {error}.") from None
    if array.size and not (array.min() >= 0 and array.max() < np.inf):
        index = np.argwhere(~(np.isfinite(array) & (array >= 0)))[0].tolist()
        where = f"{name}{index or ''}"
        raise TraceError(f"{where} is {array[tuple(index)]}; it must be finite and not negative.")
    array.flags.writeable = False
    return array
