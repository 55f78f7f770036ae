"""(H B Hᵀ + R)⁻¹ d by Cholesky's method, for any selection of a problem's observations."""

import logging
from collections.abc import Callable
from typing import NamedTuple, Protocol

import numpy as np
import scipy.linalg
import scipy.sparse.linalg

from cycler_da.core.arrays import Array, Indices
from cycler_da.core.compute.chunks import split
from cycler_da.core.linear.operator import LinearOperator, as_matrix
from cycler_da.covariance.correlations.functions import ObservationCovariances
from cycler_da.methods.method import AnalysisProblem, Variances

log = logging.getLogger(__name__)

# Entries of a square root of B: the most that are written out, and the most if it has structure functions.
MOST_WRITTEN_OUT, _CHEAPLY_WRITTEN_OUT = 40_000_000, 4_000_000
_TOLERANCE, _MOST_ITERATIONS = 3e-4, 1000  # The first is the fall in the residual.
_SAMPLES = 20
_VALUES_PER_CHUNK = 4_000_000


class Covariances(Protocol):
    """Those of some observations: with each other, and with the gridded values at some points."""

    def among(self) -> Array: ...

    def spread(self, points: Indices, weights: Array) -> Array: ...

    def with_grid(self, points: Indices) -> Array: ...


class _WrittenOut(NamedTuple):
    """From the rows of U on the grid, as (row, point, control), and those of H U."""

    gridded: Array
    seen: Array

    def among(self) -> Array:
        return self.seen @ self.seen.T

    def spread(self, points: Indices, weights: Array) -> Array:
        return self.gridded[:, points] @ (weights @ self.seen)

    def with_grid(self, points: Indices) -> Array:
        return np.moveaxis(self.gridded[:, points] @ self.seen.T, -1, 0)


class Source(NamedTuple):
    """The covariances of any of the observations, and the background's variances as (row, point)."""

    covariances: Callable[[Indices], Covariances]
    variances: Callable[[], Array]


def source_of(problem: AnalysisProblem) -> Source | None:
    """B written out if it is small, and else its structure functions. None if it has none."""
    to_grid, table, geometry = problem.space.to_grid, problem.observer.observations, problem.space.geometry
    root = _root(problem)
    if to_grid.shape[0] * root.shape[1] > _CHEAPLY_WRITTEN_OUT and (structure := problem.structure()):
        slopes = problem.observer.jacobian(problem.background)
        return Source(
            lambda rows: ObservationCovariances(
                structure, slopes[rows], table.latitude[rows], table.longitude[rows]
            ),
            structure.variances,
        )
    if to_grid.shape[0] * root.shape[1] > MOST_WRITTEN_OUT and geometry.grid.is_geographic:
        return None
    gridded = as_matrix(to_grid @ root).reshape(geometry.row_count, geometry.grid.size, -1)
    seen = as_matrix(_observed_root(problem))
    return Source(lambda rows: _WrittenOut(gridded, seen[rows]), lambda: np.sum(gridded**2, axis=-1))


class Solved(NamedTuple):
    """`factor` is Cholesky's, of the system with each value scaled by `scale`."""

    covariances: Covariances
    scale: Array
    factor: Array
    solution: Array

    def increment(self, points: Indices) -> Array:
        parts = split(points.size, _VALUES_PER_CHUNK // self.scale.size // 8)
        return np.hstack([self.covariances.spread(points[part], self.solution) for part in parts])

    def explained(self, points: Indices, row_count: int) -> Array:
        """diag(B Hᵀ (H B Hᵀ + R)⁻¹ H B), as (row, point)."""
        total, count = np.empty((row_count, points.size)), self.scale.size
        for part in split(points.size, _VALUES_PER_CHUNK // (row_count * count)):
            columns = self.scale[:, None] * self.covariances.with_grid(points[part]).reshape(count, -1)
            whitened = scipy.linalg.solve_triangular(self.factor, columns, lower=True, check_finite=False)
            total[:, part] = np.einsum("ij,ij->j", whitened, whitened).reshape(row_count, -1)
        return total


class Solves(NamedTuple):
    """`scale` is W^½ / σo."""

    problem: AnalysisProblem
    scale: Array
    departures: Array

    def with_all_values(self) -> Array:
        """The increment by 3D-Var's own B, whose H B Hᵀ is found a column at a time."""
        seen = _observed_root(self.problem)
        _, solution = self._factorise(as_matrix(seen @ seen.T), np.arange(self.scale.size))
        return _root(self.problem).apply(seen.adjoint(solution))

    def iterated(self) -> Array:
        """The increment from any number of observations, by conjugate gradients on the controls."""
        whitening = self.problem.whitening((self.scale * self.problem.errors) ** 2)
        observe = whitening @ _coarsely_observed_root(self.problem)
        control = _regularised_solution(observe, whitening.apply(self.departures), _TOLERANCE)
        return _root(self.problem).apply(control)

    def sampled_variances(self) -> Variances:
        """From analyses of random errors, for a B that is known only as an operator."""
        problem, random = self.problem, self.problem.random("error variance")
        observe = problem.whitening((self.scale * problem.errors) ** 2) @ _coarsely_observed_root(problem)
        to_grid = problem.space.to_grid @ _root(problem)
        before, after = np.zeros((2, to_grid.shape[0]))
        for _ in range(_SAMPLES):
            error, noise = (random.standard_normal(size) for size in observe.shape[::-1])
            correction = _regularised_solution(observe, noise - observe.apply(error), 10 * _TOLERANCE)
            before += to_grid.apply(error) ** 2 / _SAMPLES
            after += to_grid.apply(error + correction) ** 2 / _SAMPLES
        return Variances(before, np.minimum(before, after))

    def solve(self, source: Source, rows: Indices) -> Solved:
        covariances = source.covariances(rows)
        return Solved(covariances, self.scale[rows], *self._factorise(covariances.among(), rows))

    def _factorise(self, among: Array, rows: Indices) -> tuple[Array, Array]:
        scale, correlations = self.scale[rows], self.problem.correlations
        own = np.eye(rows.size) if correlations is None else correlations[rows][:, rows].toarray()
        factor = scipy.linalg.cholesky(scale[:, None] * among * scale + own, lower=True)
        return factor, scale * scipy.linalg.cho_solve((factor, True), scale * self.departures[rows])


def _root(problem: AnalysisProblem) -> LinearOperator:
    return problem.covariance.square_root_on(problem.space)


def _observed_root(problem: AnalysisProblem) -> LinearOperator:
    return problem.observer.linearise(problem.background, problem.space, [problem.time]) @ _root(problem)


def _coarsely_observed_root(problem: AnalysisProblem) -> LinearOperator:
    """H U on B's own grid, as 3D-Var's inner loop has it."""
    covariance = problem.covariance
    return (
        problem.observer.linearise(problem.background, covariance.space, [problem.time])
        @ covariance.square_root
    )


def _regularised_solution(observe: LinearOperator, departures: Array, tolerance: float) -> Array:
    """The v that minimises |v|² + |G v − d|²."""
    size = observe.shape[1]
    hessian = scipy.sparse.linalg.LinearOperator(
        (size, size), lambda v: v + observe.adjoint(observe.apply(v)), dtype=float
    )
    control, unconverged = scipy.sparse.linalg.cg(
        hessian, observe.adjoint(departures), rtol=tolerance, maxiter=_MOST_ITERATIONS
    )
    if unconverged:
        log.warning(
            "oi stopped short of its solution after %d iterations; thin the observations", unconverged
        )
    return control
