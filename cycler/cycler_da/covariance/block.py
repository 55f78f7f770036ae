"""One independent part of a gridded state's error, and what observations feel of it."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import scipy.sparse

from cycler_da.core.arrays import Array, Indices
from cycler_da.core.compute.kernels import kernel
from cycler_da.core.constants import EARTH_ROTATION
from cycler_da.covariance.correlations.waves import Derivative

_DERIVATIVE = {Derivative.VALUE: 0, Derivative.BALANCED: 0, Derivative.ALONG_X: 1, Derivative.ALONG_Y: 2}


class Term(NamedTuple):
    """Adds `factor` (level or 1, point) × `matrix` (level, mode) @ the patterns' `channel` to a field."""

    field: str
    channel: Derivative
    matrix: Array
    factor: Array | None = None


@dataclass(frozen=True)
class Block:
    """`length` is over the stream function's. One that `drives_wind` keeps its wind's size at any length."""

    name: str
    length: float
    terms: tuple[Term, ...]
    drives_wind: bool = False

    @property
    def modes(self) -> int:
        return self.terms[0].matrix.shape[1]

    def scaled(self, size: float, length_km: float, points: Indices | slice = slice(None)) -> "Block":
        """Times `size`, with its length in km, and at some of the grid's points."""
        terms = tuple(
            term._replace(
                matrix=size * term.matrix, factor=None if term.factor is None else term.factor[:, points]
            )
            for term in self.terms
        )
        return Block(self.name, length_km, terms)

    def loadings(
        self, slopes: Mapping[str, scipy.sparse.coo_array], nearest: Indices, latitude: Array
    ) -> Array:
        """How some observations depend on the patterns' value and two slopes at their own places.

        `slopes` are by field, as (observation, level). The result is (3, observation, mode).
        """
        found = {channel: np.zeros((nearest.size, self.modes)) for channel in Derivative}
        for name, channel, matrix, factor in self.terms:
            own = slopes[name].copy()
            if factor is not None:
                own.data = own.data * factor[own.col, nearest[own.row]]
            found[channel] += own @ matrix
        value = found[Derivative.VALUE] + _coriolis(latitude)[:, None] * found[Derivative.BALANCED]
        return np.array([value, found[Derivative.ALONG_X], found[Derivative.ALONG_Y]])

    def variances(
        self, slopes: scipy.sparse.csr_array, rows: Mapping[str, slice], nearest: Indices, latitude: Array
    ) -> Array:
        """The loadings' squares, summed over the modes. `slopes` are (observation, row of the state)."""
        found = np.zeros((3, nearest.size))
        observation = np.arange(nearest.size).repeat(np.diff(slopes.indptr))
        for derivative, total in enumerate(found):
            terms = [term for term in self.terms if _DERIVATIVE[term.channel] == derivative]
            if not terms:
                continue
            whole, weights = np.zeros((slopes.shape[1], self.modes)), np.zeros(slopes.nnz)
            for name, channel, matrix, factor in terms:  # A field has one at most.
                own = np.flatnonzero(
                    (slopes.indices >= rows[name].start) & (slopes.indices < rows[name].stop)
                )
                whole[rows[name]], weights[own] = matrix, slopes.data[own]
                if factor is not None:
                    weights[own] *= factor[slopes.indices[own] - rows[name].start, nearest[observation[own]]]
                if channel is Derivative.BALANCED:
                    weights[own] *= _coriolis(latitude[observation[own]])
            _squared_products(weights, slopes.indices, slopes.indptr, whole, total)
        return found


def _coriolis(latitude: Array) -> Array:
    return 2 * EARTH_ROTATION * np.sin(np.radians(latitude))


@kernel
def _squared_products(data: Array, columns: Indices, starts: Indices, matrix: Array, out: Array) -> None:
    """The squared length of each row of a sparse matrix @ `matrix`."""
    product = np.zeros(matrix.shape[1])
    for row in range(len(out)):
        is_felt = False
        for entry in range(starts[row], starts[row + 1]):
            if data[entry]:
                is_felt, weight, column = True, data[entry], columns[entry]
                for mode in range(len(product)):
                    product[mode] += weight * matrix[column, mode]
        for mode in range(len(product) if is_felt else 0):
            out[row] += product[mode] ** 2
            product[mode] = 0
