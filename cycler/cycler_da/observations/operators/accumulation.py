"""The observation operator for tables that hold accumulated precipitation."""

from collections.abc import Mapping, Sequence
from datetime import datetime

import numpy as np
import scipy.sparse

from cycler_da.core.arrays import Array, Indices
from cycler_da.core.linear.operator import LinearOperator, sparse
from cycler_da.core.state.space import StateSpace, Trajectory
from cycler_da.observations.operators.observable import Operator
from cycler_da.observations.operators.observer import Observer
from cycler_da.observations.operators.surroundings import Surroundings
from cycler_da.observations.table import Observations
from cycler_da.observations.window import seconds_after

ACCUMULATED = "precipitation_amount"
_PART, _LONGEST = 3600, 86400  # Seconds.
_LEAST_KNOWN = 0.5  # The fraction of a period that must lie within the trajectory.
_PARTS_OF_ONE_STATE = 3  # How many parts a single state can stand for.


class AccumulatingObserver(Observer):
    """Observes each accumulation as the sum of its parts, which are an hour long or less.

    The trajectory's first state stands for any part of a period that comes before it.
    """

    def __init__(
        self, observations: Observations, space: StateSpace, operators: Mapping[str, Operator]
    ) -> None:
        super().__init__(observations, space, operators)
        periods = observations.column("period")
        is_sum = observations.of_variable(ACCUMULATED) & (periods > 0)
        counts = np.where(is_sum, np.ceil(np.minimum(periods, _LONGEST) / _PART), 1).astype(int)
        self._first = np.cumsum(counts) - counts  # Each observation's first part.
        rows = np.arange(counts.size).repeat(counts)
        period = periods[rows] / counts[rows]
        seconds_before = np.where(is_sum[rows], (np.arange(rows.size) - self._first[rows] + 0.5) * period, 0)
        parts = observations[rows]
        parts = parts.replace(
            time=parts.time - seconds_before.clip(0, 1e9).astype("timedelta64[s]"), period=period
        )
        self._parts = Observer(parts, space, operators)
        self._is_sum, self._counts = is_sum, counts
        self._sum = scipy.sparse.csr_array((np.ones(rows.size), (rows, np.arange(rows.size))))

    def of(self, rows: Indices, table: Observations | None = None) -> Observer:
        table = self.observations[rows] if table is None else table
        return (AccumulatingObserver if len(table) else Observer)(table, self._space, self._operators)

    def equivalents(self, trajectory: Trajectory) -> Array:
        return self._sum @ self._parts.equivalents(trajectory)

    def surroundings(self, trajectory: Trajectory) -> Surroundings:
        parts, times = self._parts.surroundings(trajectory), trajectory.times
        is_spanned = seconds_after(times[0], self._parts.observations.time) >= 0
        if len(times) == 1:
            is_spanned = np.arange(is_spanned.size) - self._first.repeat(self._counts) < _PARTS_OF_ONE_STATE
        is_covered = ~self._is_sum | (self._sum @ is_spanned >= _LEAST_KNOWN * self._counts)
        first = parts.of(self._first)
        return first._replace(equivalents=self._sum @ parts.equivalents, covered=first.covered & is_covered)

    def jacobian(self, trajectory: Trajectory) -> scipy.sparse.csr_array:
        return self._sum @ self._parts.jacobian(trajectory)

    def linearise(
        self, trajectory: Trajectory, space: StateSpace, times: Sequence[datetime]
    ) -> LinearOperator:
        return sparse(self._sum) @ self._parts.linearise(trajectory, space, times)
