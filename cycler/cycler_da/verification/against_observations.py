"""Scores against used and passive observations. Each value counts once, wherever it is."""

from collections.abc import Iterator
from datetime import datetime, timedelta

import numpy as np

from cycler_da.assimilation.results import Feedback
from cycler_da.config.verification import VerificationOptions
from cycler_da.core.arrays import Array, Indices
from cycler_da.core.geometry.grid import Grid
from cycler_da.core.state.space import Trajectory
from cycler_da.observations.operators.points import observer_for
from cycler_da.observations.table import Observations, rows_by_name
from cycler_da.verification.against_fields import State
from cycler_da.verification.departures import layers
from cycler_da.verification.ensemble import Reliability
from cycler_da.verification.scores import Score, figures, regions

_FEWEST_FOR_ANOMALY = 20


class VerifyingObservations:
    def __init__(
        self, feedback: Feedback, options: VerificationOptions, climate: State | None, grid: Grid
    ) -> None:
        self._accepted = feedback.flags.accepted
        self.table = table = feedback.observations[self._accepted]
        self._bias = feedback.analysis_bias[self._accepted]
        self._groups = list(_groups(table, feedback.flags.names()[self._accepted]))
        self._regions = regions(table.latitude, table.longitude, options.regions, grid.is_geographic)
        self._climate = self.equivalents(climate) if climate else np.full(len(table), np.nan)
        for *_, pressure, rows in () if climate else self._groups:
            alike = rows if pressure else rows[table.at_surface[rows]]
            if alike.size >= _FEWEST_FOR_ANOMALY:
                self._climate[alike] = _by_latitude(table[alike]) if grid.is_geographic else 0

    def equivalents(self, state: State) -> Array:
        """The one state stands for every observation's time."""
        observer, trajectory = (
            observer_for(self.table, state.space),
            Trajectory((datetime(2000, 1, 1),), (state.values,)),
        )
        around = observer.surroundings(trajectory)
        return np.where(around.covered, around.equivalents + self._bias, np.nan)

    def score_all(
        self, stage: str, lead: timedelta, equivalents: Array, members: Array | None = None
    ) -> list[Score]:
        """`equivalents` has one for each row of the feedback, and a member one for each that is accepted."""
        return self.score(stage, lead, equivalents[self._accepted], members)

    def score(
        self, stage: str, lead: timedelta, equivalents: Array, members: Array | None = None
    ) -> list[Score]:
        scores, ensemble = (
            [],
            None if members is None else Reliability(members, equivalents - self.table.value),
        )
        for status, kind, variable, pressure, rows in self._groups:
            for region, within in self._regions.items():
                if (own := rows[within[rows] & np.isfinite(equivalents[rows])]).size:
                    found = figures(
                        equivalents[own], self.table.value[own], self._climate[own], np.ones(own.size)
                    )
                    with_ranks = region == "global" and pressure is None
                    spread = ensemble.over(own, np.ones(own.size), with_ranks) if ensemble else None
                    scores.append(
                        Score(
                            stage,
                            lead,
                            "observations",
                            kind,
                            variable,
                            pressure,
                            region,
                            found,
                            status,
                            spread,
                        )
                    )
        return scores


def _groups(table: Observations, statuses: Array) -> Iterator[tuple[str, str, str, float | None, Indices]]:
    """Over all levels, with no pressure, and then by layer."""
    layer = np.where(table.at_surface, np.nan, layers(table.pressure))
    for status, accepted in rows_by_name(statuses):
        for kind, of_type in rows_by_name(table.type[accepted]):
            for variable, within in rows_by_name(table.variable[accepted[of_type]]):
                rows = accepted[of_type[within]]
                yield status, kind, variable, None, rows
                for pressure in np.unique(layer[rows][np.isfinite(layer[rows])])[::-1]:
                    yield status, kind, variable, pressure, rows[layer[rows] == pressure]


def _by_latitude(table: Observations) -> Array:
    """The values' own mean, as a smooth function of latitude, and linear in ln p across their layer."""
    sine, level = np.sin(np.radians(table.latitude)), np.log(np.where(table.at_surface, 1, table.pressure))
    terms = np.column_stack([np.vander(sine, 5), level - level.mean()])
    return terms @ np.linalg.lstsq(terms, table.value, rcond=1e-6)[0]
