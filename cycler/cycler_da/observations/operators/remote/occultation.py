"""GNSS radio occultation (GNSS-RO): refractivity and bending angle, each from one model column."""

from typing import NamedTuple

import autograd.numpy as np

from cycler_da.core.arrays import Array, Mask
from cycler_da.core.constants import EARTH_RADIUS
from cycler_da.core.thermodynamics import standard_height
from cycler_da.observations.operators.air import ModelAtObservations
from cycler_da.observations.operators.observable import Observable, Rejections
from cycler_da.observations.operators.profile import Profile
from cycler_da.observations.operators.remote.refraction import (
    CRITICAL_GRADIENT,
    Refraction,
    geometric_height,
    refraction,
)
from cycler_da.observations.operators.surroundings import Surroundings
from cycler_da.observations.status import Status
from cycler_da.observations.table import Observations

# The possible ranges of a height, a radius of curvature and a geoid undulation, in m.
_HEIGHTS, _CURVATURES, _UNDULATIONS = (-1000, 1e5), (6.3e6, 6.45e6), (-150, 150)
# A model smears a duct over a whole layer, so a gradient well short of the critical one betrays it.
_STEEPEST = 0.5 * CRITICAL_GRADIENT
# In m. A ray this far under the top level still takes a third of its bending from the air above that.
_HEADROOM = 3000.0

# σo in per cent, by height in km: DART's for refractivity, and ECMWF's by impact height for bending angle.
_REFRACTIVITY_ERRORS = {2.6: 2.43, 4.8: 1.53, 7.8: 0.90, 10: 0.57, 13.7: 0.28, 18: 0.48}
_BENDING_ERRORS = {0.0: 20.0, 10.0: 1.25}
_LEAST_BENDING_ERROR = 3e-6  # In radians: the residual of the ionospheric correction.
# The representativeness error in per cent. The tropopause and the waves above it fall between a coarse
# model's levels.
_UNRESOLVED_REFRACTIVITY, _UNRESOLVED_BENDING = 0.8, 2.0


class _Rays(NamedTuple):
    """The geometry of rays, in m. `radius` is sea level's, and `impact_height` is NaN if nothing gives it."""

    impact_height: Array
    radius: Array
    impossible: Mask


def refractivity(air: ModelAtObservations) -> Array:
    """Return the refractivity at each observation's geometric height, in N units."""
    return _refraction(air).at(_height_or_level(air, air.place.height))


def bending_angle(air: ModelAtObservations) -> Array:
    """Return the bending angle at each observation's impact height, in radians."""
    rays = _rays(air.place.table)
    return _refraction(air).bending(_height_or_level(air, rays.impact_height), rays.radius)


def _refraction(air: ModelAtObservations) -> Refraction:
    return refraction(Profile(air), air.place.table.latitude)


def _nan_outside(values: Array, bounds: tuple[float, float]) -> Array:
    return np.where((values > bounds[0]) & (values < bounds[1]), values, np.nan)


def _rays(table: Observations) -> _Rays:
    """Read the rays' geometry from a table.

    A row with no impact parameter, or no radius of curvature, has its `height` as its impact height.
    """
    parameter, curvature = table.column("impact_parameter"), table.column("radius_of_curvature")
    undulation = table.column("geoid_undulation")
    radius = _nan_outside(curvature, _CURVATURES) + _nan_outside(np.nan_to_num(undulation), _UNDULATIONS)
    is_stated = ~np.isnan(parameter) & ~np.isnan(curvature)
    impact_height = _nan_outside(np.where(is_stated, parameter - radius, table.height), _HEIGHTS)
    radius = np.where(np.isnan(radius), EARTH_RADIUS, radius)
    return _Rays(impact_height, radius, is_stated & np.isnan(impact_height))


def _height_or_level(air: ModelAtObservations, height: Array) -> Array:
    """Fill each missing height with the model's height at the row's pressure, or else with its ground's."""
    height = _nan_outside(height, _HEIGHTS)
    if not np.isnan(height).any():
        return height
    level = np.clip(air.columns.height_at(air.log_pressure), *_HEIGHTS)
    return np.where(np.isnan(height), geometric_height(level, air.place.table.latitude), height)


def _limits(column: Refraction, levels: Array, height: Array, headroom: float) -> Rejections:
    """Reject observations above the model's top, under its ground, or at or under a super-refracting layer.

    `levels` and `height` are both geometric heights, or both impact heights.
    """
    is_steep = -np.diff(column.refractivity, axis=0) > _STEEPEST * np.diff(column.heights, axis=0)
    return {
        Status.ABOVE_MODEL_TOP: height > levels[-2] - headroom,
        Status.BELOW_GROUND: height < levels[0],
        Status.SUPER_REFRACTION: (is_steep & (height <= levels[1:])).any(axis=0),
    }


def _refractivity_limits(air: ModelAtObservations) -> Rejections:
    column = _refraction(air)
    limits = _limits(column, column.heights, _height_or_level(air, air.place.height), 0)
    return {Status.MISSING: air.place.table.at_surface, **limits}


def _bending_limits(air: ModelAtObservations) -> Rejections:
    column, rays = _refraction(air), _rays(air.place.table)
    limits = _limits(column, column.impact_heights(rays.radius), rays.impact_height, _HEADROOM)
    return {Status.BOUNDS: rays.impossible, Status.MISSING: np.isnan(rays.impact_height), **limits}


def _errors(
    percent: dict[float, float], unresolved: float, height: Array, surroundings: Surroundings
) -> Array:
    """Return σo as a percentage of the model's value.

    A percentage of the observed value would give more weight to values that came out low.
    """
    km = 1e-3 * np.where(np.isnan(height), standard_height(surroundings.pressure), height)
    measured = np.interp(km, list(percent), list(percent.values()))
    return 0.01 * np.hypot(measured, unresolved) * np.abs(surroundings.equivalents)


def _refractivity_errors(observations: Observations, surroundings: Surroundings) -> Array:
    return _errors(_REFRACTIVITY_ERRORS, _UNRESOLVED_REFRACTIVITY, observations.height, surroundings)


def _bending_errors(observations: Observations, surroundings: Surroundings) -> Array:
    errors = _errors(_BENDING_ERRORS, _UNRESOLVED_BENDING, _rays(observations).impact_height, surroundings)
    return np.maximum(errors, _LEAST_BENDING_ERROR)


REFRACTIVITY = Observable(refractivity, _refractivity_errors, _refractivity_limits)
BENDING_ANGLE = Observable(bending_angle, _bending_errors, _bending_limits)
