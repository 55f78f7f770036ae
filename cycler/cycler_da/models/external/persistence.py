"""The model `persistence`, which may relax toward a climatology c: x(t) = c + (x(0) − c) exp(−t / τ).

Without a climatology the state does not change at all.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from datetime import datetime, timedelta

import numpy as np

from cycler_da.core.arrays import Array
from cycler_da.core.linear.operator import LinearOperator
from cycler_da.core.state.grid_space import GridSpace
from cycler_da.core.state.space import Trajectory
from cycler_da.io.background import Background, require_same_geometry
from cycler_da.models.external.cycling import GriddedBuilder, GriddedForecast, GriddedInitialCondition
from cycler_da.models.external.options import PersistenceOptions
from cycler_da.models.model import through_window

_DEFAULT_RELAXATION = timedelta(days=5)


@dataclass(frozen=True)
class Persistence:
    """Persistence as a `ForecastModel`. `relaxation` is the e-folding time τ."""

    space: GridSpace
    climatology: Array | None
    relaxation: timedelta

    def forecast(self, state: Array, start: datetime, times: Sequence[datetime]) -> Trajectory:
        if self.climatology is None:
            return Trajectory(tuple(times), (state,) * len(times))
        anomaly = state - self.climatology
        return Trajectory(
            tuple(times), tuple(state + (decay - 1) * anomaly for decay in self._decay(start, times))
        )

    def linearise(self, state: Array, start: datetime, times: Sequence[datetime]) -> LinearOperator:
        decay = self._decay(start, times)
        shape = (len(times) * state.size, state.size)
        return LinearOperator(
            shape, lambda x: np.outer(decay, x).ravel(), lambda y: decay @ y.reshape(len(times), -1)
        )

    def at_truncation(self, truncation: int) -> "Persistence":
        return self

    def _decay(self, start: datetime, times: Sequence[datetime]) -> Array:
        """Return the fraction exp(−t / τ) of the anomaly left at each time; 1 without a climatology."""
        return np.exp([(start - time) / self.relaxation * (self.climatology is not None) for time in times])


class PersistenceBuilder(GriddedBuilder[PersistenceOptions]):
    """Makes each background by persisting the last analysis."""

    def run(
        self, start: GriddedInitialCondition, time: datetime, slots: Sequence[datetime]
    ) -> GriddedForecast:
        analysis = start.read()
        model = Persistence(
            analysis.snapshot.space,
            self._climatology(analysis, time),
            self.options.relaxation or _DEFAULT_RELAXATION,
        )
        trajectory = through_window(model, analysis.snapshot.state, start.time, slots)
        return GriddedForecast(replace(analysis, time=time), trajectory, model)

    def _climatology(self, analysis: Background, time: datetime) -> Array | None:
        """Read the climatology nearest in the year to `time`, and check that it has the analysis's grid."""
        if not self.options.climatology:
            return None
        file = self.open(self.options.climatology)
        snapshot = file.snapshot(file.nearest_in_year(time))
        require_same_geometry(
            snapshot.space.geometry, analysis.snapshot.space.geometry, file.origin, analysis.file.origin
        )
        return snapshot.state
