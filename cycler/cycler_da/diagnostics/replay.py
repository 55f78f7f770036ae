"""Replaying a stored cycle's analysis, from the restart of the cycle before it and from its own feedback."""

import logging
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from datetime import datetime
from pathlib import Path

import numpy as np

from cycler_da.config.config import Config
from cycler_da.core.compute.chunks import workers
from cycler_da.core.errors import InputError
from cycler_da.core.times import format_time
from cycler_da.cycling.cycle import forecast
from cycler_da.cycling.initial_conditions import InitialConditions
from cycler_da.cycling.inputs import Inputs
from cycler_da.cycling.members import EnsembleCycle
from cycler_da.cycling.outputs.feedback import read_feedback
from cycler_da.cycling.restart import hyperparameters_of, read_restart
from cycler_da.cycling.run import arrivals_for
from cycler_da.diagnostics.stored import is_single_analysis
from cycler_da.methods.method import Analysis, AnalysisProblem, Progress
from cycler_da.methods.variational.inner_loop import InnerLoopProblem
from cycler_da.methods.variational.outer_loop import Variational
from cycler_da.store.changes import recipe
from cycler_da.store.directory import RunDirectory
from cycler_da.verification.departures import MINIMISED

log = logging.getLogger(__name__)


class Replay:
    """The cycle at `time`, with its background forecast made again. A first cycle needs only a config."""

    def __init__(
        self, config: Config, directory: RunDirectory, time: datetime, work: Path, progress: Progress
    ) -> None:
        self.config, self.directory, self.time, self._progress = config, directory, time, progress
        arrivals, index = arrivals_for(config, work), config.cycle_index(time)
        inputs = Inputs(config, arrivals, progress)
        self.initial_conditions = InitialConditions(config, work, arrivals)
        self.nature, self.window = inputs.nature, inputs.window(index)
        progress(f"{format_time(time)} forecast")
        start = self.initial_conditions.of_cycle(directory, index, self.nature)
        prior = forecast(config, start, EnsembleCycle(self.initial_conditions), self.window)
        self.hyperparameters, self.ensemble = prior.hyperparameters, prior.forecasts.ensemble
        self.assimilation = prior.assimilation()

    def analyse(self, loops: list[InnerLoopProblem] | None = None) -> tuple[AnalysisProblem, Analysis]:
        """Repeat the analysis with the observed values, the errors and the B that the cycle had.

        Each outer loop's quadratic problem is appended to `loops`, if that is given.
        """
        feedback = read_feedback(self.directory.cycle(self.time) / "feedback.nc")
        assert feedback
        rows = feedback.feedback["status"].isin(MINIMISED).to_numpy()
        table, columns = feedback.observations[rows], feedback.feedback[rows]
        background_bias, analysis_bias = (
            np.asarray(columns.get(f"{stage}_bias", 0)) for stage in ("background", "analysis")
        )
        table = table.replace(value=table.value + columns["superob_offset"].to_numpy() - background_bias)
        for step in self.assimilation.steps:
            step.adapt(table, table.value + background_bias - columns["background"].to_numpy())
        hyperparameters = hyperparameters_of(read_restart(self.directory, self.time))
        problem = self.assimilation.problem(table, columns["background_error"].to_numpy(), hyperparameters)
        if not isinstance(method := self.assimilation.method, Variational):
            raise InputError(
                f"{self.directory.path}: this diagnostic is for 3dvar, fgat and 4dvar; the cycles of oi, "
                "kf and ekf hold their own error_variance.nc, and a filter's its ensemble.nc"
            )
        analysis = method.analyse(problem, self._progress, loops)
        misfit = (
            problem.observer.equivalents(analysis.trajectory) + analysis_bias - columns["analysis"].to_numpy()
        ) / table.error
        if misfit.size and np.median(np.abs(misfit)) > 0.01:
            log.warning(
                "%s: its analysis comes out otherwise now; have its inputs changed?", format_time(self.time)
            )
        return problem, analysis


@contextmanager
def replayed(
    path: Path, time: datetime | None, worker_count: int | None, progress: Progress
) -> Iterator[Replay]:
    """Yield the `Replay` of a run's cycle, by default its last, with the config that made the cycle."""
    if is_single_analysis(path):
        raise InputError(
            f"{path}: is one analysis; give a run's directory, or `cycler analyse --variance-samples N`"
        )
    directory = RunDirectory(path)
    config, time = directory.config(), chosen_cycle(directory, time)
    cycle_recipe = directory.stored_config_of(time)
    if cycle_recipe and cycle_recipe != recipe(config):
        config = Config.model_validate(
            cycle_recipe | {"output": path, "cycles": cycle_recipe["cycles"] | {"end": time}}
        )
    with workers(worker_count), tempfile.TemporaryDirectory() as work:
        yield Replay(config, directory, time, Path(work), progress)


def chosen_cycle(directory: RunDirectory, time: datetime | None) -> datetime:
    """Return `time`, or by default the last cycle that can be replayed. Raise if it cannot be replayed."""
    possible = replayable(directory)
    time = time or max(possible, default=None)
    if time is None or time not in possible:
        available = f"{format_time(possible[0])} to {format_time(possible[-1])}" if possible else "none"
        raise InputError(
            f"{directory.path}: that needs a stored cycle, with the one before it; of those it has "
            f"{available}"
        )
    return time


def replayable(directory: RunDirectory) -> list[datetime]:
    """Return the stored cycles whose start can be made again.

    A cycle that recovered from a blow-up is left out, since it had another start.
    """
    config, stored_times = directory.config(), directory.completed()
    with_restart = {config.cycles.start, *(time + config.cycles.interval for time in stored_times)}
    return [
        time
        for time in stored_times
        if (time in with_restart or not config.model.needs_start)
        and all(alarm["kind"] != "recovery" for alarm in directory.alarms_of(time))
    ]
