"""The barotropic vorticity equation on a doubly periodic β-plane, by the spectral transform method.

With u = −∂ψ/∂y and v = ∂ψ/∂x, advection takes four transforms in Basdevant's form,

    J(ψ, ζ) = (∂²/∂x² − ∂²/∂y²)(u v) + ∂²/∂x∂y (v² − u²),

on a grid where products are not aliased. The linear terms are integrated exactly, and the rest by
fourth-order Runge-Kutta with an integrating factor.
"""

import functools
from collections.abc import Callable

import numpy as np
import scipy.fft

from cycler_da.core.arrays import Array, Indices
from cycler_da.core.linear.operator import LinearOperator
from cycler_da.core.random_streams import stream
from cycler_da.core.state.small_spaces import PlaneSpace, fourier
from cycler_da.models.small.model import SmallModel
from cycler_da.models.small.options import BarotropicOptions

_REFERENCE_TRUNCATION = 21  # The truncation that the option `time_step` refers to.
# An initial state has random waves up to this wavenumber, with this standard deviation.
_STIRRED_WAVENUMBER, _STIRRING = 5, 0.05


class Barotropic(SmallModel[BarotropicOptions]):
    """The barotropic vorticity model, with its exact tangent-linear and adjoint code."""

    space: PlaneSpace
    settling, memory, climate_values = 150.0, 5.0, 40_000

    def __init__(self, options: BarotropicOptions, truncation: int | None = None) -> None:
        """An inner loop may give a lower `truncation`. Each wave is still damped as in the full model."""
        super().__init__(options)
        truncation = truncation or options.truncation
        points = options.points or 3 * options.truncation + 1
        self.space = PlaneSpace(truncation, points, options.large_scales, self.climate)
        self.longest_step = options.time_step * _REFERENCE_TRUNCATION / truncation
        self._waves = waves = fourier(truncation, scipy.fft.next_fast_len(3 * truncation + 1, real=True))
        self._to_wind = 1j * np.array([waves.y, -waves.x]) / waves.squared
        self._from_products = np.array([waves.x**2 - waves.y**2, waves.x * waves.y], float)
        damping = (
            options.friction + options.viscosity * (waves.squared / options.truncation**2) ** options.order
        )
        rate = 1j * options.beta * waves.x / waves.squared - damping
        self._half_step_factor = functools.lru_cache(maxsize=8)(lambda step: np.exp(rate * step / 2))
        is_forced = (waves.squared == options.forcing_wavenumber**2) & (waves.x * waves.y == 0)
        self._forcing = np.sqrt(2) * options.forcing * is_forced

    def at_truncation(self, truncation: int) -> "Barotropic":
        return self if truncation == self.space.truncation else Barotropic(self.options, truncation)

    def origin(self, random: np.random.Generator | None = None) -> Array:
        """Draw an initial state. With no generator the draw is fixed, since rest would stay symmetric."""
        state, count = np.zeros(self.space.size), 2 * np.sum(self._waves.squared <= _STIRRED_WAVENUMBER**2)
        state[:count] = (random or stream(0, "origin")).normal(0, _STIRRING, count)
        return state

    def nonlinear(
        self, state: Array, steps: Array, kept: Indices, record: list[Array] | None = None
    ) -> Array:
        """Integrate the model. `record`, if given, collects the wind at each Runge-Kutta stage."""

        def rate(vorticity: Array) -> Array:
            u, v = wind = self._waves.to_grid(self._to_wind * vorticity)
            if record is not None:
                record.append(wind)
            return self._forcing + self._advection(u * v, v * v - u * u)

        return self._forward(state, steps, kept, rate)

    def linear(self, state: Array, steps: Array, kept: Indices) -> LinearOperator:
        record: list[Array] = []
        self.nonlinear(state, steps, kept, record)

        def tangent(perturbation: Array) -> Array:
            winds = iter(record)

            def rate(vorticity: Array) -> Array:
                (u, v), (du, dv) = next(winds), self._waves.to_grid(self._to_wind * vorticity)
                return self._advection(du * v + u * dv, 2 * (v * dv - u * du))

            return self._forward(perturbation, steps, kept, rate).ravel()

        def adjoint(gradients: Array) -> Array:
            winds = reversed(record)

            def rate(gradient: Array) -> Array:
                (u, v), (cross, squares) = next(winds), self._waves.to_grid(self._from_products * gradient)
                wind = np.array([cross * v - 2 * u * squares, cross * u + 2 * v * squares])
                return (self._to_wind.conj() * self._waves.to_spectral(wind)).sum(axis=0)

            return self._backward(gradients, steps, kept, rate)

        return LinearOperator((kept.size * state.size, state.size), tangent, adjoint)

    def _advection(self, cross: Array, squares: Array) -> Array:
        """Return the spectral tendency −J(ψ, ζ), from u v and v² − u² on the grid."""
        return (self._from_products * self._waves.to_spectral(np.array([cross, squares]))).sum(axis=0)

    def _forward(self, state: Array, steps: Array, kept: Indices, rate: Callable[[Array], Array]) -> Array:
        """Integrate with the nonlinear or tangent-linear tendency `rate`, and return the kept states."""
        z, states = self.space.coefficients(state), []
        for leg in np.split(steps, kept)[:-1]:
            for h in leg:
                e = self._half_step_factor(h)
                first = rate(z)
                second = rate(e * (z + h / 2 * first))
                third = rate(e * z + h / 2 * second)
                fourth = rate(e * (e * z + h * third))
                z = e * (e * (z + h / 6 * first) + h / 3 * (second + third)) + h / 6 * fourth
            states.append(z)
        return np.array(states).view(float)

    def _backward(
        self, gradients: Array, steps: Array, kept: Indices, rate: Callable[[Array], Array]
    ) -> Array:
        """Apply the transpose of `_forward`, where `rate` is the adjoint of the tendency."""
        z, forcings = 0j, self.space.coefficients(gradients).reshape(kept.size, -1)
        for leg, forcing in zip(np.split(steps, kept)[-2::-1], forcings[::-1], strict=True):
            z = z + forcing
            for h in leg[::-1]:
                e = self._half_step_factor(h).conj()
                fourth = rate(h / 6 * z)
                third = rate(e * (h / 3 * z + h * fourth))
                second = rate(h / 3 * e * z + h / 2 * third)
                first = rate(e * (h / 6 * e * z + h / 2 * second))
                z = e * (e * (z + fourth) + second + third) + first
        return np.asarray(z).view(float)
