"""The covariance that a file of statistics describes, on any grid and levels."""

import functools
import logging
from collections.abc import Callable, Sequence
from pathlib import Path

import numpy as np

from cycler_da.core.arrays import Array
from cycler_da.core.bases import basis_for
from cycler_da.core.bases.bands import Bands
from cycler_da.core.errors import InputError
from cycler_da.core.linear.operator import LinearOperator, block_diagonal, diagonal, selection, side_by_side
from cycler_da.core.state.rows import between_rows, rows_of
from cycler_da.core.state.space import StateSpace
from cycler_da.core.variables import HUMIDITIES, near_surface
from cycler_da.covariance.covariance import (
    BackgroundErrorModel,
    FactoredCovariance,
    Hyperparameters,
    InnovationSample,
)
from cycler_da.covariance.estimated.statistics import Ranges, Statistics, at_latitudes, domain_of
from cycler_da.covariance.options import BackgroundErrorOptions
from cycler_da.covariance.transforms import with_relative_humidity
from cycler_da.covariance.tuning.amplitude import Amplitudes, amplitudes_of, fit_to_sample

log = logging.getLogger(__name__)

_BEYOND_THE_FILE = 2  # Its spectra are continued up to this multiple of its finest wavenumber,
_LEAST_SLOPE = 4  # falling at least as this power of it.
_PREFIX = "estimated_"  # Of its scales, so that a warm start does not give it those of the default B.
_HUMID = {*HUMIDITIES, *map(near_surface, HUMIDITIES)}


class EstimatedErrors:
    """Its scales are `Amplitudes`. Fields that the file lacks have the `default` errors, unfitted."""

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
        self._options, self._statistics, self._seed, self._whole = options, statistics, seed, space
        self._background = background
        grid, path = space.geometry.grid, options.statistics
        finest = min(max(given or space.truncation for given in truncations), space.truncation)
        reach = _BEYOND_THE_FILE * statistics.wavenumber[-1] * grid.spacing * max(grid.shape) / (2 * np.pi)
        self._space = space.at_truncation(finest)
        self._basis = basis_for(self._space.geometry.grid, min(finest or max(grid.shape), int(reach) + 1))
        self._bands, self._to_rows = (
            Bands(self._basis),
            between_rows(statistics.layout.rows, rows_of(space.geometry)),
        )
        lacking = [name for name, rows in space.geometry.rows.items() if not self._to_rows[rows].any()]
        if (domain := domain_of(self._basis, grid.is_geographic)) != statistics.domain:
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

    def covariance(self, scales: Hyperparameters, transformed: bool = False) -> FactoredCovariance:
        covariance = self._of_fields(amplitudes_of(_own(scales), self._options.scale))
        if transformed and "specific_humidity" in self._options.transforms:
            return with_relative_humidity(covariance, self._whole, self._background)
        return covariance

    def _of_fields(self, amplitudes: Amplitudes) -> FactoredCovariance:
        covariance = self._estimated(amplitudes)
        if not (rest := self._rest):
            return covariance
        root = side_by_side([covariance.square_root_on(rest.space), rest.square_root])
        return FactoredCovariance(
            rest.space, root, lambda cut: block_diagonal([covariance.restriction(cut), rest.restriction(cut)])
        )

    def fit(self, sample: InnovationSample, previous: Hyperparameters) -> tuple[Hyperparameters, Array]:
        rest = self._rest.at_observations(sample, self._seed) if self._rest else 0.0
        spreads = self._estimated(Amplitudes()).at_observations(sample, self._seed)
        latitude = sample.latitude * self._whole.geometry.grid.is_geographic
        sample = sample._replace(errors=np.hypot(sample.errors, rest), latitude=latitude)
        scales, fitted = fit_to_sample(sample, spreads, self._options.scale, _own(previous))
        return {_PREFIX + name: value for name, value in scales.items()}, np.hypot(fitted, rest)

    def structure(self, scales: Hyperparameters) -> None:
        """It has no structure functions."""

    @functools.cached_property
    def _rest(self) -> FactoredCovariance | None:
        if not self._default:
            return None
        own, space = self._default.covariance({}), self._whole
        only = diagonal((~self._to_rows.any(axis=1) * 1.0).repeat(space.geometry.grid.size))
        root = space.to_state @ only @ space.to_grid @ own.square_root_on(space)
        return FactoredCovariance(space, root, own.restriction)

    @functools.cached_property
    def _matrices(self) -> tuple[Array, Array, Array]:
        """C^½, then M and N, then P, for this domain's bands."""
        statistics = self._statistics
        known, wanted = (
            np.log(own + statistics.wavenumber[1]) for own in (statistics.wavenumber, self._bands.wavenumber)
        )
        weights = np.array([np.interp(wanted, known, unit) for unit in np.eye(known.size)]).T
        logs, earlier = np.log(statistics.spectrum), max(0, known.size - 6)
        slope = np.maximum((logs[earlier] - logs[-1]) / (known[-1] - known[earlier]), _LEAST_SLOPE)
        density = np.exp(weights @ logs - np.maximum(wanted - known[-1], 0)[:, None] * slope)
        correlation, on_geopotential, on_divergent = (
            np.tensordot(weights, own, 1)
            for own in (statistics.correlation, statistics.on_geopotential, statistics.on_divergent)
        )
        root = np.zeros_like(correlation)
        for rows in statistics.layout.blocks:
            values, vectors = np.linalg.eigh(correlation[:, rows[:, None], rows])
            root[:, rows[:, None], rows] = vectors * np.sqrt(np.maximum(values, 0))[:, None] @ vectors.mT
        return np.sqrt(density / self._basis.extent)[..., None] * root, on_geopotential, on_divergent

    def _estimated(self, amplitudes: Amplitudes) -> FactoredCovariance:
        """The controls are (the file's row, wave)."""
        basis, bands, space, layout = self._basis, self._bands, self._space, self._statistics.layout
        (root, on_geopotential, on_divergent), grid = self._matrices, space.geometry.grid
        latitude, count = basis.latitudes * grid.is_geographic, len(layout.rows)
        is_humid = np.array([row.field in _HUMID for row in layout.rows])[:, None]
        ranges = Ranges(basis, self._statistics.scale)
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
                geopotential, divergent = (
                    bands.mix(on_geopotential.mT, waves),
                    bands.mix(on_divergent.mT, waves),
                )
                waves[layout.rotational] += basis.balanced_adjoint(geopotential)
                waves[layout.divergent] += divergent
            return bands.mix(root.mT, ranges.modulate(waves, deviation)).ravel()

        def restriction(truncation: int) -> LinearOperator:
            kept = basis.size * np.arange(count)[:, None] + basis.within(truncation)
            return selection(kept.ravel(), count * basis.size)

        on_grid = LinearOperator((space.to_grid.shape[0], count * basis.size), apply, adjoint)
        return FactoredCovariance(space, space.to_state @ on_grid, restriction)


def _own(scales: Hyperparameters) -> Hyperparameters:
    return {name.removeprefix(_PREFIX): value for name, value in scales.items() if name.startswith(_PREFIX)}


@functools.cache
def _warn_once(path: Path | None, lacking: str) -> None:
    log.warning("%s: has no %s, so that gets the default errors, with no tie to the rest", path, lacking)
