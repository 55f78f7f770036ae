"""B for the small models, from their climatological covariance.

Balance: none beyond the climate's own covariances.

Standard deviations: the climate's, times one fitted amplitude.

Correlations: the climate's for the fraction `climate_share` of the variance, and none for the rest. They are
made homogeneous on a ring, and also isotropic on a plane.
"""

import functools
from collections.abc import Sequence

import numpy as np
import scipy.fft

from cycler_da.core.arrays import Array
from cycler_da.core.linear.operator import LinearOperator, dense, diagonal
from cycler_da.core.state.small_spaces import PlaneSpace, RingSpace, SmallSpace
from cycler_da.covariance.covariance import (
    BackgroundErrorModel,
    FactoredCovariance,
    Hyperparameters,
    InnovationSample,
)
from cycler_da.covariance.matrices import eigen_root
from cycler_da.covariance.options import BackgroundErrorOptions
from cycler_da.covariance.tuning.amplitude import fit_amplitude

_FARTHEST = 20  # Points along a ring, beyond which a sample's correlations are only noise.
_MOST_DENSE = 200  # Up to this size a matrix is quicker than two transforms.


class SmallErrors(BackgroundErrorModel):
    """The `BackgroundErrorModel` of a small model. Its one hyperparameter, `x`, is the amplitude."""

    def __init__(
        self,
        options: BackgroundErrorOptions,
        space: SmallSpace,
        background: Array,
        truncations: Sequence[int | None],
        seed: int,
    ) -> None:
        self._space, self._is_fitted = space, options.scale == "auto"
        self._default = 1.0 if options.scale == "auto" else options.scale
        self._root, self._sigma_b = _climatological_root(space, options.climate_share)

    def covariance(self, hyperparameters: Hyperparameters, transformed: bool = False) -> FactoredCovariance:
        space, unscaled = self._space, self._root
        scale = hyperparameters.get("x", self._default)
        root = LinearOperator(
            unscaled.shape, lambda v: scale * unscaled.apply(v), lambda x: scale * unscaled.adjoint(x)
        )

        def restriction(truncation: int) -> LinearOperator:
            return space.transfer(space.at_truncation(truncation))  # type: ignore[arg-type]

        return FactoredCovariance(space, root, restriction)

    def fit(self, sample: InnovationSample, previous: Hyperparameters) -> tuple[Hyperparameters, Array]:
        geometry, scale = self._space.geometry, self._default
        places = (np.nan_to_num(angle).clip(-720, 720) for angle in (sample.latitude, sample.longitude))
        points, weights, _ = geometry.grid.stencil(*places)
        rows = [geometry.rows.get(name, slice(0, 1)).start for name in sample.variable.categories]
        row = np.array(rows, int)[sample.variable.codes]
        sigma_b = np.sum(self._sigma_b[row[:, None], points] * weights, axis=1)
        if self._is_fitted:
            usable = sample.usable
            scale = fit_amplitude(
                sample.innovations[usable], sample.errors[usable], sigma_b[usable], previous.get("x", scale)
            )
        return {"x": scale}, scale * sigma_b


@functools.lru_cache(maxsize=8)
def _climatological_root(space: SmallSpace, share: float) -> tuple[LinearOperator, Array]:
    """Return U at an amplitude of one, and its standard deviations on the grid as (row, point)."""
    states = space.climate()
    if isinstance(space, PlaneSpace):
        # The climate has the model's waves, of which members at a lower truncation have the first.
        return _isotropic_root(space, states[:, : space.size], share)
    if space.is_homogeneous:
        return _circulant_root(space, states, share)
    covariance = np.atleast_2d(np.cov(states.T))
    root = eigen_root(share * covariance + (1 - share) * np.diag(np.diag(covariance)))
    return dense(root), states.std(axis=0, ddof=1)[None]


def _isotropic_root(space: PlaneSpace, states: Array, share: float) -> tuple[LinearOperator, Array]:
    """Return U and σb on a plane. U is diagonal in Fourier space, and depends only on total wavenumber."""
    shell = np.rint(np.sqrt(space.waves.squared)).astype(int).repeat(2)
    variance = (np.bincount(shell, states.var(axis=0)) / np.maximum(np.bincount(shell), 1))[shell]
    deviations = np.sqrt(share * variance + (1 - share) * variance.mean())
    # B is homogeneous, so σb² is the mean square of one state of these amplitudes.
    fields = space.to_grid.apply(deviations).reshape(space.geometry.row_count, -1)
    return diagonal(deviations), np.broadcast_to(fields.std(axis=1)[:, None], fields.shape)


def _circulant_root(space: RingSpace, states: Array, share: float) -> tuple[LinearOperator, Array]:
    """Return U and σb on a ring, where the covariance depends only on the distance between points."""
    size, lag = space.size, np.arange(space.size)
    covariance = (
        scipy.fft.irfft(np.mean(np.abs(scipy.fft.rfft(states - states.mean())) ** 2, axis=0), size) / size
    )
    covariance[1:] *= share * (np.minimum(lag, size - lag) <= _FARTHEST)[1:]
    amplitudes = np.sqrt(np.maximum(scipy.fft.rfft(covariance).real, 0))

    def smooth(v: Array) -> Array:
        return scipy.fft.irfft(amplitudes * scipy.fft.rfft(v), size)

    root = (
        dense(smooth(np.eye(size))) if size <= _MOST_DENSE else LinearOperator((size, size), smooth, smooth)
    )
    return root, np.full((1, size), np.sqrt(covariance[0]))
