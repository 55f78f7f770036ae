"""Arithmetic on a minimiser's vectors. Long vectors go in parallel chunks, in one pass through memory."""

import numpy as np

from cycler_da.core.arrays import Array
from cycler_da.core.compute.chunks import map_briefly, split
from cycler_da.core.compute.kernels import kernel

_LONG, _VALUES_PER_CHUNK = 400_000, 800_000


def parts_of(vector: Array) -> list[slice]:
    """Split a long vector into an even number of slices. A short vector gets one slice."""
    if vector.size <= _LONG:
        return [slice(None)]
    return split(vector.size, -(-vector.size // (2 * -(-vector.size // (2 * _VALUES_PER_CHUNK)))))


def dot(x: Array, y: Array) -> float:
    """Return xᵀ y, summed in an order that does not depend on the number of workers."""
    if x.size <= _LONG:
        return float(x @ y)
    return float(sum(map_briefly(lambda part: np.dot(x[part], y[part]), parts_of(x))))


def plus(x: Array, factor: float, y: Array, out: Array | None = None) -> Array:
    """Return x + factor × y. `out` may be `x` or `y`."""
    if x.size <= _LONG:
        return np.add(x, factor * y, out=out)
    result = np.empty(x.size) if out is None else out
    map_briefly(lambda part: _plus(x[part], factor, y[part], result[part]), parts_of(x))
    return result


@kernel
def _plus(x: Array, factor: float, y: Array, out: Array) -> None:
    for at in range(len(out)):
        out[at] = x[at] + factor * y[at]
