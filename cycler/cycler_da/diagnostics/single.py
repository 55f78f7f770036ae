"""The increment from one observation: a column of B, which in 4D-Var the flow carries and shapes."""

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
from cycler_da.cycling.cycle import Prior
from cycler_da.cycling.initial_conditions import hyperparameters_of, read_restart
from cycler_da.cycling.inputs import window_at
from cycler_da.cycling.members import Forecasts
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


class Probe(NamedTuple):
    """With no `error` it has its variable's usual one, and with no `innovation` one of that size."""

    variable: str
    latitude: float
    longitude: float
    pressure: float | None
    offset: timedelta
    innovation: float | None
    error: float | None


def single_test(
    path: Path,
    time: datetime | None,
    settings: Sequence[str],
    probe: Probe,
    count: int | None,
    progress: Progress,
) -> xr.Dataset:
    """On a run's cycle with the B that it had, on a config's first cycle, or on a gridded file."""
    with workers(count), tempfile.TemporaryDirectory() as work:
        if path.is_dir():
            directory = RunDirectory(path)
            time, config = chosen_cycle(directory, time), read_config(path / "config.yaml", settings)
            replay = Replay(config, directory, time, Path(work), progress)
            scales = (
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
            assimilation, scales = replay.assimilation, replay.scales
        else:
            assimilation, scales = _on_file(path, time, settings, probe), {}
        return single_observation(assimilation, scales, probe, progress)


def _on_file(path: Path, time: datetime | None, settings: Sequence[str], probe: Probe) -> Assimilation:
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
    assimilation: Assimilation, scales: Hyperparameters, probe: Probe, progress: Progress
) -> xr.Dataset:
    """The background and the increment, in 4D-Var at both ends of the window too. Nothing is rejected."""
    window = assimilation.window
    if not assimilation.method.assimilates:
        raise InputError("a free run makes no increment; add --set analysis.method=3dvar")
    if not window.start <= (time := window.time + probe.offset) <= window.end:
        raise InputError(f"--offset: {format_time(time)} is outside the window; give a shorter one")
    place = {"latitude": probe.latitude, "longitude": probe.longitude, "pressure": probe.pressure or np.nan}
    table = Observations.build(
        time=time, type="single", variable=probe.variable, error=probe.error or np.nan, **place
    )
    observer, background = assimilation.screening.observer(table), assimilation.background
    around, before = observer.surroundings(background), observer.equivalents(background)
    if not around.supported[0]:
        hint = (
            "the background lacks what it needs"
            if probe.variable in VARIABLES
            else suggest(probe.variable, VARIABLES)
        )
        raise InputError(f"--variable: '{probe.variable}' cannot be observed; {hint}")
    if not (around.covered[0] and np.isfinite(before[0])) or around.above_top[0]:
        raise InputError(
            "that place is outside the grid or its levels; correct --latitude, --longitude or --hpa"
        )
    errors = (
        np.array([probe.error]) if probe.error else assimilation.screening.observation_errors(table, around)
    )
    innovation = errors[0] if probe.innovation is None else probe.innovation
    table = table.replace(value=before + innovation, error=errors)
    scales, spread = assimilation.screening.unfitted(table, scales)
    problem = assimilation.problem(table, spread, scales)
    problem = replace(problem, quality=VarQCOptions(enabled=False))
    analysis, space = assimilation.method.analyse(problem, progress).trajectory, problem.space
    moves = assimilation.method.four_dimensional
    times = sorted({window.time, *((analysis.times[0], analysis.times[-1]) if moves else ())})
    pressures = reachable(space.geometry, sorted({*STANDARD_LEVELS, probe.pressure or 50000}, reverse=True))
    old, new = (
        [on_pressure_levels(space.geometry, space.to_grid.apply(own.at(time)), pressures) for time in times]
        for own in (background, analysis)
    )
    increments = [{name: b[name] - a[name] for name in a} for a, b in zip(old, new, strict=True)]
    increment = float(observer.equivalents(analysis)[0] - before[0])
    # The share of the innovation that an optimal method draws is σb² / (σb² + σo²).
    drawn = np.clip(increment / innovation, 0, 1 - 1e-12) if innovation else np.nan
    if not isinstance(assimilation.method, FieldByField):
        spread = errors * np.sqrt(drawn / (1 - drawn))
    said = {f"observation_{name}": value for name, value in place.items()} | {
        "observation_variable": probe.variable,
        "observation_time": format_time(time),
        "observation_error": errors[0],
        "innovation": innovation,
        "increment_at_observation": increment,
        "background_error_at_observation": spread[0],
    }
    return fields_dataset(
        space.geometry.grid, times, pressures, {"background": old, "increment": increments}
    ).assign_attrs(said)
