"""1D-Var, which retrieves each column's temperature and humidity from the observations in it.

    J(v) = ½ |v|² + ½ |R^-½ (H(xb + U v) − y)|²

All columns take their Gauss-Newton steps together. A column whose cost would rise stays where it is, and
tries half the step next time.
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

_CONVERGED_STEP = (
    0.01  # A column has converged once its squared step, in units of the retrieval's error, is less.
)
_WORST_FIT = 9.0  # The largest 2J per observation that a converged column may have.


class Retrieval(NamedTuple):
    """Holds the retrieved `columns` as (site, row), and the Hessians of J as (site, control, control)."""

    columns: Array
    hessians: Array
    converged: Mask


class ColumnCovariance:
    """The square root U of each column's background-error covariance, for temperature and humidity.

    U is the column's standard deviations `spreads`, on the state's `rows`, times the vertical correlation
    `modes` that all columns share.
    """

    def __init__(self, options: RetrievalOptions, geometry: Geometry, columns: Array) -> None:
        name, per_saturation = humidity_scale(geometry, columns)
        sigma = [geometry.levels[field].nominal_pressure / 1e5 for field in ("air_temperature", name)]
        self.rows: Indices = np.r_[geometry.rows["air_temperature"], geometry.rows[name]]
        humidity = options.humidity_error * np.interp(sigma[1], *HUMIDITY_PROFILE) * per_saturation
        self.spreads = np.hstack(
            [np.full((len(columns), sigma[0].size), options.temperature_error), humidity]
        )
        self.modes = scipy.linalg.block_diag(
            *(_modes(np.log(levels) / options.vertical_scale) for levels in sigma)
        )

    def added(self, columns: Array, controls: Array) -> Array:
        """Return xb + U v for each column, as (site, row)."""
        changed = columns.copy()
        changed[:, self.rows] += self.spreads * (controls @ self.modes.T)
        return changed

    def observed_root(self, jacobian: scipy.sparse.csr_array, site: Indices) -> Array:
        """Return H U as (observation, control), from the Jacobian H and each observation's site."""
        return (jacobian[:, self.rows].toarray() * self.spreads[site]) @ self.modes


def humidity_scale(geometry: Geometry, columns: Array) -> tuple[str, Array]:
    """Return the name of the state's humidity variable, and its saturation value as (column, level)."""
    name = next(
        (field for field in ("specific_humidity", "relative_humidity") if field in geometry.levels), None
    )
    if not (name and "air_temperature" in geometry.levels):
        raise InputError(
            "retrieval: needs temperature and specific or relative humidity on levels; remove it"
        )
    if name == "relative_humidity":
        return name, np.ones_like(columns[:, geometry.rows[name]])
    profiles = Columns(
        {field: columns[:, rows].T for field, rows in geometry.rows.items()}, geometry.levels, None
    )
    levels = profiles.log_pressures(name)
    temperature = np.array([profiles.at("air_temperature", level) for level in levels])
    return name, saturation_humidity(temperature, np.exp(levels)).T


def _modes(position: Array) -> Array:
    """Return the leading columns of the square root of a Gaussian correlation between these positions."""
    values, vectors = np.linalg.eigh(np.exp(-0.5 * (position[:, None] - position) ** 2))
    return (vectors * np.sqrt(np.maximum(values, 0)))[:, values > 1e-4]


def one_d_var(observer: Observer, background: Array, errors: ColumnCovariance, iterations: int) -> Retrieval:
    """Minimise every column's cost, from `background` columns of shape (site, row)."""
    table, site = observer.observations, observer.site
    count, size = len(background), errors.modes.shape[1]
    rank = ranks_in_group(site)

    def by_site(values: Array) -> Array:
        """Group values by site, as (site, observation, ...), padded with zeros."""
        padded = np.zeros((count, rank.max() + 1, *values.shape[1:]))
        padded[site, rank] = values
        return padded

    def misfits(controls: Array) -> tuple[Array, Array]:
        """Return the normalised departures by site, and each site's 2J."""
        equivalents = observer.equivalents_in(errors.added(background, controls))
        normalised = by_site((table.value - equivalents) / table.error)
        return normalised, (normalised**2).sum(axis=1) + (controls**2).sum(axis=1)

    controls, step_length = np.zeros((count, size)), np.ones((count, 1))
    departures, cost = misfits(controls)
    for _ in range(iterations):
        jacobian = errors.observed_root(observer.jacobian_in(errors.added(background, controls)), site)
        whitened = by_site(jacobian / table.error[:, None])
        hessians = np.eye(size) + whitened.mT @ whitened
        downhill = np.einsum("som,so->sm", whitened, departures) - controls
        step = step_length * np.linalg.solve(hessians, downhill[..., None])[..., 0]
        trial_departures, trial_cost = misfits(controls + step)
        better = trial_cost <= cost
        controls[better] += step[better]
        departures[better] = trial_departures[better]
        cost[better] = trial_cost[better]
        settled = step_length[:, 0] * (step * downhill).sum(axis=1) < _CONVERGED_STEP
        step_length = np.where(better[:, None], np.minimum(2 * step_length, 1), step_length / 2)
        if settled.all():
            break
    converged = settled & (cost < _WORST_FIT * np.bincount(site))
    return Retrieval(errors.added(background, controls), hessians, converged)
