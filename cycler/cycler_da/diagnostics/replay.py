"""A stored cycle's analysis, set up again from the cycle before it and from its own feedback."""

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
from cycler_da.cycling.initial_conditions import InitialConditions, hyperparameters_of, read_restart
from cycler_da.cycling.inputs import Inputs
from cycler_da.cycling.members import MemberCycle
from cycler_da.cycling.outputs.feedback import read_feedback
from cycler_da.cycling.run import arrivals_for
from cycler_da.diagnostics.stored import is_single
from cycler_da.methods.method import Analysis, AnalysisProblem, Progress
from cycler_da.methods.variational.inner_loop import Quadratic
from cycler_da.methods.variational.outer_loop import Variational
from cycler_da.store.changes import recipe
from cycler_da.store.directory import RunDirectory
from cycler_da.verification.departures import MINIMISED

log = logging.getLogger(__name__)


class Replay:
    """The background of the cycle at `time`, which needs no more than a config if it is the first."""

    def __init__(
        self, config: Config, directory: RunDirectory, time: datetime, work: Path, progress: Progress
    ) -> None:
        self.config, self.directory, self.time, self._progress = config, directory, time, progress
        arrivals, index = arrivals_for(config, work), config.cycle_index(time)
        inputs, self.starts = Inputs(config, arrivals, progress), InitialConditions(config, work, arrivals)
        self.nature, self.window = inputs.nature, inputs.window(index)
        progress(f"{format_time(time)} forecast")
        start = self.starts.of_cycle(directory, index, self.nature)
        prior = forecast(config, start, MemberCycle(config, self.starts, work, arrivals), self.window)
        self.scales, self.ensemble = prior.scales, prior.forecasts.ensemble
        self.assimilation = prior.assimilation()

    def analyse(self, loops: list[Quadratic] | None = None) -> tuple[AnalysisProblem, Analysis]:
        """With the values, errors and B that the cycle itself had."""
        feedback = read_feedback(self.directory.cycle(self.time) / "feedback.nc")
        assert feedback
        rows = feedback.feedback["status"].isin(MINIMISED).to_numpy()
        table, columns = feedback.observations[rows], feedback.feedback[rows]
        before, after = (np.asarray(columns.get(f"{own}_bias", 0)) for own in ("background", "analysis"))
        table = table.replace(value=table.value + columns["superob_offset"].to_numpy() - before)
        for step in self.assimilation.steps:
            step.adapt(table, table.value + before - columns["background"].to_numpy())
        scales = hyperparameters_of(read_restart(self.directory, self.time))
        problem = self.assimilation.problem(table, columns["background_error"].to_numpy(), scales)
        if not isinstance(method := self.assimilation.method, Variational):
            raise InputError(
                f"{self.directory.path}: this diagnostic is for 3dvar, fgat and 4dvar; the cycles of oi, "
                "kf and ekf hold their own error_variance.nc, and a filter's its ensemble.nc"
            )
        analysis = method.analyse(problem, self._progress, loops)
        misfit = (
            problem.observer.equivalents(analysis.trajectory) + after - columns["analysis"].to_numpy()
        ) / table.error
        if misfit.size and np.median(np.abs(misfit)) > 0.01:
            log.warning(
                "%s: its analysis comes out otherwise now; have its inputs changed?", format_time(self.time)
            )
        return problem, analysis


@contextmanager
def replayed(path: Path, time: datetime | None, count: int | None, progress: Progress) -> Iterator[Replay]:
    """Of a run's cycle, by default its last, on `count` workers."""
    if is_single(path):
        raise InputError(
            f"{path}: is one analysis; give a run's directory, or `cycler analyse --variance-samples N`"
        )
    directory = RunDirectory(path)
    config, time = directory.config(), chosen_cycle(directory, time)
    if (then := directory.recipe_of(time)) and then != recipe(config):
        config = Config.model_validate(then | {"output": path, "cycles": then["cycles"] | {"end": time}})
    with workers(count), tempfile.TemporaryDirectory() as work:
        yield Replay(config, directory, time, Path(work), progress)


def chosen_cycle(directory: RunDirectory, time: datetime | None) -> datetime:
    possible = replayable(directory)
    if (time := time or max(possible, default=None)) not in possible or time is None:
        held = f"{format_time(possible[0])} to {format_time(possible[-1])}" if possible else "none"
        raise InputError(
            f"{directory.path}: that needs a stored cycle, with the one before it; of those it has {held}"
        )
    return time


def replayable(directory: RunDirectory) -> list[datetime]:
    config, stored = directory.config(), directory.completed()
    starts = {config.cycles.start, *(time + config.cycles.interval for time in stored)}
    return [
        time
        for time in stored
        if (time in starts or not config.model.needs_start)
        and all(alarm["kind"] != "recovery" for alarm in directory.alarms_of(time))  # It had another start.
    ]
