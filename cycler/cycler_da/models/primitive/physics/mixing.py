"""An implicit (backward Euler) step of diffusion in a column, with its tangent-linear and adjoint code.

    m ∂x/∂t = F below − F above        F = c (x below − x)

The conductance c is (level, column), at the interface under each level. The last interface is the surface.
"""

import numpy as np

from cycler_da.core.arrays import Array
from cycler_da.core.compute.kernels import kernel


class ImplicitDiffusion:
    """The factorised diffusion step, for layers of `mass` m and a `step` in seconds."""

    def __init__(self, mass: Array, conductance: Array, step: float) -> None:
        self._conductance, self._step = conductance, step
        self._factors = _factorise(mass, conductance, step)

    def rates(self, x: Array, surface: Array | float = 0.0) -> Array:
        """Return the mean ∂x/∂t over the step, with x held at `surface` under the last level."""
        return _solve(*self._factors, convergence(self._conductance * differences(x, surface)))

    def final_differences(self, x: Array, surface: Array | float = 0.0) -> Array:
        """Return the differences of x at the step's end, on which a perturbation of c acts."""
        return differences(x + self._step * self.rates(x, surface), surface)

    def tangent(
        self, final: Array, d_x: Array, d_conductance: Array, d_surface: Array | float = 0.0
    ) -> Array:
        """Return the perturbation of `rates`. `final` comes from `final_differences`."""
        d_flux = self._conductance * differences(d_x, d_surface) + final * d_conductance
        return _solve(*self._factors, convergence(d_flux))

    def adjoint(self, final: Array, rates: Array) -> tuple[Array, Array, Array]:
        """Return the gradients by x, by the conductance and by the surface's value."""
        minus_flux = differences(_solve(*self._factors, rates.copy()))
        minus_differences = self._conductance * minus_flux
        return convergence(minus_differences), -final * minus_flux, -minus_differences[-1]


def differences(x: Array, surface: Array | float = 0.0) -> Array:
    """Return the value under each level minus the level's own.

    With no `surface`, this is minus the transpose of `convergence`.
    """
    result = np.empty_like(x)
    np.subtract(x[1:], x[:-1], out=result[:-1])
    result[-1] = surface - x[-1]
    return result


def convergence(flux: Array) -> Array:
    """Return the flux under each level minus the flux above it, with none through the top."""
    result = np.empty_like(flux)
    np.subtract(flux[1:], flux[:-1], out=result[1:])
    result[0] = flux[0]
    return result


@kernel
def _factorise(mass: Array, conductance: Array, step: float) -> tuple[Array, Array]:
    """Factorise the step's symmetric tridiagonal matrix as L D Lᵀ. Return −L's subdiagonal, and 1 / D."""
    ratio, inverse = np.empty_like(conductance), np.empty_like(conductance)
    above = np.zeros(conductance.shape[1])
    for k in range(len(mass)):
        for i in range(len(above)):
            below = step * conductance[k, i]
            inverse[k, i] = 1 / (mass[k] + above[i] + below)
            ratio[k, i] = below * inverse[k, i]
            above[i] = below * (1 - ratio[k, i])
    return ratio, inverse


@kernel
def _solve(ratio: Array, inverse: Array, x: Array) -> Array:
    """Solve L D Lᵀ y = x in place, from the factors of `_factorise`."""
    for k in range(1, len(x)):
        for i in range(x.shape[1]):
            x[k, i] += ratio[k - 1, i] * x[k - 1, i]
    x[-1] *= inverse[-1]
    for k in range(len(x) - 2, -1, -1):
        for i in range(x.shape[1]):
            x[k, i] = inverse[k, i] * x[k, i] + ratio[k, i] * x[k + 1, i]
    return x
