"""The precision of the spectral transforms' matrix products. Vectors and sums of them are always float64."""

from collections.abc import Callable
from contextvars import ContextVar
from typing import Any

import numpy as np

from cycler_da.core.arrays import Array
from cycler_da.core.linear.operator import LinearOperator

_precision = ContextVar[type[np.floating[Any]]]("precision", default=np.float64)


def in_single_precision(operator: LinearOperator) -> LinearOperator:
    """Wrap an operator so that the spectral transforms inside it multiply in float32."""

    def single(action: Callable[[Array], Array]) -> Callable[[Array], Array]:
        def act(vector: Array) -> Array:
            token = _precision.set(np.float32)
            try:
                return action(vector)
            finally:
                _precision.reset(token)

        return act

    return LinearOperator(operator.shape, single(operator.apply), single(operator.adjoint))


class TransformTable:
    """A transform's constant array. Calling it returns the array in the precision now in force."""

    def __init__(self, values: Array) -> None:
        self._by_precision: dict[type, Array] = {np.float64: values}

    def __call__(self) -> Array:
        dtype = _precision.get()
        if dtype not in self._by_precision:
            self._by_precision[dtype] = self._by_precision[np.float64].astype(dtype)
        return self._by_precision[dtype]
