"""One cycle: forecast, assimilate, initialise, store.

`run`, `analyse`, `check` and the diagnostics all use it.
"""

import functools
from dataclasses import dataclass, field
from datetime import timedelta
from pathlib import Path
from typing import Any

import xarray as xr

from cycler_da.assimilation.assimilation import Assimilation
from cycler_da.assimilation.results import AnalysisResult
from cycler_da.config.config import Config, SharedConfig
from cycler_da.core.arrays import Array
from cycler_da.core.stages import Stages
from cycler_da.core.times import format_time
from cycler_da.covariance.covariance import Hyperparameters
from cycler_da.cycling import memory
from cycler_da.cycling.health.alarms import Alarm, find_alarms
from cycler_da.cycling.initial_conditions import CycleStart, with_statistics
from cycler_da.cycling.initialisation import forecast_through, to_carry, with_carried
from cycler_da.cycling.members import Forecasts, MemberCycle
from cycler_da.cycling.outputs.feedback import feedback_dataset
from cycler_da.cycling.outputs.summary import summarise
from cycler_da.io import netcdf
from cycler_da.methods.method import CycleState
from cycler_da.observations.screening.sources.running_statistics import RunningStatistics
from cycler_da.observations.table import Observations
from cycler_da.observations.window import Window
from cycler_da.verification.ensemble import store_spread
from cycler_da.verification.uncertainty import store_variances


@dataclass(frozen=True)
class Prior:
    """All that is known of a window before its observations: the forecasts, and what earlier cycles
    learnt.
    """

    config: SharedConfig
    window: Window
    forecasts: Forecasts
    lead: timedelta = timedelta(0)  # Of the background.
    scales: Hyperparameters = field(default_factory=dict)
    carried: CycleState = field(default_factory=CycleState)
    statistics: RunningStatistics = field(default_factory=RunningStatistics)

    @property
    def state(self) -> Array:
        """The background at the analysis time."""
        return self.forecasts.control.trajectory.at(self.window.time)

    def assimilation(self) -> Assimilation:
        control, ensemble, _ = self.forecasts
        return Assimilation(
            self.config,
            control.space,
            self.window,
            control.trajectory,
            control.dynamics,
            self.carried,
            ensemble,
        )


@dataclass(frozen=True)
class Cycle:
    """A window that has been analysed, with its alarms and the running statistics for the next."""

    prior: Prior
    assimilation: Assimilation
    result: AnalysisResult
    alarms: list[Alarm]
    statistics: RunningStatistics

    @property
    def state(self) -> Array:
        """The analysis at the analysis time."""
        return self.result.analysis.trajectory.at(self.prior.window.time)

    @functools.cached_property
    def feedback(self) -> xr.Dataset:
        return feedback_dataset(self.result.feedback)

    def summary(self) -> dict[str, Any]:
        return summarise(
            self.prior.config.analysis.method, self.prior.window, self.result, self.feedback, self.alarms
        )

    def store_diagnostics(self, folder: Path) -> None:
        """Write the feedback, and any retrievals, error variances and ensemble spread."""
        result, time = self.result, self.prior.window.time
        for name, dataset in (("feedback", self.feedback), ("retrievals", result.retrievals)):
            if dataset is not None:
                netcdf.write(dataset, folder / f"{name}.nc", f"{name} of {format_time(time)}")
        store_variances(result.problem, result.analysis, folder)
        store_spread(result.members, time, folder)


def forecast(config: Config, start: CycleStart, members: MemberCycle, window: Window) -> Prior:
    """Run the model, and any ensemble, from the last analysis through the window."""
    forecasts = members.run(start, forecast_through(config, start.start, start.carried, window), window)
    statistics = start.statistics
    if not config.model.needs_start:
        statistics = statistics.model_copy(update={"is_own_forecast": False})
    return Prior(
        config, window, forecasts, window.time - start.start.time, start.scales, start.carried, statistics
    )


def assimilate(prior: Prior, observations: Observations, stages: Stages) -> Cycle:
    """Innovations, quality control, thinning, the analysis, and its alarms."""
    config, time, control = prior.config, prior.window.time, prior.forecasts.control
    needed = memory.needed_for_analysis(
        config, control.space.size, len(control.trajectory.times), len(observations)
    )
    memory.require(config, needed, f"the analysis of {format_time(time)}")
    assimilation = prior.assimilation()
    result = assimilation.run(observations, prior.scales, stages, prior.statistics)
    return Cycle(prior, assimilation, result, *find_alarms(config, time, result))


def initialise(config: Config, cycle: Cycle, members: MemberCycle) -> xr.Dataset:
    """Apply digital-filter initialisation (DFI) or IAU to the analysis, and return the restart dataset."""
    prior, result = cycle.prior, cycle.result
    carried = to_carry(config, prior.window, prior.forecasts.control, result.analysis)
    carried = members.carried(carried, prior.forecasts, result.members, prior.window)
    restart = with_carried(prior.forecasts.control.initialise(cycle.state), carried)
    return with_statistics(restart, result.scales, cycle.statistics)
