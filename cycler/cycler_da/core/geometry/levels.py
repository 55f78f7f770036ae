"""Vertical coordinates: any field's levels, and the built-in model's sigma layers."""

from collections.abc import Sequence
from dataclasses import dataclass

import autograd.numpy as np

from cycler_da.core.arrays import Array, bracket
from cycler_da.core.constants import R_DRY


@dataclass(frozen=True, eq=False)
class Levels:
    """Hybrid levels p = a + b ps in Pa, from the top down.

    Pressure levels have b = 0, and sigma levels a = 0.
    """

    a: Array
    b: Array
    complete: bool = False  # Whether these are all of a model's levels.
    interfaces: Array | None = None  # σ at the layers' interfaces, for the built-in model only.

    def __len__(self) -> int:
        return self.a.size

    def __getitem__(self, levels: Array) -> "Levels":
        return Levels(self.a[levels], self.b[levels])

    @property
    def follow_terrain(self) -> bool:
        return bool(self.b.any())

    @property
    def reach_ground(self) -> bool:
        """Whether the lowest level is low enough to extrapolate from it to the ground."""
        return self.complete or (
            self.nominal_pressure[-1] >= 92000 and (len(self) > 1 or self.follow_terrain)
        )

    @property
    def nominal_pressure(self) -> Array:
        """Each level's pressure in Pa where the surface pressure is 1000 hPa."""
        return self.a + 1e5 * self.b

    def log_ratio(self, datum: Array) -> Array:
        """Return ln p − `datum`, as (level, column or 1).

        `datum` is ln ps for terrain-following levels, and 0 for pressure levels.
        """
        if not self.a.any():
            return np.log(self.b)[:, None]
        if not self.follow_terrain:
            return np.log(self.a)[:, None]
        return np.log(self.b[:, None] + self.a[:, None] * np.exp(-datum))


def interpolate_in_log_pressure(values: Array, pressures: Array, log_pressure: Array) -> Array:
    """Interpolate columns linearly in ln p, and keep the end values beyond the first and last levels.

    `values` is (level, ...) on rising `pressures` in Pa. `log_pressure` and the result are (new level, ...).
    """
    upper, weight = bracket(np.log(pressures), log_pressure)
    above, below = (np.take_along_axis(values, level, 0) for level in (upper, upper + 1))
    return above + np.clip(weight, 0, 1) * (below - above)


class SigmaLevels:
    """Layers of σ = p / ps, with the vertical differences of Simmons and Burridge (1981).

    Layers go from the top down. Layer k lies between `interfaces` k and k + 1, which run from 0 to 1.
    """

    def __init__(self, levels: int | Sequence[float] | Array) -> None:
        """Take the interfaces' σ, or a count of layers, which are then thinnest at the ground and top."""
        if isinstance(levels, int):
            even = np.linspace(0, 1, levels + 1)
            levels = 0.5 * even + 0.5 * even**2 * (3 - 2 * even)
        self.interfaces = np.array(levels, float)
        self.thickness = np.diff(self.interfaces)
        # A layer's depth in ln σ. The top one's is infinite, but always multiplies zero.
        self.depth = np.concatenate([[0.0], np.diff(np.log(self.interfaces[1:]))])
        # How far in ln σ a level lies above its layer's lower interface.
        self.alpha = 1 - self.interfaces[:-1] / self.thickness * self.depth
        self.log_sigma = np.log(self.interfaces[1:]) - self.alpha
        self.sigma = np.exp(self.log_sigma)

    def __len__(self) -> int:
        return self.thickness.size

    @property
    def full_levels(self) -> Levels:
        """The layers' mid-levels, as general `Levels`."""
        return Levels(np.zeros_like(self.sigma), self.sigma, complete=True, interfaces=self.interfaces)

    def hydrostatic_matrix(self) -> Array:
        """Return the matrix from virtual temperatures to geopotentials above the ground."""
        return R_DRY * (np.triu(np.tile(self.depth, (len(self), 1)), 1) + np.diag(self.alpha))
