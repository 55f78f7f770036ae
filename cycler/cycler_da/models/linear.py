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
        """M, from an increment at the trajectory's first time to those at `times`, end to end."""

    def at_truncation(self, truncation: int) -> "TangentLinearModel":
        """A cheaper version for an inner loop, if it has one."""
        return self

    def for_outer_loop(self, number: int, physics: Sequence[str] | None) -> "TangentLinearModel":
        """The version with the linearised physics of an outer loop. Loops count from 1."""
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
        if not has_physics(model := self.model):
            return self
        return ModelTangent(model.with_linear_physics(model.physics.linear(physics, number)), self._full)


class IdentityModel(TangentLinearModel):
    """M = I: an increment stands still."""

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
            return np.concatenate([increment := step.apply(increment) for step in steps])

        def adjoint(gradients: Array) -> Array:
            total = np.zeros(self.space.size)
            for step, gradient in zip(steps[::-1], np.split(gradients, len(steps))[::-1], strict=True):
                total = step.adjoint(total + gradient)
            return total

        return LinearOperator((len(times) * self.space.size, self.space.size), tangent, adjoint)

    def _step(self, trajectory: Trajectory, start: datetime, end: datetime) -> LinearOperator:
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
    """The one that `analysis.linear_model` names. None if that is the tangent of a model which has none."""
    if isinstance(choice, PluginOptions):
        return ExternalLinearModel(choice, space)
    if choice == "identity":
        return IdentityModel(space)
    return ModelTangent(model) if model else None
