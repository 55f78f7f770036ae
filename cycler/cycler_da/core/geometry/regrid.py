"""Regridding between latitude-longitude grids, by cubic splines."""

import functools
from collections.abc import Callable

import numpy as np
import scipy.interpolate

from cycler_da.core.arrays import Array
from cycler_da.core.geometry.latlon import LatLonGrid


def regrid(values: Array, latitudes: Array, longitudes: Array, target: LatLonGrid) -> Array:
    """Interpolate `values` (..., latitude, longitude) to the grid `target`.

    Both source axes must rise, and the longitudes must span less than 360°.
    """
    north = _weights(tuple(latitudes), tuple(target.latitudes), 180 / target.shape[0], periodic=False)
    east = _weights(tuple(longitudes), tuple(target.longitudes), 360 / target.shape[1], periodic=True)
    return north @ values @ east.T


def spline_weights(nodes: Array, period: float | None) -> Callable[[Array], Array]:
    """Return a function from places to the matrix (place, node) of cubic-spline interpolation."""
    basis = np.eye(nodes.size)
    if period:
        closed = np.append(nodes, nodes[0] + period), np.vstack([basis, basis[:1]])
        return scipy.interpolate.CubicSpline(*closed, bc_type="periodic")
    return scipy.interpolate.CubicSpline(nodes, basis, bc_type="natural")


@functools.lru_cache(maxsize=8)
def _weights(nodes: tuple[float, ...], places: tuple[float, ...], spacing: float, periodic: bool) -> Array:
    """Return a cubic spline's matrix (target, source), averaged over cells if the source is much finer."""
    source, target = np.array(nodes), np.array(places)
    spline = spline_weights(source, 360 if periodic else None)
    samples = max(1, int(spacing / np.median(np.diff(source)) + 0.25))
    offsets = ((np.arange(samples) + 0.5) / samples - 0.5) * spacing
    ends = (-np.inf, np.inf) if periodic else (source[0], source[-1])
    return np.mean([spline(np.clip(target + offset, *ends)) for offset in offsets], axis=0)
