"""Each estimator recovers a known B from samples drawn from it."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
import yaml

from backgrounds import globe, lat_lon, snapshot
from cycler_da.core.linear.operator import as_matrix
from cycler_da.covariance.estimated.covariance import EstimatedErrors
from cycler_da.covariance.estimated.statistics_file import read_statistics
from cycler_da.covariance.options import BackgroundErrorOptions
from cycler_da.io.background import Background, GriddedFile
from cycler_da.io.formats.source import InMemory
from cycler_da.io.options import BackgroundOptions
from cycler_da.models.small.model import small_model
from cycler_da.models.small.options import Lorenz96Options
from known_errors import calibrated, column, default_errors, estimated, gridded_draws
from support import HOUR, TIME, weather

SCALES = {"north": 0.7, "south": 1.4}


def misses(true, recovered, space, probes):
    """Of each variance, as a ratio; and the largest of the correlations with any other value."""
    sizes = gridded_draws(true, space, 200, 1).std(axis=0).reshape(space.geometry.row_count, -1)
    sizes = np.maximum(sizes, 0.1 * sizes.mean(axis=1, keepdims=True)) + 1e-12
    ratios, worst = [], 0
    for row, point in probes:
        wanted, got = (column(covariance, space, row, point) for covariance in (true, recovered))
        ratios.append(np.sqrt(got[row, point] / wanted[row, point]))
        worst = max(
            worst,
            np.abs((got - wanted) / sizes / sizes[row, point])[
                : space.geometry.rows.get("specific_humidity", slice(None)).start
            ].max(),
        )
    print(f"σ is {min(ratios):.2f} to {max(ratios):.2f} of the true one; correlations are within {worst:.2f}")
    return np.array(ratios), worst


@pytest.mark.parametrize(("truncation", "count"), [(10, 120), (21, 60)], ids=["one range", "three"])
def test_the_global_b_is_recovered(truncation, count):
    model, state = weather(truncation)
    space, true = model.space, default_errors(model.space, state).covariance(SCALES)
    recovered = estimated(calibrated(space, gridded_draws(true, space, count)), space, state)
    rows, columns = (
        (2, space.divergence.start + 3, space.temperature.start + 2, space.pressure.start),
        space.geometry.grid.shape[1],
    )
    ratios, worst = misses(
        true,
        recovered,
        space,
        [(row, at * columns) for row in rows for at in (3 * columns // 32, 3 * columns // 8)],
    )
    assert np.abs(ratios - 1).max() < 0.1 and worst < 0.2


@pytest.mark.parametrize("method", ["nmc", "ensemble"])
def test_files_give_the_statistics_of_the_errors_in_them(method, tmp_path, cycler):
    gridded = snapshot(plain := globe(15)[["u", "v", "t", "msl"]])
    errors = gridded_draws(default_errors(gridded.space, gridded.state).covariance({}), gridded.space, 6)
    file = Background(GriddedFile(InMemory(plain, ""), BackgroundOptions()), gridded, TIME)
    states = [file.dataset(gridded.state + 3 * errors[0] + error) for error in errors]
    if method == "ensemble":
        xr.concat(states[:4], "member").to_netcdf(tmp_path / "four.nc")
        for number in (4, 5):
            states[number].to_netcdf(tmp_path / f"{number}.nc")
    else:  # As cfgrib lays out an archive of forecasts. That of 24 h has no error.
        starts = np.datetime64(TIME, "ns") + np.arange(7) * np.timedelta64(24, "h")
        archive = xr.concat([xr.concat([plain, state], "step") for state in [*states, plain]], "time")
        archive.assign_coords(time=starts, step=("step", [24, 48], {"units": "hours"})).to_netcdf(
            tmp_path / "all.nc"
        )
    result = cycler("estimate", method, tmp_path, "--output", tmp_path / "out/b.nc")
    assert (
        result.status == 0
        and "few samples: 6" in result.err
        and (tmp_path / "out/b.png").stat().st_size > 10_000
    )
    recovered, expected = read_statistics(tmp_path / "out/b.nc"), calibrated(gridded.space, errors)
    for name in ("deviation", "unbalanced", "correlation"):
        assert getattr(recovered, name) == pytest.approx(getattr(expected, name), rel=1e-4, abs=1e-4)


def test_a_regional_b_is_recovered():
    gridded = snapshot(
        lat_lon(np.arange(30.0, 62), np.arange(-24.0, 24, 1.4))[["u", "v", "t", "gh"]].isel(level=[1, 3, 4])
    )
    space, true = gridded.space, default_errors(gridded.space, gridded.state, length_km=400).covariance({})
    recovered = estimated(calibrated(space, gridded_draws(true, space, 100)), space, gridded.state)
    probes = [
        (rows.start + 1, 16 * space.geometry.grid.shape[1] + 17) for rows in space.geometry.rows.values()
    ]
    ratios, worst = misses(true, recovered, space, probes)
    assert np.abs(ratios - 1).max() < 0.12 and worst < 0.25


def test_a_rings_b_is_recovered():
    model = small_model(Lorenz96Options())
    space, true = model.space, default_errors(model.space, None).covariance({})
    recovered = estimated(calibrated(space, gridded_draws(true, space, 400)), space, None)
    ratios, worst = misses(true, recovered, space, [(0, 5)])
    assert abs(ratios[0] - 1) < 0.03 and worst < 0.05


def test_the_fewest_samples_give_a_b_of_full_rank(caplog):
    gridded = snapshot(lat_lon(np.arange(-75, 76, 30.0), np.arange(0, 360, 30.0))[["u", "v", "t", "r"]])
    samples = gridded_draws(default_errors(gridded.space, gridded.state).covariance({}), gridded.space, 5)
    fields = [gridded.space.geometry.split(sample) for sample in samples]
    for field in fields:
        field["air_temperature"][0], field["air_temperature"][1] = 0, field["air_temperature"][2]
    statistics = calibrated(gridded.space, samples)
    assert "few samples: 5" in caplog.text and np.linalg.eigvalsh(statistics.correlation).min() > 9e-6
    root = as_matrix(estimated(statistics, gridded.space, gridded.state, truncation=3).square_root)
    # Sixteen waves at each of twenty rows, less the mean wind's two parts, which do not exist.
    assert np.linalg.matrix_rank(root) == 16 * 20 - 10


def innovations(random, length=600, cycles=30, stations=250):
    """Of temperature, with σb 1.5 and σo 1; and of a stream function's wind, with 2 and 3."""
    y, x = random.uniform(-1500, 1500, (2, stations))
    dy, dx = y[:, None] - y, x[:, None] - x
    r = np.sqrt(5) * np.hypot(dy, dx) / length
    # The second derivatives of (1 + r + r²/3) exp(−r), over their value at zero.
    level, bend = (1 + r) * np.exp(-r), 5 * np.exp(-r) / length**2
    wind = np.block([[level - bend * dy**2, bend * dx * dy], [bend * dx * dy, level - bend * dx**2]])
    frames = []
    for names, b, error in (
        (["air_temperature"], 2.25 * (1 + r + r**2 / 3) * np.exp(-r), 1),
        (["eastward_wind", "northward_wind"], 4 * wind, 3),
    ):
        total, count = b + error**2 * np.eye(len(b)), len(names)
        for cycle, omb in enumerate(random.standard_normal((cycles, len(b))) @ np.linalg.cholesky(total).T):
            place = {
                "latitude": np.tile(y, count) / 111.2,
                "longitude": np.tile(x, count) / 111.2,
                "pressure": 5e4,
            }
            what = {
                "time": f"{TIME + 12 * cycle * HOUR:%Y-%m-%dT%H:%MZ}",
                "type": "radiosonde",
                "variable": np.repeat(names, stations),
            }
            frames.append(
                pd.DataFrame(
                    place
                    | what
                    | {"value": omb, "background": 0, "analysis": b @ np.linalg.solve(total, omb)}
                )
            )
    return pd.concat(frames)


@pytest.mark.parametrize("method", ["innovations", "desroziers"])
def test_both_errors_are_recovered_from_departures(method, tmp_path, cycler, random):
    text = innovations(random).to_csv(index=False, sep=";" if method == "desroziers" else ",")
    (tmp_path / "departures.csv").write_text(
        f"Sondes, January\n{text.replace('radiosonde', 'Radiosonde')}", "utf-16"
    )
    assert cycler("estimate", method, tmp_path / "departures.csv", "--output", tmp_path / "e.nc").status == 0
    dataset = xr.load_dataset(tmp_path / "e.nc")
    recovered = dataset.isel(row=dataset["level"] == 5e4)
    print(
        method,
        *(
            recovered[name].values.round(2)
            for name in ("background_error", "error", "length_km")
            if name in recovered
        ),
    )
    assert list(recovered["variable"]) == ["air_temperature", "wind"]
    assert recovered["error"].values == pytest.approx([1, 3], rel=0.05)
    assert recovered["background_error"].values == pytest.approx([1.5, 2], rel=0.07)
    tables = yaml.safe_load((tmp_path / "e.yaml").read_text())["observation_errors"]
    assert tables["radiosonde"] == pytest.approx({"air_temperature": 1, "wind": 3}, rel=0.05)
    if method == "innovations":
        assert recovered["length_km"].values == pytest.approx(600, rel=0.12)
        # The default B that it sets has that error of wind.
        gridded = snapshot(lat_lon())
        options = read_statistics(tmp_path / "e.nc")
        row, point = gridded.space.geometry.rows["eastward_wind"].start + 1, 10 * 33 + 16
        variance = column(
            default_errors(gridded.space, gridded.state, statistics=tmp_path / "e.nc").covariance({}),
            gridded.space,
            row,
            point,
        )
        assert np.sqrt(variance[row, point]) == pytest.approx(2, rel=0.1) and set(options) == {
            "length_km",
            "height",
        }


def test_an_estimated_b_does_not_inherit_the_default_ones_amplitudes(random):
    space, state = weather()[0].space, weather()[1]
    statistics = calibrated(space, gridded_draws(default_errors(space, state).covariance({}), space, 5))
    errors = EstimatedErrors(BackgroundErrorOptions(), statistics, space, None, [None], 0, None)
    plain, warm = (errors.covariance(scales).square_root for scales in ({}, SCALES))
    assert np.array_equal(plain.apply(control := random.standard_normal(plain.shape[1])), warm.apply(control))
