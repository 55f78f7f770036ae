"""The analysis's error and its dependence on each observation, against dense matrices."""

import itertools
from dataclasses import replace

import numpy as np
import pytest

from backgrounds import lat_lon, reports
from cycler_da.api.commands import _tables
from cycler_da.assimilation.assimilation import Assimilation
from cycler_da.config.config import AnalyseConfig
from cycler_da.core.linear.operator import LinearOperator
from cycler_da.core.stages import Stages
from cycler_da.core.state.space import Trajectory
from cycler_da.io.background import GriddedFile
from cycler_da.io.formats.source import InMemory
from cycler_da.io.options import BackgroundOptions
from cycler_da.methods.options import AnalysisOptions, AssimilationOptions
from cycler_da.methods.variational.posterior import Posterior
from cycler_da.methods.variational.three_d_var import ThreeDVar
from cycler_da.observations.table import Observations
from cycler_da.verification.uncertainty import uncertainty
from support import TIME, WINDOW, assimilation, scattered, with_innovations

PLAIN = {"quality_control": "off", "thinning": "off", "background_error": {"scale": 2}}


def dense(operator: LinearOperator):
    return np.array([operator.adjoint(row) for row in np.eye(operator.shape[0])])


@pytest.fixture(scope="module")
def small():
    """Temperature and wind on 7 × 9 points and two levels, with H by differences and A by the textbook."""
    dataset = lat_lon(np.arange(40.0, 59, 3), np.arange(-12.0, 13, 3))[["t", "u", "v"]].sel(level=[850, 500])
    snapshot, random = (
        GriddedFile(InMemory(dataset, "test"), BackgroundOptions()).snapshot(TIME),
        np.random.default_rng(3),
    )
    frames = [
        reports(random.uniform(41, 50, count), random.uniform(-11, 5, count), names, hpa, 0.5).assign(
            type=kind, error=error
        )
        for kind, count, names, hpa, error in (
            ("sonde", 12, "t", 500.0, 0.5),
            ("plane", 9, "u v", 700.0, 2.0),
        )
    ]
    table = Observations.concatenate(_tables(frames, AnalyseConfig()))
    system = Assimilation(
        AssimilationOptions(**PLAIN), snapshot.space, WINDOW, Trajectory((TIME,), (snapshot.state,))
    )
    outcome = system.run(table, {}, Stages())
    observer, root = outcome.problem.observer, dense(outcome.problem.covariance.square_root)
    states = (snapshot.state + change for change in np.eye(snapshot.state.size))
    h = np.array([observer.equivalents(Trajectory((TIME,), (state,))) for state in states]).T
    h -= observer.equivalents(system.background)[:, None]
    b = root @ root.T
    gain = b @ h.T @ np.linalg.inv(h @ b @ h.T + np.diag(table.error**2))
    return system.method, outcome, h, b, gain


@pytest.mark.slow
def test_variance_and_information_match_the_exact_formulas(small, random):
    (method, outcome, h, b, gain), samples = small, 200
    estimate = uncertainty(method, outcome.problem, outcome.analysis, samples, random, lambda _: None)
    exact, geometry = np.diag(b - gain @ h @ b), outcome.problem.space.geometry
    # That is (B⁻¹ + HᵀR⁻¹H)⁻¹, written so that B need have no inverse.
    precision = h.T @ np.diag(outcome.problem.errors**-2) @ h
    assert exact == pytest.approx(np.diag(np.linalg.solve(np.eye(len(b)) + b @ precision, b)), rel=1e-6)
    ratios = np.array([
        estimate.variances[f"{name}_analysis_error_variance"].sel(pressure=[50000, 85000]).values.ravel()
        / variance.ravel()
        for name, variance in geometry.split(exact).items()
    ])  # fmt: skip
    sampling_error = np.sqrt(2 / samples)
    assert (
        np.sqrt(np.mean((ratios - 1) ** 2)) < sampling_error
        and np.abs(ratios - 1).max() < 4 * sampling_error  # Of 378.
    )
    assert (exact / np.diag(b)).min() < 0.2
    table, shares = outcome.problem.observer.observations, np.diag(h @ gain)
    for row in estimate.information.itertuples():
        expected = shares[table.of_type(row.type) & table.of_variable(row.variable)].sum()
        print(
            f"{row.type} {row.variable}: {row.degrees_of_freedom:.2f} ± {row.standard_error:.2f}, exactly "
            f"{expected:.2f}"
        )
        assert abs(row.degrees_of_freedom - expected) < 3 * row.standard_error < 0.2 * expected
    print(
        f"variance: RMS relative error {np.sqrt(np.mean((ratios - 1) ** 2)):.3f}, against "
        f"{sampling_error:.3f}"
    )


def sensitivity_of(problem, gradient, loops):
    method, history = ThreeDVar(AnalysisOptions(outer_loops=loops)), []
    problem = replace(problem, values=problem.values + np.sin(np.arange(problem.values.size)))
    analysis = method.analyse(problem, lambda _: None, history)
    innovations = problem.values - problem.observer.equivalents(problem.background)
    sensitivity = Posterior(method, problem, analysis, 1, 1).sensitivity(gradient, history)
    return sensitivity, innovations, analysis.trajectory.states[0] - problem.background.states[0]


def test_the_sensitivity_is_the_transpose_of_the_gain(small, random):
    _, outcome, _, b, gain = small
    gradient = random.standard_normal(len(b))
    sensitivity = sensitivity_of(outcome.problem, gradient, [{"iterations": 200, "tolerance": 1e-11}])[0]
    assert sensitivity == pytest.approx(gain.T @ gradient, rel=1e-6)


@pytest.mark.parametrize("iterations", [[4], [3, 2], [5, 2, 2]])
def test_it_adds_up_for_an_analysis_that_stopped_early_and_is_still_like_the_gains(small, random, iterations):
    _, outcome, _, b, gain = small
    gradient = random.standard_normal(len(b))
    sensitivity, innovations, increment = sensitivity_of(
        outcome.problem, gradient, [{"iterations": count} for count in iterations]
    )
    assert sensitivity @ innovations == pytest.approx(gradient @ increment, rel=1e-8)
    assert sensitivity @ innovations != pytest.approx(gradient @ gain @ innovations, rel=1e-3)
    assert np.corrcoef(sensitivity, gain.T @ gradient)[0, 1] > 0.7


def test_in_4dvar_the_errors_are_those_of_the_analysis_time(random):
    table = scattered(6, ["eastward_wind"]).replace(time=TIME, error=0.3)
    system = assimilation((5, 3), analysis={"method": "4dvar"}, **PLAIN)
    outcome = system.run(with_innovations(table, 0.1, (5, 3)), {}, Stages())
    sample = next(
        itertools.islice(
            Posterior(system.method, outcome.problem, outcome.analysis, 50, 1e-9).errors(random), 1
        )
    )
    observe = outcome.problem.observer.linearise(outcome.analysis.trajectory, outcome.problem.space, [TIME])
    assert observe.apply(sample.analysis) / 0.3 == pytest.approx(sample.observed, abs=1e-6)
