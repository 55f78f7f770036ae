"""The single-observation test. Its increment is a column of B, which in 4D-Var the flow reshapes."""

import tempfile
from collections.abc import Sequence
from dataclasses import replace
from datetime import datetime, timedelta
from pathlib import Path
from typing import NamedTuple

import numpy as np
import xarray as xr

from cycler_da.assimilation.assimilation import Assimilation
from cycler_da.config.config_file import read_analyse_config, read_config
from cycler_da.core.compute.chunks import workers
from cycler_da.core.errors import InputError, suggest
from cycler_da.core.state.fields import STANDARD_LEVELS, on_pressure_levels, reachable
from cycler_da.core.times import format_time
from cycler_da.core.variables import VARIABLES
from cycler_da.covariance.covariance import Hyperparameters
from cycler_da.cycling.inputs import window_at
from cycler_da.cycling.members import Forecasts
from cycler_da.cycling.restart import hyperparameters_of, read_restart
from cycler_da.cycling.results import Prior
from cycler_da.diagnostics.replay import Replay, chosen_cycle
from cycler_da.io.background import GriddedFile, read_forecast
from cycler_da.io.formats.source import open_source
from cycler_da.io.products import fields_dataset
from cycler_da.methods.classical.field_by_field import FieldByField
from cycler_da.methods.method import Progress
from cycler_da.models.external.cycling import GriddedForecast
from cycler_da.observations.options import VarQCOptions
from cycler_da.observations.table import Observations
from cycler_da.store.directory import RunDirectory


class SingleObservation(NamedTuple):
    """The one observation to assimilate. `pressure` is in Pa, and `offset` is from the analysis time.

    `error` defaults to the variable's standard observation error, and `innovation` defaults to the error.
    """

    variable: str
    latitude: float
    longitude: float
    pressure: float | None
    offset: timedelta
    innovation: float | None
    error: float | None


def single_observation_test(
    path: Path,
    time: datetime | None,
    settings: Sequence[str],
    probe: SingleObservation,
    worker_count: int | None,
    progress: Progress,
) -> xr.Dataset:
    """Run the test on a run's cycle with its own B, on a config's first cycle, or on a gridded file."""
    with workers(worker_count), tempfile.TemporaryDirectory() as work:
        if path.is_dir():
            directory = RunDirectory(path)
            time = chosen_cycle(directory, time)
            config = read_config(path / "config.yaml", settings)
            replay = Replay(config, directory, time, Path(work), progress)
            hyperparameters = (
                hyperparameters_of(read_restart(directory, time))
                if config.chosen_background_error.scale == "auto"
                else {}
            )
            assimilation = replay.assimilation
        elif path.suffix.lower() in (".yaml", ".yml"):
            config = read_config(path, settings)
            if time and time != config.cycles.start:
                raise InputError(
                    "--cycle: a config has only its first cycle; give its run's directory for another"
                )
            replay = Replay(config, RunDirectory(Path(work)), config.cycles.start, Path(work), progress)
            assimilation, hyperparameters = replay.assimilation, replay.hyperparameters
        else:
            assimilation, hyperparameters = _on_file(path, time, settings, probe), {}
        return single_observation(assimilation, hyperparameters, probe, progress)


def _on_file(
    path: Path, time: datetime | None, settings: Sequence[str], probe: SingleObservation
) -> Assimilation:
    """Set up an assimilation whose background is a gridded file."""
    config = read_analyse_config(None, settings)
    if config.analysis.method_options.needs_model:
        raise InputError(f"{config.analysis.method} needs a model; give a config or a run, and not a file")
    file = GriddedFile(open_source(path), config.background, [probe.variable])
    if not (time := time or file.starting_time(None)):
        raise InputError(f"{path}: does not say when it is valid; give --cycle")
    window = window_at(time, config.analysis.window, config.window_length)
    forecast = GriddedForecast(*read_forecast([file], time, window.start, window.end))
    return Prior(config, window, Forecasts(forecast)).assimilation()


def single_observation(
    assimilation: Assimilation, hyperparameters: Hyperparameters, probe: SingleObservation, progress: Progress
) -> xr.Dataset:
    """Assimilate the probe with no quality control, and return the background and the increment.

    The fields are on pressure levels at the analysis time, and in 4D-Var also at both ends of the window.
    """
    window = assimilation.window
    if not assimilation.method.assimilates:
        raise InputError("a free run makes no increment; add --set analysis.method=3dvar")
    time = window.time + probe.offset
    if not window.start <= time <= window.end:
        raise InputError(f"--offset: {format_time(time)} is outside the window; give a shorter one")
    place = {"latitude": probe.latitude, "longitude": probe.longitude, "pressure": probe.pressure or np.nan}
    table = Observations.build(
        time=time, type="single", variable=probe.variable, error=probe.error or np.nan, **place
    )
    observer, background = assimilation.screening.observer(table), assimilation.background
    surroundings = observer.surroundings(background)
    hofx = observer.equivalents(background)
    if not surroundings.supported[0]:
        hint = (
            "the background lacks what it needs"
            if probe.variable in VARIABLES
            else suggest(probe.variable, VARIABLES)
        )
        raise InputError(f"--variable: '{probe.variable}' cannot be observed; {hint}")
    if not (surroundings.covered[0] and np.isfinite(hofx[0])) or surroundings.above_top[0]:
        raise InputError(
            "that place is outside the grid or its levels; correct --latitude, --longitude or --hpa"
        )
    errors = (
        np.array([probe.error])
        if probe.error
        else assimilation.screening.observation_errors(table, surroundings)
    )
    innovation = errors[0] if probe.innovation is None else probe.innovation
    table = table.replace(value=hofx + innovation, error=errors)
    hyperparameters, background_errors = assimilation.screening.unfitted(table, hyperparameters)
    problem = assimilation.problem(table, background_errors, hyperparameters)
    problem = replace(problem, quality=VarQCOptions(enabled=False))
    analysis, space = assimilation.method.analyse(problem, progress).trajectory, problem.space
    window_ends = (analysis.times[0], analysis.times[-1]) if assimilation.method.four_dimensional else ()
    times = sorted({window.time, *window_ends})
    pressures = reachable(space.geometry, sorted({*STANDARD_LEVELS, probe.pressure or 50000}, reverse=True))
    background_fields, analysis_fields = (
        [
            on_pressure_levels(space.geometry, space.to_grid.apply(trajectory.at(time)), pressures)
            for time in times
        ]
        for trajectory in (background, analysis)
    )
    increments = [
        {name: after[name] - before[name] for name in before}
        for before, after in zip(background_fields, analysis_fields, strict=True)
    ]
    increment = float(observer.equivalents(analysis)[0] - hofx[0])
    # An optimal method has the gain σb² / (σb² + σo²), from which σb at the observation follows.
    gain = np.clip(increment / innovation, 0, 1 - 1e-12) if innovation else np.nan
    if not isinstance(assimilation.method, FieldByField):
        background_errors = errors * np.sqrt(gain / (1 - gain))
    attributes = {f"observation_{name}": value for name, value in place.items()} | {
        "observation_variable": probe.variable,
        "observation_time": format_time(time),
        "observation_error": errors[0],
        "innovation": innovation,
        "increment_at_observation": increment,
        "background_error_at_observation": background_errors[0],
    }
    return fields_dataset(
        space.geometry.grid, times, pressures, {"background": background_fields, "increment": increments}
    ).assign_attrs(attributes)
