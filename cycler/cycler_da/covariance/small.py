"""B for the small models: a multiple of their climate's covariance, or of its variance alone."""

import functools
from collections.abc import Sequence

import numpy as np
import scipy.fft

from cycler_da.core.arrays import Array
from cycler_da.core.linear.operator import LinearOperator, dense, diagonal
from cycler_da.core.state.small_spaces import PlaneSpace, RingSpace, SmallSpace
from cycler_da.covariance.covariance import FactoredCovariance, Hyperparameters, InnovationSample
from cycler_da.covariance.options import BackgroundErrorOptions
from cycler_da.covariance.tuning.amplitude import fit_amplitude

_FARTHEST = 20  # Points along a ring, beyond which a sample's correlations are only noise.
_MOST_DENSE = 200  # Up to this size a matrix is quicker than two transforms.


class SmallErrors:
    """Its one scale is `x`, a factor on the climate's standard deviation."""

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
        self._root, self._spreads = _climate(space, options.climate_share)

    def covariance(self, scales: Hyperparameters, transformed: bool = False) -> FactoredCovariance:
        space, scale, unit = self._space, scales.get("x", self._default), self._root
        root = LinearOperator(unit.shape, lambda v: scale * unit.apply(v), lambda x: scale * unit.adjoint(x))
        return FactoredCovariance(space, root, lambda cut: space.transfer(space.at_truncation(cut)))  # type: ignore[arg-type]

    def fit(self, sample: InnovationSample, previous: Hyperparameters) -> tuple[Hyperparameters, Array]:
        geometry, scale = self._space.geometry, self._default
        places = (np.nan_to_num(angle).clip(-720, 720) for angle in (sample.latitude, sample.longitude))
        points, weights, _ = geometry.grid.stencil(*places)
        rows = [geometry.rows.get(name, slice(0, 1)).start for name in sample.variable.categories]
        row = np.array(rows, int)[sample.variable.codes]
        spreads = np.sum(self._spreads[row[:, None], points] * weights, axis=1)
        if self._is_fitted:
            columns = (own[sample.usable] for own in (sample.innovations, sample.errors, spreads))
            innovations, errors, usable = columns
            scale = fit_amplitude(innovations, errors, usable, previous.get("x", scale))
        return {"x": scale}, scale * spreads

    def structure(self, scales: Hyperparameters) -> None:
        """It has no structure functions."""


@functools.lru_cache(maxsize=8)
def _climate(space: SmallSpace, share: float) -> tuple[LinearOperator, Array]:
    """A square root, and the standard deviations that it gives on the grid as (row, point)."""
    states = space.climate()
    if isinstance(space, PlaneSpace):
        # The climate has the model's waves, of which members at a lower truncation have the first.
        return _by_wavenumber(space, states[:, : space.size], share)
    if space.is_homogeneous:
        return _by_distance(space, states, share)
    covariance = np.atleast_2d(np.cov(states.T))
    values, vectors = np.linalg.eigh(share * covariance + (1 - share) * np.diag(np.diag(covariance)))
    return dense(vectors * np.sqrt(np.maximum(values, 0))), states.std(axis=0, ddof=1)[None]


def _by_wavenumber(space: PlaneSpace, states: Array, share: float) -> tuple[LinearOperator, Array]:
    shell = np.rint(np.sqrt(space.waves.squared)).astype(int).repeat(2)
    variance = (np.bincount(shell, states.var(axis=0)) / np.maximum(np.bincount(shell), 1))[shell]
    sizes = np.sqrt(share * variance + (1 - share) * variance.mean())
    # The statistics are the same everywhere, so one state with just these sizes has their mean square.
    fields = space.to_grid.apply(sizes).reshape(space.geometry.row_count, -1)
    return diagonal(sizes), np.broadcast_to(fields.std(axis=1)[:, None], fields.shape)


def _by_distance(space: RingSpace, states: Array, share: float) -> tuple[LinearOperator, Array]:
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
