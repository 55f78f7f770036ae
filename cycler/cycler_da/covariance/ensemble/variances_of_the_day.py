"""An ensemble's variances, with their sampling noise filtered out, as a factor on a static B.

The filter is Raynaud, Berre and Desroziers's (2009): each scale is kept by signal / (signal + noise). The two
halves of the ensemble have the same signal and independent noise, so their difference measures the noise.
"""

import numpy as np
import scipy.ndimage

from cycler_da.core.arrays import Array
from cycler_da.core.bases import Basis, basis_for
from cycler_da.core.state.rows import Regridder, rows_of
from cycler_da.core.state.space import Geometry
from cycler_da.core.variables import HUMIDITIES, WIND_FIELDS
from cycler_da.covariance.covariance import FactoredCovariance, standard_deviations
from cycler_da.covariance.estimated.statistics import MASS_FIELDS

_FINEST = 63  # Waves round the domain. A few dozen members say nothing of variances on shorter scales.
_LIMITS = (0.05, 25.0)  # On the ratio of the ensemble's variance to the static variance.
_BALANCED = {*MASS_FIELDS, *WIND_FIELDS[0], *WIND_FIELDS[1]}


def filtered_variance(squares: Array, basis: Basis) -> Array:
    """Return the mean of squared perturbations (member, y, x) with its sampling noise filtered, as (y, x)."""
    raw, noise = basis.fit(
        np.array([squares.mean(axis=0), (squares[::2].mean(axis=0) - squares[1::2].mean(axis=0)) / 2])
    )
    # A shell of wavenumbers has too few waves to estimate its power, so the spectra are smoothed. The first
    # shell holds the mean, which is always kept.
    total, noisy = (
        scipy.ndimage.gaussian_filter1d(np.bincount(basis.shell, waves**2)[1:], 1.5) for waves in (raw, noise)
    )
    gain = np.clip(1 - noisy / np.maximum(total, np.finfo(float).tiny), 0, 1)
    return basis.scalars((np.r_[1, gain][basis.shell] * raw)[None])[0]


def deviation_ratios(
    static: FactoredCovariance,
    perturbations: Array,
    geometry: Geometry,
    weight: float,
    random: np.random.Generator,
) -> Array:
    """Return the factor on each gridded σb of the static B that gives it the variances of the day.

    The factor is √(1 − weight + weight σe² / σb²), with σe² the ensemble's filtered variance. `perturbations`
    are (member, flat values) on `geometry`. Mass and wind share one factor, the same at every level, so that
    their balance is kept.
    """
    space, count = static.space, len(perturbations)
    static_geometry = space.geometry
    basis = basis_for(static_geometry.grid, _FINEST)
    if static_geometry is not geometry:
        perturbations = np.array(list(map(Regridder(geometry, static_geometry), perturbations)))
    shape = (static_geometry.row_count, *static_geometry.grid.shape)
    squares = count / (count - 1) * perturbations.reshape(count, *shape) ** 2
    static_variance = standard_deviations(space.to_grid @ static.square_root, random).reshape(shape) ** 2
    static_variance = static_variance.mean(axis=2, keepdims=True)
    row_variance = static_variance.mean(axis=(1, 2)) + squares.mean(axis=(0, 2, 3))
    family = np.array([_family(row.field) for row in rows_of(static_geometry)])
    factor = np.ones(shape)
    for name in np.unique(family):
        shares = np.divide(
            family == name, row_variance, out=np.zeros(row_variance.size), where=row_variance > 0
        )
        expected = np.tensordot(shares, static_variance, 1)
        if expected.all() and squares[:, family == name].any():
            ratio = filtered_variance(np.einsum("r,mryx->myx", shares, squares), basis) / expected
            factor[family == name] = np.sqrt(1 - weight + weight * ratio.clip(*_LIMITS))
    return factor.ravel()


def with_deviations(covariance: FactoredCovariance, factors: Array) -> FactoredCovariance:
    """Return the covariance with its standard deviations on its own grid multiplied by `factors`."""
    return covariance.scaled_on_grid(factors, covariance.space)


def _family(name: str) -> str:
    """Name the group of fields that shares one factor with this field."""
    return "balanced" if name in _BALANCED else "humidity" if name in HUMIDITIES else name
