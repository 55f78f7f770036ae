"""What particular producers' files do that could be taken for something else."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr

from backgrounds import analysed, lat_lon, projected, reports, weather
from support import HOUR, TIME

SHIP = reports(50, 0).assign(pressure=np.nan, type="ship", value=280.0)


def flat(value, **attributes):
    return xr.full_like(lat_lon().msl, value).assign_attrs(attributes)


def departure(background, observations=None, **options):
    result, feedback = analysed(
        background, reports(50, 0, offset=1) if observations is None else observations, **options
    )
    assert set(feedback.status) == {"used"}
    return result, (feedback.value - feedback.background).to_numpy()


def test_a_temperature_at_zero_metres_is_the_skins_and_a_pressure_there_is_the_surfaces():
    def at(height, value, name, units):
        field = flat(value, standard_name=name, units=units).expand_dims(
            {f"height{height}": [float(height)]}, 1
        )
        return field.assign_coords({f"height{height}": field[f"height{height}"].assign_attrs(units="m")})

    fields = {"skin": at(0, 283, "air_temperature", "K"), "screen": at(2, 279, "air_temperature", "K")}
    result, innovation = departure(
        xr.Dataset(fields | {"ground": at(0, 1e5, "surface_air_pressure", "Pa")}), SHIP
    )
    assert innovation == pytest.approx(1, abs=0.01) and set(result.summary["fields"].values()) == {
        "screen",
        "ground",
    }


def test_of_hourly_times_the_observations_own_is_taken():
    hourly = xr.concat([lat_lon().assign_coords(time=[TIME + hour * HOUR]) for hour in range(-4, 5)], "time")
    late = reports(45, 5).assign(time="2000-01-01T09:00Z")
    assert (
        analysed(hourly, pd.concat([reports([50, 51, 52], [0, 1, 2]), late]))[0].summary["time"]
        == "2000-01-01T06:00Z"
    )


def test_a_level_picked_from_a_file_is_still_that_level(tmp_path):
    lat_lon().assign_coords(number=0).to_netcdf(tmp_path / "all.nc")
    one = xr.load_dataset(tmp_path / "all.nc")[["t", "gh"]].sel(level=500)
    one.to_netcdf(tmp_path / "one.nc")
    for background in (one, tmp_path / "one.nc"):
        assert departure(background)[1] == pytest.approx(1, abs=0.01)


def test_winds_from_thredds_follow_a_projected_grid_and_a_warning_says_so(caplog):
    dataset, (latitude, longitude) = projected("lambert"), (50, 180)
    for name in "uv":
        del dataset[name].attrs["standard_name"]
    renamed = dataset.rename({name: f"{name}-component_of_wind_isobaric" for name in "uv"})
    assert departure(renamed, reports(latitude, longitude, "u v"))[1] == pytest.approx(0, abs=0.05)
    assert "taken to follow the grid; set background.winds" in caplog.text
    analysed(dataset, reports(latitude, longitude, "u v"))
    assert "taken to point east" in caplog.text


def test_a_description_in_place_of_a_standard_name_hides_only_a_bare_name():
    def nasa(value, long_name):
        return flat(value, standard_name=long_name, long_name=long_name, units="K")

    fields = {"temp": nasa(285, "sea_water_temperature"), "T2M": nasa(279, "2-meter_air_temperature")}
    result, _ = departure(xr.Dataset(fields | {"lsp": flat(0.001, units="m")}), SHIP)
    assert list(result.summary["fields"].values()) == ["T2M"]


def test_the_thirtieth_of_february_spoils_no_other_time():
    days = xr.concat([lat_lon()] * 3, "time")
    days["time"] = ("time", [0.25, 59.25, 60.25], {"units": "days since 2000-01-01", "calendar": "360_day"})
    assert departure(days)[1] == pytest.approx(1, abs=0.01)


def test_each_time_is_read_from_the_version_of_era5_that_has_it():
    final, recent = lat_lon().assign_coords(time=[TIME - 48 * HOUR]), lat_lon()
    mixed = xr.concat([final, recent], pd.Index([1, 5], name="expver"), join="outer")
    result, innovation = departure(mixed)
    assert innovation == pytest.approx(1, abs=0.01) and result.analysis.expver.values.tolist() == [5]


def test_a_surface_pressure_that_xarray_made_a_coordinate_is_found():
    dataset = lat_lon()[["t", "msl"]].rename(msl="ps")
    dataset["level"] = (
        "level",
        dataset.level.values / 1000,
        {"standard_name": "atmosphere_sigma_coordinate"},
    )
    hpa = weather(np.array([50.0]), np.array([0.0]), 500)["msl"][0] / 200
    feedback = analysed(dataset.set_coords("ps"), reports(50, 0).assign(pressure=100 * hpa))[1]
    assert feedback.value[0] == pytest.approx(feedback.background[0], abs=0.01)


def test_a_field_that_is_passed_over_is_named(caplog):
    levels = {f"ta{hpa}": lat_lon().t.sel(level=[hpa]).rename(level=f"p{hpa}") for hpa in (500, 850)}
    dataset = xr.Dataset(
        {name: level.assign_attrs(standard_name="air_temperature") for name, level in levels.items()}
    )
    later = [flat(280, units="K").assign_coords(time=[TIME + hours * HOUR]) for hours in (3, 6)]
    departure(dataset.assign(t2m=xr.concat(later, "time").rename(time="time1")))
    assert "'ta850' is left as it is" in caplog.text and "'t2m' lacks this time" in caplog.text
