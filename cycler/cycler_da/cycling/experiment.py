"""The cycles of a run: each is made, with a recovery if it blows up, and then stored and scored."""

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
from cycler_da.cycling.cycle import Cycle, assimilate, forecast, initialise
from cycler_da.cycling.health.alarms import Alarm, warn_of
from cycler_da.cycling.health.recovery import Attempt, naming_damage, remedies
from cycler_da.cycling.initial_conditions import CycleStart, InitialConditions
from cycler_da.cycling.initialisation import carried_of
from cycler_da.cycling.inputs import Inputs
from cycler_da.cycling.members import MemberCycle
from cycler_da.cycling.outputs.summary import write_summary
from cycler_da.cycling.outputs.verifier import Verifier
from cycler_da.io import netcdf
from cycler_da.io.runs.layout import forecast_name
from cycler_da.io.system.arrivals import Arrivals
from cycler_da.io.system.storage import remove
from cycler_da.methods.method import Progress
from cycler_da.models.model import Restart, Tasks
from cycler_da.observations.table import Observations
from cycler_da.observations.window import Window
from cycler_da.osse.shared import CampaignCache
from cycler_da.store.directory import RunDirectory
from cycler_da.store.provenance import write_provenance
from cycler_da.verification.against_fields import State

log = logging.getLogger(__name__)


class _Made(NamedTuple):
    """A cycle that is not yet stored, with the initial conditions of the model that made it."""

    cycle: Cycle
    restart: xr.Dataset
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
        warn_of(
            [alarm for alarm in made.cycle.alarms if is_stored or alarm[:2] not in self._raised], window.time
        )
        self._raised = {alarm[:2] for alarm in made.cycle.alarms}
        remove(self._directory.model_work)
        return summary, made.cycle.alarms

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
            made.cycle.alarms.insert(
                0, Alarm("recovery", None, f"the cycle was made {attempt.remedy}, since {blow_up}")
            )
            return made
        raise BlowUpError(f"{blow_up}. Nothing that `on_blow_up: recover` tries has helped; see the log")

    def _make(self, attempt: Attempt, window: Window, observations: Observations, stages: Stages) -> _Made:
        """Forecast, assimilate and initialise. Nothing is stored yet."""
        config, starts, members = attempt.config, self._starts, self._members
        if config is not self._config:
            starts = InitialConditions(config, self._directory.model_work, self._arrivals)
            members = MemberCycle(config, starts, self._directory.model_work, self._arrivals, self._tasks)
        start = attempt.begin(starts)
        with stages("forecast"):
            prior = forecast(config, start, members, window)
        cycle = assimilate(
            prior, observations if attempt.assimilates else observations.replace(passive=True), stages
        )
        with stages("initialisation"):
            return _Made(cycle, initialise(config, cycle, members), starts)

    def _store(self, made: _Made, stages: Stages) -> dict[str, Any]:
        config, cycle, time = self._config, made.cycle, made.cycle.prior.window.time
        with self._directory.new_cycle(time) as folder:
            with stages("store"):
                self._store_grids(cycle, folder)
                cycle.store_diagnostics(folder)
                netcdf.write(made.restart, folder / "restart.nc", f"restart of {format_time(time)}")
                started_by = self._directory.recorded("started_by") or __version__
                write_provenance(config, self._arrivals, started_by, folder)
            with stages("scores"):
                spectra, handover = self._score(cycle)(), carried_of(made.restart).handover
                initialised = handover.states[0] if handover else None
                tendency = cycle.prior.forecasts.control.imbalance(cycle.state, made.restart, initialised)
            if leads := config.leads(time):
                with stages("long_forecast"):
                    self._launch(made, Restart(time, folder, made.restart), leads)
            summary = cycle.summary() | {"spectra": spectra, "surface_pressure_tendency": tendency}
            write_summary(summary := summary | {"seconds": stages.seconds}, folder)
        self._passed = None
        remove(self._directory.passing)
        return summary

    def _store_grids(self, cycle: Cycle, folder: Path) -> None:
        cycle.prior.forecasts.control.store(cycle.state, folder)
        self._members.store(cycle.prior.forecasts, cycle.result.members, folder)

    def _pass(self, made: _Made, index: int) -> None:
        """Score a cycle that is not stored, and give the next just what it would have read from the disk."""
        folder = self._directory.passing / str(index % 2)
        if self._config.model.restarts_from_grids:
            folder.mkdir(parents=True, exist_ok=True)
            self._store_grids(made.cycle, folder)
        self._score(made.cycle)
        self._passed = Restart(made.cycle.prior.window.time, folder, made.restart)

    def _score(self, cycle: Cycle) -> Callable[[], dict[str, Any]]:
        prior, result, space = cycle.prior, cycle.result, cycle.prior.forecasts.control.space
        background, analysis = State(space, prior.state), State(space, cycle.state)
        return self._verifier.cycle(
            prior.window.time, prior.lead, background, analysis, result.feedback, result.members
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
            made.cycle.alarms.append(
                Alarm("recovery", None, f"the cycle is without its long forecast, since {error}")
            )
