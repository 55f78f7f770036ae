"""Each method against the dense formulas that it stands for."""

import numpy as np
import pytest

from cycler_da.core.constants import EARTH_RADIUS, EARTH_ROTATION, GRAVITY
from cycler_da.core.linear.operator import diagonal
from cycler_da.core.state.space import Trajectory
from cycler_da.covariance.options import BackgroundErrorOptions
from cycler_da.covariance.spectral import SpectralCovariance
from cycler_da.covariance.tuning.amplitude import Amplitudes
from cycler_da.methods.variational.three_d_var import Fgat
from cycler_da.observations.operators.observer import Observer
from support import (
    HOUR,
    TIME,
    WINDOW,
    assimilate,
    assimilation,
    background,
    scattered,
    table,
    with_innovations,
)

METHODS = ["3dvar", "fgat", "4dvar"]
TINY = (5, 3)
PLAIN = {"quality_control": "off", "thinning": "off", "background_error": {"scale": 1}}
CONVERGED = {"iterations": 300, "tolerance": 1e-11}
MIXED = ["air_temperature", "eastward_wind", "northward_wind", "geopotential_height"]


def analyse(observations, method, loops=(CONVERGED,), resolution=(), **more):
    return assimilate(
        observations, resolution, analysis={"method": method, "outer_loops": loops} | more, **PLAIN
    )


def innovating(count, size=1.0, resolution=(), variables=MIXED, method="none"):
    places = scattered(count, variables)
    errors = np.where(places.of_variable("geopotential_height"), 8, 1.0)
    innovations = size * errors * np.random.default_rng(5).standard_normal(count)
    return with_innovations(places.replace(error=errors), innovations, resolution, method)


@pytest.mark.parametrize("minimiser", ["lanczos", "lbfgs"])
@pytest.mark.parametrize("method", METHODS)
def test_the_increment_is_the_kalman_gain_times_the_innovations(method, minimiser, dense_problem):
    observations, expected = dense_problem(method)
    outcome = analyse(observations, method, resolution=TINY, minimiser=minimiser)
    model, forecast = background(*TINY)
    valid = WINDOW.start if method == "4dvar" else TIME
    misfit = (outcome.analysis.trajectory.at(valid) - forecast.at(valid) - expected) / model.space.error_scale
    assert np.linalg.norm(misfit) < 1e-6 * np.linalg.norm(expected / model.space.error_scale)


@pytest.fixture(scope="module")
def dense_problem():
    """K d with K = B Hᵀ (H B Hᵀ + R)⁻¹. H U comes from differences of the nonlinear code, with no adjoint."""
    model, forecast = background(*TINY)
    observations, solved = innovating(25, resolution=TINY), {}
    observer = Observer(observations, model.space)
    root = SpectralCovariance(
        BackgroundErrorOptions(), model.space, forecast.at(TIME), 5, Amplitudes()
    ).square_root
    columns = np.array([root.apply(unit) for unit in np.eye(root.shape[1])])
    columns = columns[columns.any(axis=1)]
    trajectories = {
        "3dvar": lambda change: Trajectory((TIME,), (forecast.at(TIME) + change,)),
        "fgat": lambda change: Trajectory(forecast.times, tuple(state + change for state in forecast.states)),
        "4dvar": lambda change: model.forecast(forecast.states[0] + change, WINDOW.start, forecast.times),
    }

    def solve(method):
        def observe(change):
            return observer.equivalents(trajectories[method](change))

        if method not in solved:
            seen = np.array([(observe(1e-3 * column) - observe(-1e-3 * column)) / 2e-3 for column in columns])
            gain = columns.T @ seen @ np.linalg.inv(seen.T @ seen + np.diag(observations.error**2))
            solved[method] = gain @ (observations.value - observe(0))
        return observations, solved[method]

    return solve


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("latitude", [45, -45])
def test_a_single_height_gives_the_analytic_increment_and_geostrophic_winds(method, latitude):
    resolution, innovation, error, step = (21, 8, "flat"), 10, 8, 5
    model, forecast = background(*resolution)
    time = WINDOW.start if method == "4dvar" else TIME
    single = table(variable="geopotential_height", latitude=latitude, pressure=50000, error=error, time=time)
    outcome = analyse(with_innovations(single, innovation, resolution), method, resolution=resolution)

    root = SpectralCovariance(
        BackgroundErrorOptions(), model.space, forecast.at(TIME), 21, Amplitudes()
    ).square_root
    before, after = (
        Trajectory((time,), (states.at(time),)) for states in (forecast, outcome.analysis.trajectory)
    )
    observe = Observer(single, model.space).linearise(before, model.space, [time]) @ root
    variance = np.sum(observe.adjoint(np.ones(1)) ** 2)
    found = outcome.feedback.analysis - outcome.feedback.background
    assert found == pytest.approx(variance / (variance + error**2) * innovation, rel=1e-3)
    assert outcome.analysis.summary["iterations"] == 1

    def increment(variable, north, east):
        probe = Observer(
            table(variable=variable, latitude=latitude + north, longitude=200 + east, pressure=50000),
            model.space,
        )
        return probe.equivalents(after)[0] - probe.equivalents(before)[0]

    for north, east in ((8, 0), (-8, 0), (0, 11), (0, -11)):
        here = np.radians(latitude + north)
        dy, dx = (step, 0) if north else (0, step)
        rise = increment("geopotential_height", north + dy, east + dx) - increment(
            "geopotential_height", north - dy, east - dx
        )
        slope = rise / (2 * np.radians(step) * EARTH_RADIUS * (1 if north else np.cos(here)))
        geostrophic = GRAVITY / (2 * EARTH_ROTATION * np.sin(here)) * slope * (-1 if north else 1)
        wind = increment("eastward_wind" if north else "northward_wind", north, east)
        assert wind == pytest.approx(geostrophic, rel=0.3)
        assert np.sign(wind) == np.sign(latitude * (north - east))  # Anticyclonic round a high.


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize(
    "loops", [[CONVERGED] * 2, [{"iterations": 3}, {"truncation": 6, "iterations": 4}, CONVERGED]]
)
def test_on_a_linear_problem_several_loops_give_what_one_converged_loop_gives(method, loops):
    observations = innovating(20, size=1e-5, method=method)  # So small that everything is linear.
    one, several = (analyse(observations, method, choice).feedback for choice in ([CONVERGED], loops))
    assert np.array_equal(one.errors, several.errors)
    assert np.abs((several.analysis - one.analysis) / one.errors).max() < 1e-9


@pytest.mark.parametrize("method", ["3dvar", "4dvar"])
def test_single_precision_changes_the_increment_by_rounding_alone(method):
    observations, (model, forecast) = innovating(60), background()
    single, double = (
        analyse(observations, method, [{"iterations": 12, "precision": own}]).analysis.trajectory.at(TIME)
        for own in ("single", "double")
    )
    size = np.linalg.norm((double - forecast.at(TIME)) / model.space.error_scale)
    assert 1e-10 * size < np.linalg.norm((single - double) / model.space.error_scale) < 1e-4 * size


@pytest.mark.parametrize("method", ["none", *METHODS])
def test_with_no_observations_the_analysis_is_the_background(method):
    outcome = assimilate(table(value=[]), analysis={"method": method})
    assert np.array_equal(outcome.analysis.trajectory.at(TIME), background()[1].at(TIME))
    assert outcome.scales == Amplitudes()._asdict() and outcome.analysis.summary["iterations"] == 0


def test_only_3dvar_takes_innovations_at_the_analysis_time():
    pair = table(variable="northward_wind", pressure=30000, value=0, time=[TIME, TIME + 2.5 * HOUR])
    spreads = {method: np.ptp(analyse(pair, method).feedback.background) for method in METHODS}
    assert spreads["3dvar"] == 0 < spreads["fgat"] == spreads["4dvar"]


def test_a_coarse_loop_leaves_the_small_scales_alone():
    model, forecast = background()
    outcome = analyse(innovating(20), "3dvar", [{"truncation": 6}])
    change = model.space.coefficients(outcome.analysis.trajectory.at(TIME) - forecast.at(TIME))
    assert change[:, model.space.harmonics.n <= 6].any() and not change[:, model.space.harmonics.n > 6].any()


def test_the_recorded_costs_are_the_real_ones():
    observations = innovating(30, variables=["air_temperature"])
    outcome = analyse(observations, "fgat", [{"iterations": 4}, CONVERGED])
    first, second = outcome.analysis.summary["outer_loops"]

    def misfit(equivalents):
        return 0.5 * np.sum(((observations.value - equivalents) / observations.error) ** 2)

    assert (first["jb"][0], first["jo"][0]) == pytest.approx((0, misfit(outcome.feedback.background)))
    assert second["jo"][-1] == pytest.approx(misfit(outcome.feedback.analysis), rel=1e-4)
    assert second["jb"][0] == pytest.approx(first["jb"][-1]) and np.all(np.diff(first["cost"]) < 0)
    assert (first["converged"], second["converged"], first["iterations"]) == (False, True, 4)


def test_ritz_pairs_speed_up_the_second_loop():
    observations = innovating(150).replace(error=0.3)
    loops = [{"iterations": 60}, {"iterations": 400, "tolerance": 1e-6}]
    with_pairs, without = (
        analyse(observations, "3dvar", loops, precondition=choice) for choice in (True, False)
    )
    counts = [outcome.analysis.summary["outer_loops"][1]["iterations"] for outcome in (with_pairs, without)]
    assert counts[0] < 0.7 * counts[1]
    assert with_pairs.feedback.analysis == pytest.approx(without.feedback.analysis, abs=1e-3)


def test_a_cost_that_rises_is_reported(caplog):
    class Backward(Fgat):
        def propagator(self, problem, guess, truncation):
            return problem.space, diagonal(-np.ones(problem.space.size)), (problem.time,)

    observations, work = innovating(10), assimilation(**PLAIN)
    problem = work.problem(observations, observations.error, {})
    summary = Backward(work.method.options).analyse(problem, print).summary
    assert summary["cost_rose"] and "the cost rose in outer loop 1" in caplog.text


def test_the_amplitude_is_fitted_unless_it_is_fixed():
    observations = innovating(1500, size=6, variables=["eastward_wind"])
    fitted, fixed = (
        assimilate(observations, background_error={"scale": scale}, analysis={"method": "none"})
        for scale in ("auto", 0.5)
    )
    assert np.median(fitted.feedback.background_errors) == pytest.approx(np.sqrt(6**2 - 1), rel=0.15)
    assert list(fixed.scales.values()) == [0.5] * 4


def test_a_finer_linear_model_predicts_the_cost_of_a_coarse_increment_better():
    observations, gaps = innovating(20, size=0.1, method="4dvar"), []
    for finer in (None, 10):
        loops = [{"truncation": 6, "model_truncation": finer, "iterations": 8}]
        (loop,) = analyse(observations, "4dvar", loops).analysis.summary["outer_loops"]
        gaps.append(abs(loop["nonlinear_cost"] / loop["cost"][-1] - 1))
    assert gaps[1] < 0.05 * gaps[0]
