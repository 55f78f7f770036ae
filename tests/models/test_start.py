"""Starting from users' files, and from states of other resolutions."""

import numpy as np
import pytest
import xarray as xr

from atmosphere import gridded
from cycler_da.core.errors import InputError
from cycler_da.core.state.fields import on_pressure_levels
from cycler_da.models.model import builder
from cycler_da.models.primitive.options import PrimitiveOptions
from support import HOUR, TIME, start_dataset, weather


def read(folder, dataset, time=None, **options):
    dataset.to_netcdf(folder / "start.nc")
    return builder(PrimitiveOptions(**{"truncation": 21, "levels": 8} | options)).from_file(
        folder / "start.nc", time
    )


def at_500_hpa(model, state):
    return on_pressure_levels(model.space.geometry, model.space.to_grid.apply(state), np.array([50000.0]))


def rms(difference):
    return np.sqrt(np.mean(difference**2))


@pytest.mark.parametrize("absent", [[], ["sp"], ["sp", "gh"], ["sp", "orog"]])
def test_a_state_comes_back_from_pressure_levels(tmp_path, absent):
    model, state, time = read(tmp_path, start_dataset().drop_vars(absent))
    started, true = at_500_hpa(model, state), at_500_hpa(*weather(21, 8))
    assert time == TIME - 6 * HOUR
    assert rms(started["geopotential_height"] - true["geopotential_height"]) < 6
    assert rms(started["air_temperature"] - true["air_temperature"]) < 0.7
    assert rms(started["northward_wind"] - true["northward_wind"]) < 0.1 * rms(true["northward_wind"])


def test_with_no_mass_field_the_winds_give_one(tmp_path, caplog):
    model, state, _ = read(tmp_path, start_dataset().drop_vars(["sp", "gh", "msl"]))
    heights = [at_500_hpa(*pair)["geopotential_height"] for pair in ((model, state), weather(21, 8))]
    assert (
        np.std(heights[0] - heights[1]) < 0.15 * heights[1].std() and "balanced to its winds" in caplog.text
    )


def test_layout_names_and_units_make_no_difference(tmp_path):
    plain = start_dataset()
    other = (
        plain.assign_coords(lon=(plain.lon + 180) % 360 - 180).sortby("lon").sortby("lat", ascending=False)
    )
    other = other.assign_coords(level=("level", other.level.values * 100, {"units": "Pa"})).sortby("level")
    other["t"] = (other.t - 273.15).assign_attrs(units="degC", standard_name="air_temperature")
    other = other.rename(t="warmth", lat="latitude").transpose("lon", "level", "latitude").expand_dims("time")
    assert read(tmp_path, other)[1] == pytest.approx(read(tmp_path, plain)[1], abs=1e-9)


def test_one_of_several_times_is_chosen(tmp_path):
    first, second = start_dataset(), start_dataset(TIME)
    second["t"] = second.t + 5
    both = xr.concat([first, second], "time")
    model, early, time = read(tmp_path, both)
    warming = gridded(model, read(tmp_path, both, TIME)[1] - early)["air_temperature"]
    assert time == TIME - 6 * HOUR and warming.mean() == pytest.approx(5, abs=0.05)


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda file: file.drop_vars("u"), "no eastward_wind"),
        (lambda file: file.sel(lon=slice(0, 90)), "does not cover the globe"),
        (lambda file: file.sel(level=slice(1000, 500)), "stop below 200 hPa"),
        (lambda file: file.assign(t=file.t.assign_attrs(units="degC")), "correct its units"),
        (lambda file: file.assign(t=file.t.where(file.lat < 60)), "no value at any level"),
    ],
)
def test_a_bad_start_file_is_refused_with_its_cause(tmp_path, spoil, message):
    with pytest.raises(InputError, match=rf"start\.nc.*{message}"):
        read(tmp_path, spoil(start_dataset()))


@pytest.mark.parametrize("form", ["NETCDF4", "NETCDF3_64BIT"])
def test_a_start_file_cut_short_is_refused(tmp_path, form):
    path = tmp_path / "start.nc"
    start_dataset().drop_vars("time").to_netcdf(path, format=form)
    path.write_bytes(path.read_bytes()[:300_000])
    with pytest.raises(InputError, match=r"cut short|is it whole"):
        builder(PrimitiveOptions()).from_file(path, None)


def test_the_surface_follows_its_option(tmp_path):
    (start_dataset()[["orog"]] / 2).to_netcdf(tmp_path / "low.nc")
    choices = ("auto", "flat", str(tmp_path / "low.nc"))
    original, flat, low = (
        read(tmp_path, start_dataset(), surface=name)[0].space.geometry.orography for name in choices
    )
    assert original.max() > 2500 and not flat.any() and low == pytest.approx(original / 2, abs=1e-6)


def test_another_resolution_holds_the_same_weather():
    model, state = weather(21, 8)
    finer = builder(PrimitiveOptions(truncation=31, levels=12, surface="idealised")).from_restart(
        model.restart(state)
    )
    back = builder(PrimitiveOptions(truncation=21, levels=8, surface="idealised")).from_restart(
        finer[0].restart(finer[1])
    )
    assert rms(at_500_hpa(*back)["geopotential_height"] - at_500_hpa(model, state)["geopotential_height"]) < 8


@pytest.mark.parametrize("name", ["global-1989/start.nc", "grids/era5_1959_gaussian.nc"])
def test_real_files_start_a_forecast(data, name):
    model, state, _ = builder(PrimitiveOptions(truncation=21)).from_file(data / name, None)
    later = model.forecast(model.initialise(state), TIME, [TIME + 12 * HOUR]).states[0]
    fields, mean = at_500_hpa(model, later), model.space.geometry.grid.mean
    assert mean(fields["air_pressure_at_mean_sea_level"]) == pytest.approx(101150, abs=200)
    assert mean(fields["geopotential_height"]) == pytest.approx(5640, abs=30)
