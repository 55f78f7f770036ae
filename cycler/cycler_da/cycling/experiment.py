"""Making a run's cycles, recovering from blow-ups, and storing and scoring the results."""

import logging
from collections.abc import Callable
from datetime import timedelta
from pathlib import Path
from typing import Any, NamedTuple

import xarray as xr

from cycler_da import __version__
from cycler_da.config.config import Config
from cycler_da.core.errors import BlowUpError, InputError, WildValuesError
from cycler_da.core.stages import Stages
from cycler_da.core.times import format_time
from cycler_da.cycling.cycle import make_cycle
from cycler_da.cycling.health.alarms import Alarm, warn_of
from cycler_da.cycling.health.recovery import Attempt, explaining_damage, remedies
from cycler_da.cycling.initial_conditions import CycleStart, InitialConditions
from cycler_da.cycling.inputs import Inputs
from cycler_da.cycling.members import EnsembleCycle
from cycler_da.cycling.outputs.summary import write_summary
from cycler_da.cycling.outputs.verifier import Verifier
from cycler_da.cycling.restart import cycle_state_of
from cycler_da.cycling.results import Cycle
from cycler_da.io import netcdf
from cycler_da.io.runs.layout import forecast_name
from cycler_da.io.system.arrivals import Arrivals
from cycler_da.io.system.storage import remove
from cycler_da.methods.method import Progress
from cycler_da.models.model import ModelBuilder, Restart, Tasks
from cycler_da.observations.table import Observations
from cycler_da.observations.window import Window
from cycler_da.osse.shared import CampaignCache
from cycler_da.store.directory import RunDirectory
from cycler_da.store.provenance import write_provenance
from cycler_da.verification.against_fields import State

log = logging.getLogger(__name__)


class _UnstoredCycle(NamedTuple):
    """A cycle and its restart dataset, with the builder of the model that made them."""

    cycle: Cycle
    restart: xr.Dataset
    builder: ModelBuilder  # After a recovery, its model may have a shorter time step than the run's.


class Experiment:
    """Makes the cycles of one run, one call of `cycle` at a time.

    `shared` is a campaign's cache folder, and `tasks` sends an ensemble's forecasts to a cluster.
    """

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
        self._tasks = tasks
        self._initial_conditions = InitialConditions(
            config, directory.model_work, arrivals, keeps_initial=True
        )
        self._verifier = Verifier(config, directory, self._inputs.nature)
        self._unstored_restart: Restart | None = None  # The last cycle's restart, if it is not on disk.
        self._active_alarms: set[tuple[str, str | None]] = (
            set()
        )  # The kind and type of the last cycle's alarms.

    def cycle(self, index: int, is_stored: bool = True) -> tuple[dict[str, Any] | None, list[Alarm]]:
        """Make, score and perhaps store a cycle. Return its summary (None unless stored) and its alarms."""
        window = self._inputs.window(index)
        label = format_time(window.time)
        stages = Stages(lambda activity: self._progress(f"{label} {activity}"))
        log.info("cycle %s", label)
        with stages("observations"):
            observations = self._inputs.observations(window)
        with explaining_damage(self._directory, self._config, None if self._unstored_restart else index):
            unstored = self._make_or_recover(index, window, observations, stages)
        summary = None
        if is_stored:
            summary = self._store(unstored, stages)
        else:
            self._pass_on(unstored, index)
        # Stored cycles may be thousands apart, so between them an alarm is logged only when it begins.
        alarms = unstored.cycle.alarms
        warn_of([alarm for alarm in alarms if is_stored or alarm[:2] not in self._active_alarms], window.time)
        self._active_alarms = {alarm[:2] for alarm in alarms}
        remove(self._directory.model_work)
        return summary, alarms

    def _make_or_recover(
        self, index: int, window: Window, observations: Observations, stages: Stages
    ) -> _UnstoredCycle:
        """Make the cycle. If the model blows up and the run recovers, try each remedy until one works."""

        def start(initial_conditions: InitialConditions) -> CycleStart:
            if self._unstored_restart:
                return initial_conditions.from_restart(self._unstored_restart)
            return initial_conditions.of_cycle(self._directory, index, self._inputs.nature)

        first_attempt = Attempt("as usual", self._config, start)
        try:
            return self._make(first_attempt, window, observations, stages)
        except BlowUpError as error:
            if not self._config.recovers:
                raise
            blow_up = error
        except WildValuesError as error:
            if not (index and self._config.model.needs_start):  # The values came from a user's file.
                raise
            blow_up = BlowUpError(f"the model blew up: {str(error).partition('; ')[0]}")
            if not self._config.recovers:
                raise BlowUpError(
                    f"{blow_up}; give --rerun-from an earlier cycle, or --cold-start"
                ) from error
        for attempt in remedies(first_attempt, self._directory, index, self._inputs.nature):
            log.info("after the blow-up, the cycle is tried %s", attempt.remedy)
            try:
                unstored = self._make(attempt, window, observations, stages)
            except (BlowUpError, InputError) as error:  # An older restart may be damaged, or `initial` gone.
                log.info("that failed: %s", error)
                continue
            unstored.cycle.alarms.insert(
                0, Alarm("recovery", None, f"the cycle was made {attempt.remedy}, since {blow_up}")
            )
            return unstored
        raise BlowUpError(f"{blow_up}. Nothing that `on_blow_up: recover` tries has helped; see the log")

    def _make(
        self, attempt: Attempt, window: Window, observations: Observations, stages: Stages
    ) -> _UnstoredCycle:
        """Make the cycle in the way that `attempt` describes. Nothing is stored yet."""
        initial_conditions = self._initial_conditions
        if attempt.config is not self._config:
            initial_conditions = InitialConditions(attempt.config, self._directory.model_work, self._arrivals)
        if not attempt.assimilates:
            observations = observations.replace(passive=True)
        start = attempt.start(initial_conditions)
        ensemble = EnsembleCycle(initial_conditions, self._tasks)
        cycle, restart = make_cycle(attempt.config, start, ensemble, window, observations, stages)
        return _UnstoredCycle(cycle, restart, initial_conditions.builder)

    def _store(self, unstored: _UnstoredCycle, stages: Stages) -> dict[str, Any]:
        """Write the cycle's folder and scores, run any long forecast, and return the summary."""
        config, cycle, time = self._config, unstored.cycle, unstored.cycle.prior.window.time
        with self._directory.new_cycle(time) as folder:
            with stages("store"):
                self._store_grids(cycle, folder)
                cycle.store_diagnostics(folder)
                netcdf.write(unstored.restart, folder / "restart.nc", f"restart of {format_time(time)}")
                started_by = self._directory.recorded("started_by") or __version__
                write_provenance(config, self._arrivals, started_by, folder)
            with stages("scores"):
                compute_spectra = self._score(cycle)
                spectra = compute_spectra()
                handover = cycle_state_of(unstored.restart).handover
                initialised = handover.states[0] if handover else None
                tendency = cycle.prior.forecasts.control.imbalance(cycle.state, unstored.restart, initialised)
            if leads := config.leads(time):
                with stages("long_forecast"):
                    self._run_long_forecast(unstored, Restart(time, folder, unstored.restart), leads)
            summary = cycle.summary() | {"spectra": spectra, "surface_pressure_tendency": tendency}
            summary["seconds"] = stages.seconds
            write_summary(summary, folder)
        self._unstored_restart = None
        remove(self._directory.passing)
        return summary

    def _store_grids(self, cycle: Cycle, folder: Path) -> None:
        cycle.prior.forecasts.control.store(cycle.state, folder)
        EnsembleCycle(self._initial_conditions).store(cycle.prior.forecasts, cycle.result.members, folder)

    def _pass_on(self, unstored: _UnstoredCycle, index: int) -> None:
        """Score a cycle that is not stored, and hand the next cycle exactly what storing would have."""
        folder = self._directory.passing / str(index % 2)
        if self._config.model.restarts_from_grids:
            folder.mkdir(parents=True, exist_ok=True)
            self._store_grids(unstored.cycle, folder)
        self._score(unstored.cycle)
        self._unstored_restart = Restart(unstored.cycle.prior.window.time, folder, unstored.restart)

    def _score(self, cycle: Cycle) -> Callable[[], dict[str, Any]]:
        """Add the cycle's rows to scores.csv, and return a function that computes its error spectra."""
        prior, result, space = cycle.prior, cycle.result, cycle.prior.forecasts.control.space
        background, analysis = State(space, prior.state), State(space, cycle.state)
        return self._verifier.score_cycle(
            prior.window.time, prior.lead, background, analysis, result.feedback, result.members
        )

    def _run_long_forecast(self, unstored: _UnstoredCycle, restart: Restart, leads: list[timedelta]) -> None:
        """Run, store and score the long forecast from this cycle's analysis.

        In a run that recovers, a blow-up here loses only the long forecast, and the cycle is kept.
        """
        try:
            for step in unstored.builder.resume(restart).launch([restart.time + lead for lead in leads]):
                lead = step.time - restart.time
                step.write(restart.folder / forecast_name(lead))
                self._verifier.score_long_forecast(step.time, lead, State(step.space, step.state))
        except BlowUpError as error:
            if not self._config.recovers:
                raise
            unstored.cycle.alarms.append(
                Alarm("recovery", None, f"the cycle is without its long forecast, since {error}")
            )
