"""A bogus cyclone gives back its numbers on a fine grid, and stays balanced on a coarse one."""

import subprocess
import sys

import numpy as np
import pydantic
import pyproj
import pytest
from scipy.interpolate import CubicSpline
from scipy.ndimage import gaussian_filter

from cycler_da.core.constants import EARTH_RADIUS, EARTH_ROTATION
from cycler_da.observations.cyclones.bogus import bogus
from cycler_da.observations.cyclones.options import KNOT, CycloneOptions
from cycler_da.observations.cyclones.vortex import fit
from cycler_da.observations.operators.observer import Observer
from support import TIME, assimilate, background

PRESSURE = "air_pressure_at_mean_sea_level"
BONNIE = {
    "name": "Bonnie",
    "time": TIME,
    "latitude": 24.0,
    "longitude": -71.0,
    "central_pressure_hpa": 958,
    "radius_of_maximum_wind_km": 25,
    "maximum_wind_kt": 100,
    "gale_radius_km": 255,
}
SPHERE = pyproj.Geod(a=EARTH_RADIUS, b=EARTH_RADIUS)


def uniform(pressure=101200.0, east=0.0):
    return lambda rows: np.select(
        [rows.of_variable(PRESSURE), rows.of_variable("eastward_wind")], [pressure, east]
    )


def polar(rows, options):
    """Each row's distance from the centre, and the direction away from it as east + i north."""
    centre = np.full((2, len(rows)), [[options.longitude], [options.latitude]])
    _, back, distance = SPHERE.inv(*centre, rows.longitude, rows.latitude)
    return distance, -1j * np.exp(-1j * np.radians(back))


class Storm:
    """The values at each site, with winds as outward + i anticlockwise."""

    def __init__(self, spacing, environment=None, **changes):
        options = CycloneOptions(**BONNIE | changes)
        self.rows = bogus(options, spacing, environment or uniform())
        sites = self.rows[self.rows.of_variable(PRESSURE)]
        self.pressure, (self.radius, self._outward) = sites.value, polar(sites, options)

    def wind(self, hpa=None):
        rows = self.rows[self.rows.pressure == 100 * hpa if hpa else self.rows.at_surface]
        return (
            rows.value[rows.of_variable("eastward_wind")]
            + 1j * rows.value[rows.of_variable("northward_wind")]
        )

    def turned(self, hpa=None):
        return self.wind(hpa) / self._outward

    def by_ring(self, values):
        radii, ring = np.unique(self.radius.round(), return_inverse=True)
        return radii, np.bincount(ring, values) / np.bincount(ring)


@pytest.mark.parametrize(("latitude", "longitude"), [(24, -71), (-17, 179.5)])
def test_a_very_fine_grid_gives_back_the_numbers(latitude, longitude):
    storm = Storm(100.0, latitude=latitude, longitude=longitude)
    radii, knots = storm.by_ring(np.abs(storm.wind()) / KNOT)
    assert storm.pressure.min() == pytest.approx(95800, abs=5) and storm.radius[storm.pressure.argmin()] < 1
    assert knots.max() == pytest.approx(100, abs=0.3) and radii[knots.argmax()] == pytest.approx(
        25e3, abs=300
    )
    assert np.interp(255e3, radii, knots) == pytest.approx(34, abs=0.3)
    assert storm.pressure.max() == pytest.approx(101200, abs=100) and len(storm.rows) < 10000
    # Cyclonic in its own hemisphere, with inflow at the surface alone.
    assert (np.sign(latitude) * storm.turned(850).imag[1:] > 0).all() and (storm.turned().real[1:] < 0).all()
    assert np.abs(storm.turned(850).real).max() < 1e-6


def test_a_coarser_grid_gets_a_shallower_and_broader_storm_in_fewer_values():
    storms = [Storm(spacing) for spacing in (10e3, 50e3, 150e3, 310e3)]
    assert (np.diff([storm.pressure.min() for storm in storms]) > 0).all()
    assert (np.diff([storm.radius[np.abs(storm.wind()).argmax()] for storm in storms]) > 0).all()
    assert (np.diff([len(storm.rows) for storm in storms]) < 0).all()
    assert np.diff(np.unique(storms[2].radius.round())) == pytest.approx(150e3)


@pytest.mark.parametrize("spacing", [30e3, 100e3])
def test_the_values_are_in_gradient_balance(spacing):
    storm, f = Storm(spacing), 2 * EARTH_ROTATION * np.sin(np.radians(24))
    (radii, pressure), (_, wind) = storm.by_ring(storm.pressure), storm.by_ring(storm.turned(850).imag)
    between, radius = CubicSpline(radii, wind, bc_type="natural"), np.linspace(1, radii[-1], 5000)
    rise = np.cumsum(1.15 * (between(radius) ** 2 / radius + f * between(radius))) * (radius[1] - radius[0])
    assert np.interp(radii, radius, rise) == pytest.approx(
        pressure - pressure[0], abs=0.03 * np.ptp(pressure)
    )


def test_a_storm_too_small_for_its_grid_is_the_blur_of_its_winds_and_still_balanced():
    sharp, smooth = (fit(CycloneOptions(**BONNIE), 5400, 0, blur) for blur in (10.0, 230e3))
    x = 5e3 * np.arange(-250, 251)
    radius = np.maximum(np.hypot(x, x[:, None]), 1)
    north = gaussian_filter(sharp.at(radius).gradient_wind * x / radius, 230 / 5, mode="constant")
    section = smooth.at(x[251:])
    wind, depth = section.gradient_wind, section.depth
    assert wind == pytest.approx(north[250, 251:], abs=0.02)
    force = wind**2 / section.radius + 2 * EARTH_ROTATION * np.sin(np.radians(24)) * wind
    assert -np.gradient(depth, 5e3, edge_order=2) / 1.15 == pytest.approx(force, abs=0.01 * force.max())


def test_the_storm_lies_in_the_backgrounds_flow_and_not_in_its_vortex():
    options = CycloneOptions(**BONNIE)

    def with_vortex(rows):
        swirl = 8j * polar(rows, options)[1]
        winds = [rows.of_variable(name) for name in ("eastward_wind", "northward_wind")]
        values = uniform(100600, -5)(rows) + np.select(winds, [swirl.real, swirl.imag])
        return np.where(rows.longitude < -76, np.nan, values)  # The edge of a regional grid.

    storm = Storm(100.0, with_vortex)
    assert storm.wind(500)[0] == pytest.approx(-5, abs=0.05)
    assert np.abs(storm.wind()).max() / KNOT == pytest.approx(100, abs=0.5)
    far = storm.radius > storm.radius.max() - 1
    assert storm.pressure[far].mean() == pytest.approx(100600, abs=100)
    # An easterly has its high pressure to the north.
    assert storm.rows.latitude[: far.size][far][storm.pressure[far].argmax()] > 28


def test_a_given_motion_and_pressure_overrule_the_background():
    given = {"motion_kt": 10, "motion_degrees": 0, "environmental_pressure_hpa": 1004}
    for environment in (uniform(east=-5), lambda rows: np.full(len(rows), np.nan)):
        storm = Storm(50e3, environment, **given)
        assert storm.wind(700)[0] == pytest.approx(10j * KNOT, abs=0.05)
        assert storm.by_ring(storm.pressure)[1][-1] == pytest.approx(100400, abs=100)


def test_a_depression_needs_no_gale_radius_but_must_be_a_low(caplog):
    weak = {"maximum_wind_kt": 30, "gale_radius_km": None, "central_pressure_hpa": 1006}
    assert np.abs(Storm(100.0, **weak).wind()).max() / KNOT == pytest.approx(30, abs=0.2)
    assert not len(bogus(CycloneOptions(**BONNIE | weak), 50e3, uniform(100500)))
    assert "Bonnie is left out" in caplog.text


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"gale_radius_km": 20}, "must be larger"),
        ({"gale_radius_km": None}, "is missing"),
        ({"maximum_wind_kt": 30}, "never passes 34 knots"),
        ({"latitude": 0}, "equator"),
        ({"motion_kt": 10}, "direction"),
        ({"motion_degrees": 270}, "speed"),
        ({"central_pressure_hpa": 1009, "environmental_pressure_hpa": 1008}, "must be lower"),
        ({"central_pressure_hpa": 1015}, "needs one below 1010 hPa"),
        ({"central_pressure_hpa": 900, "maximum_wind_kt": 35}, "needs one above"),
    ],
)
def test_impossible_storms_are_refused(changes, message):
    with pytest.raises(pydantic.ValidationError, match=message):
        CycloneOptions(**BONNIE | changes)


def test_the_options_load_no_numerical_library():
    code = "import sys, cycler_da.observations.cyclones.options; sys.exit('numpy' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code], check=False).returncode == 0


def test_an_analysis_takes_up_the_storm():
    model, forecast = background(21, 8)
    options = CycloneOptions(**BONNIE | {"latitude": -20, "longitude": 200, "gale_radius_km": 600})
    rows = bogus(options, 600e3, lambda asked: Observer(asked, model.space).equivalents(forecast))
    found = assimilate(
        rows, (21, 8), analysis={"method": "3dvar"}, quality_control={"enabled": False}
    ).feedback
    assert found.flags.used.all() and np.array_equal(found.errors, rows.error)
    before, after = (
        np.linalg.norm((rows.value - hofx) / rows.error) for hofx in (found.background, found.analysis)
    )
    assert after < 0.6 * before and found.analysis[0] < found.background[0]
