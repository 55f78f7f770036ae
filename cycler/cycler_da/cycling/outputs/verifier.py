"""Verification during a run: of each cycle's background and analysis, and of the long forecasts."""

import functools
from collections.abc import Callable, Iterator
from datetime import datetime, timedelta
from pathlib import Path
from typing import Any

from cycler_da.assimilation.results import AnalysedEnsemble, Feedback
from cycler_da.config.config import Config
from cycler_da.core.random_streams import stream
from cycler_da.io.background import GriddedFile
from cycler_da.io.formats.source import open_source
from cycler_da.io.options import BackgroundOptions
from cycler_da.io.runs.layout import forecast_name
from cycler_da.models.primitive.options import PrimitiveOptions
from cycler_da.models.small.cycling import read_state
from cycler_da.models.small.model import small_model
from cycler_da.models.small.options import SmallOptions
from cycler_da.osse.nature import Nature
from cycler_da.store.directory import RunDirectory
from cycler_da.verification import scores
from cycler_da.verification.against_fields import Reference, State
from cycler_da.verification.against_observations import VerifyingObservations

_NO_LEAD = timedelta(0)


class Verifier:
    """Appends scores to scores.csv: against the observations, the run's analyses, and any nature run."""

    def __init__(self, config: Config, directory: RunDirectory, nature: Nature | None) -> None:
        self._config, self._directory, self._nature = config, directory, nature
        self._options = config.verification
        self._climatology = None
        if self._options.climatology:
            self._climatology = GriddedFile(open_source(self._options.climatology), config.background)
        self._climate_of = functools.lru_cache(maxsize=2)(self._read_climate)

    def score_cycle(
        self,
        time: datetime,
        lead: timedelta,
        background: State,
        analysis: State,
        feedback: Feedback,
        members: AnalysedEnsemble | None = None,
    ) -> Callable[[], dict[str, Any]]:
        """Score a cycle's background and analysis, and the earlier long forecasts that are valid at `time`.

        `lead` is the length of the background's forecast. The return value is a function that computes the
        error spectra, which only a stored cycle needs.
        """
        rows = []
        climate = self._climate(time)
        background_members, analysis_members = list[State](), list[State]()
        hofx_ensemble = None
        if members:
            background_members, analysis_members = (
                [State(members.space, state) for state in states]
                for states in (members.background, members.analysis)
            )
            # With observation noise added, H(x) of a reliable ensemble is distributed like the observations.
            noise = stream(self._config.seed, time, "ranks").standard_normal(members.equivalents.shape)
            hofx_ensemble = members.equivalents + noise * feedback.errors[feedback.flags.accepted]
        if truth := self._truth(time):
            rows += truth.score("background", lead, background, background_members)
            rows += truth.score("analysis", _NO_LEAD, analysis, analysis_members)
        against_observations = VerifyingObservations(
            feedback, self._options, climate, analysis.space.geometry.grid
        )
        against_analysis = Reference("analysis", analysis, self._options, climate)
        rows += against_observations.score_all("background", lead, feedback.background, hofx_ensemble)
        rows += against_observations.score_all("analysis", _NO_LEAD, feedback.analysis)
        rows += against_analysis.score("background", lead, background)
        for length, forecast in self._forecasts_for(time):
            rows += against_observations.score("forecast", length, against_observations.equivalents(forecast))
            rows += against_analysis.score("forecast", length, forecast)
        scores.append(self._directory.scores, time, rows)
        return (truth or against_analysis).spectra

    def score_long_forecast(self, time: datetime, lead: timedelta, forecast: State) -> None:
        """Score a long forecast against any nature run at once, even if `time` is beyond the run's end."""
        if truth := self._truth(time):
            scores.append(self._directory.scores, time, truth.score("forecast", lead, forecast))

    def _truth(self, time: datetime) -> Reference | None:
        if not self._nature:
            return None
        return Reference(
            "truth",
            State(self._nature.space, self._nature.at(time)),
            self._options,
            self._climate(time),
        )

    def _forecasts_for(self, time: datetime) -> Iterator[tuple[timedelta, State]]:
        """Yield the lead and the state of each stored long forecast that is valid at `time`."""
        config, interval = self._config, self._config.cycles.interval
        longest = max((forecast.length for forecast in config.forecasts), default=_NO_LEAD)
        for lead in (count * interval for count in range(1, longest // interval + 1)):
            if (path := self._directory.cycle(time - lead) / forecast_name(lead)).exists():
                yield lead, read_launched(config, path, time)

    def _climate(self, time: datetime) -> State | None:
        return self._climate_of(self._climatology.nearest_in_year(time)) if self._climatology else None

    def _read_climate(self, time: datetime | None) -> State:
        assert self._climatology
        snapshot = self._climatology.snapshot(time)
        return State(snapshot.space, snapshot.state)


def read_launched(config: Config, path: Path, time: datetime) -> State:
    """Read the state at `time` from a file that the run's model wrote, such as a long forecast."""
    if isinstance(config.model, SmallOptions):
        model = small_model(config.model)
        return State(model.space, read_state(path, model)[0])
    # The built-in model's files are in cycler's default layout, whatever the layout of its initial file.
    layout = BackgroundOptions() if isinstance(config.model, PrimitiveOptions) else config.background
    file = GriddedFile(open_source(path), layout)
    snapshot = file.snapshot(file.starting_time(time))
    return State(snapshot.space, snapshot.state)
