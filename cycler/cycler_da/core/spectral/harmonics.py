"""Spherical harmonics at a triangular truncation, and the calculus that needs no grid.

A field is Re Σ c(m, n) P(m, n; sin φ) exp(imλ), with P scaled so that its mean square over the sphere is
Σ |c|². Coefficients lie along an array's last axis, ordered by m and then by n.
"""

import functools
from dataclasses import dataclass

import numpy as np

from cycler_da.core.arrays import Array, Indices
from cycler_da.core.compute.kernels import kernel
from cycler_da.core.constants import EARTH_RADIUS, EARTH_ROTATION


def _recurrence(m: Array | int, n: Array | int) -> Array:
    """Return ε(n) in the recurrence sin φ P(n) = ε(n + 1) P(n + 1) + ε(n) P(n − 1)."""
    return np.sqrt((n**2 - m**2) / np.abs(4.0 * n**2 - 1))


@dataclass(frozen=True, eq=False)
class Harmonics:
    """The set of zonal wavenumbers m ≤ truncation and total wavenumbers m ≤ n ≤ degree.

    Scalars have degree = truncation. Their gradients, times cos φ, need one degree more.
    """

    truncation: int
    degree: int
    m: Indices
    n: Indices

    @property
    def size(self) -> int:
        return self.m.size

    @functools.cached_property
    def laplacian(self) -> Array:
        """The eigenvalues of ∇², −n (n + 1) / a², in 1/m²."""
        return -self.n * (self.n + 1) / EARTH_RADIUS**2

    @functools.cached_property
    def inverse_laplacian(self) -> Array:
        """The eigenvalues of ∇⁻², with zero for the global mean."""
        return np.divide(1, self.laplacian, out=np.zeros(self.size), where=self.n > 0)

    def positions_in(self, other: "Harmonics") -> Indices:
        """Return the indices of these coefficients among those of a higher truncation."""
        return np.flatnonzero((other.m <= self.truncation) & (other.n <= self.degree))

    def resize(self, coefficients: Array, other: "Harmonics") -> Array:
        """Truncate `coefficients` to the harmonics `other`, or pad them with zeros."""
        if other.size <= self.size:
            return np.take(coefficients, other.positions_in(self), axis=-1)
        padded = np.zeros((*coefficients.shape[:-1], other.size), complex)
        padded[..., self.positions_in(other)] = coefficients
        return padded

    def of_orders(self, orders: slice) -> tuple[slice, "Harmonics"]:
        """Return the slice of coefficients that have m in `orders`, and their harmonics alone.

        Such a subset is enough for the derivatives, which never couple two values of m.
        """
        part = slice(*np.searchsorted(self.m, [orders.start, orders.stop]))
        return part, Harmonics(self.truncation, self.degree, self.m[part], self.n[part])

    def parity_groups(self) -> tuple[Indices, Indices]:
        """Sort the coefficients into groups 2m and 2m + 1, which are even and odd about the equator.

        Return the sorting order, and the position in that order at which each group starts.
        """
        group = 2 * self.m + (self.n - self.m) % 2
        order = np.argsort(group, kind="stable")
        return order, np.searchsorted(group[order], np.arange(2 * self.truncation + 3))

    def legendre(self, sine: Array) -> Array:
        """Return the Legendre functions P at these sines of latitude, as (coefficient, latitude)."""
        table, sectoral = np.empty((self.size, sine.size)), np.ones_like(sine)
        orders = np.arange(self.truncation + 1)
        firsts = np.searchsorted(self.m, orders)
        for m in orders:
            if m:
                sectoral = sectoral * np.sqrt((1 - sine**2) * (2 * m + 1) / (m if m == 1 else 2 * m))
            table[firsts[m]] = sectoral
        older = np.zeros((orders.size, sine.size))
        for step in range(self.degree):  # Every order at once, from n = m + step to the next degree.
            active = orders[: self.degree - step, None]
            current, rows = table[firsts[: len(active)] + step], firsts[: len(active)] + step + 1
            lower = _recurrence(active, active + step) * older[: len(active)]
            table[rows], older = (sine * current - lower) / _recurrence(active, active + step + 1), current
        return table

    @functools.cached_property
    def _derivative(self) -> tuple[Array, Array, Array]:
        """The factors of the gradient: m, and the links to n − 1 and n + 1 over the Earth's radius.

        ∂/∂λ = im        cos φ ∂P(n)/∂φ = (n + 1) ε(n) P(n − 1) − n ε(n + 1) P(n + 1)
        """
        down = (self.n + 1) * _recurrence(self.m, self.n)
        up = -self.n * _recurrence(self.m, self.n + 1)
        return self.m, down / EARTH_RADIUS, up / EARTH_RADIUS

    def gradient(self, coefficients: Array) -> Array:
        """Return cos φ times the eastward and northward derivatives of `coefficients` (field, size).

        The result is (2, field, size with one degree more).
        """
        result = np.zeros((2, len(coefficients), self.size + self.m[-1] - self.m[0] + 1), complex)
        _gradient(np.ascontiguousarray(coefficients), *self._derivative, result)
        return result

    def gradient_adjoint(self, east: Array, north: Array) -> Array:
        """Apply the transpose of `gradient`."""
        result = np.empty((len(east), self.size), complex)
        _gradient_adjoint(east, north, *self._derivative, result)
        return result

    @functools.cached_property
    def _coriolis_links(self) -> Array:
        """The coupling of degree n to n − 1 in the symmetric tridiagonal operator ∇·(f∇ψ)."""
        link = -2 * EARTH_ROTATION * (self.n**2 - 1) * _recurrence(self.m, self.n) / EARTH_RADIUS**2
        return link[1:]

    def _coriolis_divergence(self, coefficients: Array) -> Array:
        """Apply ∇·(f∇ψ), which is its own transpose."""
        link = self._coriolis_links
        result = np.zeros_like(coefficients)
        result[..., 1:] += link * coefficients[..., :-1]
        result[..., :-1] += link * coefficients[..., 1:]
        return result

    def linear_balance(self, stream_function: Array) -> Array:
        """Return the geopotential Φ that solves the linear balance equation ∇²Φ = ∇·(f∇ψ)."""
        return self.inverse_laplacian * self._coriolis_divergence(stream_function)

    def linear_balance_adjoint(self, geopotential: Array) -> Array:
        """Apply the transpose of `linear_balance`."""
        return self._coriolis_divergence(self.inverse_laplacian * geopotential)


@functools.cache
def harmonics(truncation: int, extra_degrees: int = 0) -> Harmonics:
    """Return the harmonics of a triangular truncation, with `extra_degrees` more n for each m."""
    degree = truncation + extra_degrees
    m, n = np.triu_indices(truncation + 1, m=degree + 1)
    return Harmonics(truncation, degree, np.ascontiguousarray(m), np.ascontiguousarray(n))


# With one more degree for each m, coefficient i of a scalar stands at i + m − m[0] in its gradient.
@kernel
def _gradient(field: Array, m: Indices, down: Array, up: Array, result: Array) -> None:
    for f in range(field.shape[0]):
        for i in range(field.shape[1]):
            at = i + m[i] - m[0]
            result[0, f, at] = field[f, i] * (1j * (m[i] / EARTH_RADIUS))
            result[1, f, at - 1] += down[i] * field[f, i]
            result[1, f, at + 1] += up[i] * field[f, i]


@kernel
def _gradient_adjoint(east: Array, north: Array, m: Indices, down: Array, up: Array, field: Array) -> None:
    for f in range(field.shape[0]):
        for i in range(field.shape[1]):
            at = i + m[i] - m[0]
            field[f, i] = (
                east[f, at] * (-1j * (m[i] / EARTH_RADIUS))
                + down[i] * north[f, at - 1]
                + up[i] * north[f, at + 1]
            )
