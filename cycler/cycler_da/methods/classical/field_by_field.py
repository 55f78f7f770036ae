"""What the methods that know no covariances share: each field is corrected by its own observations alone.

An innovation is turned into a change of the field that it measures, through the slope of its operator. It
reaches the levels near its own. Winds are averaged as vectors in space, so that a pole is no special place.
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
from cycler_da.methods.method import Analysis, AnalysisMethod, AnalysisProblem, Progress, shifted
from cycler_da.observations.operators.observer import Observer
from cycler_da.observations.table import rows_by_name

_FAMILIES = (TEMPERATURES, HUMIDITIES, (*PRESSURES, "log_surface_pressure"))
_LEAST_RADIUS = 1.5  # In the grid's spacings.
_MOST_APART = 500e3  # Forecast errors have little in common over a few times this.


class Sites(NamedTuple):
    """One field's innovations, gathered by place.

    `weights` are (site, level), and `totals` the weighted sums (site, level, component).
    """

    positions: Array
    weights: Array
    totals: Array


class Points:
    def __init__(self, grid: Grid) -> None:
        self.metric, self._grid = Metric.of(grid), grid
        self.positions = self.metric.grid_positions()

    @functools.cached_property
    def axes(self) -> Array:
        return self.metric.axes(*(angle.ravel() for angle in self._grid.coordinates))


class _Measure(NamedTuple):
    """The values of one field or wind component, the slope of each by it, and its weight on each level."""

    field: str
    rows: Indices
    slopes: Array
    reach: Array


class FieldByField(AnalysisMethod):
    usual_radii: tuple[float, ...]  # In mean distances between sites.

    @abstractmethod
    def spread(self, sites: Sites, points: Points, radius: float) -> Array:
        """The correction (point, level, component)."""

    @property
    def background_weight(self) -> float:
        """With `auto`, each value's own weight is σb² / σo²."""
        given = self.options.method_options.background_weight
        return 1.0 if given == "auto" else given

    def can_use(self, observer: Observer, background: Trajectory, space: StateSpace) -> Mask:
        usable = np.zeros(len(observer.observations), bool)
        for measure in _measures(observer, background, space.geometry, 0):
            usable[measure.rows] = True
        return usable

    def analyse(self, problem: AnalysisProblem, progress: Progress) -> Analysis:
        if not problem.values.size:
            return Analysis(problem.background)
        geometry, observer, guess = problem.space.geometry, problem.observer, problem.background
        points = Points(geometry.grid)
        measures = list(_measures(observer, guess, geometry, self.options.method_options.depth))
        departures = problem.values - observer.equivalents(guess)
        trust = weights = problem.weights(departures)
        if self.options.method_options.background_weight == "auto":
            trust = weights * (problem.background_errors / problem.errors) ** 2
        given = [1e3 * radius for radius in self.options.method_options.radii_km]
        for number in range(len(given or self.usual_radii)):
            if number:
                departures = problem.values - observer.equivalents(guess)
            progress(f"pass {number + 1}")
            changes: dict[str, Array] = {}
            for measure in measures:
                sites = _gather(problem, points.metric, measure, departures, trust)
                radius = (
                    given[number]
                    if given
                    else _usual_radius(sites, points, geometry, self.usual_radii[number])
                )
                correction = self.spread(sites, points, radius)
                pair = _wind_pair(measure.field, geometry)
                parts = np.einsum("plc,apc->alp", correction, points.axes) if pair else correction.T
                for name, part in zip(pair or [measure.field], parts, strict=True):
                    changes[name] = changes.get(name, 0) + part
            guess = shifted(guess, problem.space.from_grid(changes))
        return Analysis(guess, weights)


def cressman_weights(distance: Array, radius: float) -> Array:
    return np.maximum(radius**2 - distance**2, 0) / (radius**2 + distance**2)


def _measures(
    observer: Observer, background: Trajectory, geometry: Geometry, depth: float
) -> Iterator[_Measure]:
    slopes, table = observer.jacobian(background), observer.observations
    found: dict[str, list[tuple[Indices, Array]]] = {}
    for variable, rows in rows_by_name(table.variable):
        for field in _candidates(variable, geometry):
            own = slopes[rows][:, geometry.rows[field]].toarray()
            if variable in WIND_COMPONENTS and (pair := _wind_pair(field, geometry)):
                # The grid's axes may be turned from east and north.
                own = np.hypot(*(slopes[rows][:, geometry.rows[name]].toarray() for name in pair))
            felt = np.nan_to_num(own.sum(axis=1)) != 0
            found.setdefault(field, []).append((rows[felt], own[felt]))
            rows = rows[~felt]
    for field, parts in found.items():
        rows, own = map(np.concatenate, zip(*parts, strict=True))
        reach = own / (total := own.sum(axis=1))[:, None]
        if field in geometry.levels and depth:
            levels = np.log(geometry.levels[field].nominal_pressure)
            reach = np.maximum(reach, cressman_weights(levels - (reach @ levels)[:, None], depth))
        if rows.size:
            yield _Measure(field, rows, total, np.maximum(reach, 0))


def _wind_pair(field: str, geometry: Geometry) -> Sequence[str]:
    """Both components of the wind that `field` belongs to. A component that is alone counts as a scalar."""
    return next((pair for pair in WIND_FIELDS if field in pair and geometry.rows.keys() >= set(pair)), ())


def _candidates(variable: str, geometry: Geometry) -> Sequence[str]:
    """The fields that may be the one which it measures, the likeliest first."""
    names = dict.fromkeys((variable, *next((own for own in _FAMILIES if variable in own), ())))
    return [field for name in names for field in (near_surface(name), name) if field in geometry.rows]


def _gather(
    problem: AnalysisProblem, metric: Metric, measure: _Measure, departures: Array, trust: Array
) -> Sites:
    table, rows = problem.observer.observations, measure.rows
    latitude, longitude = table.latitude[rows], table.longitude[rows]
    site, values = group_numbers(latitude, longitude), (departures[rows] / measure.slopes)[:, None]
    if pair := _wind_pair(measure.field, problem.space.geometry):
        values = values * east_and_north(latitude, longitude)[pair.index(measure.field)]
    weights, first = trust[rows, None] * measure.reach, np.unique(site, return_index=True)[1]
    summing = scipy.sparse.csr_array((np.ones(rows.size), (site, np.arange(rows.size))))
    totals = summing @ (weights[:, :, None] * values[:, None]).reshape(rows.size, -1)
    positions = metric.positions(latitude[first], longitude[first])
    return Sites(positions, summing @ weights, totals.reshape(first.size, -1, values.shape[1]))


def _usual_radius(sites: Sites, points: Points, geometry: Geometry, factor: float) -> float:
    """Scattered sites are about twice as far apart as a grid point is from the nearest of them."""
    sample = points.positions[:: max(1, len(points.positions) // 2000) | 1]
    apart = 2 * np.median(points.metric.distance(points.metric.tree(sites.positions).query(sample)[0]))
    return max(factor * min(apart, _MOST_APART), _LEAST_RADIUS * geometry.grid.spacing)
