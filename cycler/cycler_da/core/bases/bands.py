"""Bands of wavenumber: one for each shell of the long waves, and then ever wider."""

import numpy as np

from cycler_da.core.arrays import Array
from cycler_da.core.bases.basis import Basis

_SINGLE_SHELLS, _WIDENING = 24, 1.05


class Bands:
    def __init__(self, basis: Basis) -> None:
        beyond = np.log(np.maximum(basis.shell / _SINGLE_SHELLS, 1)) / np.log(_WIDENING)
        band = np.minimum(basis.shell, _SINGLE_SHELLS) + np.ceil(beyond)
        self.waves = [np.flatnonzero(basis.live & (band == own)) for own in np.unique(band)]
        self.counts = np.array([own.size for own in self.waves])
        self.wavenumber = np.array([basis.wavenumber[own].mean() for own in self.waves])

    def mix(self, matrices: Array, coefficients: Array) -> Array:
        """Each band's matrix, of (band, row, other row), on its coefficients (other row, size)."""
        mixed = np.zeros((matrices.shape[1], coefficients.shape[1]))
        for matrix, own in zip(matrices, self.waves, strict=True):
            mixed[:, own] = matrix @ coefficients[:, own]
        return mixed

    def products(self, coefficients: Array) -> Array:
        """The mean of each two rows' product in each band, as (band, row, row)."""
        return np.array([(part := coefficients[:, own]) @ part.T / own.size for own in self.waves])
