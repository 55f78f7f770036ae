"""The operators of a problem, each set up for the dot-product and Taylor tests."""

from collections.abc import Iterator, Sequence
from datetime import datetime

import numpy as np

from cycler_da.analysis.method import Method, Problem
from cycler_da.analysis.variational import Variational
from cycler_da.base.arrays import Array
from cycler_da.grids.space import StateSpace, Trajectory
from cycler_da.linear.checks import Subject
from cycler_da.models.model import Model
from cycler_da.observations.operators.observer import Observer
from cycler_da.observations.table import Observations, rows_by_name


def subjects(method: Method, problem: Problem) -> Iterator[Subject]:
    space, covariance, background = problem.model.space, problem.covariance, problem.background
    observations = problem.observer.observations
    for variable, rows in rows_by_name(observations.variable):
        yield observation_subject(f"H {variable}", observations[rows], space, background)
    if not isinstance(method, Variational):
        return
    yield Subject("U", covariance.square_root, output_scale=covariance.space.error_scale)
    for truncation in sorted({loop.truncation or space.truncation for loop in method.options.outer_loops}):
        inner = problem.model.at_truncation(truncation)
        change = space.transfer(inner.space)
        yield Subject(f"S T{truncation}", change, space.error_scale, inner.space.error_scale)
        if method.four_dimensional:
            yield model_subject(
                f"M T{truncation}", inner, change.apply(background.states[0]), background.times
            )
        if len(observations):
            whole = method.linearise(problem, background, truncation)
            yield Subject(f"G T{truncation}", whole, output_scale=problem.errors)


def model_subject(name: str, model: Model, state: Array, times: Sequence[datetime]) -> Subject:
    def forecast(start: Array) -> Array:
        return np.concatenate(model.forecast(start, times[0], times).states)

    scale = model.space.error_scale
    return Subject(
        name, model.linearise(state, times[0], times), scale, np.tile(scale, len(times)), forecast, state
    )


def observation_subject(
    name: str, observations: Observations, space: StateSpace, trajectory: Trajectory
) -> Subject:
    """The observations' errors set the scale of the outputs."""
    observer, times = Observer(observations, space), trajectory.times

    def equivalents(states: Array) -> Array:
        return observer.equivalents(Trajectory(times, tuple(np.split(states, len(times)))))

    operator, scale = observer.linearise(trajectory, space, times), np.tile(space.error_scale, len(times))
    return Subject(name, operator, scale, observations.error, equivalents, np.concatenate(trajectory.states))
