"""Spectral bases on a grid, in which homogeneous covariances are diagonal."""

from cycler_da.core.bases.basis import Basis
from cycler_da.core.bases.planar import PlanarBasis
from cycler_da.core.bases.spherical import SphericalBasis
from cycler_da.core.geometry.grid import Grid
from cycler_da.core.geometry.latlon import LatLonGrid


def basis_for(grid: Grid, truncation: int, margin: float | None = None) -> Basis:
    """Return the spectral basis for a grid, with at most `truncation` waves across the domain.

    `margin` is the width in m of the extension zone that makes a regional grid periodic.
    """
    if isinstance(grid, LatLonGrid):
        return SphericalBasis(grid, truncation)
    return PlanarBasis(grid, truncation, margin)
