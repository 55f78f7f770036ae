"""Sums of spherical harmonics on any latitude-longitude grid."""

import functools
from typing import NamedTuple

import numpy as np

from cycler_da.core.arrays import Array, Indices
from cycler_da.core.compute.chunks import split
from cycler_da.core.compute.kernels import kernel
from cycler_da.core.compute.precision import Table
from cycler_da.core.geometry.latlon import LatLonGrid
from cycler_da.core.spectral.harmonics import Harmonics, harmonics

_NEAR_POLE = 89.999  # The wind at a pole is its limit along each meridian, which only wave 1 has.
_VALUES_PER_BLOCK = 65_536  # Fields go through the FFT in blocks that stay in a core's cache.


class _Legendre(NamedTuple):
    """A table of (coefficient, circle), in groups 2m and 2m + 1 that are even and odd about the equator."""

    table: Table
    order: Indices  # Each of its rows' place among the coefficients.
    starts: Indices


class HarmonicSum:
    """From coefficients (field, size) to (field, latitude, longitude), times a factor for each latitude.

    The model's `Synthesis` is faster, but takes only its own grid. Mirror latitudes share one `circle`.
    """

    def __init__(self, waves: Harmonics, latitudes: Array, factor: Array, columns: int) -> None:
        circles, circle = np.unique(np.abs(latitudes, dtype=float).round(11), return_inverse=True)
        self._legendre = _legendre(waves, circles.tobytes())
        self._rows, self._shape = (circle, np.sign(latitudes) * factor, factor), (latitudes.size, columns)
        self._orders = min(waves.truncation + 1, columns // 2 + 1)

    def apply(self, coefficients: Array, out: Array | None = None) -> Array:
        out = np.empty((len(coefficients), *self._shape)) if out is None else out
        sums, (table, *groups) = self._sums(len(out)), self._legendre
        _sum_degrees(np.ascontiguousarray(coefficients, complex).view(float), table(), *groups, sums)
        blocks, shape = self._blocks(len(out))
        fourier = np.zeros(shape, complex)
        for block in blocks:
            own = fourier[: block.stop - block.start]
            _unfold(sums, block.start, self._orders, *self._rows, own)
            np.fft.irfft(own, self._shape[1], norm="forward", out=out[block])
        return out

    def adjoint(self, values: Array, out: Array | None = None) -> Array:
        out = np.empty((len(values), len(self._legendre.order)), complex) if out is None else out
        sums = self._sums(len(out))
        blocks, shape = self._blocks(len(out))
        fourier = np.empty(shape, complex)
        for block in blocks:
            own = np.fft.rfft(values[block], out=fourier[: block.stop - block.start])
            _fold(sums, block.start, self._orders, *self._rows, own)
        table, *groups = self._legendre
        _sum_degrees_adjoint(out.view(float), table(), *groups, sums)
        return out

    def _sums(self, fields: int) -> Array:
        """Room for the sums over n, as (group, 2 × field, circle)."""
        table = self._legendre.table()
        return np.empty((len(self._legendre.starts) - 1, 2 * fields, table.shape[1]), table.dtype)

    def _blocks(self, fields: int) -> tuple[list[slice], tuple[int, int, int]]:
        """Split the fields into blocks, and give the shape of the longest block's Fourier coefficients."""
        rows, columns = self._shape
        blocks = split(fields, _VALUES_PER_BLOCK // (rows * columns))
        longest = max((block.stop - block.start for block in blocks), default=0)
        return blocks, (longest, rows, columns // 2 + 1)


def scalar_sum(grid: LatLonGrid, truncation: int, by_latitude: Array | float = 1.0) -> HarmonicSum:
    factor = by_latitude * np.ones(grid.shape[0])
    return HarmonicSum(harmonics(truncation), grid.latitudes, factor, grid.shape[1])


def vector_sum(grid: LatLonGrid, truncation: int, by_latitude: Array | float = 1.0) -> HarmonicSum:
    """Of one component of what `Harmonics.gradient` gives."""
    off_pole = np.clip(grid.latitudes, -_NEAR_POLE, _NEAR_POLE)
    factor = by_latitude / np.cos(np.radians(off_pole))
    return HarmonicSum(harmonics(truncation, 1), off_pole, factor, grid.shape[1])


@functools.lru_cache(maxsize=2)
def _legendre(waves: Harmonics, circles: bytes) -> _Legendre:
    table = waves.legendre(np.sin(np.radians(latitudes := np.frombuffer(circles))))
    if waves.degree > waves.truncation:
        table[np.ix_(waves.m != 1, latitudes > _NEAR_POLE - 1e-9)] = 0
    order, starts = waves.parity_groups()
    return _Legendre(Table(table[order]), order, starts)


@kernel
def _sum_degrees(coefficients: Array, table: Array, order: Indices, starts: Indices, sums: Array) -> None:
    room = np.empty((len(sums), sums.shape[1]), table.dtype)
    for group in range(len(sums)):
        own = order[starts[group] : starts[group + 1]]
        if not len(own):
            sums[group] = 0
            continue
        for field in range(len(coefficients)):
            for row in range(len(own)):
                at = np.uint64(2 * own[row])
                room[row, 2 * field] = coefficients[field, at]
                room[row, 2 * field + 1] = coefficients[field, at + np.uint64(1)]
        np.dot(room[: len(own)].T, table[starts[group] : starts[group + 1]], sums[group])


@kernel
def _sum_degrees_adjoint(
    coefficients: Array, table: Array, order: Indices, starts: Indices, sums: Array
) -> None:
    room = np.empty((len(sums), sums.shape[1]), table.dtype)
    for group in range(len(sums)):
        own = order[starts[group] : starts[group + 1]]
        if not len(own):
            continue
        np.dot(table[starts[group] : starts[group + 1]], sums[group].T, room[: len(own)])
        for field in range(len(coefficients)):
            for row in range(len(own)):
                at = np.uint64(2 * own[row])
                coefficients[field, at] = room[row, 2 * field]
                coefficients[field, at + np.uint64(1)] = room[row, 2 * field + 1]


@kernel
def _unfold(
    sums: Array, first: int, orders: int, circle: Indices, odd: Array, even: Array, fourier: Array
) -> None:
    """Into `fourier`, as (field from `first`, latitude, m). A real FFT counts each m > 0 twice."""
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
