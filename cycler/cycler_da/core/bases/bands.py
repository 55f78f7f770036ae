"""Bands of wavenumber, over which spectral statistics are averaged."""

import numpy as np

from cycler_da.core.arrays import Array
from cycler_da.core.bases.basis import Basis

_SINGLE_SHELLS, _WIDENING = 24, 1.05


class Bands:
    """A basis's coefficients in bands: one for each of the first 24 shells, and then ever wider ones."""

    def __init__(self, basis: Basis) -> None:
        beyond = np.log(np.maximum(basis.shell / _SINGLE_SHELLS, 1)) / np.log(_WIDENING)
        band = np.minimum(basis.shell, _SINGLE_SHELLS) + np.ceil(beyond)
        self.waves = [np.flatnonzero(basis.live & (band == number)) for number in np.unique(band)]
        self.counts = np.array([members.size for members in self.waves])
        self.wavenumber = np.array([basis.wavenumber[members].mean() for members in self.waves])

    def mix(self, matrices: Array, coefficients: Array) -> Array:
        """Multiply `coefficients` (row, size) by each band's matrix, from `matrices` (band, new row, row)."""
        mixed = np.zeros((matrices.shape[1], coefficients.shape[1]))
        for matrix, members in zip(matrices, self.waves, strict=True):
            mixed[:, members] = matrix @ coefficients[:, members]
        return mixed

    def products(self, coefficients: Array) -> Array:
        """Return the mean product of every two rows of `coefficients` in each band, as (band, row, row)."""
        parts = (coefficients[:, members] for members in self.waves)
        return np.array([part @ part.T / part.shape[1] for part in parts])
