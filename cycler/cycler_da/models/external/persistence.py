"""`persistence`: x(t) = c + (x(0) − c) exp(−t / τ), where with no climatology c nothing changes at all."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from datetime import datetime, timedelta

import numpy as np

from cycler_da.core.arrays import Array
from cycler_da.core.linear.operator import LinearOperator
from cycler_da.core.state.grid_space import GridSpace
from cycler_da.core.state.space import Trajectory
from cycler_da.io.background import Background, require_alike
from cycler_da.models.external.cycling import GriddedBuilder, GriddedForecast, GriddedInitialCondition
from cycler_da.models.external.options import PersistenceOptions
from cycler_da.models.model import through_window

_USUAL_RELAXATION = timedelta(days=5)


@dataclass(frozen=True)
class Persistence:
    space: GridSpace
    climatology: Array | None
    relaxation: timedelta

    def forecast(self, state: Array, start: datetime, times: Sequence[datetime]) -> Trajectory:
        if self.climatology is None:
            return Trajectory(tuple(times), (state,) * len(times))
        anomaly = state - self.climatology
        return Trajectory(
            tuple(times), tuple(state + (kept - 1) * anomaly for kept in self._kept(start, times))
        )

    def linearise(self, state: Array, start: datetime, times: Sequence[datetime]) -> LinearOperator:
        kept = self._kept(start, times)
        shape = (len(times) * state.size, state.size)
        return LinearOperator(
            shape, lambda x: np.outer(kept, x).ravel(), lambda y: kept @ y.reshape(len(times), -1)
        )

    def at_truncation(self, truncation: int) -> "Persistence":
        return self

    def _kept(self, start: datetime, times: Sequence[datetime]) -> Array:
        return np.exp([(start - time) / self.relaxation * (self.climatology is not None) for time in times])


class PersistenceBuilder(GriddedBuilder[PersistenceOptions]):
    def run(
        self, start: GriddedInitialCondition, time: datetime, slots: Sequence[datetime]
    ) -> GriddedForecast:
        last = start.read()
        model = Persistence(
            last.snapshot.space, self._climatology(last, time), self.options.relaxation or _USUAL_RELAXATION
        )
        trajectory = through_window(model, last.snapshot.state, start.time, slots)
        return GriddedForecast(replace(last, time=time), trajectory, model)

    def _climatology(self, last: Background, time: datetime) -> Array | None:
        if not self.options.climatology:
            return None
        file = self.open(self.options.climatology)
        snapshot = file.snapshot(file.nearest_in_year(time))
        require_alike(snapshot.space.geometry, last.snapshot.space.geometry, file.origin, last.file.origin)
        return snapshot.state
