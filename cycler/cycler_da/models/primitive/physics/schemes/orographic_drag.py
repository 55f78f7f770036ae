"""Gravity-wave drag from subgrid orography, after Palmer et al. (1986) and McFarlane (1987).

The mean wind V of the lowest layers, over heights of standard deviation h, launches the stress

    τ = k ρ N h² V

The wave is stationary, so it climbs through the wind's component w along V, and slows w where it breaks. Any
stress that the first layer aloft cannot carry, as when the flow is blocked, slows the source layers instead,
each in proportion to its wind. So the column loses exactly the stress that was launched.
"""

from functools import partial
from typing import NamedTuple

import numpy as np

from cycler_da.core.arrays import Array
from cycler_da.core.compute.kernels import kernel
from cycler_da.models.primitive.physics import gravity_waves as waves
from cycler_da.models.primitive.physics.options import OrographicDragOptions
from cycler_da.models.primitive.physics.scheme import ColumnState, Linearised, PhysicsStep, SchemeContext
from cycler_da.models.primitive.physics.surface import SCALE_HEIGHT

_LOWEST_HILLS = 20.0  # In m. Lower hills launch under a hundredth of a mountain range's stress.
_CALM = 1.0  # In m/s. It is added to |V| in quadrature, so that a calm needs no direction.
# In m/s. The regularised derivative turns a lighter V less than the exact one, lest it swing a jet into w.
_LIGHT_WIND = 8.0


class _MountainWave(NamedTuple):
    """The wave's state, in the mountainous columns only. Vectors have their two components first."""

    winds: Array  # (2, level, column)
    speed: Array
    direction: Array  # V / speed
    stability: Array  # Under each layer aloft, and then of the source layers.
    friction: Array  # The launched flux over the speed, in 1/s.
    wind: Array  # w
    flux: Array
    blocking: Array  # The rate at which the lowest layers are slowed, in 1/s.


class _Linearisation(NamedTuple):
    """The nonlinear values and derivatives that the tangent-linear and adjoint code needs."""

    winds: Array
    speed: Array
    direction: Array
    turning: Array  # The change in direction for each m/s of wind across it.
    friction: Array
    friction_slope: Array  # The derivative of `friction` by the source's stability.
    jacobian: waves.FluxJacobian
    drag: Array
    escaping: Array  # The flux that leaves the source, over the speed.
    blocking: Array


class OrographicDrag:
    """The orographic gravity-wave drag scheme."""

    def __init__(self, options: OrographicDragOptions, context: SchemeContext) -> None:
        self._aloft = count = waves.layers_above(context.sigma, options.source_top)
        thickness, lower = np.diff(context.interfaces), context.interfaces[1 : count + 1]
        self._layers = waves.WaveLayers(
            thickness[:count], options.wavenumber * options.froude_number**2 * lower
        )
        self._deposit = waves.deposit_matrix(thickness[:count])
        self._depth = thickness[count:].sum()
        self._mean = thickness[count:] / self._depth
        above, below = np.r_[:count, count - 1], np.r_[1 : count + 1, thickness.size - 1]
        self._stability = waves.stability_matrix(context.sigma, above, below)
        heights = context.climate.subgrid_orography
        self._columns = np.flatnonzero(heights > _LOWEST_HILLS)
        steepness = (heights[self._columns] / SCALE_HEIGHT) ** 2
        self._roughness = options.wavenumber * (1 - self._depth / 2) * steepness

    def nonlinear(self, air: ColumnState, step: PhysicsStep, rates: ColumnState) -> None:
        wave = self._launch(air, step)
        drag = self._deposit @ wave.flux
        aloft, low = drag * wave.direction[:, None], wave.blocking * wave.winds[:, self._aloft :]
        self._add_winds(-np.concatenate([aloft, low], axis=1), rates)

    def _launch(self, air: ColumnState, step: PhysicsStep) -> _MountainWave:
        """Launch the wave in each mountainous column, and follow its flux upward."""
        winds, stability = self._winds(air), self._stability @ air.temperature.take(self._columns, 1)
        source = self._mean @ winds[:, self._aloft :]
        speed = np.sqrt(_dot(source, source) + _CALM**2)
        direction, buoyancy = source / speed, waves.buoyancy(stability)
        friction = self._roughness * buoyancy[-1]
        friction /= 1 + friction * step.length / self._depth  # An implicit step, as in the layers aloft.
        wind = _dot(direction, winds[:, : self._aloft])
        flux = waves.climb(friction * speed, wind, buoyancy[:-1], self._layers, step.length)
        blocking = (friction - flux[-1] / speed) / self._depth
        return _MountainWave(winds, speed, direction, stability, friction, wind, flux, blocking)

    def linearise(self, air: ColumnState, step: PhysicsStep, regularise: bool) -> Linearised:
        winds, speed, direction, stability, friction, wind, flux, blocking = self._launch(air, step)
        jacobian = waves.climb_jacobian(
            friction * speed, wind, stability[:-1], self._layers, step.length, regularise
        )
        eased = 1 - friction * step.length / self._depth
        friction_slope = friction * eased * waves.buoyancy_log_slope(stability[-1])
        turning = 1 / np.hypot(speed, _LIGHT_WIND * regularise)
        drag, escaping = self._deposit @ flux, flux[-1] / speed
        about = _Linearisation(
            winds, speed, direction, turning, friction, friction_slope, jacobian, drag, escaping, blocking
        )
        return Linearised(partial(self._tangent, about), partial(self._adjoint, about))

    def _tangent(self, about: _Linearisation, perturbation: ColumnState, rates: ColumnState) -> None:
        up, down = slice(self._aloft), slice(self._aloft, None)
        winds, stability = (
            self._winds(perturbation),
            self._stability @ perturbation.temperature.take(self._columns, 1),
        )
        source = self._mean @ winds[:, down]
        speed = _dot(about.direction, source)
        direction = (source - about.direction * speed) * about.turning
        friction = about.friction_slope * stability[-1]
        wind = _dot(about.direction, winds[:, up]) + _dot(direction, about.winds[:, up])
        launched = friction * about.speed + about.friction * speed
        flux = waves.climb_tangent(about.jacobian, launched, wind, stability[:-1])
        blocking = (friction - (flux[-1] - about.escaping * speed) / about.speed) / self._depth
        drag = self._deposit @ flux
        aloft = drag * about.direction[:, None] + about.drag * direction[:, None]
        low = blocking * about.winds[:, down] + about.blocking * winds[:, down]
        self._add_winds(-np.concatenate([aloft, low], axis=1), rates)

    def _adjoint(self, about: _Linearisation, rates: ColumnState, perturbation: ColumnState) -> None:
        up, down = slice(self._aloft), slice(self._aloft, None)
        aloft, low = np.split(-self._winds(rates), [self._aloft], axis=1)
        winds, stability = np.empty_like(about.winds), np.zeros((self._aloft + 1, self._columns.size))
        blocking, winds[:, down] = _dot(about.winds[:, down], low).sum(0), about.blocking * low
        drag, direction = _dot(about.direction, aloft), np.einsum("ki,cki->ci", about.drag, aloft)
        flux = self._deposit.T @ drag
        friction = blocking / self._depth
        flux[-1] -= friction / about.speed
        speed = about.escaping * friction / about.speed
        launched, wind = waves.climb_adjoint(about.jacobian, flux, stability[:-1])
        friction += launched * about.speed
        speed += about.friction * launched
        winds[:, up] = about.direction[:, None] * wind
        direction += np.einsum("ki,cki->ci", wind, about.winds[:, up])
        stability[-1] = about.friction_slope * friction
        speed -= _dot(about.direction, direction) * about.turning
        source = direction * about.turning + about.direction * speed
        winds[:, down] += self._mean[:, None] * source[:, None]
        self._add_winds(winds, perturbation)
        _add_columns(self._stability.T @ stability, self._columns, perturbation.temperature)

    def _winds(self, air: ColumnState) -> Array:
        """Gather u and v of the mountainous columns, as (2, level, column)."""
        return np.array([air.u.take(self._columns, 1), air.v.take(self._columns, 1)])

    def _add_winds(self, winds: Array, out: ColumnState) -> None:
        """Add to `out` in the mountainous columns: the transpose of `_winds`."""
        _add_columns(winds[0], self._columns, out.u)
        _add_columns(winds[1], self._columns, out.v)


def _dot(first: Array, second: Array) -> Array:
    return first[0] * second[0] + first[1] * second[1]


@kernel
def _add_columns(values: Array, columns: Array, out: Array) -> None:
    for k in range(len(out)):
        for i in range(len(columns)):
            out[k, columns[i]] += values[k, i]
