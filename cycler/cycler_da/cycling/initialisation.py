"""The handover between cycles: a state other than the analysis from which the next background starts.

A cycle hands over a state after an incremental analysis update (IAU), and when windows overlap.
Digital-filter initialisation (DFI) is the model's own work, in `WindowForecast.initialise`.
"""

from dataclasses import replace
from typing import Any

import numpy as np

from cycler_da.config.config import Config
from cycler_da.core.arrays import Array
from cycler_da.core.state.space import Trajectory
from cycler_da.methods.method import Analysis, CycleState, build_method
from cycler_da.models.model import InitialCondition, WindowForecast, through_window
from cycler_da.models.model_error import forecast_with_model_error
from cycler_da.observations.window import Window, seconds_after


def background_forecast(
    config: Config, initial_condition: InitialCondition, cycle_state: CycleState, window: Window
) -> WindowForecast:
    """Run the control forecast through the window, from the handover state if the last cycle left one.

    The method has the last word on the trajectory, so that weak-constraint 4D-Var can add its model error.
    """
    forecast: Any = initial_condition.run(window.time, window.slots)
    if not (model := forecast.dynamics):
        return forecast
    trajectory, time = forecast.trajectory, initial_condition.time
    if handover := cycle_state.handover:
        time = handover.times[0]
        trajectory = through_window(model, handover.states[0], time, window.slots)
    return replace(
        forecast, trajectory=build_method(config.analysis).background(model, trajectory, time, cycle_state)
    )


def next_cycle_state(
    config: Config, window: Window, forecast: WindowForecast, analysis: Analysis
) -> CycleState:
    """Return the method's `CycleState`, with a handover state if overlapping windows or IAU need one."""
    trajectory = analysis.trajectory
    next_window_start = window.start + config.cycles.interval
    if next_window_start < window.time:  # The windows overlap, so the next forecast starts inside this one.
        time = max(
            (time for time in trajectory.times if time <= next_window_start), default=trajectory.times[0]
        )
        return analysis.carried._replace(handover=Trajectory((time,), (trajectory.at(time),)))
    if config.analysis.incremental_update and not analysis.carried.handover:
        increment = trajectory.at(window.time) - forecast.trajectory.at(window.time)
        if increment.any():
            return analysis.carried._replace(handover=incremental_update(forecast, increment))
    return analysis.carried


def incremental_update(forecast: WindowForecast, increment: Array) -> Trajectory:
    """Apply the incremental analysis update (IAU), and return the state at the window's end.

    The model runs through the window again, and receives the increment at a steady rate (trapezoidal weights
    at the trajectory's times). A wave that the increment excites then cancels itself, if its period fits
    within the window.
    """
    assert forecast.dynamics  # The config refuses IAU with a model that cannot be stepped.
    times = forecast.trajectory.times
    spans = np.diff(seconds_after(times[0], (times[0], *times, times[-1])))
    weights = (spans[1:] + spans[:-1]) / (2 * spans.sum()) if spans.any() else np.ones(1)
    jumps = {time: weight * increment for time, weight in zip(times, weights, strict=True)}
    run = forecast_with_model_error(forecast.dynamics, forecast.trajectory.states[0], times, jumps)
    return Trajectory(times[-1:], run.states[-1:])
