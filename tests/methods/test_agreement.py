"""The methods against sums done by hand, and against each other where theory says that they are the same."""

from dataclasses import replace

import numpy as np
import pytest
import scipy.linalg

from cycler_da.observations.window import Window
from linear_world import CONVERGED, analysed, seen, world
from support import HOUR, TIME, WINDOW

OPTIMAL = [
    *((method, {"solver": solver}) for method in ("3dvar", "fgat", "4dvar") for solver in ("primal", "dual")),
    *((method, {}) for method in ("oi", "kf", "ekf")),
]
SIZE = 9


@pytest.mark.parametrize(("method", "settings"), OPTIMAL)
def test_the_scalar_case(method, settings):
    """σb = 2 and σo = 1, so the gain is 4/5, and so is the analysis's variance."""
    model = world(4.0)
    analysis = analysed(model, [10], seen(model, [0], 15, 1), method, **settings).analysis
    assert analysis.trajectory.at(TIME) == pytest.approx([14], abs=1e-12)
    if method in ("oi", "kf", "ekf"):
        assert np.ravel(analysis.variances()) == pytest.approx([4, 0.8], abs=1e-12)


@pytest.mark.parametrize(("method", "settings"), OPTIMAL)
def test_two_variables_of_which_one_or_both_are_observed(method, settings):
    model = world([[4, 2], [2, 3.0]])
    # K = (4, 2) / (4 + 1), and A = B − K (4, 2).
    one = analysed(model, [0, 0], seen(model, [0], 5, 1), method, **settings).analysis
    assert one.trajectory.at(TIME) == pytest.approx([4, 2], abs=1e-12)
    # B + R = [[5, 2], [2, 4]], whose inverse takes d = (1, −6) to (1, −2).
    both = analysed(model, [0, 0], seen(model, [0, 1], [1, -6], 1), method, **settings).analysis
    assert both.trajectory.at(TIME) == pytest.approx([0, -4], abs=1e-12)
    if method in ("oi", "kf", "ekf"):
        assert one.variances().analysis == pytest.approx([0.8, 2.2], abs=1e-12)
        assert both.variances().analysis == pytest.approx([3 / 4, 11 / 16], abs=1e-12)


def case(seed, moving=True):
    """Values at any place and time, so that most lie between points and between slots."""
    random = np.random.default_rng(seed)
    root, rates = random.standard_normal((2, SIZE, SIZE))
    model = world(root @ root.T / SIZE + 0.1 * np.eye(SIZE), 0.08 * rates * moving)
    times = np.datetime64(WINDOW.start, "s") + random.integers(0, 6 * 3600, 25)
    table = seen(
        model, random.uniform(0, SIZE, 25), random.normal(0, 2, 25), random.uniform(0.3, 2, 25), times
    )
    return model, random.standard_normal(SIZE), table


def dense_answer(model, state, table, model_error=0.0, forcing=False):
    """The states at every slot, by the Kalman gain of them all together."""
    slots, b = WINDOW.slots, np.cov(model.space.climate().T)
    count, hours = len(slots), (table.time - np.datetime64(WINDOW.start)) / np.timedelta64(1, "h")
    carry = np.block([[model.matrix(early, [late]) * (late >= early) for early in slots] for late in slots])
    errors = np.full((count - 1, count - 1), 1 / 36) if forcing else np.eye(count - 1) / 6
    prior = carry @ np.kron(scipy.linalg.block_diag(1, model_error**2 * errors), b) @ carry.T
    apart = np.abs((table.longitude[:, None] * SIZE / 360 - np.arange(SIZE) + SIZE / 2) % SIZE - SIZE / 2)
    when = np.maximum(1 - np.abs(hours[:, None] - np.arange(count)), 0)
    h = (when[:, :, None] * np.maximum(1 - apart, 0)[:, None]).reshape(len(table), -1)
    background, gain = (
        carry[:, :SIZE] @ state,
        prior @ h.T @ np.linalg.inv(h @ prior @ h.T + np.diag(table.error**2)),
    )
    states = (background + gain @ (table.value - h @ background)).reshape(count, SIZE)
    return states, np.diag(prior - gain @ h @ prior).reshape(count, SIZE)


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize(("method", "settings"), OPTIMAL)
def test_on_a_linear_problem_they_all_agree(method, settings, seed):
    model, state, table = case(seed, moving=False)
    states, variances = dense_answer(model, state, table)
    analysis = analysed(model, state, table, method, **settings).analysis
    assert np.abs(analysis.trajectory.at(TIME) - states[3]).max() < 1e-10
    assert not analysis.variances or np.abs(analysis.variances().analysis - variances[3]).max() < 1e-10


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("size", [0, 0.7])
@pytest.mark.parametrize("solver", ["primal", "dual"])
def test_4dvar_is_the_kalman_filter_at_the_windows_end_and_at_the_analysis_time(solver, size, seed):
    model, state, table = case(seed)
    sections = {name: {"model_error": {"scale": size} if size else None} for name in ("4dvar", "kf", "ekf")}
    states, variances = dense_answer(model, state, table, size)
    smoothed = analysed(model, state, table, "4dvar", solver=solver, **sections).analysis.trajectory
    assert np.abs(np.array(smoothed.states) - states).max() < 1e-9
    for method in ("kf", "ekf"):
        filtered = analysed(model, state, table, method, **sections).analysis
        for time in (TIME, WINDOW.end):
            assert np.abs(filtered.trajectory.at(time) - smoothed.at(time)).max() < 1e-9
        assert np.diag(filtered.carried.memory["covariance"]) == pytest.approx(variances[-1], abs=1e-9)


@pytest.mark.parametrize("solver", ["primal", "dual"])
def test_a_constant_forcing_is_the_dense_answer(solver):
    model, state, table = case(0)
    weak = {"4dvar": {"model_error": {"form": "forcing", "scale": 0.7}}}
    found = analysed(model, state, table, "4dvar", solver=solver, **weak).analysis.trajectory.states
    assert np.abs(np.array(found) - dense_answer(model, state, table, 0.7, forcing=True)[0]).max() < 1e-9


@pytest.mark.parametrize("settings", [{}, {"every": "3h"}, {"form": "forcing"}])
def test_the_weak_constraint_tends_to_the_strong_in_step_with_q(settings):
    model, state, table = case(1)
    strong, *weak = (
        np.array(
            analysed(
                model, state, table, "4dvar", **{"4dvar": {"model_error": own}}
            ).analysis.trajectory.states
        )
        for own in (None, *(settings | {"scale": size} for size in (1e-2, 1e-3, 1e-4)))
    )
    gaps = [np.abs(own - strong).max() for own in weak]
    assert gaps[0] / gaps[1] == pytest.approx(100, rel=0.01) == gaps[1] / gaps[2] and gaps[2] < 1e-7


@pytest.mark.parametrize("gap", [0, 2])
def test_two_cycles_of_the_filter_are_one_4dvar_over_both(gap):
    model, state, table = case(2)
    shift = (6 + gap) * HOUR
    later = table.replace(time=table.time + np.timedelta64(shift), value=-table.value)
    following = Window(TIME + shift, WINDOW.start + shift, WINDOW.end + shift, HOUR)
    carried = analysed(model, state, table, "kf").analysis.carried
    opening = model.forecast(carried.handover.states[0], WINDOW.end, [following.start]).states[0]
    filtered = analysed(model, opening, later, "kf", following, carried).analysis.trajectory
    both = analysed(
        model, state, table.concatenate([table, later]), "4dvar", replace(WINDOW, end=following.end)
    )
    assert np.abs(filtered.states[-1] - both.analysis.trajectory.states[-1]).max() < 1e-9


def test_inflation_multiplies_the_covariance_that_is_carried():
    model = world(4.0)
    first = analysed(model, [0], seen(model, [0], 0, 1), "kf").analysis
    carried = first.carried._replace(handover=replace(first.carried.handover, times=(WINDOW.start,)))
    second = analysed(model, [0], seen(model, [0], 3, 1), "kf", carried=carried, kf={"inflation": 2.5})
    assert second.analysis.trajectory.at(TIME) == pytest.approx([2])  # P = 2.5 × 0.8.
    assert second.feedback.background_errors == pytest.approx([2**0.5])


def test_josephs_form_stays_positive_with_a_nearly_perfect_observation():
    model = world([[1e8, 1e8 - 1], [1e8 - 1, 1e8]])
    covariance = analysed(model, [0, 0], seen(model, [0], 1, 1e-6), "kf").analysis.carried.memory[
        "covariance"
    ]
    assert covariance[0, 0] == pytest.approx(1e-12, rel=1e-3) and np.linalg.eigvalsh(covariance).min() > 0


@pytest.mark.parametrize("precondition", [True, False])
@pytest.mark.parametrize("seed", range(3))
def test_the_dual_makes_the_primals_very_iterates_in_every_outer_loop(seed, precondition):
    model, state, table = case(seed)
    settings = {"outer_loops": [{"iterations": 5}, {"iterations": 3}, {"iterations": 2}, CONVERGED]}
    settings |= {"4dvar": {"model_error": {"scale": 2}}, "precondition": precondition}
    primal, dual = (
        analysed(model, state, table, "4dvar", solver=solver, **settings).analysis.summary["outer_loops"]
        for solver in ("primal", "dual")
    )
    for own, other in zip(primal[:3], dual, strict=False):
        for key in ("cost", "jb", "jo", "gradient_norm"):
            assert other[key] == pytest.approx(own[key], rel=1e-6, abs=1e-9)
    assert dual[-1]["nonlinear_cost"] == pytest.approx(primal[-1]["nonlinear_cost"], rel=1e-12)


@pytest.mark.parametrize(("method", "settings"), OPTIMAL)
def test_errors_that_are_correlated_between_channels(method, settings):
    """R = [[1, ½], [½, 1]], so two channels count as one value of variance ¾, and the gain is 4 / 4.75."""
    model = world(4.0)
    table = seen(model, [0, 0], [9, 10], 1, channel=[5, 6], station="A")
    for correlated in (
        {"adjacent_channels": 0.5},
        {"channels": [6, 2, 5], "matrix": [[1, 0, 0.5], [0, 1, 0.2], [0.5, 0.2, 1]]},
    ):
        more = {"observation_correlations": {"grid": correlated}}
        found = analysed(model, [0], table, method, more=more, **settings).analysis.trajectory.at(TIME)
        assert found == pytest.approx([8], abs=1e-12)
