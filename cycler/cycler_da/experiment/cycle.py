"""The cycle: forecast, innovations, quality control, thinning, analysis, store."""

import json
import logging
from collections.abc import Iterator
from typing import Any

from cycler_da.analysis.assimilation import Assimilation, Outcome
from cycler_da.analysis.method import Progress
from cycler_da.base.arrays import Array
from cycler_da.base.stages import Stages
from cycler_da.base.times import format_time
from cycler_da.experiment import scores
from cycler_da.experiment.config import Config
from cycler_da.experiment.directory import RunDirectory
from cycler_da.experiment.feedback import feedback_dataset
from cycler_da.experiment.inputs import Inputs
from cycler_da.experiment.start import Start, first_start, read_restart, restart_dataset
from cycler_da.experiment.summary import summarise
from cycler_da.grids import netcdf
from cycler_da.grids.products import model_level_dataset, products_dataset
from cycler_da.grids.space import Trajectory
from cycler_da.models.model import builder
from cycler_da.observations.window import Window

log = logging.getLogger(__name__)


class Experiment:
    def __init__(self, config: Config, directory: RunDirectory, progress: Progress) -> None:
        self._config, self._directory, self._progress = config, directory, progress
        self._inputs = Inputs(config, progress)

    def cycles(self, indices: range) -> Iterator[dict[str, Any]]:
        """Make these cycles, and yield each one's summary once it is stored."""
        self._inputs.read_files(self._inputs.window(indices.start))  # A bad file is found before long work.
        if indices.start:
            previous = self._config.cycle_time(indices.start - 1)
            start = read_restart(self._directory, previous, builder(self._config.model).resume)
        else:
            start = first_start(self._config, self._inputs.nature)
        for index in indices:
            start, summary = self._cycle(start, self._inputs.window(index))
            yield summary

    def _cycle(self, start: Start, window: Window) -> tuple[Start, dict[str, Any]]:
        model, time = start.model, window.time
        stages = Stages(lambda words: self._progress(f"{format_time(time)} {words}"))
        log.info("cycle %s", format_time(time))
        with stages("observations"):
            observations = self._inputs.observations(window)
        with stages("forecast"):
            forecast = forecast_through(start, window)
        outcome = Assimilation(self._config, model, window, forecast).run(
            observations, start.amplitudes, stages
        )
        background, analysis = forecast.at(time), outcome.analysis.trajectory.at(time)
        with stages("initialisation"):
            state = analysis if analysis is background else model.initialise(analysis, background)
        following = Start(model, state, time, outcome.amplitudes)
        with self._directory.new_cycle(time) as folder:
            with stages("store"):
                for name, dataset in self._datasets(following, background, analysis, outcome).items():
                    netcdf.write(dataset, folder / f"{name}.nc", f"{name} of {format_time(time)}")
            with stages("scores"):
                rows = scores.against_observations(outcome.feedback)
                if nature := self._inputs.nature:
                    truth = nature.model.space, nature.at(time)
                    rows = scores.against_truth(model.space, background, analysis, *truth) + rows
                scores.append(self._directory.scores, time, time - start.time, rows)
            summary = summarise(self._config.analysis.method, window, outcome) | {"seconds": stages.seconds}
            (folder / "summary.json").write_text(json.dumps(summary, indent=1) + "\n", "utf-8")
        return following, summary

    @staticmethod
    def _datasets(following: Start, background: Array, analysis: Array, outcome: Outcome) -> dict[str, Any]:
        space, time = following.model.space, following.time
        return {
            "background": model_level_dataset(space, background, time),
            "analysis": model_level_dataset(space, analysis, time),
            "products": products_dataset(space, background, analysis, time),
            "feedback": feedback_dataset(outcome.feedback),
            "restart": restart_dataset(following),
        }


def forecast_through(start: Start, window: Window) -> Trajectory:
    """The background at the window's slots, or at those of them that the start does not come after.

    The model stops and starts again at the window's opening, so that 4D-Var, which starts there, gets this
    very trajectory from an increment of zero.
    """
    opening = max(window.start, start.time)
    state = start.model.forecast(start.state, start.time, [opening]).states[0]
    return start.model.forecast(state, opening, [opening, *(slot for slot in window.slots if slot > opening)])
