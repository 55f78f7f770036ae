"""The model `command`: any program that reads an analysis and writes a forecast."""

import logging
import shutil
from collections.abc import Iterator, Sequence
from datetime import datetime, timedelta
from functools import partial
from pathlib import Path

import numpy as np

from cycler_da.core.arrays import Array
from cycler_da.core.compute import programs
from cycler_da.core.errors import BlowUpError, CycleError, CyclerError, InputError, WildValuesError
from cycler_da.core.times import format_time
from cycler_da.io.background import Background, GriddedFile, read_forecast, require_same_geometry
from cycler_da.io.system.storage import remove
from cycler_da.models.external.cycling import GriddedBuilder, GriddedForecast, GriddedInitialCondition
from cycler_da.models.external.options import CommandOptions
from cycler_da.models.model import ModelContext, Tasks, run_serially

log = logging.getLogger(__name__)


class CommandBuilder(GriddedBuilder[CommandOptions]):
    """Runs the user's program in a work folder for each forecast, and reads the files that it writes."""

    def __init__(self, options: CommandOptions, context: ModelContext) -> None:
        super().__init__(options, context)
        if not shutil.which(options.command[0]):
            raise InputError(
                f"model.command: '{options.command[0]}' is not a program that can be run; correct its path, "
                "make it executable, or put its interpreter first"
            )

    def run(
        self, start: GriddedInitialCondition, time: datetime, slots: Sequence[datetime]
    ) -> GriddedForecast:
        return self._run_window({self.setting.work / "forecast": start}, time, slots, run_serially)[0]

    def run_members(
        self,
        starts: Sequence[GriddedInitialCondition],
        time: datetime,
        slots: Sequence[datetime],
        tasks: Tasks,
    ) -> list[GriddedForecast]:
        """Run the program once for each ensemble member, in a folder of the member's own."""
        folders = {
            self.setting.work / f"member_{number:03d}": start for number, start in enumerate(starts, 1)
        }
        return self._run_window(folders, time, slots, tasks)

    def _run_window(
        self,
        starts: dict[Path, GriddedInitialCondition],
        time: datetime,
        slots: Sequence[datetime],
        tasks: Tasks,
    ) -> list[GriddedForecast]:
        """Forecast through the window from each initial condition. The keys of `starts` are work folders."""
        start_time = next(iter(starts.values())).time
        if time == start_time:  # There is nothing to forecast.
            files = (start.read().file for start in starts.values())
            return [GriddedForecast(*read_forecast([file], time, slots[0], slots[-1])) for file in files]
        times = [slot for slot in slots if slot > start_time]
        return [forecast for forecast, _ in self._forecasts(starts, time, times, tasks)]

    def launch(
        self, start: GriddedInitialCondition, times: Sequence[datetime]
    ) -> Iterator[tuple[Background, Array]]:
        """Run a free forecast. The program must write the last of `times`, and may leave out the others."""
        files = self._forecasts({self.setting.work / "forecast": start}, times[-1], times, run_serially)[0][1]
        for time in times:
            if time == times[-1] or any(time in file.times for file in files):
                background = read_forecast(files, time, time, time)[0]
                yield background, background.snapshot.state

    def _forecasts(
        self,
        starts: dict[Path, GriddedInitialCondition],
        time: datetime,
        times: Sequence[datetime],
        tasks: Tasks,
    ) -> list[tuple[GriddedForecast, list[GriddedFile]]]:
        """Run the program in each folder, retry failures, and return each forecast with its files.

        Only the calls of the program go to `tasks`. The NetCDF files are written and read in this thread.
        """
        done: dict[Path, tuple[GriddedForecast, list[GriddedFile]]] = {}
        for attempt in range(1, self.options.retries + 2):
            pending = {folder: start.read() for folder, start in starts.items() if folder not in done}
            for folder, analysis in pending.items():
                remove(folder)
                folder.mkdir(parents=True)
                # A copy, so that the program cannot spoil a stored cycle.
                analysis.write(analysis.snapshot.state, folder / "analysis.nc")
            calls = [
                partial(
                    _call, self.options, folder, self._placeholders(folder, starts[folder].time, time, times)
                )
                for folder in pending
            ]
            for (folder, analysis), (printed, message) in zip(pending.items(), tasks(calls), strict=True):
                for line in printed:
                    log.info("model: %s", line)
                try:
                    if message:
                        raise CycleError(message)
                    files = self._outputs(folder)
                    done[folder] = self._checked(files, analysis, time, times), files
                except CyclerError as error:
                    failure, failed_folder = error, folder
                    log.info("the model's attempt %d failed: %s", attempt, error)
            if len(done) == len(starts):
                return [done[folder] for folder in starts]
        tries = f" {attempt} times" if attempt > 1 else ""
        raise (BlowUpError if isinstance(failure, BlowUpError | WildValuesError) else CycleError)(
            f"the model failed{tries}: {failure}. Its output is in the log, and its files in {failed_folder}"
        )

    def _placeholders(
        self, folder: Path, start: datetime, time: datetime, times: Sequence[datetime]
    ) -> programs.Placeholders:
        """Return the value of each placeholder that `model.command` may hold."""
        return {
            "start": start,
            "time": time,
            "end": times[-1],
            "analysis": folder / "analysis.nc",
            "output": folder / self.options.outputs,
            "work": folder,
            "times": ",".join(map(format_time, times)),
            "hours": ",".join(f"{(later - start) / timedelta(hours=1):g}" for later in times),
        }

    def _outputs(self, folder: Path) -> list[GriddedFile]:
        """Open the files that the program wrote in `folder`."""
        inputs = {folder / "analysis.nc", folder / "analysis.grib"}
        paths = sorted(set(folder.glob(self.options.outputs)) - inputs)
        if not paths:
            raise CycleError(f"it wrote no {self.options.outputs}")
        return list(map(self.open, paths))

    def _checked(
        self, files: list[GriddedFile], analysis: Background, time: datetime, times: Sequence[datetime]
    ) -> GriddedForecast:
        """Read the forecast, and check that it has the analysis's layout and no new missing values."""
        forecast = GriddedForecast.read(files, time, times)
        geometry, expected = forecast.space.geometry, analysis.snapshot.space.geometry
        require_same_geometry(geometry, expected, forecast.background.file.origin, "the analysis")
        for name, mask in geometry.masks.items():
            # Levels pass in and out of the ground, so a mask may move. A new or much larger one is a failure.
            if not np.any(expected.masks.get(name, False)) or mask.mean() > expected.masks[name].mean() + 0.1:
                raise BlowUpError(f"its {name} has {mask.sum()} values that are missing or not finite")
        return forecast


def _call(
    options: CommandOptions, folder: Path, placeholders: programs.Placeholders
) -> tuple[list[str], str]:
    """Run the program. Return the lines that it printed, and its failure's message or an empty string."""
    with folder.with_suffix(".log").open("w+b") as output:
        try:
            programs.call(options.command, placeholders, folder, options.timeout, output)
        except CyclerError as error:
            return programs.printed(output), str(error)
        return programs.printed(output), ""
