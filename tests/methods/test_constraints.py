"""Jc, strong balance, control-variable transforms and correlated errors, on atmospheres."""

import numpy as np
import pytest

from backgrounds import analysed, lat_lon, projected, reports, snapshot
from cycler_da.core.constants import EARTH_RADIUS, EARTH_ROTATION, GRAVITY
from cycler_da.core.errors import InputError
from cycler_da.core.linear.operator import as_matrix
from cycler_da.core.state.balance import imbalance
from cycler_da.core.thermodynamics import saturation_humidity
from cycler_da.methods.method import CycleState
from cycler_da.methods.variational.posterior import Posterior
from cycler_da.models.primitive.imbalance import pressure_tendency
from cycler_da.observations.correlations import correlations, inverse_root
from cycler_da.observations.options import CorrelatedErrorOptions
from support import HOUR, TIME, assimilate, assimilation, background, scattered, table, with_innovations

PLAIN = {"quality_control": "off", "thinning": "off"}
LOOPS = [{"iterations": 25}]
CONSTRAINTS = {
    "filter": {"digital_filter": {"weight": 3}},
    "linear": {"balance": {"weight": 3}},
    "geostrophic": {"balance": {"kind": "geostrophic", "weight": 3}},
}


def noisy(count=150, method="fgat"):
    places = scattered(count, ["air_temperature", "eastward_wind", "northward_wind", "surface_air_pressure"])
    errors = np.where(places.of_variable("surface_air_pressure"), 30, 0.3)
    innovations = 3 * errors * np.random.default_rng(2).standard_normal(count)
    return with_innovations(places.replace(error=errors), innovations, method=method)


def outcome_of(method, background_error=None, observations=None, **analysis):
    settings = {"method": method, "outer_loops": LOOPS} | analysis
    errors = {"scale": 2} | (background_error or {})
    return assimilate(observations or noisy(), analysis=settings, background_error=errors, **PLAIN)


def noise(outcome):
    """The size of the surface pressure's tendency that the increment adds, over the next hours."""
    model, forecast = background()
    times = [TIME + hours * HOUR for hours in range(4)]
    runs = (
        model.forecast(own.at(TIME), TIME, times).states for own in (outcome.analysis.trajectory, forecast)
    )
    return np.std(
        [
            pressure_tendency(model.space, a) - pressure_tendency(model.space, b)
            for a, b in zip(*runs, strict=True)
        ]
    )


@pytest.mark.parametrize("method", ["fgat", "4dvar"])
def test_each_constraint_quietens_the_forecast_and_still_fits(method):
    free = outcome_of(method)
    fit = free.analysis.summary["outer_loops"][0]["jo"]
    for name, own in CONSTRAINTS.items():
        held = outcome_of(method, constraints=own)
        (loop,) = held.analysis.summary["outer_loops"]
        assert noise(held) < 0.8 * noise(free), name
        assert loop["jc"][0] == 0 < loop["jc"][-1] and fit[-1] < loop["jo"][-1] < 0.8 * fit[0]
    assert noise(outcome_of(method, {"balance": "strong"})) < 0.8 * noise(free)


@pytest.mark.parametrize("solver", ["primal", "dual"])
def test_jc_is_on_the_whole_increment_and_is_recorded_as_it_is(solver):
    given, settings = noisy(20), {"constraints": {"balance": {"weight": 0.1}}, "solver": solver}
    given = with_innovations(given, 1e-4 * given.error, method="fgat")
    converged = {"iterations": 400, "tolerance": 1e-8}
    one, two = (
        outcome_of("fgat", None, given, outer_loops=loops, **settings)
        for loops in ([converged], [{"iterations": 3}, converged])
    )
    assert np.abs((one.feedback.analysis - two.feedback.analysis) / given.error).max() < 1e-9
    model, forecast = background()
    residual = imbalance(model.space, "linear").apply(two.analysis.trajectory.at(TIME) - forecast.at(TIME))
    assert two.analysis.summary["outer_loops"][1]["jc"][-1] == pytest.approx(
        0.1 * 1e4 * residual @ residual / 2, rel=1e-4
    )


def test_the_sensitivities_add_up_with_jc_correlated_errors_and_model_error(random):
    given = noisy(30).replace(station="A", time=TIME)
    analysis = {
        "method": "4dvar",
        "outer_loops": [{"iterations": 4}, {"iterations": 3}],
        "4dvar": {"model_error": {"every": "3h"}},
    }
    work = assimilation(
        analysis=analysis | {"constraints": CONSTRAINTS["linear"]},
        observation_correlations={"radiosonde": {"vertical_scale": 0.3}},
        **PLAIN,
    )
    work.background = work.method.background(background()[0], work.background, TIME, CycleState())
    problem, loops = (
        work.problem(
            given.replace(
                value=work.screening.observer(given).equivalents(work.background) + 1e-4 * given.error
            ),
            given.error,
            {},
        ),
        [],
    )
    found = work.method.analyse(problem, lambda _: None, loops)
    gradient = random.standard_normal(problem.space.size) / problem.space.error_scale
    sensitivity = Posterior(work.method, problem, found, 1, 1).sensitivity(gradient, loops)
    change = gradient @ (found.trajectory.at(TIME) - problem.background.at(TIME))
    assert sensitivity @ (1e-4 * given.error) == pytest.approx(change, rel=1e-3)


@pytest.mark.parametrize("kind", ["linear", "geostrophic"])
def test_a_geostrophic_flow_on_a_users_grid_is_in_balance_and_its_reverse_is_not(kind):
    space = snapshot(lat_lon()).space
    phi, lam = map(np.radians, space.geometry.grid.coordinates)
    f, height = 2 * EARTH_ROTATION * np.sin(phi), 50 * np.sin(9 * phi) * np.cos(6 * lam)
    u = -GRAVITY / f / EARTH_RADIUS * 450 * np.cos(9 * phi) * np.cos(6 * lam)
    v = -GRAVITY / f / EARTH_RADIUS / np.cos(phi) * 300 * np.sin(9 * phi) * np.sin(6 * lam)

    def size(sign):
        fields = {"eastward_wind": sign * u, "northward_wind": sign * v, "geopotential_height": height}
        state = space.from_grid({name: np.tile(own, (5, 1, 1)) for name, own in fields.items()})
        return np.linalg.norm(imbalance(space, kind).apply(state))

    assert size(1) < 0.01 * size(-1)


def test_strong_balance_leaves_no_divergence_and_next_to_no_imbalance():
    model, forecast = background()
    strong, partial = (
        outcome_of("3dvar", {"balance": own}).analysis.trajectory.at(TIME) - forecast.at(TIME)
        for own in ("strong", "partial")
    )
    residual = imbalance(model.space, "linear")
    assert not model.space.coefficients(strong)[model.space.divergence].any()
    assert np.linalg.norm(residual.apply(strong)) < 1e-10 * np.linalg.norm(residual.apply(partial))


def test_on_a_users_grid_both_kinds_of_balance_lower_the_imbalance(random):
    dataset = projected("mercator", positions=True).sel(level=[500])
    space, at = snapshot(dataset).space, random.permutation(27 * 23)[:30]
    given = reports(*(angle.ravel()[at] for angle in space.geometry.grid.coordinates), "u v gh", error=1)
    given["value"] += 3 * random.standard_normal(90)
    sizes = []
    for config in (
        {},
        {"analysis": {"constraints": {"balance": {"weight": 30}}}},
        {"background_error": {"balance": "strong", "scale": 1}},
    ):
        result = analysed(dataset, given, config=PLAIN | {"background_error": {"scale": 1}} | config)[0]
        change = snapshot(result.analysis).state - snapshot(dataset).state
        sizes.append(np.linalg.norm(imbalance(space, "linear").apply(change)) / np.linalg.norm(change))
    assert max(sizes[1:]) < 0.4 * sizes[0]


def moist():
    dataset = lat_lon()[["t"]]
    humidity = 0.6 * saturation_humidity(dataset.t.values, 100 * dataset.level.values[:, None, None])
    dry_patch = np.where(dataset.lon.values > 2, 0.02, 1)
    return dataset.assign(q=(dataset.t.dims, dry_patch * humidity, {"units": "kg kg-1"}))


def with_transform(kind, given, name="specific_humidity", dataset=None):
    config = PLAIN | {"background_error": {"scale": 2, "transforms": {name: kind} if kind else {}}}
    config |= {"analysis": {"outer_loops": [{"iterations": 30}] * 5}}
    return analysed(moist() if dataset is None else dataset, given, config=config)


def test_a_logarithm_dries_in_proportion_and_never_to_nothing():
    q = moist().q.sel(level=700, lat=45, lon=0).item()
    given = reports(45, 0, hpa=700.0).assign(variable="specific_humidity", value=0.2 * q, error=0.01 * q)
    (plain, _), (logarithmic, rows) = with_transform(None, given), with_transform("log", given)
    ratio = (logarithmic.analysis.q / moist().q).sel(level=700, lat=45)
    assert plain.analysis.q.min() < 1e-4 * logarithmic.analysis.q.min()
    assert rows.analysis[0] == pytest.approx(0.2 * q, rel=0.02)
    assert ratio.sel(lon=2.5).item() == pytest.approx(ratio.sel(lon=-2.5).item(), rel=1e-4)


def test_any_positive_field_can_have_a_logarithm():
    dataset = lat_lon()[["t"]].isel(level=0, drop=True)
    dataset = dataset.assign(dust=(dataset.t.dims, np.exp(dataset.lon.values / 5) + 0 * dataset.t.values))
    given = reports(45, 10, hpa=np.nan).assign(variable="dust", value=0.5, error=0.01)
    plain, logarithmic = (
        with_transform(kind, given, "dust", dataset)[0].analysis.dust for kind in (None, "log")
    )
    assert plain.min() < 0 < logarithmic.min() and logarithmic.sel(lat=45, lon=10) == pytest.approx(
        0.5, rel=0.1
    )


def test_with_relative_humidity_as_the_control_a_warming_keeps_it():
    given = reports(45, -10, hpa=700.0, offset=3, error=0.3)
    before, plain, kept = (
        moist(),
        *(with_transform(kind, given)[0].analysis for kind in (None, "relative_humidity")),
    )

    def relative(own):
        return (own.q / saturation_humidity(own.t.values, 100 * own.level.values[:, None, None])).values

    assert np.array_equal(plain.q, before.q) and np.abs(relative(plain) - relative(before)).max() > 0.05
    assert relative(kept) == pytest.approx(relative(before), abs=1e-9) and np.allclose(kept.t, plain.t)


@pytest.mark.parametrize(
    ("config", "words"),
    [
        (
            {"background_error": {"transforms": {"specific_humdity": "log"}}},
            "did you mean 'specific_humidity'",
        ),
        ({"analysis": {"constraints": {"balance": {}}}}, "needs wind and geopotential height"),
        ({"analysis": {"constraints": {"digital_filter": {}}}}, "needs a model"),
        ({"analysis": {"method": "kf"}}, "8,250 unknowns"),
        (
            {"observation_correlations": {"a": {"channels": [1, 2], "matrix": [[1, 2], [2, 1]]}}},
            "positive definite",
        ),
    ],
)
def test_what_cannot_work_on_a_file_is_refused_with_the_reason(config, words):
    with pytest.raises(InputError, match=words):
        analysed(moist(), reports(45, 0), config=config)


def test_a_profiles_levels_are_correlated_though_it_drifts_and_nothing_else_is():
    pressure = np.array([85000, 70000, 50000, 70000, 70000, 70000, np.nan])
    rows = table(
        station=[*"AAAABAA"],
        pressure=pressure,
        latitude=[45, 45.1, 45.3, 45, 45, 45, 45],
        time=[TIME + minutes * HOUR / 60 for minutes in (0, 10, 25, 0, 0, 170, 0)],
        variable=["air_temperature"] * 3 + ["eastward_wind"] + ["air_temperature"] * 3,
    )
    found = correlations(
        rows, pressure, {"radiosonde": CorrelatedErrorOptions(vertical_scale=0.4, share=0.8)}
    )
    expected = np.eye(7)
    expected[:3, :3] = 0.2 * np.eye(3) + 0.8 * np.exp(
        -np.abs(np.log(pressure[:3, None] / pressure[:3])) / 0.4
    )
    assert found.toarray() == pytest.approx(expected)
    assert (inverse_root(found) @ found @ inverse_root(found)).toarray() == pytest.approx(np.eye(7))
    only_wind = CorrelatedErrorOptions(vertical_scale=0.4, variables="wind")
    assert correlations(rows, pressure, {"radiosonde": only_wind}).nnz == 7


@pytest.mark.parametrize(
    "analysis", [{"method": "3dvar"}, {"method": "3dvar", "solver": "dual"}, {"method": "oi"}]
)
def test_a_correlated_profile_gives_the_dense_gain(analysis, random):
    pressure = np.linspace(25000, 65000, 9)
    rows = with_innovations(
        table(station="A", pressure=pressure, error=random.uniform(0.5, 1, 9)),
        1e-5 * random.standard_normal(9),
    )
    more = {
        "observation_correlations": {"radiosonde": {"vertical_scale": 0.3}},
        "background_error": {"scale": 1},
    }
    outcome = assimilate(rows, analysis=analysis | {"outer_loops": [{"tolerance": 1e-12}]}, **more, **PLAIN)
    problem, feedback = outcome.problem, outcome.feedback
    seen = as_matrix(
        problem.observer.linearise(problem.background, problem.space, [TIME]) @ problem.covariance.square_root
    )
    c = 0.1 * np.eye(9) + 0.9 * np.exp(-np.abs(np.log(pressure[:, None] / pressure)) / 0.3)
    gain = seen @ seen.T @ np.linalg.inv(seen @ seen.T + np.outer(rows.error, rows.error) * c)
    assert feedback.analysis - feedback.background == pytest.approx(
        gain @ (rows.value - feedback.background), abs=1e-10
    )


def test_a_misspelt_type_of_correlated_errors_gets_a_warning(caplog):
    assimilate(
        table(pressure=50000, value=250), observation_correlations={"radiosond": {"vertical_scale": 1}}
    )
    assert "observation_correlations: no observation has the type 'radiosond'; did you mean" in caplog.text
