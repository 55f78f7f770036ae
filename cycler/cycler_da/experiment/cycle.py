"""The cycle: forecast, innovations, quality control, thinning, analysis, store."""

import logging
import shutil
from collections.abc import Iterator
from typing import Any

from cycler_da.analysis.assimilation import Assimilation
from cycler_da.analysis.method import Progress
from cycler_da.base.stages import Stages
from cycler_da.base.times import format_time
from cycler_da.covariance.covariance import Scales
from cycler_da.experiment import scores
from cycler_da.experiment.config import Config
from cycler_da.experiment.directory import RunDirectory
from cycler_da.experiment.feedback import feedback_dataset
from cycler_da.experiment.inputs import Inputs
from cycler_da.experiment.start import Starts, with_scales
from cycler_da.experiment.summary import summarise, write_summary
from cycler_da.grids import netcdf
from cycler_da.models.model import Start
from cycler_da.observations.window import Window

log = logging.getLogger(__name__)


class Experiment:
    def __init__(self, config: Config, directory: RunDirectory, progress: Progress) -> None:
        self._config, self._directory, self._progress = config, directory, progress
        self._inputs, self._starts = Inputs(config, progress), Starts(config, directory.model_work)

    def cycles(self, indices: range) -> Iterator[dict[str, Any]]:
        """Make these cycles, and yield each one's summary once it is stored."""
        self._inputs.read_files(self._inputs.window(indices.start))  # A bad file is found before long work.
        for index in indices:
            if index:
                start, scales = self._starts.after(self._directory, self._config.cycle_time(index - 1))
            else:
                start, scales = self._starts.first(self._inputs.nature)
            summary = self._cycle(start, scales, self._inputs.window(index))
            shutil.rmtree(self._directory.model_work, ignore_errors=True)
            yield summary

    def _cycle(self, start: Start, scales: Scales, window: Window) -> dict[str, Any]:
        time = window.time
        stages = Stages(lambda words: self._progress(f"{format_time(time)} {words}"))
        log.info("cycle %s", format_time(time))
        with stages("observations"):
            observations = self._inputs.observations(window)
        with stages("forecast"):
            forecast = start.run(time, window.slots)
        assimilation = Assimilation(
            self._config, forecast.space, window, forecast.trajectory, forecast.dynamics
        )
        outcome = assimilation.run(observations, scales, stages)
        background, analysis = forecast.trajectory.at(time), outcome.analysis.trajectory.at(time)
        with stages("initialisation"):
            restart = with_scales(forecast.following(analysis), outcome.scales)
        with self._directory.new_cycle(time) as folder:
            with stages("store"):
                forecast.store(analysis, folder)
                for name, dataset in (("feedback", feedback_dataset(outcome.feedback)), ("restart", restart)):
                    netcdf.write(dataset, folder / f"{name}.nc", f"{name} of {format_time(time)}")
            with stages("scores"):
                rows = scores.against_observations(outcome.feedback)
                if nature := self._inputs.nature:
                    truth = nature.model.space, nature.at(time)
                    rows = scores.against_truth(forecast.space, background, analysis, *truth) + rows
                scores.append(self._directory.scores, time, time - start.time, rows)
            summary = summarise(self._config.analysis.method, window, outcome) | {"seconds": stages.seconds}
            write_summary(summary, folder)
        return summary
