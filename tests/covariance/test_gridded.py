"""The covariance on users' grids, against formulas, and its fit against innovations drawn from known ones."""

import numpy as np
import pandas as pd
import pytest

from backgrounds import analysed, globe, lat_lon, projected, reports, snapshot
from cycler_da.core.constants import EARTH_RADIUS, EARTH_ROTATION, GRAVITY, R_DRY
from cycler_da.core.geometry.grid import unit_vectors
from cycler_da.core.state.space import Trajectory
from cycler_da.covariance import gridded
from cycler_da.covariance.gridded import GriddedErrors
from cycler_da.covariance.options import BackgroundErrorOptions
from cycler_da.observations.operators.observer import Observer
from support import TIME, table

PLAIN = {"background_error": {"scale": 1}, "quality_control": "off"}
BALANCED = {"scale": 1, "temperature": 0, "surface_pressure": 0}


def screen_temperature(dataset):
    return dataset[["t"]].sel(level=1000, drop=True).rename(t="t2m")


def covariance(dataset, **options):
    own = snapshot(dataset)
    return own, GriddedErrors(BackgroundErrorOptions(**options), own.space, own.state, [None], 0).covariance(
        {}
    )


def matern(distance, length):
    x = np.sqrt(5) * distance / length
    return (1 + x + x**2 / 3) * np.exp(-x)


def distances(latitude, longitude, other_latitude, other_longitude):
    apart = unit_vectors(latitude, longitude) - unit_vectors(other_latitude, other_longitude)
    return np.linalg.norm(apart, axis=-1) * EARTH_RADIUS / 1e3


@pytest.mark.parametrize(
    ("dataset", "length", "tolerance"),
    [
        (lat_lon(), 400, 0.02),
        (projected("lambert", True), 400, 0.03),
        (projected("over the north pole", True), 400, 0.02),
        (globe(4), 1500, 0.02),
    ],
    ids=["latitude-longitude", "lambert", "polar", "global"],
)
def test_the_correlation_is_materns_from_every_corner_with_no_wrap_around(dataset, length, tolerance):
    own, errors = covariance(screen_temperature(dataset), length_km=length / 0.6)
    root, grid = errors.square_root, own.space.geometry.grid
    latitude, longitude = (values.ravel() for values in grid.coordinates)
    for point in (0, grid.shape[1] - 1, grid.size // 2, grid.size - 1):
        column = root.apply(root.adjoint(np.eye(1, grid.size, point)[0]))
        distance = distances(latitude, longitude, latitude[point], longitude[point])
        assert column[point] == pytest.approx(1, abs=1e-3)
        assert column == pytest.approx(matern(distance, length), abs=tolerance)
        assert np.abs(column[distance > 6 * length]).max(initial=0) < 1e-3


@pytest.mark.parametrize(
    ("dataset", "place"),
    [
        (lat_lon(), (47, 0)),
        (lat_lon(np.arange(-59.0, -34)), (-47, 0)),
        (globe(3), (48, 0)),
        (globe(3), (-48, 0)),
    ],
)
def test_a_height_gives_geostrophic_winds_and_hydrostatic_temperatures(dataset, place):
    dataset = dataset.sortby("lat").interp(level=[850, 520, 500, 480, 300])
    result, _ = analysed(
        dataset, reports(*place, "gh", offset=30), config={"background_error": BALANCED | {"length_km": 900}}
    )
    change = (
        (result.analysis - dataset)
        .isel(time=0)
        .sel(lat=slice(place[0] - 9, place[0] + 9), lon=slice(-15, 15))
    )
    height, latitude = change.gh.sel(level=500), np.radians(change.lat)
    per_degree = GRAVITY / (2 * EARTH_ROTATION * np.sin(latitude) * np.radians(EARTH_RADIUS))
    geostrophic = (
        -per_degree * height.differentiate("lat"),
        per_degree * height.differentiate("lon") / np.cos(latitude),
    )
    for wind, expected in zip((change.u, change.v), geostrophic, strict=True):
        assert np.linalg.norm(wind.sel(level=500) - expected) < 0.25 * np.linalg.norm(expected)
    thickness = change.gh.sel(level=480) - change.gh.sel(level=520)
    expected = GRAVITY / R_DRY * thickness / np.log(520 / 480)
    assert np.linalg.norm(change.t.sel(level=500) - expected) < 0.05 * np.linalg.norm(expected)
    assert height.max() > 10 and change.msl.max() > 30 and not change.r.any()


@pytest.mark.parametrize(
    "dataset", [lat_lon(), projected("mercator"), globe(5)], ids=["regional", "mercator", "global"]
)
def test_the_analysis_is_the_dense_solution_and_sigma_b_its_diagonal(dataset, random):
    own, errors = covariance(dataset, scale=1)
    grid = own.space.geometry.grid
    inside = np.flatnonzero(np.abs(np.abs(grid.coordinates[0]) - 42) < 18)
    latitude, longitude = (values.ravel()[inside[:: inside.size // 4][:4]] for values in grid.coordinates)
    given = reports(latitude, longitude, "t u v gh r msl", 700.0)
    given["error"] = given.variable.map(
        {"relative_humidity": 0.1, "geopotential_height": 8, "air_pressure_at_mean_sea_level": 90}
    ).fillna(1)
    given["value"] += given.error * random.standard_normal(len(given))
    loops = {"analysis": {"outer_loops": [{"iterations": 60, "tolerance": 1e-9}]}}
    found = analysed(dataset, given, config=PLAIN | loops)[1]

    observer = Observer(
        table(**given[["latitude", "longitude", "pressure", "variable"]].to_dict("list")), own.space
    )
    whole = observer.linearise(Trajectory((TIME,), (own.state,)), own.space, [TIME]) @ errors.square_root
    rows = np.array([whole.adjoint(unit) for unit in np.eye(len(given))])
    gain = rows @ rows.T @ np.linalg.inv(rows @ rows.T + np.diag(given.error**2))
    assert (found.analysis - found.background).values == pytest.approx(
        gain @ (found.value - found.background), abs=1e-5
    )
    assert found.background_error.values == pytest.approx(np.linalg.norm(rows, axis=1), rel=0.12)


@pytest.mark.parametrize(("size", "length"), [(3.0, 250), (0.8, 600)])
def test_amplitude_and_length_are_recovered_from_the_innovations(size, length, random):
    background = screen_temperature(lat_lon(np.arange(25, 65, 0.5), np.arange(-40, 40, 0.75)))
    latitude, longitude = random.uniform(26, 64, 900), random.uniform(-39, 39, 900)
    shared = size**2 * matern(distances(latitude[:, None], longitude[:, None], latitude, longitude), length)
    fitted = []
    for _ in range(4):  # One draw holds few independent patterns, and its fit scatters by a sixth.
        error = np.linalg.cholesky(shared + 0.3**2 * np.eye(900)) @ random.standard_normal(900)
        error[:9] = 25  # Gross errors.
        given = reports(latitude, longitude, hpa=1000.0, offset=error, error=0.5).assign(pressure=np.nan)
        fitted.append(
            [*analysed(background, given, method="none")[0].summary["background_error_scale"].values()]
        )
    assert np.mean(fitted, axis=0) == pytest.approx([size, length], rel=0.2)
    for options, expected in (({"length_km": 500}, (None, 300)), ({"scale": 2}, (2, 360))):
        fixed = analysed(background, given, method="none", config={"background_error": options})[0].summary
        amplitude, fixed_length = fixed["background_error_scale"].values()
        assert fixed_length == pytest.approx(expected[1]) and (amplitude == 2) == (expected[0] == 2)


def test_winds_drawn_from_b_give_back_its_amplitude(random):
    dataset = lat_lon(np.arange(25.0, 65), np.arange(-40, 40, 1.5))[["u", "v"]]
    own, errors = covariance(dataset, scale=3)
    truth = own.state + errors.square_root.apply(random.standard_normal(errors.square_root.shape[1]))
    places = random.uniform(26, 63, 250), random.uniform(-39, 38, 250)
    given = pd.concat([reports(*places, "u v", hpa, error=1.0) for hpa in (850.0, 300.0)])
    observer = Observer(
        table(**given[["latitude", "longitude", "pressure", "variable"]].to_dict("list")), own.space
    )
    given["value"] = observer.equivalents(Trajectory((TIME,), (truth,))) + random.standard_normal(len(given))
    found = analysed(dataset, given, method="none")[1]
    spread = np.sqrt(np.mean((found.value - found.background) ** 2) - 1)
    assert np.sqrt(np.mean(found.background_error**2)) == pytest.approx(spread, rel=0.15)


def test_one_wild_value_does_not_talk_b_into_accepting_it():
    assert list(analysed(lat_lon(), reports(45, 0, "msl", offset=-4000))[1].status) == ["background_check"]


def test_the_default_length_suits_the_grid():
    small = screen_temperature(lat_lon(np.arange(45, 45.5, 0.01), np.arange(0, 0.7, 0.014)))
    scales = analysed(small, reports(45.2, 0.3)[:0])[0].summary["background_error_scale"]
    assert 3 < scales["near_surface_air_temperature_length_km"] < 15


@pytest.mark.parametrize(
    "dataset",
    [lat_lon(np.arange(35, 60, 0.25), np.arange(-20, 20, 0.3)), globe(1.0)],
    ids=["regional", "global"],
)
def test_a_coarser_increment_is_nearly_the_full_one(dataset, monkeypatch):
    dataset, given = (
        screen_temperature(dataset),
        reports([45, 58.9], [0, -19], hpa=1000.0, offset=2).assign(pressure=np.nan),
    )
    options = {
        "background_error": {"scale": 1, "length_km": 1500},
        "analysis": {"outer_loops": [{"truncation": 50}] * 2},
    }
    full = analysed(dataset, given, config=options)[0].analysis.t2m - dataset.t2m
    monkeypatch.setattr(gridded, "_SMALL_STATE", 0)
    coarse = analysed(dataset, given, config=options)[0].analysis.t2m - dataset.t2m
    assert 0 < abs(coarse - full).max() < 0.03 * full.max()
