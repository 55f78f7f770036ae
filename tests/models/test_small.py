"""The small models against independent integrations, exact solutions and their known statistics."""

from datetime import timedelta

import numpy as np
import pytest
import scipy.integrate

from cycler_da.assimilation.assimilation import Assimilation
from cycler_da.core.errors import CycleError
from cycler_da.core.linear.operator import as_matrix
from cycler_da.core.stages import Stages
from cycler_da.core.state.space import Trajectory
from cycler_da.methods.options import AssimilationOptions
from cycler_da.models.small.model import small_model
from cycler_da.models.small.options import BarotropicOptions, Lorenz63Options, Lorenz96Options
from cycler_da.observations.operators.observer import Observer
from cycler_da.observations.operators.points import PointObserver
from support import TIME, WINDOW, in_small_domain, scattered

FREE = {"forcing": 0, "friction": 0, "viscosity": 0, "truncation": 10}
EQUATIONS = {
    Lorenz63Options: lambda _, x: [10 * (x[1] - x[0]), x[0] * (28 - x[2]) - x[1], x[0] * x[1] - 8 / 3 * x[2]],
    Lorenz96Options: lambda _, x: (np.roll(x, -1) - np.roll(x, 2)) * np.roll(x, 1) - x + 8,
}


def after(model, state, time):
    return model.forecast(state, TIME, [TIME + time * model.options.time_unit]).states[0]


@pytest.mark.parametrize("options", EQUATIONS)
def test_lorenzs_models_converge_to_scipys_solution_at_fourth_order(options):
    state = small_model(options()).climate()[7]
    exact = scipy.integrate.solve_ivp(
        EQUATIONS[options], (0, 0.4), state, "DOP853", rtol=1e-13, atol=1e-13
    ).y[:, -1]
    coarse, fine = (
        np.linalg.norm(after(small_model(options(time_step=step)), state, 0.4) - exact)
        for step in (0.005, 0.0025)
    )
    assert 13 < coarse / fine < 19 and fine < 1e-5


@pytest.mark.parametrize(("options", "exponent"), [(Lorenz63Options(), 0.906), (Lorenz96Options(), 1.68)])
def test_their_leading_lyapunov_exponents_are_the_published_ones(options, exponent):
    model = small_model(options)
    state, change, growths = model.climate()[0], np.ones(model.space.size), []
    for _ in range(1000):
        change = model.linearise(state, TIME, [TIME + options.time_unit]).apply(
            change / np.linalg.norm(change)
        )
        state = after(model, state, 1)
        growths.append(np.log(np.linalg.norm(change)))
    assert np.mean(growths[20:]) == pytest.approx(exponent, rel=0.04)


@pytest.mark.parametrize("size", [40, 4000])
def test_the_climate_of_lorenz_96_has_its_known_mean_and_spread(size):
    climate = small_model(Lorenz96Options(size=size)).climate()
    assert (climate.mean(), climate.std()) == pytest.approx((2.34, 3.64), rel=0.02)


def plane(**options):
    model = small_model(BarotropicOptions(**options))
    y, x = 2 * np.pi * np.indices(shape := model.space.geometry.grid.shape) / shape[0]
    return model, x, y


def fields(model, state):
    return dict(
        zip(
            model.space.geometry.rows,
            model.space.to_grid.apply(state).reshape(4, *model.space.geometry.grid.shape),
            strict=True,
        )
    )


def test_a_rossby_wave_goes_west_at_its_speed_and_is_damped_at_its_rate():
    model, x, y = plane(forcing=0, truncation=10, order=2, viscosity=3)
    start = model.space.from_grid({"vorticity": np.cos(3 * x - 2 * y)})
    forecast, phase = fields(model, after(model, start, 7)), 3 * x - 2 * y + 0.5 * 3 / 13 * 7
    size = np.exp(-7 * (0.02 + 3 * (13 / 100) ** 2))
    assert forecast["vorticity"] == pytest.approx(size * np.cos(phase), abs=1e-12)
    assert forecast["x_wind"] == pytest.approx(size * 2 / 13 * np.sin(phase), abs=1e-12)
    assert forecast["y_wind"] == pytest.approx(size * 3 / 13 * np.sin(phase), abs=1e-12)


def test_the_tendency_is_the_equations():
    model, x, y = plane(truncation=10, viscosity=0, large_scales=1, time_unit="1000d")
    psi, zeta = np.sin(x) + np.cos(2 * y), -np.sin(x) - 4 * np.cos(2 * y)
    jacobian = np.cos(x) * 8 * np.sin(2 * y) - 2 * np.sin(2 * y) * np.cos(x)
    expected = -jacobian - 0.5 * np.cos(x) + 0.08 * (np.cos(3 * x) + np.cos(3 * y)) - 0.02 * zeta
    start = model.space.from_grid({"x_wind": 2 * np.sin(2 * y), "y_wind": np.cos(x)})
    assert fields(model, start)["large_scale_vorticity"] == pytest.approx(np.cos(2 * y) - psi, abs=1e-12)
    assert (fields(model, after(model, start, 1e-6))["vorticity"] - zeta) / 1e-6 == pytest.approx(
        expected, abs=1e-4
    )


def test_with_no_forcing_or_damping_energy_and_enstrophy_are_kept(random):
    model = small_model(BarotropicOptions(**FREE, time_step=0.03))
    start = random.normal(0, 0.05, model.space.size)
    end = after(model, start, 10)
    for weight in (1, 1 / model.space.waves.squared.repeat(2)):
        assert np.sum(weight * end**2) == pytest.approx(np.sum(weight * start**2), rel=1e-6)
    assert np.corrcoef(start, end)[0, 1] < 0.5


def test_a_model_that_blows_up_says_what_to_do():
    model = small_model(Lorenz96Options(time_step=1))
    with pytest.raises(CycleError, match=r"model\.time_step"):
        model.forecast(np.arange(40.0), TIME, [TIME + timedelta(days=100)])


SMALL = [Lorenz63Options(), Lorenz96Options(size=7), BarotropicOptions(truncation=5)]


@pytest.mark.parametrize("options", SMALL)
def test_the_quick_observer_is_the_general_one(options, random):
    model = small_model(options)
    space, table = model.space, scattered(50, [*options.variables, "air_temperature"])
    table = in_small_domain(table, space.geometry.grid)
    table.latitude[0] = 40
    run = model.forecast(model.origin(), WINDOW.start, WINDOW.slots)
    quick, general = PointObserver(table, space), Observer(table, space)
    assert quick.equivalents(run) == pytest.approx(general.equivalents(run), abs=1e-12, nan_ok=True)
    assert np.array_equal(quick.surroundings(run).supported, general.surroundings(run).supported)
    assert (
        list(quick.surroundings(run).covered)
        == list(general.surroundings(run).covered)
        == [False] + [True] * 49
    )
    assert (quick.jacobian(run) != general.jacobian(run)).nnz == 0
    change = random.standard_normal(7 * space.size)
    one, other = (observer.linearise(run, space, run.times).apply(change) for observer in (quick, general))
    assert one == pytest.approx(other, abs=1e-12)


@pytest.mark.parametrize("share", [0, 0.4, 1])
@pytest.mark.parametrize(
    "options", [Lorenz63Options(), Lorenz96Options(), Lorenz96Options(size=240), SMALL[2]]
)
def test_b_is_a_multiple_of_the_climates_covariance_and_its_errors_are_those_reported(options, share):
    model = small_model(options)
    space, climate = model.space, model.climate()
    settings = AssimilationOptions(
        background_error={"scale": 0.5, "climate_share": share}, quality_control="off"
    )
    latitude, longitude = (angle.ravel()[:3] for angle in space.geometry.grid.coordinates)
    table = scattered(3, options.variables[-2:]).replace(
        pressure=np.nan, latitude=latitude, longitude=longitude, value=0
    )
    work = Assimilation(settings, space, WINDOW, Trajectory((TIME,), (climate[0],)))
    outcome = work.run(table, {}, Stages())
    root = as_matrix(outcome.problem.covariance.square_root)
    observed_root = as_matrix(outcome.problem.observer.linearise(work.background, space, [TIME])) @ root
    assert outcome.feedback.background_errors == pytest.approx(
        np.linalg.norm(observed_root, axis=1), rel=1e-6
    )
    sample = np.cov(climate.T) / 4
    assert np.sum(root**2) == pytest.approx(np.trace(sample), rel=0.04)
    if options.kind != "barotropic":
        expected = share * sample + (1 - share) * np.diag(np.diag(sample))
        assert np.abs(root @ root.T - expected).max() < 0.15 * sample.max()
