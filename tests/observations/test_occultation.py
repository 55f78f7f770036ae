"""Occultations against closed forms and a brute-force Abel integral, and where they must not be used."""

import numpy as np
import pytest
from scipy.special import k0e

from backgrounds import lat_lon, snapshot
from backgrounds import weather as known_weather
from cycler_da.assimilation.adjoint_cases import observation_test_case
from cycler_da.config.networks import OccultationOptions
from cycler_da.core.constants import EARTH_RADIUS, GRAVITY, LAPSE_EXPONENT, R_DRY
from cycler_da.core.linear import adjoint_tests as checks
from cycler_da.core.random_streams import stream
from cycler_da.core.state.space import Trajectory
from cycler_da.core.thermodynamics import saturation_humidity
from cycler_da.models.model import builder
from cycler_da.models.primitive.options import PrimitiveOptions
from cycler_da.observations.operators.observer import Observer
from cycler_da.observations.operators.remote.occultation import BENDING_ANGLE, REFRACTIVITY
from cycler_da.observations.operators.remote.refraction import Refraction, geometric_height, refractivity
from cycler_da.observations.status import Status
from cycler_da.osse.networks.draw import Draw
from cycler_da.osse.networks.occultations import gnssro
from support import TIME, WINDOW, background, scattered, table

OPERATORS = {"refractivity": REFRACTIVITY, "bending_angle": BENDING_ANGLE}


def temperature(sigma):
    return np.maximum(295 * sigma**LAPSE_EXPONENT, 215)


def humidity(sigma):
    return 0.012 * sigma**3.5


def ducting(sigma):
    """A moist marine layer under dry air."""
    return np.where(sigma > 0.88, 0.016, 0.002 * sigma**3)


@pytest.fixture(scope="module")
def space():
    return builder(PrimitiveOptions(truncation=10, levels=16, surface="flat")).from_nothing()[0].space


def uniform(space, moisture=humidity):
    sigma, ones = space.levels.sigma[:, None, None], np.ones((16, *space.geometry.grid.shape))
    fields = {"air_temperature": temperature(sigma) * ones, "specific_humidity": moisture(sigma) * ones}
    fields |= {"eastward_wind": 0 * ones, "northward_wind": 0 * ones}
    return Trajectory((TIME,), (space.from_grid(fields | {"log_surface_pressure": np.log(1e5) * ones[0]}),))


def seen(space, moisture=humidity, **columns):
    return Observer(table(**columns), space, OPERATORS).surroundings(uniform(space, moisture))


def finely():
    """The same atmosphere at 45° every few metres, up to 100 km: heights and refractivities."""
    sigma = np.exp(-np.linspace(0, 15, 30001))
    virtual = temperature(sigma) * (1 + 0.608 * humidity(sigma))
    heights = np.r_[0, np.cumsum(virtual[1:] + virtual[:-1])] * R_DRY / GRAVITY * 15 / 60000
    return geometric_height(heights, 45), refractivity(1e5 * sigma, temperature(sigma), humidity(sigma))


def abel(heights, refractivities, impact_height):
    """−2a ∫ (d ln n/dx) / √(x² − a²) dx with no approximation but that ln n is linear in each thin shell."""
    index, a = 1 + 1e-6 * refractivities, EARTH_RADIUS + impact_height
    x = index * (EARTH_RADIUS + heights)
    return -2 * a * np.sum(np.diff(np.log(index)) / np.diff(x) * np.diff(np.arccosh(np.maximum(x / a, 1))))


def test_refractivity_and_height_have_their_textbook_sizes():
    vapour = 0.01 * 1e5 / (0.622 + 0.378 * 0.01)
    assert refractivity(1e5, 290, 0.01) == pytest.approx(0.776 * 1e5 / 290 + 3730 * vapour / 290**2, rel=1e-3)
    # The US Standard Atmosphere's 20 geopotential km; gravity gains 0.53 % from equator to pole.
    assert geometric_height(20000, 45.5425) == pytest.approx(20063.1, abs=0.2)
    assert geometric_height(1000, 0) / geometric_height(1000, 90) == pytest.approx(1.0053, abs=1e-4)


def test_the_bending_of_an_exponential_atmosphere_is_a_bessel_function():
    scale, levels, rays = 7000, np.arange(2000.0, 30001, 1000), np.array([2000, 4321, 12000, 29500, 45000])
    values = 300 * np.exp(-levels / scale)
    heights = (EARTH_RADIUS + levels) / (1 + 1e-6 * values) - EARTH_RADIUS
    column = Refraction(*(np.tile(profile[:, None], rays.size) for profile in (heights, values)))
    ratio = (EARTH_RADIUS + rays) / scale
    exact = 2e-6 * 300 * np.exp(-rays / scale) * ratio * k0e(ratio)
    assert column.bending(rays, EARTH_RADIUS) == pytest.approx(exact, rel=2e-4)


def test_a_layer_where_refractivity_rises_is_integrated_too():
    heights = np.arange(0.0, 1e5, 20)
    values = 300 * np.exp(-heights / 7000) + 20 * np.exp(-(((heights - 4000) / 400) ** 2))
    assert (np.diff(values) > 0).any()
    column = Refraction(heights[:, None], values[:, None])
    for ray in (3000.0, 4800.0):
        assert column.bending(np.array([ray]), EARTH_RADIUS) == pytest.approx(
            abel(heights, values, ray), rel=1e-3
        )


def test_16_layers_come_within_the_errors_of_a_fine_abel_integral(space):
    heights, values = finely()
    rays = np.arange(3000.0, 25001, 250)
    bending = seen(space, variable="bending_angle", height=rays)
    misfit = bending.equivalents / [abel(heights, values, ray) for ray in rays] - 1
    assert not bending.limit_status.any() and np.sqrt(np.mean(misfit**2)) < 0.015
    direct = seen(space, variable="refractivity", height=rays).equivalents
    shift = direct / np.interp(rays, heights, values) - 1
    # The tropopause, at 12.3 km, lies between two levels. They cut its corner, and so lift all the air above.
    assert np.abs(shift)[np.abs(rays - 12300) > 1000].max() < 0.005
    # Apart from that, levels 9 km apart lose nothing.
    assert np.abs(misfit - shift)[rays > 15000].max() < 0.001


def test_an_impact_parameter_is_measured_from_the_geoid_and_overrules_the_height(space):
    ray = {"variable": "bending_angle", "radius_of_curvature": EARTH_RADIUS - 80, "geoid_undulation": 80}
    stated = seen(space, **ray, impact_parameter=EARTH_RADIUS + 8000, height=7300).equivalents
    assert stated == pytest.approx(seen(space, variable="bending_angle", height=8000).equivalents, rel=1e-9)


def test_limits(space):
    used, top, ground = Status.USED, Status.ABOVE_MODEL_TOP, Status.BELOW_GROUND
    heights = [-50, 1500, 5000, 27500, 35000]
    assert list(seen(space, variable="refractivity", height=heights).limit_status) == [
        ground,
        used,
        used,
        used,
        top,
    ]
    assert list(seen(space, variable="bending_angle", height=heights).limit_status) == [
        ground,
        ground,
        used,
        top,
        top,
    ]


@pytest.mark.parametrize(
    ("variable", "heights"), [("refractivity", [200, 1000, 2500]), ("bending_angle", [2500, 2700, 4000])]
)
def test_values_in_and_under_a_duct_are_refused(space, variable, heights):
    around = seen(space, ducting, variable=variable, height=heights)
    assert list(around.limit_status) == [Status.SUPER_REFRACTION, Status.SUPER_REFRACTION, Status.USED]


def test_wild_metadata_is_refused_and_leaves_every_derivative_finite(space):
    rays = table(
        variable="bending_angle",
        impact_parameter=[0, np.inf, 6.38e6, 6.38e6, np.nan, np.nan, 6.38e6],
        radius_of_curvature=[6.37e6, 6.37e6, -1, 6.37e6, 1e30, np.nan, np.nan],
        geoid_undulation=[0, 0, 0, 1e9, np.inf, np.nan, np.nan],
        height=[5000, 5000, 5000, 5000, 5000, np.nan, 5000],
    )
    observer, state = Observer(rays, space, OPERATORS), uniform(space, lambda sigma: 3 * ducting(sigma))
    around = observer.surroundings(uniform(space))
    assert list(around.limit_status) == [*[Status.BOUNDS] * 4, Status.USED, Status.MISSING, Status.USED]
    assert np.isfinite(observer.jacobian(state).data).all() and np.isfinite(observer.equivalents(state)).all()


def test_errors_follow_the_model_value_and_need_no_observed_one(space):
    rays = table(variable="bending_angle", height=[5000, 15000, 80000])
    around = Observer(rays, space, OPERATORS).surroundings(uniform(space))
    errors = BENDING_ANGLE.errors(rays, around)
    assert errors[:2] / around.equivalents[:2] == pytest.approx(np.hypot([0.10625, 0.0125], 0.02))
    assert errors[2] == 3e-6


def test_a_file_on_pressure_levels_gives_the_refractivity_of_its_weather():
    loaded, true = snapshot(lat_lon()), known_weather(np.array([45.0]), np.array([0.0]), 600.0)
    rows = table(variable=list(OPERATORS), longitude=0, height=geometric_height(true["gh"], 45)[0])
    around = Observer(rows, loaded.space, OPERATORS).surroundings(Trajectory((TIME,), (loaded.state,)))
    expected = refractivity(6e4, true["t"], true["r"] * saturation_humidity(true["t"], 6e4))
    assert around.equivalents[0] == pytest.approx(expected[0], rel=0.01) and not around.limit_status.any()
    dry = snapshot(lat_lon().drop_vars("r"))
    assert (
        not Observer(rows, dry.space, OPERATORS)
        .surroundings(Trajectory((TIME,), (dry.state,)))
        .supported.any()
    )


@pytest.mark.parametrize("variable", OPERATORS)
@pytest.mark.parametrize("on_file", [False, True])
def test_tangent_and_adjoint(variable, on_file, random):
    rows = scattered(40, [variable]).replace(pressure=np.nan, height=random.uniform(0, 25000, 40))
    if on_file:
        loaded = snapshot(lat_lon())
        space, forecast = loaded.space, Trajectory((TIME,), (loaded.state,))
        rows = rows.replace(latitude=random.uniform(36, 58, 40), longitude=random.uniform(-19, 19, 40))
    else:
        model, forecast = background()
        space = model.space
    errors = OPERATORS[variable].errors(rows, Observer(rows, space, OPERATORS).surroundings(forecast))
    subject = observation_test_case(
        "", Observer(rows.replace(error=errors), space, OPERATORS), space, forecast
    )
    assert checks.dot_product_error(subject, random) < checks.DOT_PRODUCT_TOLERANCE
    assert min(checks.taylor_errors(subject, random)) < 1e-5


def test_a_synthetic_profile_has_one_name_place_and_time():
    options = OccultationOptions(
        network="gnssro", count=30, variables=list(OPERATORS), heights_km=[5, 10, 15]
    )
    rows = gnssro(Draw(options, WINDOW, stream(0), stream(1)))
    profiles = set(zip(rows.station, rows.latitude, rows.longitude, rows.time, strict=True))
    assert len(rows) == 30 * 2 * 3 and len(profiles) == len(set(rows.station)) == 30
    assert set(rows.height) == {5e3, 1e4, 1.5e4} and WINDOW.holds(rows.time).all()
