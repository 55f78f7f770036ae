"""Physical initialisation, after Krishnamurti and others (1991): humidity is adjusted to observed rain.

In each observed column, the tropospheric relative humidity is shifted by the smallest amount that brings the
rain of the model's physics near the observed rain. The method uses no background errors, and changes only the
humidity.
"""

from collections.abc import Callable

import numpy as np
import scipy.spatial

from cycler_da.core.arrays import Array
from cycler_da.core.constants import EARTH_RADIUS
from cycler_da.core.geometry.grid import Grid, unit_vectors
from cycler_da.core.state.space import Geometry, StateSpace, Trajectory
from cycler_da.methods.classical.field_by_field import cressman_weights
from cycler_da.methods.method import add_increment
from cycler_da.methods.retrieval.one_d_var import humidity_scale
from cycler_da.methods.retrieval.options import RetrievalOptions
from cycler_da.methods.retrieval.retrievals import at_period_midpoints
from cycler_da.observations.operators.observer import Observer
from cycler_da.observations.table import Observations

_MAX_SHIFT = 0.25  # In relative humidity.
_BISECTIONS = 8
_TOLERANCE = 0.5  # The misfit that is close enough, in σo.
_TOP = 30000.0  # Humidity above this level, in Pa, is left alone.


def physical_initialisation(
    table: Observations,
    observe: Callable[[Observations], Observer],
    space: StateSpace,
    analysis: Trajectory,
    options: RetrievalOptions,
) -> Trajectory:
    """Return the analysis with its humidity adjusted to the rain in `table`. Bisection finds each shift."""
    table = at_period_midpoints(table)
    observer, geometry = observe(table), space.geometry
    columns = observer.columns(analysis)
    per_shift = _per_shift(geometry, columns)

    def shortfall(shift: Array) -> Array:
        misfit = (table.value - observer.equivalents_in(columns + shift[:, None] * per_shift)) / table.error
        return np.bincount(observer.site, misfit) / np.bincount(observer.site)

    low, high = np.zeros(len(columns)), np.full(len(columns), _MAX_SHIFT)
    direction = np.sign(shortfall(low))
    for _ in range(_BISECTIONS):
        middle = (low + high) / 2
        is_short = direction * shortfall(direction * middle) > _TOLERANCE
        low, high = np.where(is_short, middle, low), np.where(is_short, high, middle)
    sites = table[np.unique(observer.site, return_index=True)[1]]
    state = space.to_grid.apply(analysis.states[len(analysis.states) // 2]).reshape(geometry.row_count, -1)
    change = (
        _spread(geometry.grid, sites, direction * low, options.radius_km) * _per_shift(geometry, state.T).T
    )
    return add_increment(analysis, space.to_state.apply(change.ravel()))


def _per_shift(geometry: Geometry, columns: Array) -> Array:
    """Return the change in each column, as (site, row), for a unit shift of relative humidity."""
    name, saturation = humidity_scale(geometry, columns)
    change = np.zeros_like(columns)
    change[:, geometry.rows[name]] = saturation * (geometry.levels[name].nominal_pressure > _TOP)
    return change


def _spread(grid: Grid, sites: Observations, shifts: Array, radius_km: float) -> Array:
    """Spread the sites' shifts to the grid with Cressman weights, fading to zero away from the sites."""
    points, places = (
        scipy.spatial.KDTree(unit_vectors(north.ravel(), east.ravel()) * EARTH_RADIUS / (1e3 * radius_km))
        for north, east in (grid.coordinates, (sites.latitude, sites.longitude))
    )
    pairs = points.sparse_distance_matrix(places, 1, output_type="ndarray")
    weights = cressman_weights(pairs["v"], 1)
    total = np.bincount(pairs["i"], weights * shifts[pairs["j"]], grid.size)
    return total / np.maximum(np.bincount(pairs["i"], weights, grid.size), 1)
