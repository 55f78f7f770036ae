"""From a file's global latitude-longitude grid to a model's."""

import numpy as np
import scipy.interpolate

from cycler_da.base.arrays import Array
from cycler_da.grids.latlon import LatLonGrid


def regrid(values: Array, latitudes: Array, longitudes: Array, target: LatLonGrid) -> Array:
    """(..., latitude, longitude) on rising axes, the longitudes within one turn, to `target`."""
    north = _weights(latitudes, target.latitudes, 180 / target.shape[0], periodic=False)
    east = _weights(longitudes, target.longitudes, 360 / target.shape[1], periodic=True)
    return north @ values @ east.T


def _weights(source: Array, target: Array, spacing: float, periodic: bool) -> Array:
    """The matrix (target, source) of a cubic spline, averaged over each cell if the source is much finer."""
    basis = np.eye(source.size)
    if periodic:
        closed = np.append(source, source[0] + 360), np.vstack([basis, basis[:1]])
        spline = scipy.interpolate.CubicSpline(*closed, bc_type="periodic")
    else:
        spline = scipy.interpolate.CubicSpline(source, basis, bc_type="natural")
    samples = max(1, int(spacing / np.median(np.diff(source)) + 0.25))
    offsets = ((np.arange(samples) + 0.5) / samples - 0.5) * spacing
    ends = (-np.inf, np.inf) if periodic else (source[0], source[-1])
    return np.mean([spline(np.clip(target + offset, *ends)) for offset in offsets], axis=0)
