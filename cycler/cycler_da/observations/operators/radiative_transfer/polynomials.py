"""Least-squares polynomials, which stand in for slow physics and have derivatives of every order."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from autograd.extend import defvjp_argnums, primitive

from cycler_da.core.arrays import Array


class Polynomials:
    """Several functions of the same variables, fitted to their `values` (..., function, sample).

    The variables' `samples` are each (..., sample), and of order one. `powers` has each term's exponents, and
    must hold every term that divides another. Any leading axes have fits of their own.
    """

    def __init__(self, powers: Sequence[tuple[int, ...]], samples: Sequence[Array], values: Array) -> None:
        self._powers = sorted(powers)
        # For each variable, the terms that hold it, and what is left of them when it is taken out once.
        self._lower = [
            {
                term: self._powers.index((*own[:axis], own[axis] - 1, *own[axis + 1 :]))
                for term, own in enumerate(self._powers)
                if own[axis]
            }
            for axis in range(len(samples))
        ]
        self.coefficients = values @ np.linalg.pinv(self.terms(samples), 1e-10)

    def __call__(self, *variables: Array) -> Array:
        """From (..., n) each to (..., function, n). Autograd can differentiate it."""
        return _evaluate(self, *variables)

    def terms(self, variables: Sequence[Array]) -> Array:
        *leading, count = variables[0].shape
        terms = np.empty((*leading, len(self._powers), count))
        terms[..., 0, :] = 1
        for term, own in enumerate(self._powers[1:], 1):
            axis = next(axis for axis, power in enumerate(own) if power)
            np.multiply(terms[..., self._lower[axis][term], :], variables[axis], out=terms[..., term, :])
        return terms

    def slope_coefficients(self, axis: int) -> Array:
        slopes = np.zeros_like(self.coefficients)
        for term, lower in self._lower[axis].items():
            slopes[..., lower] = self._powers[term][axis] * self.coefficients[..., term]
        return slopes


@primitive
def _evaluate(polynomials: Polynomials, *variables: Array) -> Array:
    return polynomials.coefficients @ polynomials.terms(variables)


def _adjoint(wanted: tuple[int, ...], _: Array, given: tuple[Any, ...], __: Any) -> Callable[[Array], Any]:
    polynomials, *variables = given

    def pull(weights: Array) -> tuple[Array, ...]:
        terms = polynomials.terms(variables)
        slopes = (polynomials.slope_coefficients(place - 1) @ terms for place in wanted)
        return tuple(np.einsum("...fn,...fn->...n", own, weights) for own in slopes)

    return pull


defvjp_argnums(_evaluate, _adjoint)
