"""What the steps of a cycle return: a `Prior` from the forecast, and a `Cycle` from the assimilation."""

import functools
from dataclasses import dataclass, field
from datetime import timedelta
from pathlib import Path
from typing import Any

import xarray as xr

from cycler_da.assimilation.assimilation import Assimilation
from cycler_da.assimilation.results import AnalysisResult
from cycler_da.config.config import SharedConfig
from cycler_da.core.arrays import Array
from cycler_da.core.times import format_time
from cycler_da.covariance.covariance import Hyperparameters
from cycler_da.cycling.health.alarms import Alarm
from cycler_da.cycling.members import Forecasts
from cycler_da.cycling.outputs.feedback import feedback_dataset
from cycler_da.cycling.outputs.summary import summarise
from cycler_da.io import netcdf
from cycler_da.methods.method import CycleState
from cycler_da.observations.screening.sources.running_statistics import RunningStatistics
from cycler_da.observations.window import Window
from cycler_da.verification.ensemble import store_spread
from cycler_da.verification.uncertainty import store_variances


@dataclass(frozen=True)
class Prior:
    """All that is known before a window's observations: the forecasts, and what earlier cycles learnt."""

    config: SharedConfig
    window: Window
    forecasts: Forecasts
    lead: timedelta = timedelta(0)  # The length of the forecast that made the background.
    hyperparameters: Hyperparameters = field(default_factory=dict)
    cycle_state: CycleState = field(default_factory=CycleState)
    statistics: RunningStatistics = field(default_factory=RunningStatistics)

    @property
    def state(self) -> Array:
        """The background at the analysis time."""
        return self.forecasts.control.trajectory.at(self.window.time)

    def assimilation(self) -> Assimilation:
        """Set up the screening, B and the method for this window."""
        control, ensemble, _ = self.forecasts
        return Assimilation(
            self.config,
            control.space,
            self.window,
            control.trajectory,
            control.dynamics,
            self.cycle_state,
            ensemble,
        )


@dataclass(frozen=True)
class Cycle:
    """An analysed window, with its alarms and the running statistics for the next cycle."""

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
        """The content of feedback.nc."""
        return feedback_dataset(self.result.feedback)

    def summary(self) -> dict[str, Any]:
        """Return the content of summary.json, and log the counts of observations."""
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
