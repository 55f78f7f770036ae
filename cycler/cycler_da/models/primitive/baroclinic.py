"""The baroclinic-wave test of Jablonowski and Williamson (2006): balanced jets, and a perturbation on one."""

import numpy as np

from cycler_da.core.arrays import Array
from cycler_da.core.constants import EARTH_RADIUS, EARTH_ROTATION, GRAVITY, R_DRY
from cycler_da.core.geometry.grid import unit_vectors
from cycler_da.core.geometry.latlon import LatLonGrid
from cycler_da.core.geometry.levels import SigmaLevels
from cycler_da.core.geometry.surface import Surface
from cycler_da.core.spectral.transform import transform
from cycler_da.core.state.spectral_space import SpectralSpace

_JET_SPEED, _JET_SIGMA, _TROPOPAUSE_SIGMA = 35.0, 0.252, 0.2


def steady_state(truncation: int, levels: SigmaLevels, bump: float = 0.0) -> tuple[SpectralSpace, Array]:
    """Return a space with the orography that balances the jets, and the jets' state in it.

    `bump` is the amplitude of the wind perturbation, which is 1 m/s in the published test.
    """
    spectral = transform(truncation)
    grid, sigma = spectral.grid, levels.sigma[:, None, None]
    latitude = np.radians(grid.latitudes)[:, None] + np.zeros(grid.shape)
    sine, cosine = np.sin(latitude), np.cos(latitude)
    curvature = 10 / 63 - 2 * sine**6 * (cosine**2 + 1 / 3)
    rotation = (1.6 * cosine**3 * (sine**2 + 2 / 3) - np.pi / 4) * EARTH_RADIUS * EARTH_ROTATION

    angle = (sigma - _JET_SIGMA) * np.pi / 2
    speed = _JET_SPEED * np.cos(angle) ** 1.5
    mean = 288 * sigma ** (R_DRY * 0.005 / GRAVITY) + 4.8e5 * np.maximum(_TROPOPAUSE_SIGMA - sigma, 0) ** 5
    shear = 0.75 * np.pi * _JET_SPEED / R_DRY * sigma * np.sin(angle) * np.sqrt(np.cos(angle))
    u = speed * np.sin(2 * latitude) ** 2 + bump * _bump(grid)
    fields = {
        "eastward_wind": u,
        "northward_wind": np.zeros_like(u),
        "air_temperature": mean + shear * (2 * speed * curvature + rotation),
        "log_surface_pressure": np.full(grid.shape, np.log(1e5)),
        "specific_humidity": np.zeros_like(u),
    }
    ground_speed = _JET_SPEED * np.cos((1 - _JET_SIGMA) * np.pi / 2) ** 1.5
    orography = ground_speed * (ground_speed * curvature + rotation) / GRAVITY
    space = SpectralSpace(levels, Surface(truncation, spectral.to_spectral(orography), np.zeros(grid.shape)))
    return space, space.from_grid(fields)


def _bump(grid: LatLonGrid) -> Array:
    """Return a Gaussian at 40°N 20°E, whose e-folding radius is a tenth of the Earth's radius."""
    cosine = unit_vectors(grid.latitudes[:, None], grid.longitudes) @ unit_vectors(np.array(40), np.array(20))
    return np.exp(-((10 * np.arccos(np.clip(cosine, -1, 1))) ** 2))
