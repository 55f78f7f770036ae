"""Sigma levels, σ = p / ps, with the vertical differences of Simmons and Burridge (1981)."""

from collections.abc import Sequence

import numpy as np

from cycler_da.base.arrays import Array
from cycler_da.base.constants import R_DRY


class SigmaLevels:
    """Layers from the top down. Layer k lies between `interfaces` k and k + 1, which run from 0 to 1."""

    def __init__(self, levels: int | Sequence[float] | Array) -> None:
        """A count gives layers that are thinnest at the ground and at the top."""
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

    def hydrostatic_matrix(self) -> Array:
        """Takes virtual temperatures to each level's geopotential above the ground."""
        return R_DRY * (np.triu(np.tile(self.depth, (len(self), 1)), 1) + np.diag(self.alpha))
