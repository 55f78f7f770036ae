"""The B that a file of estimated statistics describes, on any grid and levels.

The symbols are defined in `estimated.statistics`.

Balance: the regressions M, N and P, on the balanced geopotential and on the unbalanced divergent wind.

Standard deviations: Σ, by level, latitude and range of scales, times fitted `Amplitudes`.

Correlations: C, which holds a horizontal spectrum and a vertical correlation for each wavenumber.
"""

import functools
import logging
from collections.abc import Callable, Sequence
from pathlib import Path

import numpy as np

from cycler_da.core.arrays import Array
from cycler_da.core.bases import basis_for
from cycler_da.core.bases.bands import Bands
from cycler_da.core.errors import InputError
from cycler_da.core.linear.operator import LinearOperator, block_diagonal, selection, side_by_side
from cycler_da.core.state.rows import between_rows, rows_of
from cycler_da.core.state.space import StateSpace
from cycler_da.core.variables import HUMIDITIES, near_surface
from cycler_da.covariance.covariance import (
    BackgroundErrorModel,
    FactoredCovariance,
    Hyperparameters,
    InnovationSample,
)
from cycler_da.covariance.estimated.statistics import Statistics, WaveletBands, at_latitudes, domain_of
from cycler_da.covariance.matrices import interpolation_weights
from cycler_da.covariance.options import BackgroundErrorOptions
from cycler_da.covariance.transforms import with_relative_humidity
from cycler_da.covariance.tuning.amplitude import Amplitudes, amplitudes_of, fit_to_sample

log = logging.getLogger(__name__)

_BEYOND_THE_FILE = 2  # The file's spectra are extrapolated up to this multiple of its highest wavenumber.
_LEAST_SLOPE = 4  # An extrapolated spectrum falls at least as fast as this power of the wavenumber.
_PREFIX = "estimated_"  # On the hyperparameters' names, so that a warm start cannot pass on the default B's.
_HUMID = {*HUMIDITIES, *map(near_surface, HUMIDITIES)}


class EstimatedErrors(BackgroundErrorModel):
    """The `BackgroundErrorModel` of a statistics file. Its hyperparameters are `Amplitudes`, with a prefix.

    Fields that the file lacks take their errors from the `default` model, unfitted.
    """

    def __init__(
        self,
        options: BackgroundErrorOptions,
        statistics: Statistics,
        space: StateSpace,
        background: Array,
        truncations: Sequence[int | None],
        seed: int,
        default: Callable[[], BackgroundErrorModel],
    ) -> None:
        self._options, self._statistics, self._seed, self._full_space = options, statistics, seed, space
        self._background = background
        grid, path = space.geometry.grid, options.statistics
        finest = min(max(truncation or space.truncation for truncation in truncations), space.truncation)
        reach = _BEYOND_THE_FILE * statistics.wavenumber[-1] * grid.spacing * max(grid.shape) / (2 * np.pi)
        self._space = space.at_truncation(finest)
        self._basis = basis_for(self._space.geometry.grid, min(finest or max(grid.shape), int(reach) + 1))
        self._bands = Bands(self._basis)
        self._to_rows = between_rows(statistics.layout.rows, rows_of(space.geometry))
        lacking = [name for name, rows in space.geometry.rows.items() if not self._to_rows[rows].any()]
        domain = domain_of(self._basis, grid.is_geographic)
        if domain != statistics.domain:
            raise InputError(
                f"{path}: is for the {statistics.domain}, not the {domain}; estimate it from this model"
            )
        if len(lacking) == len(space.geometry.rows):
            raise InputError(
                f"{path}: has none of the background's fields ({', '.join(lacking)}); give another"
            )
        self._default = default() if lacking else None
        if lacking:
            _warn_once(path, ", ".join(lacking))

    def covariance(self, hyperparameters: Hyperparameters, transformed: bool = False) -> FactoredCovariance:
        covariance = self._untransformed(amplitudes_of(_without_prefix(hyperparameters), self._options.scale))
        if transformed and "specific_humidity" in self._options.transforms:
            return with_relative_humidity(covariance, self._full_space, self._background)
        return covariance

    def _untransformed(self, amplitudes: Amplitudes) -> FactoredCovariance:
        """Return the estimated B, plus the default B for the fields that the file lacks."""
        covariance, fallback = self._estimated(amplitudes), self._fallback
        if not fallback:
            return covariance
        root = side_by_side([covariance.square_root_on(fallback.space), fallback.square_root])
        return FactoredCovariance(
            fallback.space,
            root,
            lambda truncation: block_diagonal(
                [covariance.restriction(truncation), fallback.restriction(truncation)]
            ),
        )

    def fit(self, sample: InnovationSample, previous: Hyperparameters) -> tuple[Hyperparameters, Array]:
        """Fit the amplitudes, counting the variance of the unfitted default B as observation error."""
        fallback = self._fallback.at_observations(sample, self._seed) if self._fallback else 0.0
        sigma_b = self._estimated(Amplitudes()).at_observations(sample, self._seed)
        latitude = sample.latitude * self._full_space.geometry.grid.is_geographic
        sample = sample._replace(errors=np.hypot(sample.errors, fallback), latitude=latitude)
        hyperparameters, fitted = fit_to_sample(
            sample, sigma_b, self._options.scale, _without_prefix(previous)
        )
        return {_PREFIX + name: value for name, value in hyperparameters.items()}, np.hypot(fitted, fallback)

    @functools.cached_property
    def _fallback(self) -> FactoredCovariance | None:
        """The default B of the rows that the file lacks, or None if the file has every field."""
        if not self._default:
            return None
        is_lacking = ~self._to_rows.any(axis=1)
        factors = (1.0 * is_lacking).repeat(self._full_space.geometry.grid.size)
        return self._default.covariance({}).scaled_on_grid(factors, self._full_space)

    @functools.cached_property
    def _matrices(self) -> tuple[Array, Array, Array]:
        """The matrices C^½, M with N, and P, interpolated to this domain's bands of wavenumber."""
        statistics = self._statistics
        file_log_k, band_log_k = (
            np.log(k + statistics.wavenumber[1]) for k in (statistics.wavenumber, self._bands.wavenumber)
        )
        weights = interpolation_weights(file_log_k, band_log_k).T
        logs, earlier = np.log(statistics.spectrum), max(0, file_log_k.size - 6)
        slope = np.maximum((logs[earlier] - logs[-1]) / (file_log_k[-1] - file_log_k[earlier]), _LEAST_SLOPE)
        density = np.exp(weights @ logs - np.maximum(band_log_k - file_log_k[-1], 0)[:, None] * slope)
        correlation, on_geopotential, on_divergent = (
            np.tensordot(weights, matrix, 1)
            for matrix in (statistics.correlation, statistics.on_geopotential, statistics.on_divergent)
        )
        root = np.zeros_like(correlation)
        for rows in statistics.layout.blocks:
            values, vectors = np.linalg.eigh(correlation[:, rows[:, None], rows])
            root[:, rows[:, None], rows] = vectors * np.sqrt(np.maximum(values, 0))[:, None] @ vectors.mT
        return np.sqrt(density / self._basis.extent)[..., None] * root, on_geopotential, on_divergent

    def _estimated(self, amplitudes: Amplitudes) -> FactoredCovariance:
        """Return the B of the fields in the file. Its controls are (the file's row, wave)."""
        basis, bands, space = self._basis, self._bands, self._space
        grid, layout = space.geometry.grid, self._statistics.layout
        root, on_geopotential, on_divergent = self._matrices
        latitude = basis.latitudes * grid.is_geographic
        count = len(layout.rows)
        is_humid = np.array([row.field in _HUMID for row in layout.rows])[:, None]
        ranges = WaveletBands(basis, self._statistics.scale)
        deviation = at_latitudes(self._statistics.unbalanced, self._statistics.latitude, latitude)
        deviation *= np.where(is_humid, amplitudes.humidity, amplitudes.at(latitude))

        def apply(control: Array) -> Array:
            waves = ranges.modulate(bands.mix(root, control.reshape(count, -1)), deviation)
            if layout.rotational.size:
                balanced = bands.mix(on_geopotential, basis.balanced(waves[layout.rotational]))
                waves += balanced + bands.mix(on_divergent, waves[layout.divergent])
            return (self._to_rows @ layout.synthesise(basis, waves, grid.shape).reshape(count, -1)).ravel()

        def adjoint(gridded: Array) -> Array:
            values = (self._to_rows.T @ gridded.reshape(-1, grid.size)).reshape(count, *grid.shape)
            waves = layout.synthesise_adjoint(basis, values)
            if layout.rotational.size:
                geopotential = bands.mix(on_geopotential.mT, waves)
                divergent = bands.mix(on_divergent.mT, waves)
                waves[layout.rotational] += basis.balanced_adjoint(geopotential)
                waves[layout.divergent] += divergent
            return bands.mix(root.mT, ranges.modulate(waves, deviation)).ravel()

        def restriction(truncation: int) -> LinearOperator:
            kept = basis.size * np.arange(count)[:, None] + basis.within(truncation)
            return selection(kept.ravel(), count * basis.size)

        on_grid = LinearOperator((space.to_grid.shape[0], count * basis.size), apply, adjoint)
        return FactoredCovariance(space, space.to_state @ on_grid, restriction)


def _without_prefix(hyperparameters: Hyperparameters) -> Hyperparameters:
    """Pick the estimated B's hyperparameters, and remove the prefix from their names."""
    return {
        name.removeprefix(_PREFIX): value
        for name, value in hyperparameters.items()
        if name.startswith(_PREFIX)
    }


@functools.cache
def _warn_once(path: Path | None, lacking: str) -> None:
    log.warning("%s: has no %s, so that gets the default errors, with no tie to the rest", path, lacking)
