"""A scheme on flat vectors, set up for the dot-product and Taylor tests."""

from collections.abc import Callable, Iterator
from functools import partial

import numpy as np

from cycler_da.core.arrays import Array
from cycler_da.core.linear.adjoint_tests import AdjointTestCase
from cycler_da.core.linear.operator import LinearOperator
from cycler_da.models.primitive.physics.scheme import ColumnState, Scheme, Step

_SIZES = (1.0, 1.0, 0.3, 1e-5, 1e-3, 1e-8)  # Of a small change in each field of the air.


def scheme_test_cases(name: str, scheme: Scheme, air: ColumnState, step: Step) -> Iterator[AdjointTestCase]:
    """The exact derivative; and the regularised one if it differs, which has no Taylor test."""
    point, counts = np.concatenate([field.ravel() for field in air]), [field.size for field in air]
    scale = np.repeat(_SIZES, counts)

    def as_air(flat: Array) -> ColumnState:
        parts = np.split(flat, np.cumsum(counts)[:-1])
        return ColumnState._make(part.reshape(field.shape) for part, field in zip(parts, air, strict=True))

    def flat(add: Callable[[ColumnState, ColumnState], None], given: Array) -> Array:
        add(as_air(given), as_air(out := np.zeros(point.size)))
        return out

    exact, regularised = (
        LinearOperator(
            (point.size, point.size), *(partial(flat, own) for own in scheme.linearise(air, step, how))
        )
        for how in (False, True)
    )
    rates = partial(flat, lambda given, out: scheme.nonlinear(given, step, out))
    yield AdjointTestCase(name, exact, scale, scale, rates, point)
    if not np.array_equal(exact.apply(scale), regularised.apply(scale)):
        yield AdjointTestCase(f"{name}, regularised", regularised, scale, scale)
