"""Least-squares polynomials, which stand in for slow physics and have derivatives of every order."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from autograd.extend import defvjp_argnums, primitive

from cycler_da.core.arrays import Array


class Polynomials:
    """A least-squares polynomial fit of several functions of the same variables.

    `values` are (..., function, sample). The variables' `samples` are each (..., sample), and of order one.
    `powers` has each term's exponents, and must include every term that divides another. Leading axes are
    fitted separately.
    """

    def __init__(self, powers: Sequence[tuple[int, ...]], samples: Sequence[Array], values: Array) -> None:
        self._powers = sorted(powers)
        # For each variable, this maps each term that contains it to the term with one power of it less.
        self._lower = [
            {
                term: self._powers.index((*exponents[:axis], exponents[axis] - 1, *exponents[axis + 1 :]))
                for term, exponents in enumerate(self._powers)
                if exponents[axis]
            }
            for axis in range(len(samples))
        ]
        self.coefficients = values @ np.linalg.pinv(self.terms(samples), 1e-10)

    def __call__(self, *variables: Array) -> Array:
        """Evaluate the fit, from variables (..., n) to (..., function, n). Autograd can differentiate it."""
        return _evaluate(self, *variables)

    def terms(self, variables: Sequence[Array]) -> Array:
        """Compute every monomial, as (..., term, n). Each is a lower monomial times one variable."""
        *leading, count = variables[0].shape
        terms = np.empty((*leading, len(self._powers), count))
        terms[..., 0, :] = 1
        for term, exponents in enumerate(self._powers[1:], 1):
            axis = next(axis for axis, power in enumerate(exponents) if power)
            np.multiply(terms[..., self._lower[axis][term], :], variables[axis], out=terms[..., term, :])
        return terms

    def derivative_coefficients(self, axis: int) -> Array:
        """Return the coefficients of the partial derivative with respect to variable number `axis`."""
        coefficients = np.zeros_like(self.coefficients)
        for term, lower in self._lower[axis].items():
            coefficients[..., lower] = self._powers[term][axis] * self.coefficients[..., term]
        return coefficients


@primitive
def _evaluate(polynomials: Polynomials, *variables: Array) -> Array:
    return polynomials.coefficients @ polynomials.terms(variables)


def _evaluate_adjoint(
    argnums: tuple[int, ...], _: Array, arguments: tuple[Any, ...], __: Any
) -> Callable[[Array], Any]:
    """Make the adjoint of `_evaluate` about its `arguments`, in the form that autograd asks for."""
    polynomials, *variables = arguments

    def adjoint(weights: Array) -> tuple[Array, ...]:
        terms = polynomials.terms(variables)
        jacobians = (polynomials.derivative_coefficients(argnum - 1) @ terms for argnum in argnums)
        return tuple(np.einsum("...fn,...fn->...n", jacobian, weights) for jacobian in jacobians)

    return adjoint


defvjp_argnums(_evaluate, _evaluate_adjoint)
