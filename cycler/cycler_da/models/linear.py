"""Linear models: the M that carries an increment through a window, chosen apart from the forecast model."""

import itertools
from abc import ABC, abstractmethod
from collections.abc import Sequence
from datetime import datetime

import numpy as np

from cycler_da.core.arrays import Array
from cycler_da.core.linear.operator import LinearOperator, identity, stacked
from cycler_da.core.state.layout import StateLayout
from cycler_da.core.state.space import StateSpace, Trajectory
from cycler_da.io.system.plugins import PluginOptions, calling, load_plugin
from cycler_da.io.user_operators import checked_operator
from cycler_da.models.model import ForecastModel, has_physics


class TangentLinearModel(ABC):
    """Carries increments in `space` along a trajectory, which is always at the analysis's full resolution."""

    space: StateSpace

    @abstractmethod
    def linearise(self, trajectory: Trajectory, times: Sequence[datetime]) -> LinearOperator:
        """Return M, from an increment at the trajectory's first time to the increments at `times`, end to
        end.
        """

    def at_truncation(self, truncation: int) -> "TangentLinearModel":
        """Return the linear model at an inner loop's resolution, or unchanged if it has only one."""
        return self

    def for_outer_loop(self, number: int, physics: Sequence[str] | None) -> "TangentLinearModel":
        """Return the linear model with the linearised physics of outer loop `number`, counted from 1."""
        return self


class ModelTangent(TangentLinearModel):
    """A forecast model's own tangent-linear and adjoint code. `full` is the space of the trajectory."""

    def __init__(self, model: ForecastModel, full: StateSpace | None = None) -> None:
        self.model, self.space, self._full = model, model.space, full or model.space

    def linearise(self, trajectory: Trajectory, times: Sequence[datetime]) -> LinearOperator:
        state = self._full.transfer(self.space).apply(trajectory.states[0])
        return self.model.linearise(state, trajectory.times[0], times)

    def at_truncation(self, truncation: int) -> "ModelTangent":
        return ModelTangent(self.model.at_truncation(truncation), self._full)

    def for_outer_loop(self, number: int, physics: Sequence[str] | None) -> "ModelTangent":
        model = self.model
        if not has_physics(model):
            return self
        return ModelTangent(model.with_linear_physics(model.physics.linear(physics, number)), self._full)


class IdentityModel(TangentLinearModel):
    """The linear model M = I, under which an increment stays the same through the window."""

    def __init__(self, space: StateSpace) -> None:
        self.space = space

    def linearise(self, trajectory: Trajectory, times: Sequence[datetime]) -> LinearOperator:
        return stacked([identity(self.space.size)] * len(times))

    def at_truncation(self, truncation: int) -> "IdentityModel":
        return IdentityModel(self.space.at_truncation(truncation))


class ExternalLinearModel(TangentLinearModel):
    """A user's own `cycler_da.LinearModel`, which gives one operator on gridded values for each step."""

    def __init__(self, plugin: PluginOptions, space: StateSpace) -> None:
        self.space, self._plugin, self._layout = space, plugin, StateLayout(space.geometry)
        self._model = load_plugin(plugin, "cycler.linear_models")

    def linearise(self, trajectory: Trajectory, times: Sequence[datetime]) -> LinearOperator:
        steps = [self._step(trajectory, *ends) for ends in itertools.pairwise([trajectory.times[0], *times])]

        def tangent(increment: Array) -> Array:
            increments = [increment]
            for step in steps:
                increments.append(step.apply(increments[-1]))
            return np.concatenate(increments[1:])

        def adjoint(gradients: Array) -> Array:
            total = np.zeros(self.space.size)
            for step, gradient in zip(steps[::-1], np.split(gradients, len(steps))[::-1], strict=True):
                total = step.adjoint(total + gradient)
            return total

        return LinearOperator((len(times) * self.space.size, self.space.size), tangent, adjoint)

    def _step(self, trajectory: Trajectory, start: datetime, end: datetime) -> LinearOperator:
        """Return the user's operator from `start` to `end`, linearised about the last state at or before
        `start`.
        """
        space, size = self.space, self._layout.size
        if end == start:
            return identity(space.size)
        state = trajectory.at(max(time for time in trajectory.times if time <= start))
        with calling(self._plugin):
            step = self._model.linearise(self._layout, space.to_grid.apply(state).copy(), start, end)
        return space.to_state @ checked_operator(step, self._plugin, (size, size)) @ space.to_grid


def linear_model(
    choice: str | PluginOptions, model: ForecastModel | None, space: StateSpace
) -> TangentLinearModel | None:
    """Build the linear model that `analysis.linear_model` names.

    Returns None if the choice is the forecast model's tangent-linear and there is no such model.
    """
    if isinstance(choice, PluginOptions):
        return ExternalLinearModel(choice, space)
    if choice == "identity":
        return IdentityModel(space)
    return ModelTangent(model) if model else None
