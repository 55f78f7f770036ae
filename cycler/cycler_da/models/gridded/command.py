"""`command`: any program that reads an analysis and writes a forecast."""

import logging
import os
import re
import shutil
import signal
import subprocess
from collections.abc import Sequence
from contextlib import suppress
from datetime import datetime, timedelta
from pathlib import Path

import numpy as np

from cycler_da.base.errors import CycleError, InputError
from cycler_da.base.times import format_duration, format_time
from cycler_da.grids.files.background import Background, read_forecast, require_alike
from cycler_da.models.gridded.cycling import GriddedBuilder, GriddedForecast, GriddedStart
from cycler_da.models.gridded.options import CommandOptions
from cycler_da.models.model import Setting

log = logging.getLogger(__name__)

_MOST_LOGGED = 1_000_000  # Bytes, from the end of what it prints.


class CommandBuilder(GriddedBuilder[CommandOptions]):
    def __init__(self, options: CommandOptions, setting: Setting) -> None:
        super().__init__(options, setting)
        if not shutil.which(options.command[0]):
            raise InputError(
                f"model.command: '{options.command[0]}' is not a program that can be run; correct its path, "
                "make it executable, or put its interpreter first"
            )

    def run(self, start: GriddedStart, time: datetime, slots: Sequence[datetime]) -> GriddedForecast:
        last, folder = start.read(), self.setting.work / "forecast"
        times = [slot for slot in slots if slot > start.time]
        if time == start.time:  # There is nothing to forecast.
            return GriddedForecast(*read_forecast([last.file], time, slots[0], slots[-1]))
        for attempt in range(1, self.options.retries + 2):
            shutil.rmtree(folder, ignore_errors=True)
            folder.mkdir(parents=True)
            # A copy, so that the program cannot spoil a stored cycle.
            last.write(last.snapshot.state, folder / "analysis.nc")
            try:
                self._call(folder, start.time, time, times)
                return self._checked(folder, last, time, times)
            except (CycleError, InputError) as error:
                failure = error
                log.info("the model's attempt %d failed: %s", attempt, error)
        tries = f" {attempt} times" if attempt > 1 else ""
        raise CycleError(
            f"the model failed{tries}: {failure}. Its output is in the log, and its files in {folder}"
        )

    def _call(self, folder: Path, start: datetime, time: datetime, times: Sequence[datetime]) -> None:
        moments = {"start": start, "time": time, "end": times[-1]}
        words = {name: format_time(moment) for name, moment in moments.items()} | {
            "analysis": str(folder / "analysis.nc"),
            "output": str(folder / self.options.outputs),
            "work": str(folder),
            "times": ",".join(map(format_time, times)),
            "hours": ",".join(f"{(later - start) / timedelta(hours=1):g}" for later in times),
        }

        def fill(match: re.Match[str]) -> str:
            is_formatted = match[2] and match[1] in moments
            return moments[match[1]].strftime(match[2]) if is_formatted else words.get(match[1], match[0])

        arguments = [re.sub(r"\{(\w+)(?::([^{}]*))?\}", fill, argument) for argument in self.options.command]
        environment = os.environ | {f"CYCLER_{name.upper()}": word for name, word in words.items()}
        log.info("running %s", subprocess.list2cmdline(arguments))
        printed = self.setting.work / "model.log"
        try:
            status = _execute(arguments, folder, environment, printed, self.options.timeout)
        finally:
            lines = _tail(printed)
            for line in lines:
                log.info("model: %s", line)
        if status:
            ending = f"exited with status {status}" if status > 0 else f"was killed by signal {-status}"
            raise CycleError(f"it {ending}" + (f" ('{lines[-1][:200]}')" if lines else ""))

    def _checked(
        self, folder: Path, last: Background, time: datetime, times: Sequence[datetime]
    ) -> GriddedForecast:
        given = {folder / "analysis.nc", folder / "analysis.grib"}
        if not (paths := sorted(set(folder.glob(self.options.outputs)) - given)):
            raise CycleError(f"it wrote no {self.options.outputs}")
        background, trajectory = read_forecast(list(map(self.open, paths)), time, times[0], times[-1])
        if len(trajectory.times) == 1:
            background.require_own_time()
        geometry, usual = background.snapshot.space.geometry, last.snapshot.space.geometry
        require_alike(geometry, usual, background.file.origin, "the analysis")
        for name, mask in geometry.masks.items():
            # Levels pass in and out of the ground, so a mask may move; but it has to have been there.
            if not np.any(usual.masks.get(name, False)) or mask.mean() > usual.masks[name].mean() + 0.1:
                raise CycleError(f"its {name} has {mask.sum()} values that are missing or not finite")
        return GriddedForecast(background, trajectory)


def _execute(
    arguments: list[str], folder: Path, environment: dict[str, str], printed: Path, timeout: timedelta
) -> int:
    """Its exit status. It has a session of its own, so that whatever it starts ends with it."""
    with printed.open("wb") as output:
        try:
            process = subprocess.Popen(
                arguments, cwd=folder, env=environment, stdin=subprocess.DEVNULL, stdout=output,
                stderr=subprocess.STDOUT, start_new_session=True,
            )  # fmt: skip
        except OSError as error:
            raise CycleError(f"it cannot be started ({error.strerror})") from None
    try:
        return process.wait(timeout.total_seconds())
    except subprocess.TimeoutExpired:
        raise CycleError(f"it was killed after {format_duration(timeout)}, which is model.timeout") from None
    finally:
        with suppress(OSError, AttributeError):  # It has gone already, or the system has no process groups.
            os.killpg(process.pid, signal.SIGKILL)
        process.kill()
        process.wait()


def _tail(path: Path) -> list[str]:
    with path.open("rb") as file:
        file.seek(max(0, path.stat().st_size - _MOST_LOGGED))
        return [line for line in file.read().decode(errors="replace").splitlines() if line.strip()]
