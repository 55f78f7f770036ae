"""`command`: any program that reads an analysis and writes a forecast."""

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
from cycler_da.io.background import Background, GriddedFile, read_forecast, require_alike
from cycler_da.io.system.storage import remove
from cycler_da.models.external.cycling import GriddedBuilder, GriddedForecast, GriddedInitialCondition
from cycler_da.models.external.options import CommandOptions
from cycler_da.models.model import ModelContext, Tasks, in_turn

log = logging.getLogger(__name__)


class CommandBuilder(GriddedBuilder[CommandOptions]):
    def __init__(self, options: CommandOptions, setting: ModelContext) -> None:
        super().__init__(options, setting)
        if not shutil.which(options.command[0]):
            raise InputError(
                f"model.command: '{options.command[0]}' is not a program that can be run; correct its path, "
                "make it executable, or put its interpreter first"
            )

    def run(
        self, start: GriddedInitialCondition, time: datetime, slots: Sequence[datetime]
    ) -> GriddedForecast:
        return self._through({self.setting.work / "forecast": start}, time, slots, in_turn)[0]

    def run_members(
        self,
        starts: Sequence[GriddedInitialCondition],
        time: datetime,
        slots: Sequence[datetime],
        tasks: Tasks,
    ) -> list[GriddedForecast]:
        folders = {self.setting.work / f"member_{number:03d}": own for number, own in enumerate(starts, 1)}
        return self._through(folders, time, slots, tasks)

    def _through(
        self,
        starts: dict[Path, GriddedInitialCondition],
        time: datetime,
        slots: Sequence[datetime],
        tasks: Tasks,
    ) -> list[GriddedForecast]:
        if time == (first := next(iter(starts.values())).time):  # There is nothing to forecast.
            files = (start.read().file for start in starts.values())
            return [GriddedForecast(*read_forecast([file], time, slots[0], slots[-1])) for file in files]
        return [
            own for own, _ in self._forecasts(starts, time, [slot for slot in slots if slot > first], tasks)
        ]

    def launch(
        self, start: GriddedInitialCondition, times: Sequence[datetime]
    ) -> Iterator[tuple[Background, Array]]:
        """The program must write the last of these times, and may leave out the others."""
        files = self._forecasts({self.setting.work / "forecast": start}, times[-1], times, in_turn)[0][1]
        for time in times:
            if time == times[-1] or any(time in file.times for file in files):
                own = read_forecast(files, time, time, time)[0]
                yield own, own.snapshot.state

    def _forecasts(
        self,
        starts: dict[Path, GriddedInitialCondition],
        time: datetime,
        times: Sequence[datetime],
        tasks: Tasks,
    ) -> list[tuple[GriddedForecast, list[GriddedFile]]]:
        """Each in its own folder. Only the calls travel; the files are written and read here."""
        done: dict[Path, tuple[GriddedForecast, list[GriddedFile]]] = {}
        for attempt in range(1, self.options.retries + 2):
            left = {folder: start.read() for folder, start in starts.items() if folder not in done}
            for folder, last in left.items():
                remove(folder)
                folder.mkdir(parents=True)
                # A copy, so that the program cannot spoil a stored cycle.
                last.write(last.snapshot.state, folder / "analysis.nc")
            calls = [
                partial(_call, self.options, folder, self._words(folder, starts[folder].time, time, times))
                for folder in left
            ]
            for (folder, last), (printed, refusal) in zip(left.items(), tasks(calls), strict=True):
                for line in printed:
                    log.info("model: %s", line)
                try:
                    if refusal:
                        raise CycleError(refusal)
                    files = self._outputs(folder)
                    done[folder] = self._checked(files, last, time, times), files
                except CyclerError as error:
                    failure, place = error, folder
                    log.info("the model's attempt %d failed: %s", attempt, error)
            if len(done) == len(starts):
                return [done[folder] for folder in starts]
        tries = f" {attempt} times" if attempt > 1 else ""
        raise (BlowUpError if isinstance(failure, BlowUpError | WildValuesError) else CycleError)(
            f"the model failed{tries}: {failure}. Its output is in the log, and its files in {place}"
        )

    def _words(
        self, folder: Path, start: datetime, time: datetime, times: Sequence[datetime]
    ) -> programs.Words:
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
        given = {folder / "analysis.nc", folder / "analysis.grib"}
        if not (paths := sorted(set(folder.glob(self.options.outputs)) - given)):
            raise CycleError(f"it wrote no {self.options.outputs}")
        return list(map(self.open, paths))

    def _checked(
        self, files: list[GriddedFile], last: Background, time: datetime, times: Sequence[datetime]
    ) -> GriddedForecast:
        background, trajectory = read_forecast(files, time, times[0], times[-1])
        if len(trajectory.times) == 1:
            background.require_own_time()
        geometry, usual = background.snapshot.space.geometry, last.snapshot.space.geometry
        require_alike(geometry, usual, background.file.origin, "the analysis")
        for name, mask in geometry.masks.items():
            # Levels pass in and out of the ground, so a mask may move; but it has to have been there.
            if not np.any(usual.masks.get(name, False)) or mask.mean() > usual.masks[name].mean() + 0.1:
                raise BlowUpError(f"its {name} has {mask.sum()} values that are missing or not finite")
        return GriddedForecast(background, trajectory)


def _call(options: CommandOptions, folder: Path, words: programs.Words) -> tuple[list[str], str]:
    """What the program printed, and how it failed if it did."""
    with folder.with_suffix(".log").open("w+b") as output:
        try:
            programs.call(options.command, words, folder, options.timeout, output)
        except CyclerError as error:
            return programs.printed(output), str(error)
        return programs.printed(output), ""
