"""H for tables with accumulations, each of which is the sum of its parts of an hour or less."""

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
_LEAST_KNOWN = 0.5  # The share of a period that must lie within the trajectory.
_PARTS_OF_ONE_STATE = 3  # How many a lone state can stand for.


class AccumulatingObserver(Observer):
    """The trajectory's first state stands for any part of a period before it."""

    def __init__(
        self, observations: Observations, space: StateSpace, operators: Mapping[str, Operator]
    ) -> None:
        super().__init__(observations, space, operators)
        given = observations.column("period")
        is_sum = observations.of_variable(ACCUMULATED) & (given > 0)
        counts = np.where(is_sum, np.ceil(np.minimum(given, _LONGEST) / _PART), 1).astype(int)
        self._first, rows = np.cumsum(counts) - counts, np.arange(counts.size).repeat(counts)
        period = given[rows] / counts[rows]
        before = np.where(is_sum[rows], (np.arange(rows.size) - self._first[rows] + 0.5) * period, 0)
        parts = observations[rows]
        parts = parts.replace(time=parts.time - before.clip(0, 1e9).astype("timedelta64[s]"), period=period)
        self._parts, self._is_sum, self._counts = Observer(parts, space, operators), is_sum, counts
        self._sum = scipy.sparse.csr_array((np.ones(rows.size), (rows, np.arange(rows.size))))

    def of(self, rows: Indices, table: Observations | None = None) -> Observer:
        table = self.observations[rows] if table is None else table
        return (AccumulatingObserver if len(table) else Observer)(table, self._space, self._operators)

    def equivalents(self, trajectory: Trajectory) -> Array:
        return self._sum @ self._parts.equivalents(trajectory)

    def surroundings(self, trajectory: Trajectory) -> Surroundings:
        parts, times = self._parts.surroundings(trajectory), trajectory.times
        is_known = seconds_after(times[0], self._parts.observations.time) >= 0
        if len(times) == 1:
            is_known = np.arange(is_known.size) - self._first.repeat(self._counts) < _PARTS_OF_ONE_STATE
        is_covered = ~self._is_sum | (self._sum @ is_known >= _LEAST_KNOWN * self._counts)
        own = parts.of(self._first)
        return own._replace(equivalents=self._sum @ parts.equivalents, covered=own.covered & is_covered)

    def slopes(self, trajectory: Trajectory) -> scipy.sparse.csr_array:
        return self._sum @ self._parts.slopes(trajectory)

    def linearise(
        self, trajectory: Trajectory, space: StateSpace, times: Sequence[datetime]
    ) -> LinearOperator:
        return sparse(self._sum) @ self._parts.linearise(trajectory, space, times)
