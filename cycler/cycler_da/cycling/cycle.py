"""The cycle: forecast, innovations, quality control, thinning, analysis, store."""

import logging
from collections.abc import Callable
from datetime import timedelta
from pathlib import Path
from typing import Any, NamedTuple

import xarray as xr

from cycler_da import __version__
from cycler_da.assimilation.assimilation import AnalysisResult, Assimilation
from cycler_da.config.config import Config
from cycler_da.core.errors import BlowUpError, InputError, WildValuesError
from cycler_da.core.stages import Stages
from cycler_da.core.times import format_time
from cycler_da.cycling import memory
from cycler_da.cycling.health.alarms import Alarm, find_alarms, warn_of
from cycler_da.cycling.health.recovery import Attempt, naming_damage, remedies
from cycler_da.cycling.initial_conditions import CycleStart, InitialConditions, with_statistics
from cycler_da.cycling.initialisation import forecast_through, to_carry, with_carried
from cycler_da.cycling.inputs import Inputs
from cycler_da.cycling.members import Forecasts, MemberCycle
from cycler_da.cycling.outputs.feedback import feedback_dataset
from cycler_da.cycling.outputs.summary import summarise, write_summary
from cycler_da.cycling.outputs.verifier import Verifier
from cycler_da.io import netcdf
from cycler_da.io.runs.layout import forecast_name
from cycler_da.io.system.arrivals import Arrivals
from cycler_da.io.system.storage import remove
from cycler_da.methods.method import CycleState, Progress
from cycler_da.models.model import Restart, Tasks
from cycler_da.observations.table import Observations
from cycler_da.observations.window import Window
from cycler_da.osse.shared import CampaignCache
from cycler_da.store.directory import RunDirectory
from cycler_da.store.provenance import write_provenance
from cycler_da.verification.against_fields import State
from cycler_da.verification.ensemble import store_spread
from cycler_da.verification.uncertainty import store_variances

log = logging.getLogger(__name__)


class _Made(NamedTuple):
    """A cycle that is not yet stored. `lead` is its background's."""

    window: Window
    lead: timedelta
    forecasts: Forecasts
    outcome: AnalysisResult
    restart: xr.Dataset
    carried: CycleState
    alarms: list[Alarm]
    starts: InitialConditions


class Experiment:
    def __init__(
        self,
        config: Config,
        directory: RunDirectory,
        arrivals: Arrivals,
        progress: Progress,
        shared: Path | None = None,
        tasks: Tasks | None = None,
    ) -> None:
        self._config, self._directory, self._arrivals, self._progress = config, directory, arrivals, progress
        self._inputs = Inputs(config, arrivals, progress, CampaignCache(shared))
        self._tasks, self._starts = (
            tasks,
            InitialConditions(config, directory.model_work, arrivals, keeps_initial=True),
        )
        self._members = MemberCycle(config, self._starts, directory.model_work, arrivals, tasks)
        self._verifier = Verifier(config, directory, self._inputs.nature)
        self._passed: Restart | None = None  # The last cycle, if it was not stored.
        self._raised: set[tuple[str, str | None]] = set()  # The kinds and types of its alarms.

    def cycle(self, index: int, is_stored: bool = True) -> tuple[dict[str, Any] | None, list[Alarm]]:
        """Make and score a cycle, and perhaps store it. Returns its summary, if stored, and its alarms."""
        window = self._inputs.window(index)
        label = format_time(window.time)
        stages = Stages(lambda words: self._progress(f"{label} {words}"))
        log.info("cycle %s", label)
        with stages("observations"):
            observations = self._inputs.observations(window)
        with naming_damage(self._directory, self._config, None if self._passed else index):
            made = self._make_or_recover(index, window, observations, stages)
        summary = self._store(made, stages) if is_stored else None
        if not is_stored:
            self._pass(made, index)
        # Between stored cycles, which may be thousands apart, only an alarm's beginning is worth a warning.
        warn_of([own for own in made.alarms if is_stored or own[:2] not in self._raised], window.time)
        self._raised = {alarm[:2] for alarm in made.alarms}
        remove(self._directory.model_work)
        return summary, made.alarms

    def _make_or_recover(
        self, index: int, window: Window, observations: Observations, stages: Stages
    ) -> _Made:
        def begin(starts: InitialConditions) -> CycleStart:
            if self._passed:
                return starts.after(self._passed)
            return starts.of_cycle(self._directory, index, self._inputs.nature)

        usual = Attempt("as usual", self._config, begin)
        try:
            return self._make(usual, window, observations, stages)
        except BlowUpError as error:
            if not self._config.recovers:
                raise
            blow_up = error
        except WildValuesError as error:
            if not (index and self._config.model.needs_start):  # Then the file is the user's.
                raise
            blow_up = BlowUpError(f"the model blew up: {str(error).partition('; ')[0]}")
            if not self._config.recovers:
                raise BlowUpError(
                    f"{blow_up}; give --rerun-from an earlier cycle, or --cold-start"
                ) from error
        for attempt in remedies(usual, self._directory, index, self._inputs.nature):
            log.info("after the blow-up, the cycle is tried %s", attempt.remedy)
            try:
                made = self._make(attempt, window, observations, stages)
            except (BlowUpError, InputError) as error:  # An older restart may be damaged, or `initial` gone.
                log.info("that failed: %s", error)
                continue
            made.alarms.insert(
                0, Alarm("recovery", None, f"the cycle was made {attempt.remedy}, since {blow_up}")
            )
            return made
        raise BlowUpError(f"{blow_up}. Nothing that `on_blow_up: recover` tries has helped; see the log")

    def _make(self, attempt: Attempt, window: Window, observations: Observations, stages: Stages) -> _Made:
        """Forecast, assimilate and initialise. Nothing is stored yet."""
        config, time, starts, members = attempt.config, window.time, self._starts, self._members
        if config is not self._config:
            starts = InitialConditions(config, self._directory.model_work, self._arrivals)
            members = MemberCycle(config, starts, self._directory.model_work, self._arrivals, self._tasks)
        start, scales, carried, _, statistics = beginning = attempt.begin(starts)
        with stages("forecast"):
            forecasts = members.run(beginning, forecast_through(config, start, carried, window), window)
        forecast = forecasts.control
        sizes = forecast.space.size, len(forecast.trajectory.times), len(observations)
        memory.require(
            config, memory.needed_for_analysis(config, *sizes), f"the analysis of {format_time(time)}"
        )
        assimilation = Assimilation(
            config,
            forecast.space,
            window,
            forecast.trajectory,
            forecast.dynamics,
            carried,
            forecasts.ensemble,
        )
        if not config.model.needs_start:
            statistics = statistics.model_copy(update={"is_own_forecast": False})
        offered = observations if attempt.assimilates else observations.replace(passive=True)
        outcome = assimilation.run(offered, scales, stages, statistics)
        alarms, statistics = find_alarms(config, time, outcome)
        with stages("initialisation"):
            restart = forecast.following(outcome.analysis.trajectory.at(time))
            carried = members.carried(
                to_carry(config, window, forecast, outcome.analysis), forecasts, outcome.members
            )
            restart = with_statistics(with_carried(restart, carried), outcome.scales, statistics)
        return _Made(window, time - start.time, forecasts, outcome, restart, carried, alarms, starts)

    def _store(self, made: _Made, stages: Stages) -> dict[str, Any]:
        config, (window, _, forecasts, outcome, restart, carried, alarms, _) = self._config, made
        forecast, time, analysis = forecasts.control, window.time, outcome.analysis.trajectory.at(window.time)
        with self._directory.new_cycle(time) as folder:
            with stages("store"):
                forecast.store(analysis, folder)
                self._members.store(forecasts, outcome.members, folder)
                store_spread(outcome.members, time, folder)
                feedback = feedback_dataset(outcome.feedback)
                for name, dataset in (
                    ("feedback", feedback),
                    ("restart", restart),
                    ("retrievals", outcome.retrievals),
                ):
                    if dataset is not None:
                        netcdf.write(dataset, folder / f"{name}.nc", f"{name} of {format_time(time)}")
                store_variances(outcome.problem, outcome.analysis, folder)
                started_by = self._directory.recorded("started_by") or __version__
                write_provenance(config, self._arrivals, started_by, folder)
            with stages("scores"):
                found = {"spectra": self._score(made)()}
                initialised = carried.handover.states[0] if carried.handover else None
                found["surface_pressure_tendency"] = forecast.imbalance(analysis, restart, initialised)
            if leads := config.leads(time):
                with stages("long_forecast"):
                    self._launch(made, Restart(time, folder, restart), leads)
            summary = summarise(config.analysis.method, window, outcome, feedback, alarms) | found
            write_summary(summary := summary | {"seconds": stages.seconds}, folder)
        self._passed = None
        remove(self._directory.passing)
        return summary

    def _pass(self, made: _Made, index: int) -> None:
        """The next cycle gets just what it would have read from the disk."""
        folder, time = self._directory.passing / str(index % 2), made.window.time
        if self._config.model.restarts_from_grids:
            folder.mkdir(parents=True, exist_ok=True)
            made.forecasts.control.store(made.outcome.analysis.trajectory.at(time), folder)
            self._members.store(made.forecasts, made.outcome.members, folder)
        self._score(made)
        self._passed = Restart(time, folder, made.restart)

    def _score(self, made: _Made) -> Callable[[], dict[str, Any]]:
        time, space = made.window.time, made.forecasts.control.space
        states = (
            State(space, own.at(time))
            for own in (made.forecasts.control.trajectory, made.outcome.analysis.trajectory)
        )
        return self._verifier.cycle(
            time, made.lead, next(states), next(states), made.outcome.feedback, made.outcome.members
        )

    def _launch(self, made: _Made, stored: Restart, leads: list[timedelta]) -> None:
        """In a suite that recovers, a long forecast's blow-up costs that forecast and not the cycle."""
        try:
            for lead in made.starts.from_analysis(stored).launch([stored.time + lead for lead in leads]):
                lead.write(stored.folder / forecast_name(lead.time - stored.time))
                self._verifier.launched(lead.time, lead.time - stored.time, State(lead.space, lead.state))
        except BlowUpError as error:
            if not self._config.recovers:
                raise
            made.alarms.append(
                Alarm("recovery", None, f"the cycle is without its long forecast, since {error}")
            )
