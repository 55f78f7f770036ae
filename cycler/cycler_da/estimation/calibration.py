"""Calibrates B from samples of error, in three passes: balance regressions, variances, and correlations."""

import itertools
import logging
import tempfile
from collections.abc import Callable, Iterable
from dataclasses import replace
from pathlib import Path

import numpy as np

from cycler_da.core.arrays import Array
from cycler_da.core.bases.bands import Bands
from cycler_da.core.errors import InputError
from cycler_da.covariance.estimated.statistics import (
    Layout,
    Statistics,
    WaveletBands,
    at_latitudes,
    domain_of,
)
from cycler_da.estimation.spool import ErrorDraw, Spool

log = logging.getLogger(__name__)

FEWEST, ENOUGH = 4, 30  # Degrees of freedom: fewer than the first is an error, and than the second a warning.
_VALUES_PER_ROW = 25  # Bands are pooled until a matrix has this many. A regression then overfits by 4 %.
# Both are added to the diagonals of correlation matrices. _WHITE keeps B from being singular. _RIDGE, on a
# regression's predictors, is larger so that the regression does not amplify the noise that _WHITE adds.
_RIDGE, _WHITE = 1e-3, 1e-5
_LEAST_DEVIATION, _LEAST_DENSITY = 1e-3, 1e-12  # Floors, relative to the largest in a field and in a row.
_RANGES = (3, 4)  # The fewest ranges of scale that are worth having, and the most.
_LATITUDE_STEP = 2.5  # Degrees.
_SMOOTHING = (4.0, 30.0)  # The width in degrees of the smoothing in latitude: the least, and for one sample.


def calibrate(
    draws: Iterable[ErrorDraw], truncation: int | None, scratch: Path, progress: Callable[[str], None]
) -> Statistics:
    """Estimate the statistics of a B from samples of error.

    The samples are kept in a hidden folder in `scratch`, because the system's temporary folder may be in
    memory.
    """
    source = iter(draws)
    first = next(source)
    with tempfile.TemporaryDirectory(prefix=".", dir=scratch) as folder:
        spool = Spool(first, truncation, Path(folder))
        spool.fill(itertools.chain([first], source), progress)
        _check_count(spool, first.origin)
        return _without_constant_fields(_statistics(spool, progress), first.origin)


def _check_count(spool: Spool, origin: str) -> None:
    """Refuse too few samples, and warn of few."""
    free = spool.degrees_of_freedom
    description = (
        f"{spool.samples} sample{'s' * (spool.samples != 1)}, which leave {free} once means are taken out"
    )
    if free < FEWEST:
        raise InputError(
            f"{origin}: too few samples: {description}; give at least {FEWEST + 1}, and better {ENOUGH}"
        )
    if free < ENOUGH:
        log.warning(
            "few samples: %s. The statistics are smoothed more, and still noisy; %d would do",
            description,
            ENOUGH,
        )


def _statistics(spool: Spool, progress: Callable[[str], None]) -> Statistics:
    """Make the three passes over the samples. A row is one field at one level, and a band a set of
    wavenumbers.
    """
    basis, layout = spool.basis, spool.layout
    bands = Bands(basis)
    scale = _scales(spool, bands)
    ranges = WaveletBands(basis, scale)
    progress("regressions")
    on_geopotential, on_divergent = _regressions(spool, bands)

    def unbalanced(waves: Array) -> Array:
        if not layout.rotational.size:
            return waves
        rest = waves - bands.mix(on_geopotential, basis.balanced(waves[layout.rotational]))
        return rest - bands.mix(on_divergent, rest[layout.divergent])

    def squares(waves: Array) -> tuple[Array, ...]:
        rest = unbalanced(waves)
        fields = layout.synthesise(basis, waves, spool.grid.shape)
        by_row = np.array([np.mean(basis.whole(window * rest) ** 2, axis=-1) for window in ranges.windows])
        return by_row, np.mean(fields**2, axis=-1), np.sum(rest**2, axis=1), np.sum(waves**2, axis=1)

    progress("variances")
    by_row, of_fields, unbalanced_variance, total_variance = spool.moments(squares)
    rows = basis.latitudes * spool.grid.is_geographic
    cover = np.broadcast_to(basis.cover, rows.shape)
    latitude, deviation = _by_latitude(by_row, rows, cover, basis.areas[:, 0], spool.degrees_of_freedom)
    grid_latitudes = spool.grid.coordinates[0].mean(axis=1) * spool.grid.is_geographic
    grid_cover = np.ones_like(grid_latitudes) if spool.grid.is_periodic else cover[: grid_latitudes.size]
    total = _by_latitude(
        of_fields,
        grid_latitudes,
        grid_cover,
        np.cos(np.radians(grid_latitudes)),
        spool.degrees_of_freedom,
        latitude,
    )[1]
    # Each range of scale keeps its shape in latitude, but is scaled to the total, because the spectrum
    # already says how the variance is shared among the ranges.
    power = by_row @ basis.areas[:, 0]
    deviation *= np.sqrt(_ratio(power.sum(axis=0), power, 1))[..., None]
    names = np.array([row.field for row in layout.rows])
    largest = np.array([deviation[:, names == name].max() for name in names])
    deviation = np.maximum(deviation, _LEAST_DEVIATION * np.where(largest > 0, largest, 1)[:, None])

    progress("spectra and correlations")
    inverse = 1 / at_latitudes(deviation, latitude, rows)
    (products,) = spool.moments(lambda waves: (bands.products(ranges.modulate(unbalanced(waves), inverse)),))
    correlation = np.zeros_like(products)
    variance = np.einsum("brr->br", products)
    for block in layout.blocks:
        pooled = _pooled(products[:, block[:, None], block], spool.degrees_of_freedom * bands.counts)
        correlation[:, block[:, None], block] = (1 - _WHITE) * pooled + _WHITE * np.eye(block.size)
    # A level that never varies gets the mean spectrum of the other levels.
    variance = np.where(variance.any(axis=0), variance, variance.mean(axis=1, keepdims=True) + _LEAST_DENSITY)
    variance = np.maximum(variance, _LEAST_DENSITY * variance.max(axis=0))
    return Statistics(
        layout,
        domain_of(basis, spool.grid.is_geographic),
        latitude,
        bands.wavenumber,
        scale,
        total,
        deviation,
        basis.extent * variance / (bands.counts @ variance),
        correlation,
        on_geopotential,
        on_divergent,
        1 - _ratio(unbalanced_variance, total_variance, 1),
        spool.samples,
        spool.degrees_of_freedom,
    )


def _scales(spool: Spool, bands: Bands) -> Array:
    """Return the central wavenumbers of the ranges of scale, about an octave apart.

    A narrower range could not represent variation with latitude. A regional or coarse grid gets one range.
    """
    first, last = bands.wavenumber[:4][-1], 0.8 * bands.wavenumber[-1]
    count = min(_RANGES[1], round(np.log2(last / first)) + 1)
    is_global = spool.grid.is_geographic and spool.grid.is_periodic
    return np.geomspace(first, last, count) if is_global and count >= _RANGES[0] else np.array([last])


def _regressions(spool: Spool, bands: Bands) -> tuple[Array, Array]:
    """Regress the divergent wind and the mass fields on the balanced geopotential, and the mass fields on the
    unbalanced divergent wind.

    Both sets of coefficients have the shape (band, row, wind level).
    """
    layout = spool.layout
    winds = layout.rotational.size
    on_geopotential, on_divergent = np.zeros((2, len(bands.waves), len(layout.rows), winds))
    if not winds:
        return on_geopotential, on_divergent

    def joint(waves: Array) -> tuple[Array]:
        parts = spool.basis.balanced(waves[layout.rotational]), waves[layout.divergent], waves[layout.mass]
        return (bands.products(np.concatenate(parts)),)

    (products,) = spool.moments(joint)
    correlation = _pooled(products, spool.degrees_of_freedom * bands.counts)
    size = np.sqrt(np.einsum("brr->br", products))
    # The mean has no wind, and so no balanced part.
    inverse = _ratio(bands.wavenumber[:, None] > 0, size)

    def regression(predictands: slice, predictors: int) -> Array:
        normal = correlation[:, :predictors, :predictors] + _RIDGE * np.eye(predictors)
        coefficients = np.linalg.solve(normal, correlation[:, :predictors, predictands]).mT
        return size[:, predictands, None] * coefficients * inverse[:, None, :predictors]

    divergent = regression(slice(winds, 2 * winds), winds)
    mass = regression(slice(2 * winds, None), 2 * winds)
    on_geopotential[:, layout.divergent], on_divergent[:, layout.mass] = divergent, mass[..., winds:]
    on_geopotential[:, layout.mass] = mass[..., :winds] + mass[..., winds:] @ divergent
    return on_geopotential, on_divergent


def _pooled(products: Array, counts: Array) -> Array:
    """Return each band's correlation matrix, averaged with enough neighbouring bands to be well sampled."""
    apart = np.subtract.outer(*[np.arange(counts.size)] * 2)
    weights = np.zeros(apart.shape)
    for width in np.geomspace(2 * counts.size, 0.3, 40):
        kernel = counts * np.exp(-0.5 * (apart / width) ** 2)
        is_enough = (kernel.sum(axis=1) >= _VALUES_PER_ROW * products.shape[1]) | ~weights.any(axis=1)
        weights[is_enough] = kernel[is_enough]
    pooled = _as_correlations(np.tensordot(weights, _as_correlations(products), 1))
    return np.where(np.eye(products.shape[1], dtype=bool), 1, pooled)


def _as_correlations(products: Array) -> Array:
    """Normalise covariances (band, row, row) to correlations."""
    inverse = _ratio(1, np.sqrt(np.einsum("brr->br", products)))
    return products * inverse[:, :, None] * inverse[:, None, :]


def _ratio(numerator: Array | int, denominator: Array, default: float = 0) -> Array:
    """Divide, with `default` wherever the denominator is not positive."""
    return np.divide(numerator, denominator, out=np.full_like(denominator, default), where=denominator > 0)


def _by_latitude(
    squares: Array, rows: Array, cover: Array, areas: Array, free: int, latitude: Array | None = None
) -> tuple[Array, Array]:
    """Return latitudes, and standard deviations smoothed onto them, from mean squares (..., grid row).

    `rows` are the latitudes of the grid's rows, `cover` is the share of each row that the taper leaves, and
    `free` is the number of degrees of freedom.
    """
    if latitude is None:
        south, north = rows[cover > 0].min(), rows[cover > 0].max()
        latitude = np.linspace(south, north, int(np.ceil((north - south) / _LATITUDE_STEP)) + 1)
    width = max(_SMOOTHING[0], _SMOOTHING[1] / np.sqrt(free))
    weights = np.exp(-0.5 * ((rows[:, None] - latitude) / width) ** 2) * (cover * areas)[:, None]
    return latitude, np.sqrt(squares @ weights / (cover @ weights))


def _without_constant_fields(statistics: Statistics, origin: str) -> Statistics:
    """Remove the fields that never vary in the samples, which are left to the default B."""
    rows, winds = statistics.layout.rows, statistics.layout.rotational
    varying = {
        row.field for row, deviation in zip(rows, statistics.deviation, strict=True) if deviation.any()
    }
    if not varying:
        raise InputError(f"{origin}: the samples are all the same; give some that differ")
    if constant := sorted({row.field for row in rows} - varying):
        log.warning("%s: never varies in the samples, and is left out", ", ".join(constant))
    kept = np.flatnonzero([row.field in varying for row in rows])
    predictors = np.flatnonzero(np.isin(winds, kept))
    return replace(
        statistics,
        layout=Layout([rows[row] for row in kept.tolist()]),
        deviation=statistics.deviation[kept],
        unbalanced=statistics.unbalanced[:, kept],
        spectrum=statistics.spectrum[:, kept],
        correlation=statistics.correlation[:, kept[:, None], kept],
        on_geopotential=statistics.on_geopotential[:, kept[:, None], predictors],
        on_divergent=statistics.on_divergent[:, kept[:, None], predictors],
        explained=statistics.explained[kept],
    )
