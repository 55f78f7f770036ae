"""scores.csv against the same sums made with xarray from the stored fields."""

import json

import numpy as np
import pandas as pd
import pytest
import xarray as xr

from backgrounds import globe, lat_lon, projected, reports
from cycler_da.core.constants import EARTH_RADIUS
from cycler_da.core.spectral.transform import transform
from cycler_da.core.state.fields import areas
from cycler_da.io.background import GriddedFile
from cycler_da.io.formats.source import InMemory
from cycler_da.io.options import BackgroundOptions
from cycler_da.models.primitive.imbalance import pressure_tendency
from cycler_da.verification.spectra import spectrum
from suites import at, suite
from support import HOUR, SMALL_OSSE, TIME, feedback, weather, write_config


def grid_of(dataset):
    return GriddedFile(InMemory(dataset, "test"), BackgroundOptions()).survey.horizontal.grid


def figures(values, reference, climate, weights):
    error = (values - reference).weighted(weights)
    squares = ((values - reference) ** 2).weighted(weights)
    return (
        float(error.mean()),
        float(squares.mean()) ** 0.5,
        float(xr.corr(values - climate, reference - climate, weights=weights)),
    )


def test_scores_against_the_analysis_by_region_and_lead(cycler, tmp_path):
    verification = {
        "regions": {"pacific": {"south": 10, "north": 70, "west": 150, "east": -120}},
        "levels_hpa": 300,
    }
    config = SMALL_OSSE | {"verification": verification, "forecasts": {"length": "6h"}}
    assert cycler("run", write_config(tmp_path, config)).status == 0
    table = pd.read_csv(tmp_path / "run/scores.csv").query(
        f"time == '{at(6)}' and variable == 'air_temperature'"
    )
    fields = (
        xr.load_dataset(tmp_path / "run/cycles/20000101T1200Z/products.nc").sel(pressure=30000).astype(float)
    )
    background, true = fields.air_temperature_background, fields.air_temperature_analysis
    gaussian = (
        xr.DataArray(np.polynomial.legendre.leggauss(fields.sizes["latitude"])[1], dims="latitude") + 0 * true
    )
    inside = {
        "global": true > 0,
        "southern_extratropics": true.latitude < -20,
        "pacific": (abs(true.latitude - 40) <= 30) & (abs(true.longitude - 195) <= 45),
    }
    rows = table.query("reference == 'analysis'").set_index(["stage", "region"])[
        ["bias", "rmse", "anomaly_correlation"]
    ]
    for region, within in inside.items():
        expected = figures(background, true, true.mean("longitude"), gaussian * within)
        assert rows.loc["background", region].tolist() == pytest.approx(expected, rel=1e-3, abs=1e-5)
        # The six-hour forecast is nearly that background, read back from its file.
        assert rows.loc["forecast", region].tolist() == pytest.approx(expected, rel=0.05, abs=2e-3)
    sondes = table.query("type == 'radiosonde' and region == 'global' and pressure == 50000").set_index(
        "stage"
    )
    assert sondes.rmse["forecast"] == pytest.approx(sondes.rmse["background"], rel=0.02)
    assert 0 < sondes.anomaly_correlation["background"] < sondes.anomaly_correlation["analysis"] < 1
    spectra = json.loads((tmp_path / "run/cycles/20000101T1200Z/summary.json").read_text())["spectra"]
    truth = table.query("reference == 'truth' and stage == 'analysis' and region == 'global'").iloc[0]
    assert (spectra["reference"], spectra["variable"], truth.pressure) == (
        "truth",
        "air_pressure_at_mean_sea_level",
        30000,
    )


def test_a_climatology_gives_the_anomalies_of_fields_and_of_passive_values(cycler, tmp_path):
    config = suite(
        tmp_path,
        add={"files": "held.csv", "use": "passive", "settle": "0s"},
        verification={"climatology": "mean.nc"},
    )
    wave = np.sin(np.radians(20 * lat_lon().lon))
    months = [
        lat_lon()[["t"]].assign(t=lat_lon().t + size * wave).assign_coords(time=[TIME + days * 24 * HOUR])
        for size, days in ((2, 14), (9, 190))
    ]
    xr.concat(months, "time").to_netcdf(tmp_path / "mean.nc")
    longitudes = np.arange(-15, 16, 2.5)
    withheld = reports(np.full(13, 48), longitudes)
    withheld.assign(value=withheld.value + np.cos(longitudes)).to_csv(tmp_path / "held.csv", index=False)
    assert cycler("run", config, "--now", at(3)).status == 0
    table = pd.read_csv(tmp_path / "run/scores.csv").query(
        "region == 'global' and pressure == 50000 and stage == 'background'"
    )
    background, true = (
        xr.load_dataset(tmp_path / f"run/cycles/20000101T0600Z/{name}.nc").t[0].sel(level=500)
        for name in ("background", "analysis")
    )
    climate = months[0].t[0].sel(level=500)
    expected = figures(background, true, climate, np.cos(np.radians(background.lat)) + 0 * background)
    assert table.query("reference == 'analysis'")[["bias", "rmse", "anomaly_correlation"]].values[
        0
    ] == pytest.approx(expected, rel=1e-3)
    rows = feedback(tmp_path / "run").query("status == 'passive'")
    climate_at_sites = climate.sel(lat=48, lon=longitudes).values
    expected = np.corrcoef(rows.value - climate_at_sites, rows.background - climate_at_sites)[0, 1]
    assert table.query("status == 'passive'").anomaly_correlation.item() == pytest.approx(expected, abs=1e-4)


@pytest.mark.parametrize("grid", [transform(21).grid, grid_of(globe(2.0))], ids=["gaussian", "regular"])
def test_a_spherical_harmonic_has_all_its_variance_at_its_own_wavelength(grid):
    latitude, longitude = np.radians(grid.coordinates)
    field = np.cos(latitude) ** 5 * np.sin(latitude) * np.cos(5 * longitude)  # Of degree 6.
    lengths, variances = spectrum(grid, 7 + field)
    assert lengths[variances.argmax()] == pytest.approx(2 * np.pi * EARTH_RADIUS / 1e3 / np.sqrt(42))
    assert [variances.max(), variances.sum()] == pytest.approx([grid.mean(field**2)] * 2, rel=1e-3)


def test_a_wave_on_a_regional_grid_has_its_wavelength_and_cells_their_areas():
    grid = grid_of(projected("mercator"))
    field = np.cos(np.pi * 6 * (np.arange(grid.shape[0])[:, None] + 0.5) / grid.shape[0]) + np.zeros(
        grid.shape
    )
    lengths, variances = spectrum(grid, field)
    assert lengths[variances.argmax()] == pytest.approx(grid.shape[0] / 3 * grid.spacing / 1e3)
    assert variances.max() == pytest.approx(0.5)
    ratio = (areas(grid) / np.cos(np.radians(grid.coordinates[0])) ** 2)[1:-1]
    assert ratio == pytest.approx(ratio.mean(), rel=1e-3)


def test_the_pressure_tendency_is_the_models_own():
    model, state = weather(21, 8)
    geometry, minute = model.space.geometry, HOUR / 60
    states = model.forecast(state, TIME, [TIME, TIME + minute, TIME + 2 * minute]).states
    before, _, after = (
        np.exp(geometry.split(model.space.to_grid.apply(stepped))["log_surface_pressure"])
        for stepped in states
    )
    tendency = pressure_tendency(model.space, states[1]).ravel()
    assert np.linalg.norm(tendency - (after - before)[0] / 120) < 0.01 * np.linalg.norm(tendency)
