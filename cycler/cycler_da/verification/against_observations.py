"""Scores against used and passive observations. Every value has equal weight, wherever it is."""

from collections.abc import Iterator
from datetime import timedelta

import numpy as np

from cycler_da.assimilation.results import Feedback
from cycler_da.config.verification import VerificationOptions
from cycler_da.core.arrays import Array, Indices
from cycler_da.core.geometry.grid import Grid
from cycler_da.observations.operators.points import observer_for
from cycler_da.observations.table import Observations, rows_by_name
from cycler_da.verification.against_fields import State, model_equivalents
from cycler_da.verification.departures import layers
from cycler_da.verification.ensemble import Reliability
from cycler_da.verification.scores import Score, error_statistics, regions

_FEWEST_FOR_ANOMALY = 20


class VerifyingObservations:
    """One cycle's accepted observations, against which states are scored.

    Anomalies are taken from `climate`, or else from a smooth fit to the observed values by latitude.
    """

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
        """Return H(x) plus the bias correction, with one state standing for every observation's time."""
        return model_equivalents(observer_for(self.table, state.space), state) + self._bias

    def score_all(
        self, stage: str, lead: timedelta, equivalents: Array, members: Array | None = None
    ) -> list[Score]:
        """Score equivalents of every row of the feedback. `members` holds the accepted rows only."""
        return self.score(stage, lead, equivalents[self._accepted], members)

    def score(
        self, stage: str, lead: timedelta, equivalents: Array, members: Array | None = None
    ) -> list[Score]:
        """Score equivalents of the accepted observations, by status, type, variable, layer and region.

        `members` (member, value) holds the equivalents of an ensemble.
        """
        ensemble = None if members is None else Reliability(members, equivalents - self.table.value)
        scores = []
        for status, kind, variable, pressure, rows in self._groups:
            for region, within in self._regions.items():
                chosen = rows[within[rows] & np.isfinite(equivalents[rows])]
                if not chosen.size:
                    continue
                weights = np.ones(chosen.size)
                errors = error_statistics(
                    equivalents[chosen], self.table.value[chosen], self._climate[chosen], weights
                )
                with_ranks = region == "global" and pressure is None
                spread = ensemble.over(chosen, weights, with_ranks) if ensemble else None
                scores.append(
                    Score(
                        stage, lead, "observations", kind, variable, pressure, region, errors, status, spread
                    )
                )
        return scores


def _groups(table: Observations, statuses: Array) -> Iterator[tuple[str, str, str, float | None, Indices]]:
    """Yield (status, type, variable, pressure, rows) for all levels (pressure None), then for each layer."""
    layer = np.where(table.at_surface, np.nan, layers(table.pressure))
    for status, accepted in rows_by_name(statuses):
        for kind, of_type in rows_by_name(table.type[accepted]):
            for variable, within in rows_by_name(table.variable[accepted[of_type]]):
                rows = accepted[of_type[within]]
                yield status, kind, variable, None, rows
                for pressure in np.unique(layer[rows][np.isfinite(layer[rows])])[::-1]:
                    yield status, kind, variable, pressure, rows[layer[rows] == pressure]


def _by_latitude(table: Observations) -> Array:
    """Fit a stand-in climate to the values: a quartic in the sine of latitude, plus a term linear in ln p."""
    sine = np.sin(np.radians(table.latitude))
    level = np.log(np.where(table.at_surface, 1, table.pressure))
    terms = np.column_stack([np.vander(sine, 5), level - level.mean()])
    return terms @ np.linalg.lstsq(terms, table.value, rcond=1e-6)[0]
