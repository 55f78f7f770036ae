"""Linear operators that users' code returns, checked so that a mistake is named and not spread."""

from collections.abc import Callable

import numpy as np

from cycler_da.core.arrays import Array
from cycler_da.core.errors import CycleError
from cycler_da.core.linear.operator import LinearOperator, dense
from cycler_da.io.system.plugins import PluginOptions, calling


def checked_operator(
    operator: object, plugin: PluginOptions, shape: tuple[int, int | None]
) -> LinearOperator:
    """A user's `LinearOperator` or matrix of this shape, where None stands for any number of columns."""
    operator = (
        dense(operator.astype(float)) if isinstance(operator, np.ndarray) and operator.ndim == 2 else operator
    )
    if not isinstance(operator, LinearOperator):
        raise CycleError(f"{plugin.object}: returned a {type(operator).__name__}; return a LinearOperator")
    rows, columns = operator.shape
    if (rows, columns) != (shape[0], shape[1] or columns):
        raise CycleError(
            f"{plugin.object}: its operator has the shape {operator.shape}, where {shape[0]} rows"
            f"{f' and {shape[1]} columns' if shape[1] else ''} are needed; mend it"
        )
    return LinearOperator(
        (rows, columns), _checked(operator.apply, rows, plugin), _checked(operator.adjoint, columns, plugin)
    )


def _checked(
    function: Callable[[Array], Array], size: int, plugin: PluginOptions
) -> Callable[[Array], Array]:
    def call(vector: Array) -> Array:
        with calling(plugin):
            result = np.ascontiguousarray(function(vector.copy()), float)  # It may work in place.
            if result.shape != (size,) or not np.isfinite(result).all():
                raise ValueError(f"its operator gave the shape {result.shape}, and not {size} finite values")
        return result

    return call
