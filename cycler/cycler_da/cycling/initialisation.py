"""What a cycle leaves besides its analysis: another state to go on from, and its method's memory."""

from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr

from cycler_da.config.config import Config
from cycler_da.core.arrays import Array
from cycler_da.core.state.space import Trajectory
from cycler_da.core.times import format_time, parse_time
from cycler_da.methods.method import Analysis, CycleState, build_method
from cycler_da.models.jumps import forecast_with_jumps
from cycler_da.models.model import InitialCondition, WindowForecast, through_window
from cycler_da.observations.bias import varbc as bias
from cycler_da.observations.window import Window, seconds_after

_PREFIX = "carried_"  # Of their names in a restart.


def forecast_through(
    config: Config, start: InitialCondition, carried: CycleState, window: Window
) -> WindowForecast:
    forecast: Any = start.run(window.time, window.slots)
    if not (model := forecast.dynamics):
        return forecast
    trajectory, time = forecast.trajectory, start.time
    if handover := carried.handover:
        time = handover.times[0]
        trajectory = through_window(model, handover.states[0], time, window.slots)
    return replace(
        forecast, trajectory=build_method(config.analysis).background(model, trajectory, time, carried)
    )


def to_carry(config: Config, window: Window, forecast: WindowForecast, analysis: Analysis) -> CycleState:
    trajectory, opening = analysis.trajectory, window.start + config.cycles.interval
    if (
        opening < window.time
    ):  # The next window opens before this analysis, so it starts from within this one.
        time = max((time for time in trajectory.times if time <= opening), default=trajectory.times[0])
        return analysis.carried._replace(handover=Trajectory((time,), (trajectory.at(time),)))
    if config.analysis.incremental_update and not analysis.carried.handover:
        increment = trajectory.at(window.time) - forecast.trajectory.at(window.time)
        if increment.any():
            return analysis.carried._replace(handover=incremental_update(forecast, increment))
    return analysis.carried


def incremental_update(forecast: WindowForecast, increment: Array) -> Trajectory:
    """Incremental analysis update (IAU): the window's end, after a run that gets the increment at a steady
    rate.

    A wave that the increment sets off is then met by its own opposite, if its period is within the window.
    """
    assert forecast.dynamics  # The config refuses a model that has none.
    times = forecast.trajectory.times
    spans = np.diff(seconds_after(times[0], (times[0], *times, times[-1])))
    shares = (spans[1:] + spans[:-1]) / (2 * spans.sum()) if spans.any() else np.ones(1)
    jumps = {time: share * increment for time, share in zip(times, shares, strict=True)}
    run = forecast_with_jumps(forecast.dynamics, forecast.trajectory.states[0], times, jumps)
    return Trajectory(times[-1:], run.states[-1:])


def with_carried(restart: xr.Dataset, carried: CycleState) -> xr.Dataset:
    arrays, attributes = dict(carried.memory), {}
    if carried.handover:
        arrays["state"], attributes = (
            carried.handover.states[0],
            {_PREFIX + "time": format_time(carried.handover.times[0])},
        )
    variables = {
        _PREFIX + name: xr.Variable(
            [f"{name}_{axis}" for axis in range(own.ndim)],
            own,
            {"long_name": f"{name} for the next cycle".replace("_", " ")},
        )
        for name, own in arrays.items()
    }
    return (
        xr.Dataset({**restart.variables, **variables}, attrs=restart.attrs | attributes)
        if variables
        else restart
    )


def carried_of(restart: xr.Dataset) -> CycleState:
    stored = {str(name): own for name, own in restart.variables.items()}
    memory = {
        name.removeprefix(_PREFIX): own.values for name, own in stored.items() if name.startswith(_PREFIX)
    }
    if "state" not in memory:
        return CycleState(None, memory)
    return CycleState(
        Trajectory((parse_time(restart.attrs[_PREFIX + "time"]),), (memory.pop("state"),)), memory
    )


def lasting(restart: xr.Dataset) -> CycleState:
    """What still holds with another method or model: the instruments' biases."""
    return CycleState(
        None, {name: own for name, own in carried_of(restart).memory.items() if name in bias.KEPT}
    )
