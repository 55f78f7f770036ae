"""The operators of a problem, each set up for the dot-product and Taylor tests."""

import functools
from collections.abc import Iterator, Sequence
from datetime import datetime

import numpy as np

from cycler_da.core.arrays import Array
from cycler_da.core.linear.adjoint_tests import AdjointTestCase
from cycler_da.core.state.space import StateSpace, Trajectory
from cycler_da.covariance.covariance import FactoredCovariance
from cycler_da.methods.method import AnalysisMethod, AnalysisProblem
from cycler_da.methods.variational.options import OuterLoop
from cycler_da.methods.variational.outer_loop import Variational, for_loop
from cycler_da.models.linear import ModelTangent, TangentLinearModel
from cycler_da.models.model import ForecastModel, has_physics
from cycler_da.observations.operators.observer import Observer
from cycler_da.observations.table import rows_by_name


def adjoint_test_cases(method: AnalysisMethod, problem: AnalysisProblem) -> Iterator[AdjointTestCase]:
    space, covariance, background = problem.space, problem.covariance, problem.background
    observations = problem.observer.observations
    for variable, rows in rows_by_name(observations.variable):
        yield observation_test_case(f"H {variable}", problem.observer.of(rows), space, background)
    if has_physics(problem.model):
        yield from problem.model.physics_test_cases(background.states[0], background.times[0])
    if not method.assimilates:
        return
    for name, own in (("U", covariance), ("Q^½", problem.model_error)):
        if own:
            yield _covariance_case(name, own)
    options, linear = method.options, problem.linear_model
    if not isinstance(method, Variational):
        if options.needs_tangent and linear:
            yield _linear_model_case("M", _exact(linear, OuterLoop(physics=("all",)), 1), space, background)
        return
    loops = {
        min(loop.truncation or space.truncation, space.truncation): (loop, number)
        for number, loop in enumerate(options.outer_loops, 1)
    }
    for truncation, loop in sorted(loops.items(), key=lambda item: item[0]):
        label, inner = f" T{truncation}" if truncation else "", covariance.space.at_truncation(truncation)
        yield AdjointTestCase(f"S{label}", inner.transfer(space), inner.error_scale, space.error_scale)
        about = for_loop(problem, *loop)
        if options.needs_tangent and linear:
            exact = _exact(linear, *loop)
            along = Trajectory(tuple(_span(problem, method)), background.states)
            yield _linear_model_case(f"M{label}", exact.at_truncation(truncation), space, along)
        if len(observations):  # With R^-½, and with the rows of Jc.
            yield AdjointTestCase(
                f"G{label}", method.linearise(about, background, truncation, problem.whitening(1))
            )


def _exact(linear: TangentLinearModel, loop: OuterLoop, number: int) -> TangentLinearModel:
    """A loop's linear model, about a forecast with only its schemes and with nothing regularised."""
    if isinstance(linear, ModelTangent) and has_physics(model := linear.model):
        return ModelTangent(model.with_linear_physics(model.physics.linear(loop.physics, number), exact=True))
    return linear


def _covariance_case(name: str, covariance: FactoredCovariance) -> AdjointTestCase:
    """With nonlinear control variables it gets the Taylor test too, about a random control vector."""
    space, point = covariance.space, np.random.default_rng(0).standard_normal(covariance.square_root.shape[1])
    if (about := covariance.about(point)) is covariance:
        return AdjointTestCase(name, covariance.square_root, output_scale=space.error_scale)
    increment = functools.partial(covariance.increment, space=space)
    return AdjointTestCase(name, about.square_root, 1.0, space.error_scale, increment, point)


def _linear_model_case(
    name: str, linear: TangentLinearModel, full: StateSpace, along: Trajectory
) -> AdjointTestCase:
    """Only a model's own tangent is meant to be its exact derivative, so only that gets the Taylor test."""
    if isinstance(linear, ModelTangent):
        start = full.transfer(linear.space).apply(along.states[0])
        return model_test_case(name, linear.model, start, along.times)
    scale, along = (
        linear.space.error_scale,
        Trajectory(along.times, (*along.states, along.states[-1])[: len(along.times)]),
    )
    return AdjointTestCase(
        name, linear.linearise(along, along.times), scale, np.tile(scale, len(along.times))
    )


def _span(problem: AnalysisProblem, method: AnalysisMethod) -> Sequence[datetime]:
    """3D-Var's background has one time, but its digital filter runs the model."""
    times = problem.background.times
    return times if len(times) > 1 else (times[0], times[0] + method.options.window.slot)


def model_test_case(
    name: str, model: ForecastModel, state: Array, times: Sequence[datetime]
) -> AdjointTestCase:
    def forecast(start: Array) -> Array:
        return np.concatenate(model.forecast(start, times[0], times).states)

    scale = model.space.error_scale
    return AdjointTestCase(
        name, model.linearise(state, times[0], times), scale, np.tile(scale, len(times)), forecast, state
    )


def observation_test_case(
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
