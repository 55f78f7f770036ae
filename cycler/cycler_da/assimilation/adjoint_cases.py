"""The operators of a problem, each set up for the dot-product and Taylor tests."""

from collections.abc import Iterator, Sequence
from datetime import datetime

import numpy as np

from cycler_da.core.arrays import Array
from cycler_da.core.linear.adjoint_tests import AdjointTestCase
from cycler_da.core.state.space import StateSpace, Trajectory
from cycler_da.covariance.transforms import Transformed
from cycler_da.methods.method import AnalysisProblem, Method
from cycler_da.methods.variational.outer_loop import Variational, for_loop
from cycler_da.models.model import Dynamics, has_physics
from cycler_da.observations.operators.observer import Observer
from cycler_da.observations.table import rows_by_name


def adjoint_test_cases(method: Method, problem: AnalysisProblem) -> Iterator[AdjointTestCase]:
    space, covariance, background = problem.space, problem.covariance, problem.background
    observations = problem.observer.observations
    for variable, rows in rows_by_name(observations.variable):
        yield observation_subject(f"H {variable}", problem.observer.of(rows), space, background)
    if has_physics(problem.model):
        yield from problem.model.physics_test_cases(background.states[0], background.times[0])
    if not method.assimilates:
        return
    for name, own in (("U", covariance), ("Q^½", problem.model_error)):
        if isinstance(own, Transformed):
            point = np.random.default_rng(0).standard_normal(own.square_root.shape[1])
            yield AdjointTestCase(
                name, own.about(point).square_root, 1.0, space.error_scale, own.increment, point
            )
        elif own:
            yield AdjointTestCase(name, own.square_root, output_scale=own.space.error_scale)
    if not isinstance(method, Variational):
        if method.options.needs_tangent and problem.model:
            yield model_subject("M", _exact(problem.model), background.states[0], background.times)
        return
    loops = {
        min(loop.truncation or space.truncation, space.truncation): (loop, number)
        for number, loop in enumerate(method.options.outer_loops, 1)
    }
    for truncation, loop in sorted(loops.items(), key=lambda item: item[0]):
        label, inner = f" T{truncation}" if truncation else "", covariance.space.at_truncation(truncation)
        yield AdjointTestCase(f"S{label}", inner.transfer(space), inner.error_scale, space.error_scale)
        if method.options.needs_tangent and (whole := for_loop(problem, *loop, exact=True).model):
            model = whole.at_truncation(truncation)
            start = space.transfer(model.space).apply(background.states[0])
            yield model_subject(f"M{label}", model, start, _span(problem, method))
        if len(observations):  # With R^-½, and with the rows of Jc.
            about = for_loop(problem, *loop)
            yield AdjointTestCase(
                f"G{label}", method.linearise(about, background, truncation, problem.whitening(1))
            )


def _exact(model: Dynamics) -> Dynamics:
    return model.with_linear_physics(list(model.physics.enabled), True) if has_physics(model) else model


def _span(problem: AnalysisProblem, method: Method) -> Sequence[datetime]:
    """3D-Var's background has one time, but its digital filter runs the model."""
    times = problem.background.times
    return times if len(times) > 1 else (times[0], times[0] + method.options.window.slot)


def model_subject(name: str, model: Dynamics, state: Array, times: Sequence[datetime]) -> AdjointTestCase:
    def forecast(start: Array) -> Array:
        return np.concatenate(model.forecast(start, times[0], times).states)

    scale = model.space.error_scale
    return AdjointTestCase(
        name, model.linearise(state, times[0], times), scale, np.tile(scale, len(times)), forecast, state
    )


def observation_subject(
    name: str, observer: Observer, space: StateSpace, trajectory: Trajectory
) -> AdjointTestCase:
    """The observations' errors set the scale of the outputs."""
    observations, times = observer.observations, trajectory.times

    def equivalents(states: Array) -> Array:
        return observer.equivalents(Trajectory(times, tuple(np.split(states, len(times)))))

    operator, scale = observer.linearise(trajectory, space, times), np.tile(space.error_scale, len(times))
    return AdjointTestCase(
        name, operator, scale, observations.error, equivalents, np.concatenate(trajectory.states)
    )
