"""Filters and hybrids against dense solves, in a linear world."""

import numpy as np
import pytest
import scipy.linalg

from backgrounds import globe, snapshot
from cycler_da.core.bases import basis_for
from cycler_da.core.geometry.grid import unit_vectors
from cycler_da.core.stages import Stages
from cycler_da.core.state.space import Trajectory
from cycler_da.covariance.ensemble.localisation import gaspari_cohn
from cycler_da.covariance.ensemble.variances_of_the_day import (
    deviation_ratios,
    filtered_variance,
    with_deviations,
)
from cycler_da.methods.ensemble.members import Ensemble
from cycler_da.methods.options import AssimilationOptions
from cycler_da.verification.ensemble import Reliability
from known_errors import column, default_errors, gridded_draws
from linear_world import analysed, seen, world
from support import HOUR, TIME, WINDOW, assimilate, scattered, table, weather, with_innovations, with_members

SIZE, POINTS, SLOTS = 24, [0, 3, 4, 11, 17, 23], [0, 1, 3, 3, 4, 5]
APART = scipy.linalg.circulant(np.minimum(np.arange(SIZE), SIZE - np.arange(SIZE)))
B = np.exp(-APART / 3)
MODEL = world(B, 0.15 * (np.roll(np.eye(SIZE), 1, 0) - np.roll(np.eye(SIZE), -1, 0)))
STEPS = MODEL.matrix(WINDOW.start, WINDOW.slots).reshape(-1, SIZE, SIZE)
NOW, HM = STEPS[3], STEPS[SLOTS, POINTS]
VALUES, ERRORS = np.array([1, -1, 0.5, 2, 0, -1.5]), np.array([0.5, 1, 0.7, 0.5, 2, 1])
TABLE = seen(MODEL, POINTS, VALUES, ERRORS, [WINDOW.start + slot * HOUR for slot in SLOTS])
PLAIN = {"localisation": "off", "inflation": 1}


def drawn(count, seed=0):
    """Members at the window's start, about zero."""
    starts = np.random.default_rng(seed).standard_normal((count, SIZE)) @ np.linalg.cholesky(B).T
    return starts - starts.mean(axis=0)


def filtered(starts, method, seed=0, **analysis):
    ensemble = Ensemble(MODEL.space, WINDOW.slots, starts @ STEPS.mT, [MODEL] * len(starts))
    more = {"seed": seed, "thinning": "off"}
    return analysed(MODEL, starts.mean(axis=0), TABLE, method, more=more, ensemble=ensemble, **analysis)


def kalman(mean, b, errors=ERRORS):
    """The mean and covariance at the analysis time, from those at the window's start."""
    gain = b @ HM.T @ np.linalg.inv(HM @ b @ HM.T + np.diag(errors**2))
    return NOW @ (mean + gain @ (VALUES - HM @ mean)), NOW @ (b - gain @ HM @ b) @ NOW.T


def test_gaspari_and_cohns_function_is_their_equation_4_10():
    r = np.linspace(0.01, 1.99, 100)
    near = -(r**5) / 4 + r**4 / 2 + 5 * r**3 / 8 - 5 * r**2 / 3 + 1
    far = r**5 / 12 - r**4 / 2 + 5 * r**3 / 8 + 5 * r**2 / 3 - 5 * r + 4 - 2 / (3 * r)
    assert gaspari_cohn(r) == pytest.approx(np.where(r < 1, near, far), abs=1e-13)
    assert list(gaspari_cohn(np.array([0, 2, 9.0]))) == [1, 0, 0]


@pytest.mark.parametrize("method", ["letkf", "enkf"])
def test_a_filter_is_kalmans_for_its_members_covariance(method):
    mean, covariance = kalman(np.zeros(SIZE), np.cov((starts := drawn(9)).T))
    members = filtered(starts, method, **{method: PLAIN}).members.analysis
    assert members.mean(axis=0) == pytest.approx(mean)
    assert np.allclose(np.cov(members.T), covariance) == (method == "letkf")


@pytest.mark.parametrize("method", ["letkf", "enkf"])
def test_each_point_has_its_own_analysis_with_distant_errors_raised(method):
    starts, options = drawn(9), {"localisation": {"horizontal_points": 3}, "inflation": 1}
    members = filtered(starts, method, **{method: options}).members.analysis
    for point in range(SIZE):
        taper = np.maximum(gaspari_cohn(APART[point, POINTS] / 3), 1e-30)
        mean, covariance = kalman(np.zeros(SIZE), np.cov(starts.T), ERRORS / np.sqrt(taper))
        assert members[:, point].mean() == pytest.approx(mean[point], abs=1e-9)
        assert method == "enkf" or members[:, point].var(ddof=1) == pytest.approx(covariance[point, point])


def test_a_large_enkf_converges_to_the_kalman_filter():
    def misses(count):
        """After four cycles: of the mean, and of the covariance."""
        starts, mean, b = drawn(count), np.zeros(SIZE), B
        for cycle in range(4):
            starts = filtered(starts, "enkf", cycle, enkf=PLAIN).members.analysis @ NOW.T
            mean, b = kalman(mean, b)
            mean, b = NOW @ mean, NOW @ b @ NOW.T
        of_mean = np.linalg.norm(starts.mean(axis=0) - mean) / np.sqrt(np.trace(b))
        return of_mean, np.linalg.norm(np.cov(starts.T) - b) / np.linalg.norm(b)

    few, many = misses(50), misses(1250)
    print("EnKF against the Kalman filter, with 50 and 1,250 members:", few, many)
    # Twenty-five times the members should leave a fifth.
    assert max(many) < 0.12 and many[0] < few[0] / 3 and many[1] < few[1] / 3


def test_an_ensemble_of_analyses_has_the_analysis_error_for_its_spread():
    options = PLAIN | {
        "ensemble_weight": 0,
        "update": "4dvar",
        "outer_loops": {"iterations": 8, "tolerance": 1e-9},
    }
    members = filtered(drawn(300), "4dvar", hybrid=options).members.analysis
    mean, covariance = kalman(np.zeros(SIZE), B)
    assert members.mean(axis=0) == pytest.approx(mean)
    assert np.mean(members.var(axis=0) / np.diag(covariance)) == pytest.approx(1, abs=0.06)


@pytest.mark.parametrize("method", ["3dvar", "fgat", "4dvar", "4denvar"])
@pytest.mark.parametrize("weights", [(0.3, 0.9), (0, 1)])
def test_a_hybrid_is_the_dense_solve_with_the_weighted_sum(method, weights):
    starts, (static, ensemble) = drawn(6), weights
    options = {"static_weight": static, "ensemble_weight": ensemble, "localisation": {"horizontal_points": 2}}
    outcome = filtered(starts, method, **{"4denvar" if method == "4denvar" else "hybrid": options})
    members, taper = starts @ STEPS.mT, gaspari_cohn(APART / 2)

    def between(first, second):
        if method == "4dvar":
            return STEPS[first] @ (static * B + ensemble * taper * np.cov(starts.T)) @ STEPS[second].T
        first, second = (first, second) if method == "4denvar" else (3, 3)
        return static * B + ensemble * taper * (members[first].T @ members[second]) / 5

    places = list(zip(SLOTS, POINTS, strict=True))
    inner = np.array([[between(a, b)[i, j] for b, j in places] for a, i in places])
    gain = np.array([between(3, slot)[:, point] for slot, point in places]).T
    expected = gain @ np.linalg.solve(inner + np.diag(ERRORS**2), VALUES)
    assert outcome.analysis.trajectory.at(TIME) == pytest.approx(expected, abs=1e-7)
    assert outcome.members.analysis.mean(axis=0) == pytest.approx(expected, abs=1e-7)


@pytest.mark.parametrize("method", ["3dvar", "fgat", "4dvar"])
def test_a_hybrid_with_no_ensemble_weight_is_the_static_analysis(method):
    values = with_innovations(scattered(30, ["air_temperature", "eastward_wind"]), 1.0)
    loops = {"method": method, "outer_loops": [{"truncation": 7, "iterations": 3}, {"iterations": 2}]}
    static, hybrid = (
        assimilate(values, analysis=loops | own).analysis for own in ({}, {"hybrid": {"ensemble_weight": 0}})
    )
    assert np.array_equal(static.trajectory.at(TIME), hybrid.trajectory.at(TIME))


def test_each_inflation_does_what_its_name_says():
    def perturbations(count=9, **options):
        members = filtered(drawn(count), "letkf", letkf=PLAIN | options).members.analysis
        assert members.mean(axis=0) == pytest.approx(kalman(np.zeros(SIZE), np.cov(drawn(count).T))[0])
        return members - members.mean(axis=0)

    before, after = drawn(9) @ NOW.T, perturbations()
    assert perturbations(inflation=1.2) == pytest.approx(1.2 * after)
    assert perturbations(inflation={"relax_perturbations": 0.3}) == pytest.approx(0.7 * after + 0.3 * before)
    relaxed = perturbations(inflation={"relax_spread": 0.3})
    assert relaxed.std(axis=0) == pytest.approx(0.7 * after.std(axis=0) + 0.3 * before.std(axis=0))
    rotated = perturbations(rotate=True)
    assert np.cov(rotated.T) == pytest.approx(np.cov(after.T)) and not np.allclose(rotated, after)
    added = perturbations(200, inflation={"additive": 0.5}) - perturbations(200)
    assert np.abs(np.cov(added.T) - 0.25 * B).max() < 0.08


@pytest.mark.parametrize("method", ["letkf", "3dvar"])
def test_an_increment_on_the_globe_ends_at_twice_each_half_width(method):
    own, near = snapshot(globe(5)[["t"]]), {"localisation": {"horizontal_km": 2500, "vertical": 0.3}}
    analysis = {"method": method, "letkf": near, "hybrid": near | {"ensemble_weight": 1}}
    options = AssimilationOptions(analysis=analysis, quality_control="off")
    work = with_members(options, own.space, Trajectory((TIME,), (own.state,)), None)
    outcome = work.run(table(latitude=70, longitude=0, pressure=85000, value=275, error=1), {}, Stages())
    size = np.abs(outcome.analysis.trajectory.at(TIME) - own.state).reshape(5, -1)
    places = unit_vectors(*own.space.geometry.grid.coordinates).reshape(-1, 3)
    distance = 6371 * np.arccos((places @ unit_vectors(np.array(70.0), np.array(0.0))).clip(-1, 1))
    assert max(size[:, distance > 5000].max(), size[0].max()) < 0.01 * size.max()
    assert size[3, distance > 2500].max() > 0.05 * size.max()


def test_the_filter_of_variances_keeps_the_signal_and_drops_the_noise(random):
    grid = snapshot(globe(4)).space.geometry.grid
    latitude, longitude = map(np.radians, grid.coordinates)
    true = 2 + np.cos(latitude) ** 3 * np.sin(3 * longitude)
    squares = true * random.standard_normal((20, *grid.shape)) ** 2
    found = filtered_variance(squares, basis_for(grid, 63))
    assert np.std(found - true) < 0.2 * np.std(squares.mean(axis=0) - true)


def test_variances_of_the_day_scale_the_static_b_where_the_members_differ(random):
    model, state = weather()
    space, static = model.space, default_errors(model.space, state).covariance({})
    longitude = np.radians(space.geometry.grid.coordinates[1].ravel())
    factor = 1 + 0.6 * np.cos(longitude) * np.cos(np.radians(space.geometry.grid.coordinates[0].ravel()))
    members = (gridded_draws(static, space, 30).reshape(30, -1, factor.size) * factor).reshape(30, -1)
    today = with_deviations(static, deviation_ratios(static, members, space.geometry, 1, random))
    row, columns = space.temperature.start + 2, space.geometry.grid.shape[1]
    for point in (4 * columns, 4 * columns + columns // 2):
        ratio = column(today, space, row, point)[row, point] / column(static, space, row, point)[row, point]
        assert np.sqrt(ratio) == pytest.approx(factor[point], rel=0.15)


def test_crps_and_ranks_are_their_definitions(random):
    members, error = random.standard_normal((2, 7, 4000))
    members -= members.mean(axis=0)
    values, every = members + error[0], np.ones(4000, bool)
    found = Reliability(members, error[0]).over(every, 1.0 * every, True)
    assert found.crps == pytest.approx(np.abs(values).mean() - np.abs(values[:, None] - values).mean() / 2)
    assert found.spread == pytest.approx(np.sqrt(members.var(axis=0, ddof=1).mean()))
    assert list(found.ranks) == list(np.bincount((values < 0).sum(axis=0)))
