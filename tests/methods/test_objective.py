"""Successive corrections, function fitting and local optimal interpolation."""

import numpy as np
import pytest
import xarray as xr
from metpy.interpolate import inverse_distance_to_points

import cycler_da
from backgrounds import analysed, globe, lat_lon, projected, reports, snapshot
from cycler_da.assimilation.assimilation import Assimilation
from cycler_da.core.compute.chunks import workers
from cycler_da.core.constants import EARTH_RADIUS
from cycler_da.core.geometry.grid import unit_vectors
from cycler_da.core.geometry.periodic import METRES_PER_DEGREE, PeriodicGrid
from cycler_da.core.linear.operator import as_matrix
from cycler_da.core.stages import Stages
from cycler_da.core.state.small_spaces import RingSpace
from cycler_da.core.state.space import Geometry, Trajectory
from cycler_da.covariance.correlations.functions import ObservationCovariances
from cycler_da.methods.options import AssimilationOptions
from cycler_da.observations.table import Observations
from linear_world import analysed as on_ring
from linear_world import seen, world
from support import TIME, WINDOW, assimilate, background, scattered, statuses, with_innovations

PLAIN = {"quality_control": "off", "thinning": "off", "background_error": {"scale": 1}}
KM = METRES_PER_DEGREE / 1e3
FIELD_BY_FIELD = ["cressman", "barnes", "polynomial"]


def on_plane(x, y, values, method, **settings):
    """From a background of zero on 30 × 30 points. x and y are in degrees, from 0 to 60."""
    space = RingSpace(900, True, lambda: np.random.default_rng(0).standard_normal((4, 900)))
    space.geometry = Geometry(PeriodicGrid(30, 30), {}, {"x": slice(0, 1)})
    table = Observations.build(time=TIME, variable="x", longitude=x, latitude=y - 30, value=values, error=1)
    options = AssimilationOptions(
        analysis={"method": method, method: {"background_weight": 0} | settings}, **PLAIN
    )
    outcome = Assimilation(options, space, WINDOW, Trajectory((TIME,), (np.zeros(900),))).run(
        table, {}, Stages()
    )
    latitude, longitude = space.geometry.grid.coordinates
    return outcome.analysis.trajectory.at(TIME), longitude.ravel(), latitude.ravel() + 30


@pytest.mark.parametrize("method", ["cressman", "barnes"])
def test_a_single_pass_is_metpys(method, random):
    (x, y), radius = random.uniform(10, 50, (2, 300)), 7.0
    values = np.sin(x / 5) * np.cos(y / 7) + random.normal(0, 0.3, 300)
    found, *grid = on_plane(x, y, values, method, radii_km=radius * KM)
    theirs = inverse_distance_to_points(
        np.column_stack([x, y]), values, np.column_stack(grid), radius, 1, radius**2 / 4, 1, method
    )
    assert 0.3 < np.isfinite(theirs).mean() < 0.9  # It has NaN where the background stays.
    print(f"{method}: at most {np.abs(found - np.nan_to_num(theirs)).max():.1e} from MetPy's")
    assert np.abs(found - np.nan_to_num(theirs)).max() < 1e-13


@pytest.mark.parametrize("method", ["cressman", "barnes"])
def test_each_further_pass_draws_nearer_to_the_values(method, random):
    x, y = random.uniform(0, 60, (2, 900))

    def wave(x, y):
        return np.sin(np.pi * x / 15) * np.cos(np.pi * y / 10)

    errors = []
    for passes in (1, 2, 3):
        found, *grid = on_plane(x, y, wave(x, y), method, radii_km=[1200, 700, 400][:passes])
        errors.append(np.std(found - wave(*grid)))
    assert errors[0] > 1.5 * errors[1] > 2.25 * errors[2]


@pytest.mark.parametrize("weight", [0, 0.5, "auto"])
@pytest.mark.parametrize("method", ["cressman", "barnes"])
@pytest.mark.parametrize(("latitude", "longitude"), [(12, 30), (87, 180), (-90, 0)])
def test_one_value_on_the_sphere_gives_the_formula(method, weight, latitude, longitude):
    dataset, radius = globe()[["t"]].sel(level=[500]), 1500e3
    config = PLAIN | {"analysis": {method: {"radii_km": 1500, "background_weight": weight}}}
    result, rows = analysed(
        dataset, reports(latitude, longitude, offset=2, error=0.8), method=method, config=config
    )
    points = unit_vectors(*np.meshgrid(dataset.lat, dataset.lon, indexing="ij"))
    r = EARTH_RADIUS * np.arccos((points @ unit_vectors(latitude, longitude)).clip(-1, 1))
    w = (r < radius) * (
        np.exp(-4 * r**2 / radius**2) if method == "barnes" else (radius**2 - r**2) / (radius**2 + r**2)
    )
    extra = (0.8 / rows.background_error[0]) ** 2 if weight == "auto" else weight
    expected = (rows.value - rows.background)[0] * w / np.where(w > 0, w + extra, 1)
    assert (result.analysis.t - dataset.t).values[0, 0] == pytest.approx(expected, abs=1e-6)


@pytest.mark.parametrize("fit", ["exact", "least_squares"])
@pytest.mark.parametrize("degree", [0, 1, 2, 3])
def test_a_polynomial_of_its_degree_is_found_exactly(degree, fit, random):
    x, y = random.uniform(5, 55, (2, 1500))

    def surface(x, y):
        return (1 + x / 30 - y / 40) ** degree + (y / 25) ** degree

    settings = {"degree": degree, "fit": fit, "radii_km": 700, "amplification": 1e9}
    found, x, y = on_plane(x, y, surface(x, y), "polynomial", **settings)
    inside = (np.minimum(x, y) > 8) & (np.maximum(x, y) < 52)
    assert np.abs(found - surface(x, y))[inside].max() < 1e-5


def test_a_fit_is_numpys_weighted_least_squares(random):
    (x, y), values = random.uniform(26, 34, (2, 15)), random.standard_normal(15)
    found = on_plane(x, y, values, "polynomial", radii_km=10 * KM, amplification=10)[0][15 * 30 + 15]
    x, y = x - 30, y - 30
    root = np.sqrt((100 - x**2 - y**2) / (100 + x**2 + y**2))
    terms = np.column_stack([x**0, x, y, x * x, x * y, y * y])
    assert found == pytest.approx(np.linalg.lstsq(root[:, None] * terms, root * values)[0][0], abs=1e-9)


@pytest.mark.parametrize("fit", ["exact", "least_squares"])
def test_sites_along_a_line_give_no_wild_values(fit, random):
    x = random.uniform(10, 50, 40)
    found = on_plane(x, x + 1e-4 * random.random(40), random.uniform(-1, 1, 40), "polynomial", fit=fit)[0]
    assert 0.3 < np.abs(found).max() <= 2


@pytest.mark.parametrize("method", [*FIELD_BY_FIELD, "oi"])
@pytest.mark.parametrize("grid", ["over the north pole", "rotated pole"])
def test_every_field_of_a_projected_file_is_drawn_to_the_truth(method, grid, random):
    true = projected(grid, positions=True)
    latitude, longitude = (own.ravel() for own in snapshot(true).space.geometry.grid.coordinates)
    wrong, at = true.copy(deep=True), random.permutation(latitude.size)[:120]
    for name, offset in {"u": 2, "v": -3, "t": 2, "gh": 15, "msl": 200}.items():
        wrong[name] = wrong[name].copy(data=wrong[name].values + offset)
    given = [
        reports(latitude[at], longitude[at], "u v t gh msl"),
        reports(latitude[at], longitude[at], "u v t gh", 850.0),
    ]
    config = {"quality_control": "off", "background_error": {"scale": 2}}
    config |= {"analysis": {"oi": {"values": 150, "box_km": 900, "variance": False}}}
    analysis = analysed(wrong, given, method=method, config=config)[0].analysis
    for name in ("u", "v", "t", "gh", "msl"):
        after, before = (
            abs(own[name] - true[name]).sel(level=500, drop=True).mean()
            if name != "msl"
            else abs(own[name] - true[name]).mean()
            for own in (analysis, wrong)
        )
        assert after < 0.5 * before, name


@pytest.mark.parametrize("method", FIELD_BY_FIELD)
def test_on_the_global_model_each_variable_moves_its_own_field_and_heights_are_passive(method):
    table = scattered(600, ["air_temperature", "geopotential_height"]).replace(error=0.2)
    outcome = assimilate(with_innovations(table, 1, method="3dvar"), analysis={"method": method}, **PLAIN)
    model, forecast = background()
    change = model.space.coefficients(outcome.analysis.trajectory.at(TIME) - forecast.at(TIME))
    assert set(np.flatnonzero(change.any(axis=1))) <= set(range(100)[model.space.temperature])
    used = table.of_variable("air_temperature")
    assert statuses(outcome) == list(np.where(used, "used", "passive"))
    assert np.mean((outcome.feedback.analysis - outcome.feedback.background)[used]) > 0.6


def test_a_value_reaches_as_far_up_and_down_as_its_depth():
    moved = []
    for depth in (0, 0.2, 0.6):
        config = PLAIN | {"analysis": {"cressman": {"depth": depth}}}
        result = analysed(
            lat_lon()[["t"]], reports(45, 0, hpa=850.0, offset=1), method="cressman", config=config
        )[0]
        moved.append(int((abs(result.analysis.t - result.background.t).max(["lat", "lon"]) > 1e-4).sum()))
    assert moved == [1, 3, 4]


def ring_case(random):
    lag = np.minimum(np.arange(60), 60 - np.arange(60))
    model = world(np.array([np.roll(np.exp(-lag / 1.5), shift) for shift in range(60)]))
    return model, np.zeros(60), seen(model, random.uniform(0, 60, 80), random.standard_normal(80), 0.7)


def test_local_selection_tends_to_all_the_data_and_gives_a_larger_variance(random):
    case = ring_case(random)
    whole = on_ring(*case, "oi").analysis
    gaps = []
    for settings in ({"values": 6}, {"values": 14}, {"radius_km": 9000}, {"radius_km": 21000}):
        local = on_ring(*case, "oi", oi=settings).analysis
        gaps.append(np.abs(local.trajectory.at(TIME) - whole.trajectory.at(TIME)).max())
        assert np.all(local.variances().analysis >= whole.variances().analysis - 1e-12)
    assert gaps == sorted(gaps, reverse=True) and gaps[0] > 0.01 and gaps[-1] < 1e-12


def test_the_structure_functions_are_near_to_3dvars_own_b(random):
    own = snapshot(projected("lambert", positions=True))
    work = Assimilation(AssimilationOptions(**PLAIN), own.space, WINDOW, Trajectory((TIME,), (own.state,)))
    at, names = (
        random.permutation(27 * 23)[:40],
        ["eastward_wind", "northward_wind", "geopotential_height", "air_temperature"],
    )
    latitude, longitude = (angle.ravel()[at] for angle in own.space.geometry.grid.coordinates)
    table = Observations.build(
        time=TIME,
        latitude=latitude,
        longitude=longitude,
        variable=names * 10,
        pressure=[5e4, 7e4, 5e4, 3e4, 85e3] * 8,
        error=1,
    )
    problem = work.problem(table, table.error, {})
    observe, root = (
        problem.observer.linearise(work.background, own.space, [TIME]),
        problem.covariance.square_root,
    )
    columns = as_matrix(observe @ root @ root.T)
    exact = np.array([observe.apply(column) for column in columns])
    local = ObservationCovariances(
        structure := problem.structure(), problem.observer.jacobian(work.background), latitude, longitude
    )
    size, sizes = np.sqrt(np.diag(exact)), np.sqrt(structure.variances()).ravel()
    assert np.abs((local.among() - exact) / np.outer(size, size)).max() < 0.1
    assert np.linalg.eigvalsh(local.among() / np.outer(size, size)).min() > 0
    with_grid = local.with_grid(everywhere := np.arange(27 * 23))
    assert np.abs((with_grid.reshape(40, -1) - columns) / np.outer(size, sizes)).max() < 0.1
    weights = random.standard_normal(40) / size
    assert local.spread(everywhere, weights) == pytest.approx(np.tensordot(weights, with_grid, 1), abs=1e-9)


def test_oi_with_all_the_data_is_3dvar_on_the_global_model_and_boxes_are_near_it():
    resolution = (21, 8)  # Structure functions know no truncation, and T10 cuts most of the wind's spectrum.
    places = scattered(30, ["air_temperature", "eastward_wind"]).replace(error=1)
    table = with_innovations(places, 1e-4, resolution, "3dvar")

    def analysed_by(method, **oi):
        settings = {"method": method, "outer_loops": [{"iterations": 100, "tolerance": 1e-12}], "oi": oi}
        feedback = assimilate(table, resolution, analysis=settings, **PLAIN).feedback
        return (feedback.analysis - feedback.background) / 1e-4

    exact, boxes = analysed_by("3dvar"), {"radius_km": 3000, "box_km": 4000, "variance": False}
    assert np.abs(analysed_by("oi") - exact).max() < 1e-8
    assert np.std((local := analysed_by("oi", **boxes)) - exact) < 0.4 * np.abs(exact).mean()
    with workers(2):
        assert np.array_equal(analysed_by("oi", **boxes), local)


@pytest.mark.parametrize("method", ["oi", "kf"])
def test_the_variance_is_written_and_is_the_scalar_formula_at_a_lone_value(method, tmp_path):
    dataset = lat_lon(np.arange(40.0, 51), np.arange(0.0, 12))[["t"]].sel(level=[500])
    cycler_da.analyse(
        dataset, reports(45, 6, offset=1, error=0.5), output=tmp_path, method=method, config=PLAIN
    )
    found = xr.load_dataset(tmp_path / "error_variance.nc").sel(latitude=45, longitude=6, pressure=50000)
    before, after = (
        found[f"air_temperature_{stage}_error_variance"].item() for stage in ("background", "analysis")
    )
    assert 1 / after == pytest.approx(1 / before + 1 / 0.25, rel=1e-5)


@pytest.mark.parametrize("box_km", [None, 2000])
def test_oi_gives_every_point_the_values_within_its_radius(box_km):
    config = PLAIN | {"analysis": {"oi": {"radius_km": 60, "box_km": box_km, "variance": False}}}
    given = reports([36, 45, 58], [-15, 1.25, 17.5], offset=1, error=0.1)
    rows = analysed(lat_lon()[["t"]].sel(level=[500]), given, method="oi", config=config)[1]
    assert np.all(np.abs(rows.analysis - rows.value) < 0.1)


@pytest.mark.parametrize("method", FIELD_BY_FIELD)
def test_a_single_observation_test_draws_by_the_backgrounds_weight(method, tmp_path, cycler):
    lat_lon()[["t"]].to_netcdf(tmp_path / "file.nc")
    probe = ("--variable", "air_temperature", "--latitude", 45, "--longitude", 0, "--hpa", 500, "--error", 1)
    settings = ("--set", f"analysis={{method: {method}, {method}: {{radii_km: 500}}}}")
    assert (
        cycler("diagnose", "single", tmp_path / "file.nc", *probe, *settings, "--output", tmp_path).status
        == 0
    )
    said = xr.load_dataset(tmp_path / "increment.nc").attrs
    variance = said["background_error_at_observation"] ** 2
    assert 0.3 < variance < 9 and said["increment_at_observation"] == pytest.approx(variance / (1 + variance))
