"""A physics scheme as an operator on flat vectors, for the dot-product and Taylor tests."""

from collections.abc import Callable, Iterator
from functools import partial

import numpy as np

from cycler_da.core.arrays import Array
from cycler_da.core.linear.adjoint_tests import AdjointTestCase
from cycler_da.core.linear.operator import LinearOperator
from cycler_da.models.primitive.physics.scheme import ColumnState, PhysicsStep, Scheme

_SIZES = (1.0, 1.0, 0.3, 1e-5, 1e-3, 1e-8)  # Of a small perturbation in each field of a ColumnState.


def scheme_test_cases(
    name: str, scheme: Scheme, air: ColumnState, step: PhysicsStep
) -> Iterator[AdjointTestCase]:
    """Yield the test case of a scheme's exact linearisation, and of its regularised one if that differs.

    The regularised linearisation is not a true derivative, so it has no Taylor test.
    """
    point, counts = np.concatenate([field.ravel() for field in air]), [field.size for field in air]
    scale = np.repeat(_SIZES, counts)

    def as_air(flat: Array) -> ColumnState:
        parts = np.split(flat, np.cumsum(counts)[:-1])
        return ColumnState._make(part.reshape(field.shape) for part, field in zip(parts, air, strict=True))

    def flat(add: Callable[[ColumnState, ColumnState], None], vector: Array) -> Array:
        out = np.zeros(point.size)
        add(as_air(vector), as_air(out))
        return out

    exact, regularised = (
        LinearOperator(
            (point.size, point.size),
            *(partial(flat, action) for action in scheme.linearise(air, step, regularise)),
        )
        for regularise in (False, True)
    )
    rates = partial(flat, lambda vector, out: scheme.nonlinear(vector, step, out))
    yield AdjointTestCase(name, exact, scale, scale, rates, point)
    if not np.array_equal(exact.apply(scale), regularised.apply(scale)):
        yield AdjointTestCase(f"{name}, regularised", regularised, scale, scale)
