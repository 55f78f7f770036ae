"""The global model's boundary conditions from files, and ozone in users' gridded files."""

import json
import pickle

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import cycler_da
from backgrounds import analysed, lat_lon, reports
from cycler_da.core.errors import InputError
from cycler_da.core.spectral.transform import transform
from cycler_da.core.variables import OZONE
from cycler_da.io import boundary
from cycler_da.io.background import GriddedFile
from cycler_da.io.formats.source import InMemory
from cycler_da.io.options import BackgroundOptions
from cycler_da.models.model import Restart, builder
from cycler_da.models.primitive.climate import ModelClimate
from cycler_da.models.primitive.options import PrimitiveOptions
from support import HOUR, TIME, file_case, start_dataset

GRID = transform(10).grid
BY_VOLUME = 48 / 28.97
TOTAL = "atmosphere_mole_content_of_ozone"


def field(name, formula, step=5.0, **attributes):
    """From north to south, and from 180°W."""
    latitude, longitude = np.arange(90 - step / 2, -90, -step), np.arange(-180, 180, step)
    axes = xr.Dataset(coords={"lat": latitude, "lon": longitude})
    values = formula(axes.lat, axes.lon) + 0 * axes.lat * axes.lon
    return values.assign_attrs(attributes).to_dataset(name=name)


def along(dim, values, axis=None, **attributes):
    coordinates = {} if axis is None else {dim: (dim, axis, attributes)}
    return xr.DataArray(np.array(values, float), coordinates, dims=dim)


def sea(offset=0.0, **attributes):
    return field("sst", lambda lat, lon: 15 + lat / 10 + offset, **attributes)


def ozone(scale=1.0, name="o3", **attributes):
    profile = along("lev", [1, 4, 8], [100, 30, 10], units="hPa")
    return field(name, lambda lat, lon: scale * profile * (1 + lat / 900), **attributes)


@pytest.fixture
def saved(tmp_path):
    def save(dataset, name="file.nc"):
        dataset.to_netcdf(tmp_path / name)
        return tmp_path / name

    return save


@pytest.mark.parametrize("dataset", [sea(units="degC"), sea(273.15, units="K"), sea(), sea(273.15)])
def test_one_field_of_sea_temperature(dataset, saved):
    (values,) = boundary.read_sea_temperature(saved(dataset), GRID)
    assert values == pytest.approx(288.15 + GRID.coordinates[0] / 10, abs=0.05)


@pytest.mark.parametrize("mark", [np.nan, -1000, 0, 1e20])
def test_land_takes_the_nearest_sea(mark, saved):
    dataset = field("tos", lambda lat, lon: xr.where(abs(lon) < 60, mark, 290 + 5 * np.sign(lon)), units="K")
    equator = boundary.read_sea_temperature(saved(dataset), GRID)[0, GRID.shape[0] // 2]
    assert equator[1:4] == pytest.approx(295) and equator[-3:] == pytest.approx(285)


def test_months_however_they_are_given(saved):
    months = np.arange(12.0)
    starts = pd.date_range("2000-07-01", periods=25, freq="MS")
    series = np.tile(np.roll(months, 6), 2) + np.repeat([-1, 1], 12)
    days = (starts - starts[0]).days.values
    stamped_at_end = sea(along("time", series, days[1:], units="days since 2000-07-01", bounds="spans"))
    for dataset in (
        sea(along("month", months)),
        sea(along("time", months, months, units="months since 0000-01-01")),
        sea(along("time", series, starts[:-1])),
        stamped_at_end.assign(spans=(("time", "end"), np.c_[days[:-1], days[1:]])),
    ):
        values = boundary.read_sea_temperature(saved(dataset), GRID)
        assert GRID.mean(values) == pytest.approx(288.15 + months)


def test_sea_temperature_from_grib(tmp_path):
    codes = pytest.importorskip("eccodes")
    handle = codes.codes_grib_new_from_samples("regular_ll_sfc_grib1")
    keys = {"shortName": "sst", "Ni": 36, "Nj": 19, "bitmapPresent": 1}
    keys |= {"latitudeOfFirstGridPointInDegrees": 90, "latitudeOfLastGridPointInDegrees": -90}
    keys |= {"longitudeOfLastGridPointInDegrees": 350}
    for key, value in (keys | {f"{way}DirectionIncrementInDegrees": 10 for way in "ij"}).items():
        codes.codes_set(handle, key, value)
    codes.codes_set_values(handle, np.where(np.arange(36 * 19) % 36 < 9, 9999, 285.0))
    (tmp_path / "sst.grib").write_bytes(codes.codes_get_message(handle))
    codes.codes_release(handle)
    assert boundary.read_sea_temperature(tmp_path / "sst.grib", GRID) == pytest.approx(285)


@pytest.mark.parametrize(
    "dataset",
    [
        ozone(1e-6 * BY_VOLUME, units="kg kg**-1"),
        ozone(units="ppmv").mean("lon", keep_attrs=True),
        ozone(1e-6, units="mol mol-1").isel(lon=[0]),
        ozone(1e3, "x", units="1e-9", standard_name="mole_fraction_of_ozone_in_air"),
    ],
)
def test_ozone_by_mass_or_volume_and_zonal_or_not(dataset, saved):
    pressure, (values,) = boundary.read_ozone(saved(dataset), GRID)
    expected = 1e-6 * BY_VOLUME * np.multiply.outer([8, 4, 1], 1 + GRID.coordinates[0] / 900)
    assert list(pressure) == [1000, 3000, 10000]
    assert np.broadcast_to(values, expected.shape) == pytest.approx(expected, rel=1e-3)


def test_subgrid_orography_given_or_from_a_fine_one(saved):
    def ridges(lat, lon):
        return xr.where(lat > 0, 2000 + 400 * np.sqrt(2) * np.sin(lon * 2 * np.pi / 3.75), -3000 + lon)

    for dataset in (
        field("elevation", ridges, 0.25, units="m"),
        field("z", lambda lat, lon: 9.80665 * ridges(lat, lon), 0.25, units="m**2 s**-2"),
        field("sdor", lambda lat, lon: xr.where(lat > 0, 400, np.nan), 2, units="~"),
    ):
        values = boundary.read_subgrid_orography(saved(dataset), GRID)
        assert values[GRID.latitudes > 10] == pytest.approx(400, rel=0.01)
        assert not values[GRID.latitudes < -10].any()


@pytest.mark.parametrize(
    ("read", "dataset", "message"),
    [
        (
            "sea_temperature",
            ozone(),
            "holds no sea-surface temperature .it has o3.; call that variable 'sst'",
        ),
        ("sea_temperature", sea(units="K"), "runs from .*; correct its units attribute or its fill value$"),
        ("sea_temperature", sea(np.nan), "no values; fill it"),
        ("sea_temperature", sea().sel(lon=slice(0, 90)), "does not cover the globe"),
        ("sea_temperature", sea().rename(lat="a", lon="b"), "no latitude and longitude"),
        ("sea_temperature", sea(along("time", range(5))), "5 steps along 'time'"),
        (
            "sea_temperature",
            sea(along("time", [0, 0], pd.to_datetime(["2000-01", "2000-07"]))),
            "in 2 months",
        ),
        ("ozone", ozone(units="ppmv").isel(lev=0), "not on pressure levels"),
        ("ozone", ozone(units="kg/kg"), "correct its units"),
        ("subgrid_orography", field("orog", lambda lat, lon: 100, 10), "too coarse"),
    ],
)
def test_a_bad_file_is_named_with_the_cause_and_the_mend(read, dataset, message, saved):
    with pytest.raises(InputError, match=f"file.nc: .*{message}"):
        getattr(boundary, f"read_{read}")(saved(dataset), GRID)


def test_the_model_has_its_files_when_coarsened_pickled_or_resumed(saved, tmp_path):
    files = {
        "sea_temperature_file": saved(sea(along("month", range(12))), "sea.nc"),
        "ozone_file": saved(ozone(units="ppmv").mean("lon", keep_attrs=True), "ozone.nc"),
        "subgrid_orography_file": saved(field("sdor", lambda lat, lon: 300), "hills.nc"),
    }
    options = PrimitiveOptions(
        truncation=10, levels=8, physics=files | {"ozone": "on", "orographic_drag": "on"}
    )
    model, state = builder(options).from_nothing()
    for each in (model, model.at_truncation(7)):
        climate = ModelClimate(each.space)
        assert climate.subgrid_orography == pytest.approx(300)
        assert climate.sea_temperature(45).mean() == pytest.approx(289.15, abs=0.02)
        top, *_, lowest = climate.ozone(0).mean(axis=1)
        assert top == pytest.approx(4e-6 * BY_VOLUME, rel=0.15) and lowest < 1e-7
    resumed = builder(options).resume(Restart(TIME, tmp_path, model.restart(state))).model
    runs = [
        each.forecast(state, TIME, [TIME + 3 * HOUR]) for each in (model, pickle.loads(pickle.dumps(resumed)))
    ]
    assert np.array_equal(runs[0].states, runs[1].states)


def test_a_run_needs_its_files_before_it_starts_and_records_them(saved, tmp_path):
    model = {"truncation": 10, "levels": 5, "physics": {"sea_temperature_file": "sea.nc"}}
    config = file_case(tmp_path, model=model, analysis={"method": "none"})
    with pytest.raises(InputError, match=r"model\.physics\.sea_temperature_file: .*sea\.nc: no such file"):
        cycler_da.run(config, workers=1)
    saved(sea(), "sea.nc")
    cycler_da.run(config, workers=1)
    record = json.loads((tmp_path / "run/cycles/20000101T1200Z/provenance.json").read_text())
    assert "sea.nc" in str(record | {"config": None})


def test_subgrid_orography_from_the_resolved_one():
    space = builder(PrimitiveOptions(levels=2)).from_nothing()[0].space
    spread, grid = ModelClimate(space).subgrid_orography, space.transform.grid
    places = np.array([(30, 88), (-21, 292), (42, 244), (73, 320), (-80, 60), (55, 40)], float)
    tibet, andes, rockies, *smooth = grid.interpolate(spread.reshape(grid.shape), *places.T).ravel()
    assert all(250 < deviation < 650 for deviation in (tibet, andes, rockies)) and max(smooth) < 100
    assert not spread[space.surface.land.ravel() == 0].any()


def with_ozone(dataset, values=2e-6, units="kg kg-1"):
    return dataset.assign(o3mr=(values + 0 * dataset.t).assign_attrs(units=units))


def test_a_cold_start_takes_the_climatology_under_a_file_s_ozone(saved):
    dataset = with_ozone(start_dataset())
    dataset["o3mr"] = dataset.o3mr.where(dataset.level <= 100)
    options = PrimitiveOptions(truncation=10, levels=12, physics={"ozone": "on"})
    model, state, _ = builder(options).from_file(saved(dataset), None)
    space = model.space
    values = space.geometry.split(space.to_grid.apply(state))[OZONE]
    assert values[0] == pytest.approx(2e-6)
    assert values[4:].mean(axis=1) == pytest.approx(ModelClimate(space).ozone(0)[4:].mean(axis=1), rel=0.01)


@pytest.mark.parametrize("settings", [{}, {"background.variables": {"o3mr": OZONE}}])
def test_ozone_that_nothing_observes_stays_and_changes_nothing(settings):
    observations = reports(45, 0, "t u", offset=1.0)
    plain, _ = analysed(lat_lon(), observations)
    result, _ = analysed(dataset := with_ozone(lat_lon()), observations, settings=settings)
    assert result.analysis.o3mr.equals(dataset.o3mr) and not plain.analysis.t.equals(dataset.t)
    xr.testing.assert_allclose(result.analysis.drop_vars("o3mr"), plain.analysis, rtol=1e-9)


def test_ozone_s_errors_are_a_fraction_of_it_and_its_own():
    dataset = with_ozone(lat_lon(), 2.0, "ppmv")
    before = 2e-6 * 47.998 / 28.9647
    report = reports(45, 0).assign(variable=OZONE, value=1.2 * before, error=0.1 * before)
    result, _ = analysed(dataset, report, settings={"background_error.scale": 1})
    assert result.analysis.o3mr.sel(lat=45, lon=0, level=500).item() == pytest.approx(2.2, abs=0.01)
    assert result.analysis.drop_vars("o3mr").equals(dataset.drop_vars("o3mr"))


@pytest.mark.parametrize(
    "odd",
    [
        lambda good: good.assign_attrs(units="DU"),
        lambda good: (1e9 * good).assign_attrs(units="kg/kg"),
        lambda good: good.isel(level=0, drop=True),
        lambda good: good.rename(level="lev").assign_coords(lev=range(1, 6)),
        lambda good: good.rename(level="sigma").assign_coords(sigma=good.level.values / 1001),
        lambda good: good.isel(time=0, drop=True).expand_dims(time1=pd.to_datetime(["1990-01", "1990-02"])),
        lambda good: np.nan * good,
    ],
)
def test_odd_ozone_is_passed_over(odd):
    dataset = with_ozone(lat_lon()[["t"]])
    source = InMemory(dataset.assign(o3mr=odd(dataset.o3mr)), "the file")
    assert list(GriddedFile(source, BackgroundOptions(), [TOTAL]).snapshot(TIME).parts) == ["air_temperature"]


def test_ozone_is_read_only_if_it_is_observed():
    source = InMemory(with_ozone(lat_lon()[["t"]]), "the file")
    for observed, expected in (([], set()), ([TOTAL], {OZONE}), (["o3mr"], {"o3mr"})):
        parts = GriddedFile(source, BackgroundOptions(), observed).snapshot(TIME).parts
        assert parts.keys() == {"air_temperature"} | expected
