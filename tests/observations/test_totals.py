"""Column totals and the long-wave flux, in atmospheres whose integrals are known."""

import numpy as np
import pytest

from backgrounds import lat_lon, snapshot
from cycler_da.assimilation.adjoint_cases import observation_test_case
from cycler_da.core.constants import GRAVITY, STEFAN_BOLTZMANN
from cycler_da.core.geometry.columns import Columns, MissingFieldError
from cycler_da.core.geometry.levels import Levels
from cycler_da.core.linear import adjoint_tests as checks
from cycler_da.core.state.space import Trajectory
from cycler_da.core.variables import OZONE
from cycler_da.models.model import builder
from cycler_da.models.primitive.options import PrimitiveOptions
from cycler_da.observations.operators.air import ModelAtSurface, Place
from cycler_da.observations.operators.observer import Observer
from cycler_da.observations.operators.remote.longwave import DOWNWARD_LONGWAVE
from cycler_da.observations.operators.remote.totals import COLUMN_OZONE, COLUMN_WATER
from cycler_da.observations.status import Status
from support import TIME, scattered, table, weather

WATER, TOTAL_OZONE = "atmosphere_mass_content_of_water_vapor", "atmosphere_mole_content_of_ozone"
FLUX = "surface_downwelling_longwave_flux_in_air"
OPERATORS = {WATER: COLUMN_WATER, TOTAL_OZONE: COLUMN_OZONE, FLUX: DOWNWARD_LONGWAVE}
DOBSON = 4.4615e-4


@pytest.fixture(scope="module")
def with_ozone():
    model, state = builder(PrimitiveOptions(truncation=10, levels=8, physics={"ozone": "on"})).from_nothing()
    return model.space, Trajectory((TIME,), (state,))


def column(elevation=np.nan, **fields):
    """Isothermal air over a sea at 1000 hPa. A field is its levels in hPa, and a function of p."""
    fields = {"air_temperature": (np.geomspace(1, 1000, 120), lambda p: 280 + 0 * p)} | fields
    rows = table(elevation=np.atleast_1d(elevation))
    ones = np.ones(len(rows))
    levels = {name: Levels(100.0 * np.array(hpa), np.zeros(len(hpa))) for name, (hpa, _) in fields.items()}
    values = {name: np.outer(shape(levels[name].a), ones) for name, (_, shape) in fields.items()}
    columns = Columns(values | {"surface_air_pressure": 1e5 * ones[None]}, levels, 0 * ones)
    place = Place(rows.pressure, rows.height, np.nan_to_num(rows.elevation), ones, np.nan * ones, rows)
    return ModelAtSurface(columns, place)


def humidity(top=100):
    return np.linspace(top, 1000, 40), lambda p: 0.016 * (p / 1e5) ** 3


def ozone(top, base):
    """A layer about 20 hPa, over a troposphere of 60 µg/kg."""
    return {OZONE: (np.geomspace(top, base, 40), lambda p: 6e-8 + 1e-5 * np.exp(-(np.log(p / 2000) ** 2)))}


def test_column_water_is_the_integral_of_humidity_above_the_station():
    air = column([np.nan, 0, 400, -100, 2000], specific_humidity=humidity())
    sigma = (1 - 0.0065 * np.array([0, 0, 400, -100, 2000]) / 280) ** 5.256  # As stations' pressures are.
    assert COLUMN_WATER(air) == pytest.approx(0.016 * 1e5 / GRAVITY * sigma**4 / 4, rel=0.01)
    assert list(COLUMN_WATER.limits(air)[Status.STATION_HEIGHT]) == [False] * 4 + [True]


def test_humidity_that_stops_low_is_no_column():
    assert not COLUMN_WATER.limits(column(specific_humidity=humidity(300)))[Status.ABOVE_MODEL_TOP]
    assert COLUMN_WATER.limits(column(specific_humidity=humidity(700)))[Status.ABOVE_MODEL_TOP]


def test_a_state_with_its_own_column_water_is_interpolated():
    dataset = lat_lon()
    total = (30 + 0 * dataset.msl + dataset.lon / 2).assign_attrs(standard_name=WATER, units="kg m-2")
    loaded, rows = snapshot(dataset.assign(pwat=total)), table(variable=WATER, longitude=3, elevation=2000)
    around = Observer(rows, loaded.space, OPERATORS).surroundings(Trajectory((TIME,), (loaded.state,)))
    assert around.equivalents == pytest.approx([31.5]) and not around.limit_status.any()
    assert COLUMN_WATER.errors(rows, around) == [2.0]


@pytest.mark.parametrize(("base", "within"), [(1000, 0.005), (100, 0.03)])
def test_column_ozone_is_its_integral_also_where_a_file_gives_the_stratosphere_alone(base, within):
    kilograms = (6e-8 * 1e5 + 1e-5 * 2000 * np.sqrt(np.pi) * np.exp(0.25)) / GRAVITY
    air = column(**ozone(1, base))
    assert COLUMN_OZONE(air) == pytest.approx([kilograms / 0.048], rel=within)
    assert not COLUMN_OZONE.limits(air)[Status.ABOVE_MODEL_TOP]


def test_levels_that_miss_the_ozone_layer_are_refused():
    assert COLUMN_OZONE.limits(column(**ozone(50, 1000)))[Status.ABOVE_MODEL_TOP]
    for fields in ({}, ozone(1, 30)):
        with pytest.raises(MissingFieldError):
            COLUMN_OZONE(column(**fields))


def test_the_model_has_an_earthly_ozone_column(with_ozone):
    space, state = with_ozone
    around = Observer(table(variable=TOTAL_OZONE, latitude=[-60, 0, 60]), space, OPERATORS).surroundings(
        state
    )
    assert around.equivalents / DOBSON == pytest.approx([330] * 3, abs=130) and not around.limit_status.any()


def test_brunts_formula():
    air = column(specific_humidity=([500, 1000], lambda p: 0.00624 + 0 * p))  # 10 hPa of vapour.
    assert DOWNWARD_LONGWAVE(air) == pytest.approx(
        [STEFAN_BOLTZMANN * 280**4 * (0.52 + 0.065 * 10**0.5)], rel=1e-3
    )


@pytest.mark.parametrize("variable", OPERATORS)
def test_tangent_and_adjoint(variable, with_ozone, random):
    model, state = weather()
    space, forecast = with_ozone if variable == TOTAL_OZONE else (model.space, Trajectory((TIME,), (state,)))
    elevation = np.where(random.random(40) < 0.5, np.nan, random.uniform(-100, 1500, 40))
    rows = scattered(40, [variable]).replace(pressure=np.nan, elevation=elevation)
    errors = OPERATORS[variable].errors(rows, Observer(rows, space, OPERATORS).surroundings(forecast))
    subject = observation_test_case(
        "", Observer(rows.replace(error=errors), space, OPERATORS), space, forecast
    )
    assert checks.dot_product_error(subject, random) < checks.DOT_PRODUCT_TOLERANCE
    assert min(checks.taylor_errors(subject, random)) < 1e-5


def test_a_wild_elevation_leaves_the_derivative_of_column_water_finite():
    (model, state), rows = weather(), table(variable=WATER, elevation=[1e30, -np.inf, 9999])
    jacobian = Observer(rows, model.space, OPERATORS).jacobian(Trajectory((TIME,), (state,)))
    assert jacobian.nnz and np.isfinite(jacobian.data).all()
