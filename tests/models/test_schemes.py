"""The moist schemes, diffusion, radiation and ozone, against budgets and formulas."""

from datetime import timedelta
from types import SimpleNamespace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from atmosphere import gridded
from cycler_da.core.constants import CP_DRY, GRAVITY, LATENT_HEAT, R_DRY, STEFAN_BOLTZMANN
from cycler_da.core.geometry.levels import SigmaLevels
from cycler_da.core.options import load
from cycler_da.core.seasons import month_weights
from cycler_da.core.thermodynamics import saturation_humidity
from cycler_da.core.variables import OZONE
from cycler_da.models.primitive.model import PrimitiveModel
from cycler_da.models.primitive.options import PrimitiveOptions
from cycler_da.models.primitive.physics import climate, sunlight
from cycler_da.models.primitive.physics.mixing import ImplicitDiffusion
from cycler_da.models.primitive.physics.options import SCHEMES, PhysicsOptions
from cycler_da.models.primitive.physics.scheme import ColumnState, PhysicsStep, SchemeContext
from support import HOUR, RAINY, TIME, weather

LEVELS = SigmaLevels(16)
SIGMA, MASS = LEVELS.sigma[:, None], 1e5 / GRAVITY * LEVELS.thickness


def column(relative, ground=300.0, lapse=0.19, wind=5.0):
    temperature = np.maximum(ground * SIGMA**lapse, 205) + np.zeros(np.shape(relative)[-1:] or 1)
    humidity, zero = relative * saturation_humidity(temperature, 1e5 * SIGMA) * (SIGMA > 0.1), 0 * temperature
    return ColumnState(zero + wind, zero, temperature, humidity, np.log(zero[0] + 1e5), zero[:0])


def rates_of(name, air, land=0.0, sea=300.0, step=1.0, **options):
    each = np.ones_like(air.log_surface_pressure)
    boundary = SimpleNamespace(
        sea_temperature=lambda day: sea * each, ozone=lambda day: climate.ozone(0 * each, 1e5 * SIGMA, day)
    )
    section, rates = getattr(PhysicsOptions(**{name: options}), name), ColumnState(*map(np.zeros_like, air))
    setting = SchemeContext(LEVELS.sigma, LEVELS.interfaces, 0 * each, land * each, boundary)
    load(section.scheme)(section, setting).nonlinear(air, PhysicsStep(step, 79), rates)
    return rates


@given(st.sampled_from(["condensation", "convection"]), st.integers(0, 10**6), st.floats(1, 7200))
def test_what_condenses_heats_the_column(name, seed, step):
    rates = rates_of(name, column(np.random.default_rng(seed).uniform(0.7, 1.2, (16, 5))), step=step)
    assert CP_DRY * MASS @ rates.temperature == pytest.approx(-LATENT_HEAT * MASS @ rates.humidity, abs=1e-9)
    assert (rates.temperature >= 0).all() and rates.temperature.any()


def test_condensation_starts_at_its_onset_and_relaxes_an_excess():
    air = column(np.array([0.79, 0.81, 1.1]), ground=283)
    drying, k = -rates_of("condensation", air).humidity, 15
    assert not drying[:, 0].any() and drying[k, 1] > 0
    # The textbook's adjustment to 90 %, with a finite difference for ∂qs/∂T, over three hours.
    low, high = (saturation_humidity(air.temperature[k, 2] + by, 1e5 * SIGMA[k, 0]) for by in (0, 1e-3))
    assert drying[k, 2] == pytest.approx(
        0.2 * low / (1 + LATENT_HEAT / CP_DRY * (high - low) / 1e-3) / 10800, rel=0.03
    )


def test_a_hole_of_negative_humidity_is_filled():
    air = column(0.5)
    air.humidity[5] = -1e-4
    assert rates_of("condensation", air).humidity[5] == pytest.approx(1e-4 / 10800, rel=0.02)


def test_it_convects_only_from_moist_air_under_a_steep_lapse_rate():
    def rain(**state):
        return -86400 * float(MASS @ rates_of("convection", column(**state)).humidity[:, 0])

    assert rain(relative=0.3) == rain(relative=0.85, lapse=0.1) == 0
    assert 5 < rain(relative=0.85) < rain(relative=0.95) < 200


def test_mixing_is_a_backward_step(random):
    mass, conductance, x = random.uniform(1, 2, 5), random.uniform(0, 3, (5, 1)), random.standard_normal(5)
    difference = np.diff(np.eye(6), axis=0)
    whole = difference.T @ (conductance * difference)
    after = np.linalg.solve(np.diag(mass) + 2 * whole[:5, :5], mass * x - 2 * whole[:5, 5] * 0.7)
    assert ImplicitDiffusion(mass, conductance, 2.0).rates(x[:, None], 0.7)[:, 0] == pytest.approx(
        (after - x) / 2
    )


def test_land_takes_only_momentum_and_the_sea_gives_the_bulk_formulas_vapour():
    air = column(0.7)
    density, speed = 1e5 / (R_DRY * 280), np.hypot(5, 3)
    land = rates_of("vertical_diffusion", air, land=1.0)
    assert MASS @ land.u == pytest.approx(-density * 4e-3 * speed * 5, rel=0.05)
    assert MASS @ land.temperature == pytest.approx(0, abs=1e-12) == MASS @ land.humidity
    neutral = float(air.temperature[-1, 0] / SIGMA[-1, 0] ** (2 / 7))
    lack = saturation_humidity(neutral, 1e5) - air.humidity[-1]
    vapour = [MASS @ rates_of("vertical_diffusion", air, sea=neutral + by).humidity for by in (0, 3, -3)]
    assert vapour[0] == pytest.approx(density * 1.2e-3 * speed * lack, rel=0.05)
    assert vapour[1] > 2 * vapour[0] > 8 * vapour[2]


def test_sunlight_has_the_textbooks_means():
    north = np.degrees(np.arcsin(np.linspace(-1, 1, 2001)))
    assert np.mean([sunlight.insolation(north, day, 1361) for day in range(365)]) == pytest.approx(
        1361 / 4, rel=2e-3
    )
    poles = sunlight.insolation(np.array([89.9, -89.9]), 171, 1361)
    assert poles == pytest.approx([1361 * np.sin(np.radians(23.44)) / 1.0167**2, 0], rel=5e-3)


def test_isothermal_air_over_a_black_sea_cools_only_to_space():
    air = column(0.0, lapse=0)._replace(humidity=np.full((16, 1), 2e-5))
    loss = -CP_DRY * MASS @ rates_of("radiation", air, solar_constant=0).temperature
    depths = np.array([0.6 + 60 * 2e-5, 6, 700 * 2e-5, 5e4 * 2e-5])
    emissivity = np.array([0.17, 0.15, 0.35, 0.33]) @ (1 - np.exp(-depths))
    assert loss == pytest.approx(emissivity * STEFAN_BOLTZMANN * 300**4, rel=5e-3)


def test_land_gives_the_air_all_the_sunlight_that_it_absorbs():
    lit, dark = (rates_of("radiation", column(0.6), land=1.0, solar_constant=sun) for sun in (1361, 0))
    gain = MASS @ (CP_DRY * (lit.temperature - dark.temperature) + LATENT_HEAT * lit.humidity)
    assert gain == pytest.approx(0.7 * sunlight.insolation(np.zeros(1), 79, 1361))


def test_the_ozone_climatology_has_the_columns_that_it_says():
    pressure = np.geomspace(1, 1e5, 500)

    def dobsons(latitude, day):
        return np.trapezoid(climate.ozone(latitude, pressure, day), pressure) / GRAVITY / 2.1415e-5

    assert [dobsons(0, 0), dobsons(90, 85), dobsons(-90, 85)] == pytest.approx([260, 400, 320], rel=0.01)


def test_ozone_is_carried_as_humidity_is():
    standard, state = weather(*RAINY)
    physics = dict.fromkeys(SCHEMES, "off") | {"ozone": {"time_scale": timedelta(days=9e8)}}
    model = PrimitiveModel(PrimitiveOptions(truncation=10, physics=physics), space := standard.space)
    coefficients = space.coefficients(state).copy()
    coefficients[space.ozone] = 1e-3 * coefficients[space.humidity]
    fields = gridded(model, model.forecast(space.flatten(coefficients), TIME, [TIME + 12 * HOUR]).states[0])
    assert fields[OZONE] == pytest.approx(1e-3 * fields["specific_humidity"], abs=1e-11)


@given(st.integers(0, 365), st.sampled_from([1, 12]))
def test_the_months_weights_add_to_one(day, months):
    assert month_weights(day, months).sum() == pytest.approx(1)


def changes():
    for name in SCHEMES[2:]:
        for key, default in getattr(PhysicsOptions(suite="full"), name):
            other = (
                not default
                if key == "enabled"
                else default[:1]
                if isinstance(default, tuple)
                else 0.7 * default
            )
            if (name, key) != ("ozone", "enabled"):  # That one changes the state's shape.
                yield {name: {key: other}}


@pytest.mark.parametrize("change", list(changes()), ids=str)
def test_every_option_changes_the_forecast(change):
    standard, state = weather(*RAINY)
    model = PrimitiveModel(
        PrimitiveOptions(truncation=10, physics={"suite": "full"} | change), standard.space
    )
    assert not np.array_equal(
        *(each.forecast(state, TIME, [TIME + HOUR]).states[0] for each in (standard, model))
    )


def test_outer_loops_have_their_own_schemes():
    full, simple = PhysicsOptions(suite="full", ozone="off"), PhysicsOptions()
    assert full.linear(None, 1) == ("vertical_diffusion",)
    assert (
        full.linear(None, 2)
        == full.linear(None, 3)
        == ("vertical_diffusion", "condensation", "orographic_drag")
    )
    assert full.linear(["all"], 1) == tuple(full.enabled) and full.linear(["none"], 2) == ()
    assert simple.linear(None, 1) == simple.linear(None, 2) == ("forcing", "boundary_layer")
