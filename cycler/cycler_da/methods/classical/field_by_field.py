"""Univariate objective analysis, which successive corrections and polynomial fitting share.

These methods use no covariances, so each field is corrected by its own observations alone. The Jacobian of
the observation operator turns an innovation into a change of the field that it measures, on the levels near
the observation. Winds are averaged as three-dimensional vectors, so that the poles need no special care.
"""

import functools
from abc import abstractmethod
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
import scipy.sparse

from cycler_da.core.arrays import Array, Indices, Mask
from cycler_da.core.compute.groups import group_numbers
from cycler_da.core.geometry.grid import Grid, east_and_north
from cycler_da.core.geometry.metric import Metric
from cycler_da.core.state.space import Geometry, StateSpace, Trajectory
from cycler_da.core.variables import (
    HUMIDITIES,
    PRESSURES,
    TEMPERATURES,
    WIND_COMPONENTS,
    WIND_FIELDS,
    near_surface,
)
from cycler_da.methods.method import Analysis, AnalysisMethod, AnalysisProblem, Progress, add_increment
from cycler_da.observations.operators.observer import Observer
from cycler_da.observations.table import rows_by_name

_FAMILIES = (TEMPERATURES, HUMIDITIES, (*PRESSURES, "log_surface_pressure"))
_MIN_RADIUS = 1.5  # In grid spacings.
_MAX_SITE_SPACING = 500e3  # In m. Forecast errors are hardly correlated over a few times this distance.


class SiteInnovations(NamedTuple):
    """Holds one field's innovations, summed at each observation site.

    `weights` has the shape (site, level), and the weighted sums `totals` have (site, level, component).
    """

    positions: Array
    weights: Array
    totals: Array


class GridPoints:
    """Holds the positions of the grid points, and the directions of the grid's axes at each."""

    def __init__(self, grid: Grid) -> None:
        self.metric, self._grid = Metric.of(grid), grid
        self.positions = self.metric.grid_positions()

    @functools.cached_property
    def axes(self) -> Array:
        return self.metric.axes(*(angle.ravel() for angle in self._grid.coordinates))


class _FieldObservations(NamedTuple):
    """Holds the observations of one field or wind component.

    `rows` are their indices, `slopes` the derivative of each by the field, and `reach` the weight of each on
    each level, as (observation, level).
    """

    field: str
    rows: Indices
    slopes: Array
    reach: Array


class FieldByField(AnalysisMethod):
    """Corrects each field in one or more passes. A subclass says how innovations spread to the grid."""

    default_radii: tuple[float, ...]  # One for each pass, in mean distances between sites.

    @abstractmethod
    def spread(self, sites: SiteInnovations, points: GridPoints, radius: float) -> Array:
        """Spread the sites' innovations to the grid, and return the correction (point, level, component)."""

    @property
    def background_weight(self) -> float:
        """The background's weight ε². With `auto` it is 1, and each observation is weighted by σb² / σo²."""
        weight = self.method_options.background_weight
        return 1.0 if weight == "auto" else weight

    def can_use(self, observer: Observer, background: Trajectory, space: StateSpace) -> Mask:
        usable = np.zeros(len(observer.observations), bool)
        for group in _observations_by_field(observer, background, space.geometry, 0):
            usable[group.rows] = True
        return usable

    def analyse(self, problem: AnalysisProblem, progress: Progress) -> Analysis:
        if not problem.values.size:
            return Analysis(problem.background)
        geometry, observer, guess = problem.space.geometry, problem.observer, problem.background
        points = GridPoints(geometry.grid)
        groups = list(_observations_by_field(observer, guess, geometry, self.method_options.depth))
        departures = problem.departures(guess)
        observation_weights = weights = problem.weights(departures)
        if self.method_options.background_weight == "auto":
            observation_weights = weights * (problem.background_errors / problem.errors) ** 2
        radii = [1e3 * radius for radius in self.method_options.radii_km]
        for number in range(len(radii or self.default_radii)):
            if number:
                departures = problem.departures(guess)
            progress(f"pass {number + 1}")
            changes: dict[str, Array] = {}
            for group in groups:
                sites = _gather(problem, points.metric, group, departures, observation_weights)
                radius = (
                    radii[number]
                    if radii
                    else _default_radius(sites, points, geometry, self.default_radii[number])
                )
                correction = self.spread(sites, points, radius)
                pair = _wind_pair(group.field, geometry)
                parts = np.einsum("plc,apc->alp", correction, points.axes) if pair else correction.T
                for name, part in zip(pair or [group.field], parts, strict=True):
                    changes[name] = changes.get(name, 0) + part
            guess = add_increment(guess, problem.space.from_grid(changes))
        return Analysis(guess, weights)


def cressman_weights(distance: Array, radius: float) -> Array:
    """Return (R² − r²) / (R² + r²) within the radius R, and 0 beyond it."""
    return np.maximum(radius**2 - distance**2, 0) / (radius**2 + distance**2)


def _observations_by_field(
    observer: Observer, background: Trajectory, geometry: Geometry, depth: float
) -> Iterator[_FieldObservations]:
    """Group the observations by the field that each measures. `depth` is their vertical reach in ln p."""
    jacobian, table = observer.jacobian(background), observer.observations
    by_field: dict[str, list[tuple[Indices, Array]]] = {}
    for variable, rows in rows_by_name(table.variable):
        for field in _candidates(variable, geometry):
            derivatives = jacobian[rows][:, geometry.rows[field]].toarray()
            if variable in WIND_COMPONENTS and (pair := _wind_pair(field, geometry)):
                # The grid's axes may be turned from east and north.
                derivatives = np.hypot(*(jacobian[rows][:, geometry.rows[name]].toarray() for name in pair))
            is_sensitive = np.nan_to_num(derivatives.sum(axis=1)) != 0
            by_field.setdefault(field, []).append((rows[is_sensitive], derivatives[is_sensitive]))
            rows = rows[~is_sensitive]
    for field, parts in by_field.items():
        rows, derivatives = map(np.concatenate, zip(*parts, strict=True))
        reach = derivatives / (total := derivatives.sum(axis=1))[:, None]
        if field in geometry.levels and depth:
            levels = np.log(geometry.levels[field].nominal_pressure)
            reach = np.maximum(reach, cressman_weights(levels - (reach @ levels)[:, None], depth))
        if rows.size:
            yield _FieldObservations(field, rows, total, np.maximum(reach, 0))


def _wind_pair(field: str, geometry: Geometry) -> Sequence[str]:
    """Return both components of the wind that `field` belongs to, or nothing for a scalar.

    A wind component whose partner is not in the state counts as a scalar.
    """
    return next((pair for pair in WIND_FIELDS if field in pair and geometry.rows.keys() >= set(pair)), ())


def _candidates(variable: str, geometry: Geometry) -> Sequence[str]:
    """Return the state's fields that an observed variable may measure, the likeliest first."""
    names = dict.fromkeys((variable, *next((family for family in _FAMILIES if variable in family), ())))
    return [field for name in names for field in (near_surface(name), name) if field in geometry.rows]


def _gather(
    problem: AnalysisProblem,
    metric: Metric,
    group: _FieldObservations,
    departures: Array,
    observation_weights: Array,
) -> SiteInnovations:
    """Convert departures to changes of the measured field, and sum them with their weights at each site."""
    table, rows = problem.observer.observations, group.rows
    latitude, longitude = table.latitude[rows], table.longitude[rows]
    site = group_numbers(latitude, longitude)
    values = (departures[rows] / group.slopes)[:, None]
    if pair := _wind_pair(group.field, problem.space.geometry):
        values = values * east_and_north(latitude, longitude)[pair.index(group.field)]
    weights = observation_weights[rows, None] * group.reach
    first = np.unique(site, return_index=True)[1]
    summing = scipy.sparse.csr_array((np.ones(rows.size), (site, np.arange(rows.size))))
    totals = summing @ (weights[:, :, None] * values[:, None]).reshape(rows.size, -1)
    positions = metric.positions(latitude[first], longitude[first])
    return SiteInnovations(positions, summing @ weights, totals.reshape(first.size, -1, values.shape[1]))


def _default_radius(sites: SiteInnovations, points: GridPoints, geometry: Geometry, factor: float) -> float:
    """Return the default radius of influence in m: `factor` times the distance between sites.

    Scattered sites are about twice as far apart as a grid point is from the nearest site.
    """
    sample = points.positions[:: max(1, len(points.positions) // 2000) | 1]
    site_spacing = 2 * np.median(points.metric.distance(points.metric.tree(sites.positions).query(sample)[0]))
    return max(factor * min(site_spacing, _MAX_SITE_SPACING), _MIN_RADIUS * geometry.grid.spacing)
