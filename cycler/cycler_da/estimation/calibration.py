"""From samples of error to the statistics of a B, in three passes: regressions, variances, correlations."""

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
from cycler_da.covariance.estimated.statistics import Layout, Ranges, Statistics, at_latitudes, domain_of
from cycler_da.estimation.spool import ErrorDraw, Spool

log = logging.getLogger(__name__)

FEWEST, ENOUGH = 4, 30  # Degrees of freedom.
_VALUES_PER_ROW = 25  # Bands are pooled until a matrix has this many. A regression then overfits by 4 %.
# Added to correlation matrices' diagonals. The second keeps B from being singular. The first, on a
# regression's predictors, is larger, lest a regression blow up what the second adds.
_RIDGE, _WHITE = 1e-3, 1e-5
_LEAST_DEVIATION, _LEAST_DENSITY = 1e-3, 1e-12  # Of the largest in a field, and in a row.
_RANGES = (3, 4)  # The fewest that are worth having, and the most.
_LATITUDE_STEP, _SMOOTHING = 2.5, (4.0, 30.0)  # Degrees: the least smoothing, and that for one sample.


def calibrate(
    draws: Iterable[ErrorDraw], truncation: int | None, scratch: Path, progress: Callable[[str], None]
) -> Statistics:
    """The samples wait in a hidden folder in `scratch`, since the system's own may be in memory."""
    source = iter(draws)
    first = next(source)
    with tempfile.TemporaryDirectory(prefix=".", dir=scratch) as folder:
        spool = Spool(first, truncation, Path(folder))
        spool.fill(itertools.chain([first], source), progress)
        _check_count(spool, first.origin)
        return _without_constant_fields(_statistics(spool, progress), first.origin)


def _check_count(spool: Spool, origin: str) -> None:
    free = spool.degrees_of_freedom
    words = f"{spool.samples} sample{'s' * (spool.samples != 1)}, which leave {free} once means are taken out"
    if free < FEWEST:
        raise InputError(
            f"{origin}: too few samples: {words}; give at least {FEWEST + 1}, and better {ENOUGH}"
        )
    if free < ENOUGH:
        log.warning(
            "few samples: %s. The statistics are smoothed more, and still noisy; %d would do", words, ENOUGH
        )


def _statistics(spool: Spool, progress: Callable[[str], None]) -> Statistics:
    basis, layout, bands, count = spool.basis, spool.layout, Bands(spool.basis), len(spool.layout.rows)
    scale = _scales(spool, bands)
    ranges = Ranges(basis, scale)
    progress("regressions")
    on_geopotential, on_divergent = _regressions(spool, bands)

    def unbalanced(waves: Array) -> Array:
        if not layout.rotational.size:
            return waves
        rest = waves - bands.mix(on_geopotential, basis.balanced(waves[layout.rotational]))
        return rest - bands.mix(on_divergent, rest[layout.divergent])

    def squares(waves: Array) -> tuple[Array, ...]:
        rest, fields = unbalanced(waves), layout.synthesise(basis, waves, spool.grid.shape)
        by_row = np.array([np.mean(basis.whole(own * rest) ** 2, axis=-1) for own in ranges.windows])
        return by_row, np.mean(fields**2, axis=-1), np.sum(rest**2, axis=1), np.sum(waves**2, axis=1)

    progress("variances")
    by_row, of_fields, left, whole = spool.moments(squares)
    rows = basis.latitudes * spool.grid.is_geographic
    cover = np.broadcast_to(basis.cover, rows.shape)
    latitude, deviation = _by_latitude(by_row, rows, cover, basis.areas[:, 0], spool.degrees_of_freedom)
    own_rows = spool.grid.coordinates[0].mean(axis=1) * spool.grid.is_geographic
    own_cover = np.ones_like(own_rows) if spool.grid.is_periodic else cover[: own_rows.size]
    total = _by_latitude(
        of_fields, own_rows, own_cover, np.cos(np.radians(own_rows)), spool.degrees_of_freedom, latitude
    )[1]
    # Each range keeps its own shape, and has the size of them all. Its share is the spectrum's to say.
    power = by_row @ basis.areas[:, 0]
    deviation *= np.sqrt(np.divide(power.sum(axis=0), power, out=np.ones_like(power), where=power > 0))[
        ..., None
    ]
    names = np.array([row.field for row in layout.rows])
    largest = np.array([deviation[:, names == name].max() for name in names])
    deviation = np.maximum(deviation, _LEAST_DEVIATION * np.where(largest > 0, largest, 1)[:, None])

    progress("spectra and correlations")
    inverse = 1 / at_latitudes(deviation, latitude, rows)
    (products,) = spool.moments(lambda waves: (bands.products(ranges.modulate(unbalanced(waves), inverse)),))
    correlation, variance = np.zeros_like(products), np.einsum("brr->br", products)
    for block in layout.blocks:
        pooled = _pooled(products[:, block[:, None], block], spool.degrees_of_freedom * bands.counts)
        correlation[:, block[:, None], block] = (1 - _WHITE) * pooled + _WHITE * np.eye(block.size)
    # A level that never varies gets the others' shape.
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
        1 - np.divide(left, whole, out=np.ones(count), where=whole > 0),
        spool.samples,
        spool.degrees_of_freedom,
    )


def _scales(spool: Spool, bands: Bands) -> Array:
    """The ranges' middles, an octave or so apart. A narrower one could not hold what varies with latitude."""
    first, last = bands.wavenumber[:4][-1], 0.8 * bands.wavenumber[-1]
    count = min(_RANGES[1], round(np.log2(last / first)) + 1)
    is_global = spool.grid.is_geographic and spool.grid.is_periodic
    return np.geomspace(first, last, count) if is_global and count >= _RANGES[0] else np.array([last])


def _regressions(spool: Spool, bands: Bands) -> tuple[Array, Array]:
    layout, winds = spool.layout, spool.layout.rotational.size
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
    inverse = np.divide(bands.wavenumber[:, None] > 0, size, out=np.zeros_like(size), where=size > 0)

    def regression(wanted: slice, given: int) -> Array:
        normal = correlation[:, :given, :given] + _RIDGE * np.eye(given)
        found = np.linalg.solve(normal, correlation[:, :given, wanted]).mT
        return size[:, wanted, None] * found * inverse[:, None, :given]

    divergent, mass = (
        regression(slice(winds, 2 * winds), winds),
        regression(slice(2 * winds, None), 2 * winds),
    )
    on_geopotential[:, layout.divergent], on_divergent[:, layout.mass] = divergent, mass[..., winds:]
    on_geopotential[:, layout.mass] = mass[..., :winds] + mass[..., winds:] @ divergent
    return on_geopotential, on_divergent


def _pooled(products: Array, counts: Array) -> Array:
    """Each band's correlation matrix, with as many of its neighbours' as it needs."""
    apart = np.subtract.outer(*[np.arange(counts.size)] * 2)
    weights = np.zeros(apart.shape)
    for width in np.geomspace(2 * counts.size, 0.3, 40):
        kernel = counts * np.exp(-0.5 * (apart / width) ** 2)
        is_enough = (kernel.sum(axis=1) >= _VALUES_PER_ROW * products.shape[1]) | ~weights.any(axis=1)
        weights[is_enough] = kernel[is_enough]
    pooled = _as_correlations(np.tensordot(weights, _as_correlations(products), 1))
    return np.where(np.eye(products.shape[1], dtype=bool), 1, pooled)


def _as_correlations(products: Array) -> Array:
    size = np.sqrt(np.einsum("brr->br", products))
    inverse = np.divide(1, size, out=np.zeros_like(size), where=size > 0)
    return products * inverse[:, :, None] * inverse[:, None, :]


def _by_latitude(
    squares: Array, rows: Array, cover: Array, areas: Array, free: int, latitude: Array | None = None
) -> tuple[Array, Array]:
    """Smooth standard deviations from mean squares (field, grid's row), of which a taper has left `cover`."""
    if latitude is None:
        south, north = rows[cover > 0].min(), rows[cover > 0].max()
        latitude = np.linspace(south, north, int(np.ceil((north - south) / _LATITUDE_STEP)) + 1)
    width = max(_SMOOTHING[0], _SMOOTHING[1] / np.sqrt(free))
    weights = np.exp(-0.5 * ((rows[:, None] - latitude) / width) ** 2) * (cover * areas)[:, None]
    return latitude, np.sqrt(squares @ weights / (cover @ weights))


def _without_constant_fields(statistics: Statistics, origin: str) -> Statistics:
    """They are left to the default B."""
    rows, winds = statistics.layout.rows, statistics.layout.rotational
    varying = {row.field for row, own in zip(rows, statistics.deviation, strict=True) if own.any()}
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
