"""The cycle: forecast, innovations, quality control, thinning, analysis, store."""

import logging
from datetime import timedelta
from pathlib import Path
from typing import Any

from cycler_da.analysis.assimilation import Assimilation
from cycler_da.analysis.method import Progress
from cycler_da.base.arrivals import Arrivals
from cycler_da.base.layout import forecast_name
from cycler_da.base.stages import Stages
from cycler_da.base.storage import remove
from cycler_da.base.times import format_time
from cycler_da.experiment.config import Config
from cycler_da.experiment.directory import RunDirectory
from cycler_da.experiment.feedback import feedback_dataset
from cycler_da.experiment.inputs import Inputs
from cycler_da.experiment.provenance import write_provenance
from cycler_da.experiment.shared import Shared
from cycler_da.experiment.start import Starts, with_scales
from cycler_da.experiment.summary import summarise, write_summary
from cycler_da.experiment.verifier import Verifier
from cycler_da.grids import netcdf
from cycler_da.models.model import Stored
from cycler_da.verification.against_fields import State

log = logging.getLogger(__name__)


class Experiment:
    def __init__(
        self,
        config: Config,
        directory: RunDirectory,
        arrivals: Arrivals,
        progress: Progress,
        shared: Path | None = None,
    ) -> None:
        self._config, self._directory, self._arrivals, self._progress = config, directory, arrivals, progress
        self._inputs = Inputs(config, arrivals, progress, Shared(shared))
        self._starts = Starts(config, directory.model_work, arrivals)
        self._verifier = Verifier(config, directory, self._inputs.nature)

    def cycle(self, index: int) -> dict[str, Any]:
        """Make and store a cycle, and return its summary."""
        config, window = self._config, self._inputs.window(index)
        time, stages = (
            window.time,
            Stages(lambda words: self._progress(f"{format_time(window.time)} {words}")),
        )
        log.info("cycle %s", format_time(time))
        with stages("observations"):
            observations = self._inputs.observations(window)
        start, scales = self._starts.of_cycle(self._directory, index, self._inputs.nature)
        with stages("forecast"):
            forecast = start.run(time, window.slots)
        assimilation = Assimilation(config, forecast.space, window, forecast.trajectory, forecast.dynamics)
        outcome = assimilation.run(observations, scales, stages)
        background, analysis = forecast.trajectory.at(time), outcome.analysis.trajectory.at(time)
        with stages("initialisation"):
            restart = with_scales(forecast.following(analysis), outcome.scales)
        with self._directory.new_cycle(time) as folder:
            with stages("store"):
                forecast.store(analysis, folder)
                feedback = feedback_dataset(outcome.feedback)
                for name, dataset in (("feedback", feedback), ("restart", restart)):
                    netcdf.write(dataset, folder / f"{name}.nc", f"{name} of {format_time(time)}")
                write_provenance(config, self._arrivals, folder)
            with stages("scores"):
                states = State(forecast.space, background), State(forecast.space, analysis)
                found = {"spectra": self._verifier.cycle(time, time - start.time, *states, outcome.feedback)}
                found["surface_pressure_tendency"] = forecast.imbalance(analysis, restart)
            if leads := config.leads(time):
                with stages("long_forecast"):
                    self._launch(Stored(time, folder, restart), leads)
            summary = (
                summarise(config.analysis.method, window, outcome, feedback)
                | found
                | {"seconds": stages.seconds}
            )
            write_summary(summary, folder)
        remove(self._directory.model_work)
        return summary

    def _launch(self, stored: Stored, leads: list[timedelta]) -> None:
        for lead in self._starts.from_analysis(stored).launch([stored.time + lead for lead in leads]):
            lead.write(stored.folder / forecast_name(lead.time - stored.time))
            self._verifier.launched(lead.time, lead.time - stored.time, State(lead.space, lead.state))
