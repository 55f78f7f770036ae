"""1D-Var, for all columns at once: each one's temperature and humidity from its own observations.

    J(v) = ½ |v|² + ½ |R^-½ (H(xb + U v) − y)|²

Gauss-Newton steps are taken together. A column whose cost would rise stays, and tries half the step.
"""

from typing import NamedTuple

import numpy as np
import scipy.linalg
import scipy.sparse

from cycler_da.core.arrays import Array, Indices, Mask
from cycler_da.core.compute.groups import ranks_in_group
from cycler_da.core.errors import InputError
from cycler_da.core.geometry.columns import Columns
from cycler_da.core.state.space import Geometry
from cycler_da.core.thermodynamics import saturation_humidity
from cycler_da.covariance.correlations.shapes import HUMIDITY_PROFILE
from cycler_da.methods.retrieval.options import RetrievalOptions
from cycler_da.observations.operators.observer import Observer

_SETTLED = 0.01  # A step of less than this squared length, in units of the retrieval's own error.
_WORST_FIT = 9.0  # Of 2J for each observation.


class Retrieval(NamedTuple):
    """`columns` are (site, row). `hessians` are those of J, as (site, control, control)."""

    columns: Array
    hessians: Array
    converged: Mask


class ColumnErrors:
    """U of each column: `spreads` (site, control) on some `rows`, times the `modes` that all share."""

    def __init__(self, options: RetrievalOptions, geometry: Geometry, columns: Array) -> None:
        name, per_saturation = humidity_scale(geometry, columns)
        sigma = [geometry.levels[own].nominal_pressure / 1e5 for own in ("air_temperature", name)]
        self.rows: Indices = np.r_[geometry.rows["air_temperature"], geometry.rows[name]]
        humidity = options.humidity_error * np.interp(sigma[1], *HUMIDITY_PROFILE) * per_saturation
        self.spreads = np.hstack(
            [np.full((len(columns), sigma[0].size), options.temperature_error), humidity]
        )
        self.modes = scipy.linalg.block_diag(*(_modes(np.log(own) / options.vertical_scale) for own in sigma))

    def added(self, columns: Array, controls: Array) -> Array:
        changed = columns.copy()
        changed[:, self.rows] += self.spreads * (controls @ self.modes.T)
        return changed

    def seen(self, slopes: scipy.sparse.csr_array, site: Indices) -> Array:
        """H U, as (observation, control)."""
        return (slopes[:, self.rows].toarray() * self.spreads[site]) @ self.modes


def humidity_scale(geometry: Geometry, columns: Array) -> tuple[str, Array]:
    """The state's measure of humidity, and how much of it is saturation, as (column, level)."""
    name = next((own for own in ("specific_humidity", "relative_humidity") if own in geometry.levels), None)
    if not (name and "air_temperature" in geometry.levels):
        raise InputError(
            "retrieval: needs temperature and specific or relative humidity on levels; remove it"
        )
    if name == "relative_humidity":
        return name, np.ones_like(columns[:, geometry.rows[name]])
    own = Columns({field: columns[:, rows].T for field, rows in geometry.rows.items()}, geometry.levels, None)
    levels = own.log_pressures(name)
    return name, saturation_humidity(
        np.array([own.at("air_temperature", at) for at in levels]), np.exp(levels)
    ).T


def _modes(position: Array) -> Array:
    values, vectors = np.linalg.eigh(np.exp(-0.5 * (position[:, None] - position) ** 2))
    return (vectors * np.sqrt(np.maximum(values, 0)))[:, values > 1e-4]


def one_d_var(observer: Observer, background: Array, errors: ColumnErrors, iterations: int) -> Retrieval:
    table, site, (count, size) = (
        observer.observations,
        observer.site,
        (len(background), errors.modes.shape[1]),
    )
    rank = ranks_in_group(site)

    def by_site(values: Array) -> Array:
        padded = np.zeros((count, rank.max() + 1, *values.shape[1:]))
        padded[site, rank] = values
        return padded

    def misfits(controls: Array) -> tuple[Array, Array]:
        own = by_site(
            (table.value - observer.equivalents_in(errors.added(background, controls))) / table.error
        )
        return own, (own**2).sum(axis=1) + (controls**2).sum(axis=1)

    controls, length = np.zeros((count, size)), np.ones((count, 1))
    departures, cost = misfits(controls)
    for _ in range(iterations):
        slopes = errors.seen(observer.jacobian_in(errors.added(background, controls)), site)
        seen = by_site(slopes / table.error[:, None])
        hessians = np.eye(size) + seen.mT @ seen
        downhill = np.einsum("som,so->sm", seen, departures) - controls
        step = length * np.linalg.solve(hessians, downhill[..., None])[..., 0]
        tried, tried_cost = misfits(controls + step)
        better = tried_cost <= cost
        controls[better], departures[better], cost[better] = (
            (controls + step)[better],
            tried[better],
            tried_cost[better],
        )
        settled = length[:, 0] * (step * downhill).sum(axis=1) < _SETTLED
        length = np.where(better[:, None], np.minimum(2 * length, 1), length / 2)
        if settled.all():
            break
    converged = settled & (cost < _WORST_FIT * np.bincount(site))
    return Retrieval(errors.added(background, controls), hessians, converged)
