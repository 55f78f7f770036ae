"""A block: one independent part of a gridded state's background error, and its effect on observations."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import scipy.sparse

from cycler_da.core.arrays import Array, Indices
from cycler_da.core.compute.kernels import kernel
from cycler_da.core.geometry.grid import Grid
from cycler_da.covariance.correlations.shapes import coriolis
from cycler_da.covariance.correlations.waves import COMPONENT, Derivative


class Term(NamedTuple):
    """A block's contribution to one field: `factor` × (`matrix` @ a derivative of the block's patterns).

    `matrix` is (level, mode), and holds the standard deviations and the vertical correlations. `factor` is
    (level or 1, point), and holds any dependence on the background.
    """

    field: str
    derivative: Derivative
    matrix: Array
    factor: Array | None = None


@dataclass(frozen=True)
class Block:
    """One independent part of the error: a random horizontal pattern for each vertical mode.

    The `terms` add the patterns to the fields, which are therefore correlated. `length` is the horizontal
    length scale, as a multiple of the stream function's until `scaled` sets it in km. A block that
    `drives_wind` is rescaled with its length, so that the wind's error stays the same.
    """

    name: str
    length: float
    terms: tuple[Term, ...]
    drives_wind: bool = False

    @property
    def modes(self) -> int:
        return self.terms[0].matrix.shape[1]

    def scaled(self, size: float, length_km: float, points: Indices | slice = slice(None)) -> "Block":
        """Return the block times `size`, with its length in km, on a subset of the grid's points."""
        terms = tuple(
            term._replace(
                matrix=size * term.matrix, factor=None if term.factor is None else term.factor[:, points]
            )
            for term in self.terms
        )
        return Block(self.name, length_km, terms)

    def loadings(
        self, jacobians: Mapping[str, scipy.sparse.coo_array], nearest: Indices, latitude: Array
    ) -> Array:
        """Return the derivatives of observations with respect to ψ, ∂ψ/∂x and ∂ψ/∂y at their own places.

        `jacobians` holds H for each field, as (observation, level). `nearest` is each observation's nearest
        grid point. The result is (3, observation, mode).
        """
        loadings = {derivative: np.zeros((nearest.size, self.modes)) for derivative in Derivative}
        for name, derivative, matrix, factor in self.terms:
            jacobian = jacobians[name].copy()
            if factor is not None:
                jacobian.data = jacobian.data * factor[jacobian.col, nearest[jacobian.row]]
            loadings[derivative] += jacobian @ matrix
        value = loadings[Derivative.VALUE] + coriolis(latitude)[:, None] * loadings[Derivative.BALANCED]
        return np.array([value, loadings[Derivative.ALONG_X], loadings[Derivative.ALONG_Y]])

    def variances(
        self, jacobian: scipy.sparse.csr_array, rows: Mapping[str, slice], nearest: Indices, latitude: Array
    ) -> Array:
        """Return the squares of `loadings` summed over the modes, as (3, observation), without forming them.

        `jacobian` is H as (observation, row of the state), and `rows` says which rows each field has.
        """
        variances = np.zeros((3, nearest.size))
        observation = np.arange(nearest.size).repeat(np.diff(jacobian.indptr))
        for component, total in enumerate(variances):
            terms = [term for term in self.terms if COMPONENT[term.derivative] == component]
            if not terms:
                continue
            modes_by_row, weights = np.zeros((jacobian.shape[1], self.modes)), np.zeros(jacobian.nnz)
            for name, derivative, matrix, factor in terms:  # Each field has at most one such term.
                entries = np.flatnonzero(
                    (jacobian.indices >= rows[name].start) & (jacobian.indices < rows[name].stop)
                )
                modes_by_row[rows[name]], weights[entries] = matrix, jacobian.data[entries]
                if factor is not None:
                    weights[entries] *= factor[
                        jacobian.indices[entries] - rows[name].start, nearest[observation[entries]]
                    ]
                if derivative is Derivative.BALANCED:
                    weights[entries] *= coriolis(latitude[observation[entries]])
            _squared_products(weights, jacobian.indices, jacobian.indptr, modes_by_row, total)
        return variances


def nearest_points(grid: Grid, latitude: Array, longitude: Array) -> Indices:
    """Return the index of the grid point that has the most weight in interpolation to each place."""
    points, weights, _ = grid.stencil(latitude, longitude)
    return points[np.arange(len(points)), weights.argmax(axis=1)]


@kernel
def _squared_products(data: Array, columns: Indices, starts: Indices, matrix: Array, out: Array) -> None:
    """Add to `out` the squared norm of each row of (a CSR matrix @ `matrix`)."""
    product = np.zeros(matrix.shape[1])
    for row in range(len(out)):
        is_nonzero = False
        for entry in range(starts[row], starts[row + 1]):
            if data[entry]:
                is_nonzero, weight, column = True, data[entry], columns[entry]
                for mode in range(len(product)):
                    product[mode] += weight * matrix[column, mode]
        for mode in range(len(product) if is_nonzero else 0):
            out[row] += product[mode] ** 2
            product[mode] = 0
