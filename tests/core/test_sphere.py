import numpy as np
import pytest
import scipy.special
from hypothesis import given
from hypothesis import strategies as st

from cycler_da.core.constants import EARTH_RADIUS, EARTH_ROTATION, GRAVITY, LAPSE_EXPONENT, LAPSE_RATE, R_DRY
from cycler_da.core.geometry import surface
from cycler_da.core.geometry.columns import Columns
from cycler_da.core.geometry.grid import unit_vectors
from cycler_da.core.geometry.levels import SigmaLevels
from cycler_da.core.spectral.transform import transform


def mesh(grid):
    return np.meshgrid(np.radians(grid.latitudes), np.radians(grid.longitudes), indexing="ij")


def real_fields(harmonics, random, fields=3):
    real, imaginary = random.standard_normal((2, fields, harmonics.size))
    return (real + 1j * imaginary * (harmonics.m > 0)) * (harmonics.n > 0)


@pytest.mark.parametrize("truncation", [5, 10, 21])
def test_synthesis_against_scipys_harmonics(truncation, random):
    spectral = transform(truncation)
    m, n, (latitude, longitude) = spectral.harmonics.m, spectral.harmonics.n, mesh(spectral.grid)
    basis = scipy.special.sph_harm_y(n[:, None, None], m[:, None, None], np.pi / 2 - latitude, longitude)
    scaled = basis * ((-1.0) ** m * np.sqrt(4 * np.pi * np.where(m, 2, 1)))[:, None, None]
    coefficients = real_fields(spectral.harmonics, random)
    assert spectral.to_grid(coefficients) == pytest.approx(
        np.tensordot(coefficients, scaled, 1).real, abs=1e-10
    )


@pytest.mark.parametrize("truncation", [21, 42, 63, 106])
def test_transforms_invert_each_other(truncation, random):
    spectral = transform(truncation)
    first, second = real_fields(spectral.harmonics, random), real_fields(spectral.harmonics, random)
    assert np.abs(spectral.to_spectral(spectral.to_grid(first)) - first).max() < 1e-10
    inverse = spectral.harmonics.inverse_laplacian
    divergence, curl = spectral.divergence_and_curl(spectral.flow(inverse * first, inverse * second), 3)
    assert np.abs(divergence - first).max() < 1e-9 and np.abs(curl - second).max() < 1e-9


def test_solid_rotation_has_its_wind_and_its_balanced_geopotential():
    spectral, speed = transform(21), 20
    latitude, _ = mesh(spectral.grid)
    stream_function = spectral.to_spectral(-speed * EARTH_RADIUS * np.sin(latitude)[None])
    u, v = spectral.flow(0 * stream_function, stream_function)[:, 0]
    assert u == pytest.approx(speed * np.cos(latitude)) and np.abs(v).max() < 1e-10
    expected = -EARTH_RADIUS * EARTH_ROTATION * speed * (np.sin(latitude) ** 2 - 1 / 3)
    assert spectral.to_grid(spectral.harmonics.linear_balance(stream_function))[0] == pytest.approx(expected)


@given(st.one_of(st.floats(-90, 90), st.sampled_from([-90, 90])), st.floats(-360, 360))
def test_interpolation_of_analytic_fields_anywhere(latitude, longitude):
    grid, axis = transform(42).grid, np.array([0.6, -0.48, 0.64])
    place = np.array([latitude], float), np.array([longitude])
    scalar = unit_vectors(grid.latitudes[:, None], grid.longitudes) @ axis
    assert grid.interpolate(scalar, *place) == pytest.approx(unit_vectors(*place) @ axis, abs=1e-3)
    # The eastward part of a uniform vector, which changes sign across a pole.
    east = np.broadcast_to(unit_vectors(np.zeros(1), grid.longitudes + 90) @ axis, grid.shape)
    stencil = grid.stencil(*place)
    interpolated = (east.ravel()[stencil.points] * stencil.vector_weights).sum()
    assert interpolated == pytest.approx(unit_vectors(np.zeros(1), place[1] + 90) @ axis, abs=1e-3)


def columns_of(temperature, count, humidity=0.0):
    levels = SigmaLevels(30)
    fields = {
        "air_temperature": np.tile(temperature(levels.sigma)[:, None], count),
        "specific_humidity": np.full((30, count), humidity),
        "log_surface_pressure": np.full((1, count), np.log(90000)),
    }
    return Columns(
        fields,
        dict.fromkeys(("air_temperature", "specific_humidity"), levels.full_levels),
        np.full(count, 1000.0),
    )


def test_heights_in_an_atmosphere_of_constant_lapse_rate():
    pressure = np.array([101000, 90000, 85000, 50000, 25000])
    columns, ratio = (
        columns_of(lambda sigma: 280 * sigma**LAPSE_EXPONENT, 5),
        (pressure / 90000) ** LAPSE_EXPONENT,
    )
    assert columns.height_at(np.log(pressure)) == pytest.approx(
        1000 + 280 / LAPSE_RATE * (1 - ratio), abs=0.5
    )
    assert columns.at("air_temperature", np.log(pressure)) == pytest.approx(280 * ratio, abs=0.03)


def test_moist_air_is_thicker():
    columns = columns_of(lambda sigma: 250 + 0 * sigma, 2, humidity=0.01)
    thickness = np.diff(columns.height_at(np.log([70000, 35000])))
    assert thickness == pytest.approx(R_DRY * 250 * 1.00608 / GRAVITY * np.log(2), rel=1e-5)


@given(st.floats(-500, 40000))
def test_pressure_at_a_height_inverts_height_at_a_pressure(height):
    columns = columns_of(lambda sigma: 240 + 40 * np.cos(5 * sigma), 1)
    assert columns.height_at(columns.log_pressure_at(np.array([height]))) == pytest.approx(height, abs=1e-6)


def test_the_idealised_surface_is_the_earths():
    spectral, earth = transform(42), surface.idealised(42)
    places = np.array([33.0, 0, 0]), np.array([88.0, 200, 22])  # Tibet, the Pacific, the Congo.
    assert spectral.grid.mean(earth.land) == pytest.approx(0.29, abs=0.01)
    assert spectral.grid.interpolate(earth.land, *places) == pytest.approx([1, 0, 1], abs=0.05)
    tibet, pacific, _ = spectral.grid.interpolate(spectral.to_grid(earth.orography), *places)
    assert tibet > 4000 and abs(pacific) < 10
