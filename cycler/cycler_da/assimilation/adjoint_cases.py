"""Sets up each linear operator of an analysis for the adjoint (dot-product) test and the Taylor test."""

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
from cycler_da.methods.variational.outer_loop import Variational, for_outer_loop
from cycler_da.models.linear import ModelTangent, TangentLinearModel
from cycler_da.models.model import ForecastModel, has_physics
from cycler_da.observations.operators.observer import Observer
from cycler_da.observations.table import rows_by_name


def adjoint_test_cases(method: AnalysisMethod, problem: AnalysisProblem) -> Iterator[AdjointTestCase]:
    """Yield a test case for each operator that the method uses: H, the physics, U, Q^½, S, M and G."""
    space, covariance, background = problem.space, problem.covariance, problem.background
    observations = problem.observer.observations
    for variable, rows in rows_by_name(observations.variable):
        yield observation_test_case(f"H {variable}", problem.observer.of(rows), space, background)
    if has_physics(problem.model):
        yield from problem.model.physics_test_cases(background.states[0], background.times[0])
    if not method.assimilates:
        return
    for name, error_covariance in (("U", covariance), ("Q^½", problem.model_error)):
        if error_covariance:
            yield _covariance_case(name, error_covariance)
    options, linear = method.options, problem.linear_model
    if not isinstance(method, Variational):
        if options.needs_tangent and linear:
            yield _linear_model_case("M", _exact(linear, OuterLoop(physics=("all",)), 1), space, background)
        return
    loops = {
        loop.truncation_within(space.truncation): (loop, number)
        for number, loop in enumerate(options.outer_loops, 1)
    }
    for truncation, loop in sorted(loops.items(), key=lambda item: item[0]):
        label, inner = f" T{truncation}" if truncation else "", covariance.space.at_truncation(truncation)
        yield AdjointTestCase(f"S{label}", inner.transfer(space), inner.error_scale, space.error_scale)
        loop_problem = for_outer_loop(problem, *loop)
        if options.needs_tangent and linear:
            exact = _exact(linear, *loop)
            trajectory = Trajectory(tuple(_span(problem, method)), background.states)
            yield _linear_model_case(f"M{label}", exact.at_truncation(truncation), space, trajectory)
        if len(observations):  # G is tested with R^-½ and with the rows of Jc.
            yield AdjointTestCase(
                f"G{label}", method.linearise(loop_problem, background, truncation, problem.whitening(1))
            )


def _exact(linear: TangentLinearModel, loop: OuterLoop, number: int) -> TangentLinearModel:
    """Return an outer loop's linear model as an exact derivative, so that it can pass the Taylor test.

    Its nonlinear model runs only the loop's physics schemes, and nothing is regularised.
    """
    if isinstance(linear, ModelTangent) and has_physics(model := linear.model):
        return ModelTangent(model.with_linear_physics(model.physics.linear(loop.physics, number), exact=True))
    return linear


def _covariance_case(name: str, covariance: FactoredCovariance) -> AdjointTestCase:
    """Return the test case of a covariance's square root.

    With nonlinear control variables it includes the Taylor test, about a random control vector.
    """
    space = covariance.space
    point = np.random.default_rng(0).standard_normal(covariance.square_root.shape[1])
    linearised = covariance.about(point)
    if linearised is covariance:
        return AdjointTestCase(name, covariance.square_root, output_scale=space.error_scale)
    increment = functools.partial(covariance.increment, space=space)
    return AdjointTestCase(name, linearised.square_root, 1.0, space.error_scale, increment, point)


def _linear_model_case(
    name: str, linear: TangentLinearModel, full: StateSpace, trajectory: Trajectory
) -> AdjointTestCase:
    """Return the test case of a linear model.

    Only a forecast model's own tangent-linear is meant to be its exact derivative, so other linear models get
    no Taylor test.
    """
    if isinstance(linear, ModelTangent):
        start = full.transfer(linear.space).apply(trajectory.states[0])
        return model_test_case(name, linear.model, start, trajectory.times)
    scale = linear.space.error_scale
    trajectory = Trajectory(
        trajectory.times, (*trajectory.states, trajectory.states[-1])[: len(trajectory.times)]
    )
    return AdjointTestCase(
        name, linear.linearise(trajectory, trajectory.times), scale, np.tile(scale, len(trajectory.times))
    )


def _span(problem: AnalysisProblem, method: AnalysisMethod) -> Sequence[datetime]:
    """Return the times over which to test M.

    The background of 3D-Var has one time, but its digital-filter constraint runs the model, so a slot is
    added.
    """
    times = problem.background.times
    return times if len(times) > 1 else (times[0], times[0] + method.options.window.slot)


def model_test_case(
    name: str, model: ForecastModel, state: Array, times: Sequence[datetime]
) -> AdjointTestCase:
    """Return the test case of a model's tangent-linear and adjoint, about its forecast from `state`."""

    def forecast(start: Array) -> Array:
        return np.concatenate(model.forecast(start, times[0], times).states)

    scale = model.space.error_scale
    return AdjointTestCase(
        name, model.linearise(state, times[0], times), scale, np.tile(scale, len(times)), forecast, state
    )


def observation_test_case(
    name: str, observer: Observer, space: StateSpace, trajectory: Trajectory
) -> AdjointTestCase:
    """Return the test case of H, about a trajectory. The observation errors set the scale of its outputs."""
    observations, times = observer.observations, trajectory.times

    def equivalents(states: Array) -> Array:
        return observer.equivalents(Trajectory(times, tuple(np.split(states, len(times)))))

    operator = observer.linearise(trajectory, space, times)
    scale = np.tile(space.error_scale, len(times))
    return AdjointTestCase(
        name, operator, scale, observations.error, equivalents, np.concatenate(trajectory.states)
    )
