"""Sums of spherical harmonics on any latitude-longitude grid."""

import functools
from typing import NamedTuple

import numpy as np

from cycler_da.core.arrays import Array, Indices
from cycler_da.core.compute.chunks import split
from cycler_da.core.compute.kernels import kernel
from cycler_da.core.compute.precision import TransformTable
from cycler_da.core.geometry.latlon import LatLonGrid
from cycler_da.core.spectral.harmonics import Harmonics, harmonics

_NEAR_POLE = 89.999  # The wind at a pole is its limit along each meridian, which only wave 1 has.
_VALUES_PER_BLOCK = 65_536  # Fields go through the FFT in blocks that stay in a core's cache.


class _Legendre(NamedTuple):
    """Legendre functions as a table (coefficient, circle), sorted by `Harmonics.parity_groups`."""

    table: TransformTable
    order: Indices  # The coefficient that each row of the table belongs to.
    starts: Indices  # The first row of each group.


class HarmonicSum:
    """The synthesis of coefficients (field, size) on a grid, times a factor for each latitude.

    The model's `Synthesis` is faster, but serves only its Gaussian grid. Two latitudes that mirror each other
    about the equator share one `circle` of the Legendre table.
    """

    def __init__(self, waves: Harmonics, latitudes: Array, factor: Array, columns: int) -> None:
        circles, circle = np.unique(np.abs(latitudes, dtype=float).round(11), return_inverse=True)
        self._legendre = _legendre(waves, circles.tobytes())
        self._rows = circle, np.sign(latitudes) * factor, factor
        self._shape = (latitudes.size, columns)
        self._orders = min(waves.truncation + 1, columns // 2 + 1)

    def apply(self, coefficients: Array, out: Array | None = None) -> Array:
        """Return the values (field, latitude, longitude) of complex `coefficients` (field, size)."""
        out = np.empty((len(coefficients), *self._shape)) if out is None else out
        sums = self._sums(len(out))
        table, *groups = self._legendre
        _sum_degrees(np.ascontiguousarray(coefficients, complex).view(float), table(), *groups, sums)
        blocks, shape = self._blocks(len(out))
        fourier = np.zeros(shape, complex)
        for block in blocks:
            spectra = fourier[: block.stop - block.start]
            _unfold(sums, block.start, self._orders, *self._rows, spectra)
            np.fft.irfft(spectra, self._shape[1], norm="forward", out=out[block])
        return out

    def adjoint(self, values: Array, out: Array | None = None) -> Array:
        """Apply the transpose of `apply`."""
        out = np.empty((len(values), len(self._legendre.order)), complex) if out is None else out
        sums = self._sums(len(out))
        blocks, shape = self._blocks(len(out))
        fourier = np.empty(shape, complex)
        for block in blocks:
            spectra = np.fft.rfft(values[block], out=fourier[: block.stop - block.start])
            _fold(sums, block.start, self._orders, *self._rows, spectra)
        table, *groups = self._legendre
        _sum_degrees_adjoint(out.view(float), table(), *groups, sums)
        return out

    def _sums(self, fields: int) -> Array:
        """Allocate the array for the sums over n, as (group, 2 × field, circle)."""
        table = self._legendre.table()
        return np.empty((len(self._legendre.starts) - 1, 2 * fields, table.shape[1]), table.dtype)

    def _blocks(self, fields: int) -> tuple[list[slice], tuple[int, int, int]]:
        """Split the fields into blocks, and give the shape of the longest block's Fourier coefficients."""
        rows, columns = self._shape
        blocks = split(fields, _VALUES_PER_BLOCK // (rows * columns))
        longest = max((block.stop - block.start for block in blocks), default=0)
        return blocks, (longest, rows, columns // 2 + 1)


def scalar_sum(grid: LatLonGrid, truncation: int, by_latitude: Array | float = 1.0) -> HarmonicSum:
    """Return the synthesis of scalar fields on `grid`, times the factor `by_latitude`."""
    factor = by_latitude * np.ones(grid.shape[0])
    return HarmonicSum(harmonics(truncation), grid.latitudes, factor, grid.shape[1])


def vector_sum(grid: LatLonGrid, truncation: int, by_latitude: Array | float = 1.0) -> HarmonicSum:
    """Return the synthesis on `grid` of one component of `Harmonics.gradient`, divided by cos φ."""
    off_pole = np.clip(grid.latitudes, -_NEAR_POLE, _NEAR_POLE)
    factor = by_latitude / np.cos(np.radians(off_pole))
    return HarmonicSum(harmonics(truncation, 1), off_pole, factor, grid.shape[1])


@functools.lru_cache(maxsize=2)
def _legendre(waves: Harmonics, circles: bytes) -> _Legendre:
    """Tabulate the Legendre functions. `circles` holds latitudes in degrees, as bytes for the cache's key."""
    latitudes = np.frombuffer(circles)
    table = waves.legendre(np.sin(np.radians(latitudes)))
    if waves.degree > waves.truncation:
        table[np.ix_(waves.m != 1, latitudes > _NEAR_POLE - 1e-9)] = 0
    order, starts = waves.parity_groups()
    return _Legendre(TransformTable(table[order]), order, starts)


@kernel
def _sum_degrees(coefficients: Array, table: Array, order: Indices, starts: Indices, sums: Array) -> None:
    """Fill `sums` with the Legendre sums over n, by one matrix product for each group."""
    gathered = np.empty((len(sums), sums.shape[1]), table.dtype)
    for group in range(len(sums)):
        members = order[starts[group] : starts[group + 1]]
        if not len(members):
            sums[group] = 0
            continue
        for field in range(len(coefficients)):
            for row in range(len(members)):
                at = np.uint64(2 * members[row])
                gathered[row, 2 * field] = coefficients[field, at]
                gathered[row, 2 * field + 1] = coefficients[field, at + np.uint64(1)]
        np.dot(gathered[: len(members)].T, table[starts[group] : starts[group + 1]], sums[group])


@kernel
def _sum_degrees_adjoint(
    coefficients: Array, table: Array, order: Indices, starts: Indices, sums: Array
) -> None:
    gathered = np.empty((len(sums), sums.shape[1]), table.dtype)
    for group in range(len(sums)):
        members = order[starts[group] : starts[group + 1]]
        if not len(members):
            continue
        np.dot(table[starts[group] : starts[group + 1]], sums[group].T, gathered[: len(members)])
        for field in range(len(coefficients)):
            for row in range(len(members)):
                at = np.uint64(2 * members[row])
                coefficients[field, at] = gathered[row, 2 * field]
                coefficients[field, at + np.uint64(1)] = gathered[row, 2 * field + 1]


@kernel
def _unfold(
    sums: Array, first: int, orders: int, circle: Indices, odd: Array, even: Array, fourier: Array
) -> None:
    """Combine the even and odd sums into `fourier`, as (field from `first`, latitude, m).

    Each m > 0 is halved, because a real FFT counts it twice.
    """
    for field in range(len(fourier)):
        real, imaginary = 2 * (first + field), 2 * (first + field) + 1
        for m in range(orders):
            share = 0.5 if m else 1.0
            for row in range(len(circle)):
                at, a, b = np.uint64(circle[row]), share * even[row], share * odd[row]
                fourier[field, row, m] = complex(
                    a * sums[2 * m, real, at] + b * sums[2 * m + 1, real, at],
                    a * sums[2 * m, imaginary, at] + b * sums[2 * m + 1, imaginary, at],
                )


@kernel
def _fold(
    sums: Array, first: int, orders: int, circle: Indices, odd: Array, even: Array, fourier: Array
) -> None:
    """Split `fourier` into even and odd sums, for the adjoint."""
    for field in range(len(fourier)):
        real, imaginary = 2 * (first + field), 2 * (first + field) + 1
        for m in range(len(sums) // 2):
            sums[2 * m : 2 * m + 2, real : imaginary + 1] = 0
            for row in range(len(circle) if m < orders else 0):
                at, wave = np.uint64(circle[row]), fourier[field, row, m]
                sums[2 * m, real, at] += even[row] * wave.real
                sums[2 * m, imaginary, at] += even[row] * wave.imag
                sums[2 * m + 1, real, at] += odd[row] * wave.real
                sums[2 * m + 1, imaginary, at] += odd[row] * wave.imag
