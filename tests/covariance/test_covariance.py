import numpy as np
import pytest

from atmosphere import gridded
from cycler_da.core.state.space import Trajectory
from cycler_da.core.thermodynamics import saturation_humidity
from cycler_da.covariance.covariance import standard_deviations
from cycler_da.covariance.options import BackgroundErrorOptions
from cycler_da.covariance.spectral import SpectralCovariance
from cycler_da.covariance.tuning.amplitude import Amplitudes, fit_amplitude, fit_amplitudes
from cycler_da.observations.operators.observer import Observer
from support import TIME, table, weather

FLAT = (21, 12, "flat")


def observed_root(observations, amplitudes=None, **options):
    model, state = weather(*FLAT)
    covariance = SpectralCovariance(
        BackgroundErrorOptions(**options), model.space, state, 21, amplitudes or Amplitudes()
    )
    observe = Observer(observations, model.space).linearise(
        Trajectory((TIME,), (state,)), model.space, [TIME]
    )
    return observe @ covariance.square_root


def covariances(observations, amplitudes=None, **options):
    root = observed_root(observations, amplitudes, **options)
    rows = np.array([root.adjoint(row) for row in np.eye(len(observations))])
    return rows @ rows.T


def error(observations, amplitudes=None, **options):
    return np.sqrt(np.diag(covariances(observations, amplitudes, **options)))


def on_grid(variable, rows, level=6):
    """Observations at the model's own points, since interpolation between them loses variance."""
    model, state = weather(*FLAT)
    geometry, fields = model.space.geometry, gridded(model, state)
    pressure = model.space.levels.sigma[level] * np.exp(fields["log_surface_pressure"][0, rows, 0])
    places = table(
        variable=variable, latitude=geometry.grid.latitudes[rows], longitude=0, pressure=pressure, elevation=0
    )
    return places, fields["air_temperature"][level, rows, 0]


def test_the_height_error_is_the_one_asked_for_and_goes_with_the_coriolis_parameter():
    heights, _ = on_grid("geopotential_height", [24, 7, 16])
    north, south, equator = error(
        heights.replace(pressure=50000), height=30, temperature=0, surface_pressure=0
    )
    assert north == pytest.approx(30 * np.sin(np.radians(heights.latitude[0])) / np.sqrt(0.5), rel=0.1)
    assert south == pytest.approx(north, rel=0.02) and equator < 0.4 * north


def test_the_unbalanced_errors_are_the_ones_asked_for():
    assert error(on_grid("air_temperature", [20], 5)[0], height=1e-9, temperature=2) == pytest.approx(
        2, rel=0.1
    )
    pressure, _ = on_grid("surface_air_pressure", [20])
    assert error(pressure, height=1e-9, surface_pressure=80) == pytest.approx(80, rel=0.03)
    humidity, temperature = on_grid("specific_humidity", [16], 4)
    saturation = saturation_humidity(temperature, humidity.pressure)
    assert error(humidity, humidity=0.2) == pytest.approx(0.2 * saturation, rel=0.1)


def test_the_scales_set_the_correlations():
    def correlation(pair, **options):
        matrix = covariances(pair, **options)
        return matrix[0, 1] / np.sqrt(matrix[0, 0] * matrix[1, 1])

    apart = table(variable="geopotential_height", pressure=50000, longitude=[200, 215])
    assert 0 < correlation(apart, length_km=600) < correlation(apart, length_km=1500) - 0.2
    stacked = table(variable="eastward_wind", pressure=[70000, 30000])
    assert correlation(stacked, vertical_scale=0.3) < 0.1 and correlation(stacked, vertical_scale=2) > 0.7


def test_divergence_goes_with_its_fraction_and_cancels_over_the_column(random):
    (model, state), divergences = weather(*FLAT), []
    control = random.standard_normal(state.size)
    for fraction in (0.1, 0.4):
        options = BackgroundErrorOptions(divergent_fraction=fraction)
        root = SpectralCovariance(options, model.space, state, 21, Amplitudes()).square_root
        divergences.append(model.space.coefficients(root.apply(control))[model.space.divergence])
    size = np.abs(divergences[1]).max()
    assert np.abs(divergences[1] - 4 * divergences[0]).max() < 1e-12 * size
    assert np.abs(model.space.levels.thickness @ divergences[1]).max() < 1e-12 * size


def test_each_band_has_its_own_amplitude():
    places = table(variable="air_temperature", pressure=50000, latitude=[70, 0, -70])
    assert error(places, Amplitudes(0.5, 1, 1.5, 1)) / error(places) == pytest.approx([0.5, 1, 1.5], rel=0.05)


def test_randomised_errors_approach_the_exact_ones(random):
    places = table(variable=["air_temperature", "eastward_wind"], pressure=50000)
    assert standard_deviations(observed_root(places), random, 2000) == pytest.approx(error(places), rel=0.06)


@pytest.mark.parametrize("true", [0.4, 1, 6])
def test_the_fit_finds_the_amplitude_despite_gross_errors(true, random):
    errors, spreads = random.uniform(0.5, 2, (2, 20000))
    innovations = np.hypot(errors, true * spreads) * random.standard_normal(20000)
    clean = fit_amplitude(innovations, errors, spreads, previous=true)
    assert clean == pytest.approx(true, rel=0.08)
    innovations[:20] = 1e4
    assert fit_amplitude(innovations, errors, spreads, previous=true) == pytest.approx(clean, rel=0.08)


def test_few_innovations_hardly_move_the_fit_and_none_leave_it():
    one, previous = np.ones(1), Amplitudes(2, 3, 4, 5)
    fitted = fit_amplitudes(100 * one, one, one, 50 * one, np.zeros(1, bool), previous)
    assert 2 < fitted.north < 2.2 and fitted[1:] == previous[1:]
