"""Physical initialisation, after Krishnamurti and others (1991): humidity is adjusted until it rains as seen.

In each observed column the troposphere's relative humidity is shifted by the least that brings the schemes'
rain near the observed. It knows nothing of the background's error, and changes nothing else.
"""

from collections.abc import Callable

import numpy as np
import scipy.spatial

from cycler_da.core.arrays import Array
from cycler_da.core.constants import EARTH_RADIUS
from cycler_da.core.geometry.grid import Grid, unit_vectors
from cycler_da.core.state.space import Geometry, StateSpace, Trajectory
from cycler_da.methods.method import shifted
from cycler_da.methods.retrieval.one_d_var import humidity_scale
from cycler_da.methods.retrieval.options import RetrievalOptions
from cycler_da.methods.retrieval.retrievals import at_middles
from cycler_da.observations.operators.observer import Observer
from cycler_da.observations.table import Observations

_MOST_SHIFT, _HALVINGS = 0.25, 8
_NEAR = 0.5  # In σo.
_TOP = 30000.0  # In Pa.


def initialised(
    table: Observations,
    observe: Callable[[Observations], Observer],
    space: StateSpace,
    analysis: Trajectory,
    options: RetrievalOptions,
) -> Trajectory:
    observer, geometry = observe(table := at_middles(table)), space.geometry
    columns = observer.columns(analysis)
    per_shift = _per_shift(geometry, columns)

    def shortfall(shift: Array) -> Array:
        misfit = (table.value - observer.equivalents_in(columns + shift[:, None] * per_shift)) / table.error
        return np.bincount(observer.site, misfit) / np.bincount(observer.site)

    low, high = np.zeros(len(columns)), np.full(len(columns), _MOST_SHIFT)
    way = np.sign(shortfall(low))
    for _ in range(_HALVINGS):
        middle = (low + high) / 2
        is_short = way * shortfall(way * middle) > _NEAR
        low, high = np.where(is_short, middle, low), np.where(is_short, high, middle)
    sites = table[np.unique(observer.site, return_index=True)[1]]
    state = space.to_grid.apply(analysis.states[len(analysis.states) // 2]).reshape(geometry.row_count, -1)
    change = _spread(geometry.grid, sites, way * low, options.radius_km) * _per_shift(geometry, state.T).T
    return shifted(analysis, space.to_state.apply(change.ravel()))


def _per_shift(geometry: Geometry, columns: Array) -> Array:
    name, saturation = humidity_scale(geometry, columns)
    change = np.zeros_like(columns)
    change[:, geometry.rows[name]] = saturation * (geometry.levels[name].nominal_pressure > _TOP)
    return change


def _spread(grid: Grid, sites: Observations, shifts: Array, radius_km: float) -> Array:
    """Cressman's weights, which fade to nothing away from the sites."""
    points, places = (
        scipy.spatial.KDTree(unit_vectors(north.ravel(), east.ravel()) * EARTH_RADIUS / (1e3 * radius_km))
        for north, east in (grid.coordinates, (sites.latitude, sites.longitude))
    )
    pairs = points.sparse_distance_matrix(places, 1, output_type="ndarray")
    weights = (1 - pairs["v"] ** 2) / (1 + pairs["v"] ** 2)
    total, weight = (
        np.bincount(pairs["i"], own, grid.size) for own in (weights * shifts[pairs["j"]], weights)
    )
    return total / np.maximum(weight, 1)
