"""The one linear-operator type, and the ways to combine it."""

import functools
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
import scipy.sparse

from cycler_da.core.arrays import Array, Indices
from cycler_da.core.compute.chunks import map_chunks
from cycler_da.core.compute.sparse_products import product, transposed_product

_VALUES_WORTH_A_GRAPH = 400_000


@dataclass(frozen=True)
class LinearOperator:
    """A matrix of `shape` (outputs, inputs), known by its action on flat float64 vectors.

    `adjoint` is the transpose in the Euclidean inner product. Neither function changes its argument, but
    either may return it or a view of it.
    """

    shape: tuple[int, int]
    apply: Callable[[Array], Array]
    adjoint: Callable[[Array], Array]

    def __matmul__(self, inner: "LinearOperator") -> "LinearOperator":
        if self.shape[1] != inner.shape[0]:
            raise ValueError(f"cannot compose operators of shapes {self.shape} and {inner.shape}")
        return LinearOperator(
            (self.shape[0], inner.shape[1]),
            lambda x: self.apply(inner.apply(x)),
            lambda y: inner.adjoint(self.adjoint(y)),
        )

    @property
    def T(self) -> "LinearOperator":
        return LinearOperator((self.shape[1], self.shape[0]), self.adjoint, self.apply)


def identity(size: int) -> LinearOperator:
    """Return the identity operator on vectors of `size`."""
    return LinearOperator((size, size), lambda x: x, lambda y: y)


def diagonal(entries: Array) -> LinearOperator:
    """Return the operator that multiplies a vector by `entries`, element by element."""
    return LinearOperator((entries.size, entries.size), lambda x: entries * x, lambda y: entries * y)


def dense(matrix: Array) -> LinearOperator:
    """Wrap a dense matrix as an operator."""
    return LinearOperator(matrix.shape, matrix.dot, matrix.T.dot)


def as_matrix(operator: LinearOperator) -> Array:
    """Form an operator's dense matrix, from its columns or its rows, whichever are fewer."""
    if operator.shape[0] < operator.shape[1]:
        return as_matrix(operator.T).T
    columns, unit = np.empty(operator.shape[::-1]), np.zeros(operator.shape[1])
    for index in range(unit.size):
        unit[index] = 1
        columns[index] = operator.apply(unit)
        unit[index] = 0
    return columns.T


def stacked(blocks: Sequence[LinearOperator]) -> LinearOperator:
    """Return the block column [A; B; …]: each block acts on the whole vector, and the results are joined."""
    if len(blocks) == 1:
        return blocks[0]
    bounds = np.cumsum([block.shape[0] for block in blocks])

    def adjoint(y: Array) -> Array:
        parts = zip(blocks, np.split(y, bounds[:-1]), strict=True)
        return functools.reduce(np.add, (block.adjoint(part) for block, part in parts))

    return LinearOperator(
        (int(bounds[-1]), blocks[0].shape[1]),
        lambda x: np.concatenate([block.apply(x) for block in blocks]),
        adjoint,
    )


def side_by_side(blocks: Sequence[LinearOperator]) -> LinearOperator:
    """Return the block row [A B …]: each block acts on its part of the vector, and the results are added."""
    return stacked([block.T for block in blocks]).T


def scaled(factor: float, operator: LinearOperator) -> LinearOperator:
    """Return `operator` times a number."""
    return LinearOperator(
        operator.shape, lambda x: factor * operator.apply(x), lambda y: operator.adjoint(factor * y)
    )


def selection(indices: Indices, size: int) -> LinearOperator:
    """Return the operator that picks distinct `indices` from a vector of `size`.

    The adjoint puts the entries back among zeros.
    """

    def adjoint(y: Array) -> Array:
        x = np.zeros(size)
        x[indices] = y
        return x

    return LinearOperator((indices.size, size), lambda x: x[indices], adjoint)


def sparse(matrix: scipy.sparse.sparray) -> LinearOperator:
    """Wrap a sparse matrix as an operator, whose products run in parallel chunks if it is large."""
    by_rows = matrix.tocsr()
    return LinearOperator(matrix.shape, product(by_rows), transposed_product(by_rows))


def block_diagonal(blocks: Sequence[LinearOperator]) -> LinearOperator:
    """Return diag(A, B, …): each block acts on its part of the vector, and the results are joined."""
    if len(blocks) == 1:
        return blocks[0]
    shape = (sum(block.shape[0] for block in blocks), sum(block.shape[1] for block in blocks))
    in_parallel = max(shape) >= _VALUES_WORTH_A_GRAPH

    def act(operators: Sequence[LinearOperator]) -> Callable[[Array], Array]:
        bounds = np.cumsum([operator.shape[1] for operator in operators])[:-1]

        def apply(x: Array) -> Array:
            pairs = list(zip(operators, np.split(x, bounds), strict=True))
            if in_parallel:
                return np.concatenate(map_chunks(lambda pair: pair[0].apply(pair[1]), pairs))
            return np.concatenate([operator.apply(part) for operator, part in pairs])

        return apply

    return LinearOperator(shape, act(blocks), act([block.T for block in blocks]))
