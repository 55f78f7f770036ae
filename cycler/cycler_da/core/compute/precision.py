"""The precision of the spectral transforms' matrix products. Vectors and sums of them are always float64."""

from collections.abc import Callable
from contextvars import ContextVar
from typing import Any

import numpy as np

from cycler_da.core.arrays import Array
from cycler_da.core.linear.operator import LinearOperator

_precision = ContextVar[type[np.floating[Any]]]("precision", default=np.float64)


def in_single_precision(operator: LinearOperator) -> LinearOperator:
    def single(action: Callable[[Array], Array]) -> Callable[[Array], Array]:
        def act(vector: Array) -> Array:
            before = _precision.set(np.float32)
            try:
                return action(vector)
            finally:
                _precision.reset(before)

        return act

    return LinearOperator(operator.shape, single(operator.apply), single(operator.adjoint))


class Table:
    """A transform's constants, given in the precision that is in force."""

    def __init__(self, values: Array) -> None:
        self._kept: dict[type, Array] = {np.float64: values}

    def __call__(self) -> Array:
        if (kind := _precision.get()) not in self._kept:
            self._kept[kind] = self._kept[np.float64].astype(kind)
        return self._kept[kind]
