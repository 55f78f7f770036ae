"""An ensemble's variances, with their sampling noise filtered out, as a factor on a static B.

The filter is Raynaud, Berre and Desroziers's (2009): each scale is kept by signal / (signal + noise). The two
halves of the ensemble have the same signal and independent noise, so their difference measures the noise.
"""

import numpy as np
import scipy.ndimage

from cycler_da.core.arrays import Array
from cycler_da.core.bases import Basis, basis_for
from cycler_da.core.linear.operator import diagonal
from cycler_da.core.state.rows import Regridder, rows_of
from cycler_da.core.state.space import Geometry
from cycler_da.core.variables import HUMIDITIES, WIND_FIELDS
from cycler_da.covariance.covariance import FactoredCovariance, standard_deviations
from cycler_da.covariance.estimated.statistics import MASS_FIELDS

_FINEST = 63  # Waves round the domain. A few dozen members say nothing of variances on shorter scales.
_LIMITS = (0.05, 25.0)  # Of the ratio of variances.
_BALANCED = {*MASS_FIELDS, *WIND_FIELDS[0], *WIND_FIELDS[1]}


def filtered_variance(squares: Array, basis: Basis) -> Array:
    """The mean of (member, y, x), as (y, x)."""
    raw, noise = basis.fit(
        np.array([squares.mean(axis=0), (squares[::2].mean(axis=0) - squares[1::2].mean(axis=0)) / 2])
    )
    # One shell has too few waves to tell its own power. The mean, in the first, is always kept.
    total, noisy = (
        scipy.ndimage.gaussian_filter1d(np.bincount(basis.shell, own**2)[1:], 1.5) for own in (raw, noise)
    )
    kept = np.clip(1 - noisy / np.maximum(total, np.finfo(float).tiny), 0, 1)
    return basis.scalars((np.r_[1, kept][basis.shell] * raw)[None])[0]


def deviation_ratios(
    static: FactoredCovariance,
    perturbations: Array,
    geometry: Geometry,
    weight: float,
    random: np.random.Generator,
) -> Array:
    """The factor on each gridded value of the static B that gives it the ensemble's variances of the day.

    `perturbations` are (member, flat values) on `geometry`. Mass and wind share one factor, the same at every
    level, so that their balance is kept.
    """
    space, count = static.space, len(perturbations)
    own, basis = space.geometry, basis_for(space.geometry.grid, _FINEST)
    if own is not geometry:
        perturbations = np.array(list(map(Regridder(geometry, own), perturbations)))
    shape = (own.row_count, *own.grid.shape)
    squares = count / (count - 1) * perturbations.reshape(count, *shape) ** 2
    usual = standard_deviations(space.to_grid @ static.square_root, random).reshape(shape) ** 2
    usual = usual.mean(axis=2, keepdims=True)
    sizes = usual.mean(axis=(1, 2)) + squares.mean(axis=(0, 2, 3))
    family = np.array([_family(row.field) for row in rows_of(own)])
    factor = np.ones(shape)
    for name in np.unique(family):
        shares = np.divide(family == name, sizes, out=np.zeros(sizes.size), where=sizes > 0)
        if (expected := np.tensordot(shares, usual, 1)).all() and squares[:, family == name].any():
            ratio = filtered_variance(np.einsum("r,mryx->myx", shares, squares), basis) / expected
            factor[family == name] = np.sqrt(1 - weight + weight * ratio.clip(*_LIMITS))
    return factor.ravel()


def with_deviations(covariance: FactoredCovariance, factors: Array) -> FactoredCovariance:
    """The covariance with its standard deviations on its grid multiplied by `factors`."""
    space = covariance.space
    root = space.to_state @ diagonal(factors) @ space.to_grid @ covariance.square_root
    return FactoredCovariance(space, root, covariance.restriction)


def _family(name: str) -> str:
    return "balanced" if name in _BALANCED else "humidity" if name in HUMIDITIES else name
