"""Waves on a grid, in which homogeneous statistics are diagonal."""

from cycler_da.core.bases.basis import Basis
from cycler_da.core.bases.planar import PlanarBasis
from cycler_da.core.bases.spherical import SphericalBasis
from cycler_da.core.geometry.grid import Grid
from cycler_da.core.geometry.latlon import LatLonGrid


def basis_for(grid: Grid, truncation: int, margin: float | None = None) -> Basis:
    """With at most `truncation` waves round the domain. `margin`, in m, is the gap beyond a regional one."""
    if isinstance(grid, LatLonGrid):
        return SphericalBasis(grid, truncation)
    return PlanarBasis(grid, truncation, margin)
