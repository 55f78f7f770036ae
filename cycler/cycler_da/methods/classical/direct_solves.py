"""Solves OI's system (H B Hᵀ + R)⁻¹ d: by Cholesky factorisation, or for many observations by iteration."""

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

# The most entries of B's square root U that are ever formed as a matrix.
MAX_EXPLICIT_ENTRIES = 40_000_000
_CHEAP_EXPLICIT_ENTRIES = 4_000_000  # Above this, B's structure functions are used if it has them.
_TOLERANCE = 3e-4  # Conjugate gradients stop once the residual has fallen to this fraction.
_MAX_ITERATIONS = 1000
_SAMPLES = 20
_VALUES_PER_CHUNK = 4_000_000


class LocalCovariances(Protocol):
    """The background-error covariances of a set of observations, with each other and with the grid."""

    def among(self) -> Array:
        """Return H B Hᵀ."""

    def spread(self, points: Indices, weights: Array) -> Array:
        """Return B Hᵀ `weights` at these grid points, as (row, point)."""

    def with_grid(self, points: Indices) -> Array:
        """Return H B at these grid points, as (observation, row, point)."""


class _ExplicitCovariances(NamedTuple):
    """Computes covariances from explicit matrices: U on the grid as (row, point, control), and H U."""

    gridded: Array
    observed_root: Array

    def among(self) -> Array:
        return self.observed_root @ self.observed_root.T

    def spread(self, points: Indices, weights: Array) -> Array:
        return self.gridded[:, points] @ (weights @ self.observed_root)

    def with_grid(self, points: Indices) -> Array:
        return np.moveaxis(self.gridded[:, points] @ self.observed_root.T, -1, 0)


class CovarianceSource(NamedTuple):
    """Gives the covariances of any subset of the observations, and B's variances as (row, point)."""

    covariances: Callable[[Indices], LocalCovariances]
    variances: Callable[[], Array]


def covariance_source(problem: AnalysisProblem) -> CovarianceSource | None:
    """Return B as explicit matrices if it is small, or else as structure functions, or else None."""
    to_grid, geometry = problem.space.to_grid, problem.space.geometry
    table = problem.observer.observations
    root = _root(problem)
    entries = to_grid.shape[0] * root.shape[1]
    if entries > _CHEAP_EXPLICIT_ENTRIES and (structure := problem.structure()):
        jacobian = problem.observer.jacobian(problem.background)
        return CovarianceSource(
            lambda rows: ObservationCovariances(
                structure, jacobian[rows], table.latitude[rows], table.longitude[rows]
            ),
            structure.variances,
        )
    if entries > MAX_EXPLICIT_ENTRIES and geometry.grid.is_geographic:
        return None
    gridded = as_matrix(to_grid @ root).reshape(geometry.row_count, geometry.grid.size, -1)
    observed_root = as_matrix(_observed_root(problem))
    return CovarianceSource(
        lambda rows: _ExplicitCovariances(gridded, observed_root[rows]), lambda: np.sum(gridded**2, axis=-1)
    )


class OISolution(NamedTuple):
    """Holds the solution (H B Hᵀ + R)⁻¹ d for a set of observations.

    `factor` is the lower Cholesky factor of the system after each observation is multiplied by `scale`.
    """

    covariances: LocalCovariances
    scale: Array
    factor: Array
    solution: Array

    def increment(self, points: Indices) -> Array:
        """Return the increment B Hᵀ (H B Hᵀ + R)⁻¹ d at these grid points, as (row, point)."""
        parts = split(points.size, _VALUES_PER_CHUNK // self.scale.size // 8)
        return np.hstack([self.covariances.spread(points[part], self.solution) for part in parts])

    def variance_reduction(self, points: Indices, row_count: int) -> Array:
        """Return the variance reduction diag(B Hᵀ (H B Hᵀ + R)⁻¹ H B), as (row, point)."""
        total, count = np.empty((row_count, points.size)), self.scale.size
        for part in split(points.size, _VALUES_PER_CHUNK // (row_count * count)):
            columns = self.scale[:, None] * self.covariances.with_grid(points[part]).reshape(count, -1)
            whitened = scipy.linalg.solve_triangular(self.factor, columns, lower=True, check_finite=False)
            total[:, part] = np.einsum("ij,ij->j", whitened, whitened).reshape(row_count, -1)
        return total


class OISystem(NamedTuple):
    """Holds OI's linear system. `scale` is W^½ / σo, where W holds the VarQC weights."""

    problem: AnalysisProblem
    scale: Array
    departures: Array

    def direct_increment(self) -> Array:
        """Return the increment from one direct solve, with H B Hᵀ formed by columns from 3D-Var's B."""
        observed_root = _observed_root(self.problem)
        _, solution = self._factorise(as_matrix(observed_root @ observed_root.T), np.arange(self.scale.size))
        return _root(self.problem).apply(observed_root.adjoint(solution))

    def iterative_increment(self) -> Array:
        """Return the increment for any number of observations, by conjugate gradients in control space."""
        whitening = self.problem.whitening((self.scale * self.problem.errors) ** 2)
        observe = whitening @ _coarsely_observed_root(self.problem)
        control = _regularised_solution(observe, whitening.apply(self.departures), _TOLERANCE)
        return _root(self.problem).apply(control)

    def sampled_variances(self) -> Variances:
        """Estimate the error variances by Monte Carlo analyses, for a B that is known only as an operator."""
        problem = self.problem
        random = problem.random("error variance")
        observe = problem.whitening((self.scale * problem.errors) ** 2) @ _coarsely_observed_root(problem)
        to_grid = problem.space.to_grid @ _root(problem)
        background, analysis = np.zeros((2, to_grid.shape[0]))
        for _ in range(_SAMPLES):
            error, noise = (random.standard_normal(size) for size in observe.shape[::-1])
            correction = _regularised_solution(observe, noise - observe.apply(error), 10 * _TOLERANCE)
            background += to_grid.apply(error) ** 2 / _SAMPLES
            analysis += to_grid.apply(error + correction) ** 2 / _SAMPLES
        return Variances(background, np.minimum(background, analysis))

    def solve(self, source: CovarianceSource, rows: Indices) -> OISolution:
        """Factorise and solve the system for the observations at `rows`."""
        covariances = source.covariances(rows)
        return OISolution(covariances, self.scale[rows], *self._factorise(covariances.among(), rows))

    def _factorise(self, hbht: Array, rows: Indices) -> tuple[Array, Array]:
        """Return the Cholesky factor and the solution, given H B Hᵀ of the observations at `rows`."""
        scale, correlations = self.scale[rows], self.problem.correlations
        correlation_matrix = (
            np.eye(rows.size) if correlations is None else correlations[rows][:, rows].toarray()
        )
        factor = scipy.linalg.cholesky(scale[:, None] * hbht * scale + correlation_matrix, lower=True)
        return factor, scale * scipy.linalg.cho_solve((factor, True), scale * self.departures[rows])


def _root(problem: AnalysisProblem) -> LinearOperator:
    """Return U, the square root of B, with its output in the state's space."""
    return problem.covariance.square_root_on(problem.space)


def _observed_root(problem: AnalysisProblem) -> LinearOperator:
    """Return H U, with H at the state's full resolution."""
    return problem.observer.linearise(problem.background, problem.space, [problem.time]) @ _root(problem)


def _coarsely_observed_root(problem: AnalysisProblem) -> LinearOperator:
    """Return H U, with H on B's own grid, as in 3D-Var's inner loop."""
    covariance = problem.covariance
    return (
        problem.observer.linearise(problem.background, covariance.space, [problem.time])
        @ covariance.square_root
    )


def _regularised_solution(observe: LinearOperator, departures: Array, tolerance: float) -> Array:
    """Return the v that minimises |v|² + |G v − d|², by conjugate gradients."""
    size = observe.shape[1]
    hessian = scipy.sparse.linalg.LinearOperator(
        (size, size), lambda v: v + observe.adjoint(observe.apply(v)), dtype=float
    )
    control, unconverged = scipy.sparse.linalg.cg(
        hessian, observe.adjoint(departures), rtol=tolerance, maxiter=_MAX_ITERATIONS
    )
    if unconverged:
        log.warning(
            "oi stopped short of its solution after %d iterations; thin the observations", unconverged
        )
    return control
