"""Observation operators and errors against formulas, in an atmosphere whose fields are known everywhere."""

import numpy as np
import pytest

from cycler_da.core.constants import GRAVITY, LAPSE_EXPONENT, LAPSE_RATE, R_DRY
from cycler_da.core.state.space import Trajectory
from cycler_da.observations.errors import assign_errors
from cycler_da.observations.operators.observer import Observer
from support import HOUR, TIME, table, weather

HUMIDITY, GROUND_TEMPERATURE, GROUND_PRESSURE = 1e-3, 290, 1e5


def space():
    return weather(21, 30, "flat")[0].space


def atmosphere(wind=20):
    """Solid rotation over an ocean, with the standard lapse rate and uniform humidity."""
    grid, sigma = space().geometry.grid, space().levels.sigma[:, None, None]
    ones = np.ones((30, *grid.shape))
    fields = {
        "eastward_wind": wind * np.cos(np.radians(grid.latitudes))[:, None] * ones,
        "northward_wind": 0 * ones,
        "air_temperature": GROUND_TEMPERATURE * sigma**LAPSE_EXPONENT * ones,
        "specific_humidity": HUMIDITY * ones,
        "log_surface_pressure": np.log(GROUND_PRESSURE) * ones[0],
    }
    return space().from_grid(fields)


def observe(**columns):
    return Observer(table(**columns), space()).equivalents(Trajectory((TIME,), (atmosphere(),)))


def pressure_at(height):
    lapse = LAPSE_RATE * (1 + 0.608 * HUMIDITY)
    return GROUND_PRESSURE * (1 - lapse * height / (GROUND_TEMPERATURE * (1 + 0.608 * HUMIDITY))) ** (
        GRAVITY / R_DRY / lapse
    )


def test_temperature_and_height_by_pressure_and_by_height():
    height = np.array([500, 3000, 9000])
    expected = pytest.approx(GROUND_TEMPERATURE - LAPSE_RATE * height, abs=0.06)
    assert observe(height=height) == expected and observe(pressure=pressure_at(height)) == expected
    assert observe(variable="geopotential_height", pressure=pressure_at(height)) == pytest.approx(
        height, abs=1
    )


def test_surface_values_are_taken_at_the_stations_own_height():
    elevation = np.array([-200, 0, 350])
    assert observe(variable="surface_air_pressure", elevation=elevation) == pytest.approx(
        pressure_at(elevation), abs=1
    )
    assert observe(elevation=elevation) == pytest.approx(
        GROUND_TEMPERATURE - LAPSE_RATE * (elevation + 2), abs=0.05
    )
    assert observe(variable="air_pressure_at_mean_sea_level", elevation=350) == pytest.approx(GROUND_PRESSURE)


def test_winds_aloft_and_at_ten_metres():
    aloft = observe(variable=["eastward_wind", "northward_wind", "wind_speed"], latitude=60, pressure=50000)
    assert aloft == pytest.approx([10, 0, 10], abs=0.02)
    lowest = GROUND_TEMPERATURE / LAPSE_RATE * (1 - space().levels.sigma[-1] ** LAPSE_EXPONENT)
    expected = 10 * np.log(10 / 2e-4) / np.log(lowest / 2e-4)
    assert observe(variable="eastward_wind", latitude=60) == pytest.approx(expected, rel=0.005)


def test_four_measures_of_humidity_against_the_magnus_formula():
    temperature = GROUND_TEMPERATURE * 0.7**LAPSE_EXPONENT - 273.15
    vapour = 70000 * HUMIDITY / (0.622 + 0.378 * HUMIDITY)
    exponent = np.log(vapour / 610.94)  # Alduchov and Eskridge's constants, which are not the product's.
    dew_point = 243.04 * exponent / (17.625 - exponent)
    names = ["specific_humidity", "relative_humidity", "dew_point_temperature", "dew_point_depression"]
    specific, relative, *dew = observe(variable=names, pressure=70000)
    assert specific == pytest.approx(HUMIDITY)
    assert relative == pytest.approx(
        vapour / 610.94 / np.exp(17.625 * temperature / (temperature + 243.04)), rel=0.005
    )
    assert dew == pytest.approx([dew_point + 273.15, temperature - dew_point], abs=0.05)


def test_each_value_meets_the_state_of_its_own_time():
    trajectory = Trajectory(
        (TIME, TIME + HOUR, TIME + 3 * HOUR), (atmosphere(10), atmosphere(20), atmosphere(0))
    )
    latitude = space().geometry.grid.latitudes[20]
    times = [TIME + hours * HOUR for hours in (0, 0.25, 1, 2.5, 3)]
    winds = table(variable="eastward_wind", pressure=50000, latitude=latitude, time=times)
    found = Observer(winds, space()).equivalents(trajectory) / np.cos(np.radians(latitude))
    assert found == pytest.approx([10, 12.5, 20, 5, 0], abs=1e-9)


def errors(configured=None, **columns):
    observations = table(**columns)
    surroundings = Observer(observations, space()).surroundings(Trajectory((TIME,), (atmosphere(),)))
    return assign_errors(observations, surroundings, configured or {})


def test_default_errors_go_by_type_and_level_and_hold_their_end_values():
    assert errors(pressure=[110000, 100000, np.sqrt(85000 * 70000), 1000, 1]) == pytest.approx(
        [1.7, 1.7, 1.4, 2.5, 2.5]
    )
    winds = errors(variable="eastward_wind", pressure=25000, type=["radiosonde", "aircraft", "amv", "kite"])
    assert winds == pytest.approx([3.5, 4, 5, 3.5])
    assert errors(height=5600) == pytest.approx(1.2, abs=0.01)
    assert errors(variable="surface_air_pressure", elevation=[0, 400]) == pytest.approx(
        [110, np.hypot(110, 100)]
    )


def test_the_config_overrides_the_file_which_overrides_the_default():
    given = {"type": ["amv", "amv", "amv", "aircraft"], "error": [0.7, -9999, 0, 0.7], "pressure": 50000}
    found = errors({"aircraft": {"wind": {1000: 1, 250: 3}}}, variable="northward_wind", **given)
    assert found == pytest.approx([0.7, 3.5, 3.5, 2])
