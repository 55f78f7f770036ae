"""Fourier waves, for a periodic grid, or for a regional grid made periodic by an extension zone.

A regional grid is taken as evenly spaced, at its mean steps.
"""

from collections.abc import Callable

import numpy as np
import scipy.fft

from cycler_da.core.arrays import Array
from cycler_da.core.bases.basis import Basis
from cycler_da.core.geometry.grid import Grid, coriolis_parameter
from cycler_da.core.geometry.regional import RegionalGrid

_TAPERED = 0.25  # The fraction of the grid's width that is tapered at each edge.


class PlanarBasis(Basis):
    """A basis of two-dimensional Fourier waves, or one-dimensional on a ring."""

    def __init__(self, grid: Grid, truncation: int, margin: float | None) -> None:
        """`margin` is the extension zone's width in m. By default it is as wide as the grid."""
        self._shape = self._whole = grid.shape
        self._steps, self._taper = [grid.spacing] * 2, np.ones(grid.shape)
        if isinstance(grid, RegionalGrid):
            self._steps = [float(step.mean()) for step in grid.steps]
            rows, columns = (
                scipy.fft.next_fast_len(count + min(3 * count, int(np.ceil((margin or count * step) / step))))
                for count, step in zip(grid.shape, self._steps, strict=True)
            )
            self._whole, self._taper = (rows, columns), np.outer(*map(_taper, grid.shape))
        rows, columns = self._whole
        y, x = np.meshgrid(
            np.rint(rows * scipy.fft.fftfreq(rows)), np.arange(columns // 2 + 1), indexing="ij"
        )
        along = [
            2 * np.pi * component / count / step
            for component, count, step in zip((y, x), self._whole, self._steps, strict=True)
        ]
        wavenumber = np.hypot(*along)
        number = wavenumber * max(np.multiply(grid.shape, self._steps)) / (2 * np.pi)
        # One of each conjugate pair. The shortest wave along an axis has no slope, and only a ring keeps it.
        is_shortest = (2 * x == columns) | (2 * np.abs(y) == rows)
        kept = ((x > 0) | (y >= 0)) & (number <= truncation + 1e-6) & ~(is_shortest & (rows > 1))
        self._at = np.flatnonzero(kept)
        self._size = wavenumber.size
        has_sine = ((wavenumber > 0) & ~is_shortest)[kept]
        self.live = np.stack([np.ones_like(has_sine), has_sine], axis=-1).ravel()
        self._scale = np.where(has_sine, np.sqrt(2), 1)
        # The inverse real FFT adds the conjugates of the waves with x > 0.
        self._doubled = np.where((x[kept] > 0) & has_sine, 2, 1)
        self.wavenumber = wavenumber[kept].repeat(2)
        longest = max(np.multiply(self._whole, self._steps))
        self.shell = np.rint(self.wavenumber * longest / (2 * np.pi)).astype(int)
        self.number = (number[kept].repeat(2) - 1e-6) * grid.is_periodic
        self._per_wavenumber = np.divide(
            1, self.wavenumber, out=np.zeros(self.size), where=self.wavenumber > 0
        )
        self._north, self._east = (1j * component[kept] * self._per_wavenumber[::2] for component in along)
        self.dimensions = 1 + (rows > 1)
        self.extent = float(np.prod(np.multiply(self._whole, self._steps)[-self.dimensions :]))
        self.areas = np.full((rows, 1), 1 / (rows * columns))
        self.latitudes = self._bridged(grid.coordinates[0].mean(axis=1)[None, :, None])[0, :, 0]
        self.cover = np.pad(np.sum(self._taper**2, axis=1) / columns, (0, rows - grid.shape[0]))

    def whole(self, waves: Array) -> Array:
        half = np.zeros((len(waves), self._size), complex)
        half[:, self._at] = self._complex(waves) * (self._scale / self._doubled)
        return scipy.fft.irfft2(half.reshape(len(waves), self._whole[0], -1), self._whole, norm="forward")

    def whole_adjoint(self, values: Array) -> Array:
        half = scipy.fft.rfft2(values, self._whole).reshape(len(values), -1)
        return self._real(self._scale * half[:, self._at])

    def scalars(self, waves: Array) -> Array:
        return self.whole(waves)[:, : self._shape[0], : self._shape[1]]

    def scalars_adjoint(self, values: Array) -> Array:
        return self.whole_adjoint(values)

    def winds(self, rotational: Array, divergent: Array) -> Array:
        stream, potential = self._complex(rotational), self._complex(divergent)
        parts = self._east * potential - self._north * stream, self._north * potential + self._east * stream
        return np.array([self.scalars(self._real(component)) for component in parts])

    def winds_adjoint(self, vectors: Array) -> tuple[Array, Array]:
        u, v = (self._complex(self.scalars_adjoint(component)) for component in vectors)
        return self._real(self._north * u - self._east * v), self._real(-self._east * u - self._north * v)

    def balanced(self, rotational: Array) -> Array:
        return self.modulate(self._per_wavenumber * rotational, coriolis_parameter(self.latitudes)[None])

    def balanced_adjoint(self, geopotential: Array) -> Array:
        return self._per_wavenumber * self.modulate(geopotential, coriolis_parameter(self.latitudes)[None])

    def analyse(self, values: Array) -> Array:
        return self.whole_adjoint(self.areas[0] * self._taper * values)

    def analyse_winds(self, vectors: Array) -> tuple[Array, Array]:
        return self.winds_adjoint(self.areas[0] * self._taper * vectors)

    def fit(self, values: Array) -> Array:
        return self.whole_adjoint(self.areas[0] * self._bridged(values))

    def spectrum(self, correlation: Callable[[Array], Array]) -> Array:
        y, x = (
            step * count * np.abs(scipy.fft.fftfreq(count))
            for count, step in zip(self._whole, self._steps, strict=True)
        )
        variance = scipy.fft.rfft2(correlation(np.hypot(y[:, None], x)), norm="forward").real
        return self.live * variance.ravel()[self._at].repeat(2)

    def _bridged(self, values: Array) -> Array:
        """Fill the extension zone with a smooth passage from one edge's values to the other's."""
        for axis, (count, whole) in enumerate(zip(self._shape, self._whole, strict=True), 1):
            if values.shape[axis] == count < whole:
                first, last = values.take([0], axis), values.take([-1], axis)
                share = np.sin(np.linspace(0, np.pi / 2, whole - count + 2)[1:-1]) ** 2
                values = np.concatenate(
                    [values, last + (first - last) * np.expand_dims(share, 2 - axis)], axis
                )
        return values


def _taper(count: int) -> Array:
    """Return a window that is 1 in the middle, and falls as sin² to 0 at both ends."""
    across = (np.arange(count) + 0.5) / count
    return np.sin(np.pi / 2 * np.minimum(np.minimum(across, 1 - across) / _TAPERED, 1)) ** 2
