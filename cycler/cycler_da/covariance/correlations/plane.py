"""Horizontal correlations on a regional grid, by patterns that are sums of sines and cosines.

The waves' period is so much longer than the grid that nothing wraps round from one edge to the other, and the
variance is the same at an edge as in the middle. Only the grid's own points are ever computed.

Rows may differ in spacing, as on a latitude-longitude grid, so each row is filtered along x with its own
spacing. The correlation must therefore be separable in x and y. It is a sum of three Gaussians, which
approximates the Matérn correlation of the global B.
"""

from typing import NamedTuple

import numpy as np

from cycler_da.core.arrays import Array
from cycler_da.core.geometry.regional import RegionalGrid
from cycler_da.covariance.correlations.shapes import coriolis
from cycler_da.covariance.correlations.waves import Derivative

# Shares and widths over L, fitted to Matérn's correlation of order 5/2 (to 0.004) and its slopes' (to 0.03).
_GAUSSIANS = ((0.0454, 0.3347), (0.4505, 0.7), (0.5041, 1.2218))
_MARGIN = 5.0  # The gap between one edge and the periodic image of the other, in Gaussian widths.
_HIGHEST = 4.5  # The last wavenumber, times the width.
_NARROWEST_ROW = 0.1  # A floor on a row's spacing near a pole, as a fraction of the widest row's.


class _Product(NamedTuple):
    """A separable map from controls to gridded values: ((y @ controls) * rows) @ x."""

    y: Array
    rows: Array
    x: Array


class Plane:
    """The coordinates and map factors of the points on which patterns are computed.

    `rows` and `columns` index the points in `grid`, and may pick a coarser subset of it.
    """

    def __init__(self, grid: RegionalGrid, rows: Array, columns: Array) -> None:
        along_y, along_x = grid.steps
        row_step, column_step = along_y.mean(axis=1), along_x.mean(axis=1)
        self.y = (np.cumsum(row_step) - row_step / 2)[rows]
        # In units of a row's mean step, which the columns may share unevenly.
        share = along_x.mean(axis=0) / along_x.mean()
        self.x = (np.cumsum(share) - share / 2)[columns]
        self.step = np.maximum(column_step, _NARROWEST_ROW * column_step.max())[rows]
        kept = np.ix_(rows, columns)
        # Slopes are by true distance, so that winds are geostrophic whatever the map's factor.
        self.factors = {
            Derivative.VALUE: np.ones(1),
            Derivative.BALANCED: coriolis(grid.coordinates[0][kept]),
            Derivative.ALONG_X: (share / np.maximum(along_x, _NARROWEST_ROW * column_step.max()))[kept],
            Derivative.ALONG_Y: (row_step[:, None] / along_y)[kept],
        }


class PlaneWaves:
    """Random patterns of unit variance with one length scale, as a linear map from `size` controls each."""

    def __init__(self, plane: Plane, length_km: float) -> None:
        self._factors = plane.factors
        self._terms = [_gaussian(plane, share, 1e3 * width * length_km) for share, width in _GAUSSIANS]
        self._shapes = [
            (value.y.shape[1], value.x.shape[0]) for (value,) in (t[Derivative.VALUE] for t in self._terms)
        ]
        self._bounds = np.cumsum([rows * columns for rows, columns in self._shapes])
        self.size = int(self._bounds[-1])

    def apply(self, derivative: Derivative, controls: Array) -> Array:
        """Map controls (pattern, size) to a derivative of the patterns, as (pattern, y, x)."""
        parts = zip(self._terms, self._shapes, np.split(controls, self._bounds[:-1], axis=1), strict=True)
        half = [
            sum((y @ part.reshape(-1, *shape)) * rows for y, rows, _ in terms[derivative])
            for terms, shape, part in parts
        ]
        return np.concatenate(half, axis=2) @ self._along_x(derivative) * self._factors[derivative]

    def adjoint(self, derivative: Derivative, values: Array) -> Array:
        """Apply the adjoint of `apply`."""
        half = values * self._factors[derivative] @ self._along_x(derivative).T
        parts = np.split(half, np.cumsum([columns for _, columns in self._shapes])[:-1], axis=2)
        controls = [
            np.reshape(sum(y.T @ (part * rows) for y, rows, _ in terms[derivative]), (len(values), -1))
            for terms, part in zip(self._terms, parts, strict=True)
        ]
        return np.concatenate(controls, axis=1)

    def _along_x(self, derivative: Derivative) -> Array:
        return np.concatenate([terms[derivative][0].x for terms in self._terms])


def _gaussian(plane: Plane, share: float, width: float) -> dict[Derivative, list[_Product]]:
    """Return the separable terms of each derivative, for a Gaussian of variance `share` and `width` in m."""
    y, y_slope, wavenumbers, weights = _sinusoids(plane.y, width, width)
    along_y = _amplitudes(wavenumbers * width, weights) * np.sqrt(share)
    widths = width / plane.step
    x, x_slope, wavenumbers, weights = _sinusoids(plane.x, widths.min(), widths.max())
    rows = _amplitudes(wavenumbers * widths[:, None], weights)
    value = _Product(y * along_y, rows, x.T)
    northward = [value._replace(y=y_slope * along_y), value._replace(rows=np.gradient(rows, plane.y, axis=0))]
    return {
        Derivative.VALUE: [value],
        Derivative.BALANCED: [value],
        Derivative.ALONG_X: [value._replace(x=x_slope.T)],
        Derivative.ALONG_Y: northward,
    }


def _sinusoids(positions: Array, narrowest: float, widest: float) -> tuple[Array, Array, Array, Array]:
    """Return cosines and then sines as (position, wave), with their derivatives, wavenumbers and weights."""
    first = 2 * np.pi / (np.ptp(positions) + _MARGIN * widest)
    highest = min(_HIGHEST / narrowest, np.pi / np.diff(positions).mean())
    waves = first * np.arange(int(highest / first) + 2)
    wavenumbers = np.concatenate([waves, waves[1:]])
    phase = np.outer(positions - positions[0], wavenumbers) - np.pi / 2 * (
        np.arange(wavenumbers.size) >= waves.size
    )
    return np.cos(phase), -wavenumbers * np.sin(phase), wavenumbers, np.where(wavenumbers > 0, 2.0, 1.0)


def _amplitudes(scaled: Array, weights: Array) -> Array:
    """Return the waves' amplitudes for a Gaussian correlation with unit variance.

    `scaled` is the wavenumber times the Gaussian's width. A cosine and its sine count once between them.
    """
    variance = np.exp(-0.5 * scaled**2)
    return np.sqrt(weights * variance / variance.sum(axis=-1, keepdims=True))
