"""The hybrid covariance, in Lorenc's (2003) controls:

    δx(t) = √βs U v + √βe Σ αₖ ∘ xₖ(t) / √(N − 1)        B = βs U Uᵀ + βe C ∘ P

where xₖ is a member's perturbation, and each αₖ a field whose correlation is the localisation C.
"""

import functools
from collections.abc import Callable, Sequence
from datetime import datetime

import numpy as np

from cycler_da.core.arrays import Array
from cycler_da.core.compute.chunks import map_chunks, split
from cycler_da.core.compute.kernels import kernel
from cycler_da.core.linear.operator import LinearOperator, block_diagonal, identity, side_by_side, stacked
from cycler_da.core.state.localisable import localisable
from cycler_da.core.state.rows import heights
from cycler_da.core.state.space import StateSpace
from cycler_da.covariance.covariance import FactoredCovariance
from cycler_da.covariance.ensemble.localisation import HalfWidths, horizontal_root, vertical_root

_PRODUCTS_PER_CHUNK = 3_000_000


class LocalisedEnsemble:
    """The square root of the localised ensemble covariance βe C ∘ P, where βe is `weight`.

    The balance and the standard deviations are the ensemble's. The correlations are the ensemble's times the
    localisation C. `perturbations` returns the members' at a time, as (member, localisable fields). The
    controls are (member, vertical mode, wave).
    """

    def __init__(
        self,
        space: StateSpace,
        count: int,
        perturbations: Callable[[datetime], Array],
        widths: HalfWidths,
        weight: float,
    ) -> None:
        geometry = space.geometry
        self.space, self._count, self._perturbations = space, count, functools.cache(perturbations)
        self._basis, self._amplitudes = horizontal_root(geometry.grid, widths.horizontal)
        self._vertical = np.sqrt(weight / (count - 1)) * vertical_root(heights(geometry), widths.vertical)
        self.size = count * self._vertical.shape[1] * self._basis.size

    def square_root(self, times: Sequence[datetime]) -> LinearOperator:
        """Return the operator from the controls to the increments at `times`, end to end."""
        geometry, basis, vertical, count = self.space.geometry, self._basis, self._vertical, self._count
        rows, points = geometry.row_count, geometry.grid.size
        members = [self._perturbations(time).reshape(count, rows, points) for time in times]
        rows_per_chunk = _PRODUCTS_PER_CHUNK // (points * (len(times) + vertical.shape[1]))

        def apply(control: Array) -> Array:
            weights = np.ascontiguousarray(basis.scalars(self._amplitudes * control.reshape(-1, basis.size)))
            weights, increments = weights.reshape(count, -1, points), np.zeros((len(times), rows, points))

            def some_rows(part: slice) -> None:
                for member in range(count):
                    weight = vertical[part] @ weights[member]
                    for perturbations, increment in zip(members, increments, strict=True):
                        _add_product(increment[part], weight, perturbations[member, part])

            map_chunks(some_rows, split(rows, rows_per_chunk // count))
            return increments.ravel()

        def adjoint(gradient: Array) -> Array:
            weights = np.empty((count, vertical.shape[1], points))

            def some_members(part: slice) -> None:
                for member in range(count)[part]:
                    weight = np.zeros((rows, points))
                    for perturbations, increment in zip(
                        members, gradient.reshape(-1, rows, points), strict=True
                    ):
                        _add_product(weight, increment, perturbations[member])
                    weights[member] = vertical.T @ weight

            map_chunks(some_members, split(count, rows_per_chunk // rows))
            return (
                self._amplitudes * basis.scalars_adjoint(weights.reshape(-1, *geometry.grid.shape))
            ).ravel()

        on_grid = LinearOperator((len(times) * rows * points, self.size), apply, adjoint)
        return block_diagonal([localisable(self.space).to_state] * len(times)) @ on_grid


@kernel
def _add_product(total: Array, first: Array, second: Array) -> None:
    """Add the elementwise product of two arrays to `total`, without a temporary array."""
    for row in range(total.shape[0]):
        for point in range(total.shape[1]):
            total[row, point] += first[row, point] * second[row, point]


class Hybrid(FactoredCovariance):
    """The sum of a `static` and an `ensemble` covariance at `time`. A part with no weight may be None.

    The static part's controls come first. Its increment is the same at every time, and may be nonlinear.
    """

    def __init__(
        self,
        static: FactoredCovariance | None,
        ensemble: LocalisedEnsemble | None,
        space: StateSpace,
        time: datetime,
    ) -> None:
        self.space, self._static, self._ensemble, self._time = space, static, ensemble, time
        self._static_size = static.square_root.shape[1] if static else 0

        def restriction(truncation: int) -> LinearOperator:
            """Restrict only the static controls, since the members' weight fields are smooth already."""
            kept = [static.restriction(truncation)] if static else []
            return block_diagonal(kept + ([identity(ensemble.size)] if ensemble else []))

        super().__init__(space, self.through([time]), restriction)

    def through(self, times: Sequence[datetime]) -> LinearOperator:
        """Return the square root that gives the increments at all `times`, end to end, as in 4DEnVar."""
        roots, space = [], self.space
        if self._static:
            roots.append(stacked([identity(space.size)] * len(times)) @ self._static.square_root_on(space))
        if self._ensemble:
            transfer = block_diagonal([self._ensemble.space.transfer(space)] * len(times))
            roots.append(transfer @ self._ensemble.square_root(times))
        return side_by_side(roots)

    def about(self, control: Array) -> "Hybrid":
        static = self._static and self._static.about(control[: self._static_size])
        return self if static is self._static else Hybrid(static, self._ensemble, self.space, self._time)

    def increment(self, control: Array, space: StateSpace) -> Array:
        return self.increments(control, space, [self._time])[0]

    def increments(self, control: Array, space: StateSpace, times: Sequence[datetime]) -> list[Array]:
        """Return the increment in `space` at each of `times`, with any nonlinear change of variable."""
        static_control, weights = np.split(control, [self._static_size])
        total = np.zeros((len(times), self.space.size))
        if self._static:
            total += self._static.increment(static_control, self.space)
        if self._ensemble:
            parts = np.split(self._ensemble.square_root(times).apply(weights), len(times))
            total += [self._ensemble.space.transfer(self.space).apply(part) for part in parts]
        return [self.space.transfer(space).apply(increment) for increment in total]
