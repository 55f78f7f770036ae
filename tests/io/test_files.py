"""Finding grids, levels, times and fields in users' files, judged by a weather that is known by formula."""

import netCDF4
import numpy as np
import pytest
import xarray as xr

from backgrounds import PROJECTIONS, analysed, globe, lat_lon, on_model_levels, projected, reports, snapshot
from cycler_da.core.constants import GRAVITY
from cycler_da.core.errors import InputError
from mutation import mutations
from support import HOUR, TIME

PLACES = reports([41.3, 50, 55.5], [-12.2, 0.4, 13], "t u gh", offset=1.5)


def equivalents(background, observations, **options):
    return analysed(background, observations, method="none", **options)[1]


@pytest.mark.parametrize("positions", [False, True], ids=["by mapping", "by positions"])
@pytest.mark.parametrize("name", PROJECTIONS)
def test_a_projected_grid_gives_the_true_weather_up_to_its_corners(name, positions, random):
    points = projected(name, positions=True)
    rows, columns = (
        np.r_[0, 0, -1, -1, random.integers(1, 22, 30)],
        np.r_[0, -1, 0, -1, random.integers(1, 26, 30)],
    )
    shift = np.r_[np.zeros((4, 2)), random.uniform(-0.2, 0.2, (30, 2))]
    latitude = np.clip(points.lat.values[rows, columns] + shift[:, 0], -90, 90)
    table = reports(latitude, points.lon.values[rows, columns] + shift[:, 1], "t u v")
    for grid_winds in (True, False):
        feedback = equivalents(projected(name, positions, grid_winds), table)
        assert set(feedback.status) == {"passive"}
        assert feedback.background.values == pytest.approx(feedback.value.values, abs=0.02)


@pytest.mark.parametrize("positions", [False, True])
def test_just_outside_a_grid_is_outside(positions):
    edge = projected("lambert", positions=True).isel(y=slice(0, 2), x=13)
    latitude, longitude = (float(1.05 * axis[0] - 0.05 * axis[1]) for axis in (edge.lat, edge.lon % 360))
    feedback = equivalents(projected("lambert", positions), reports([latitude, -50], [longitude, 0]))
    assert list(feedback.status) == ["outside_domain"] * 2 and feedback.background.isna().all()


@pytest.mark.parametrize("grid_winds", [True, False])
def test_an_eastward_innovation_comes_back_eastward_in_the_files_own_winds(grid_winds):
    background, table = projected("lambert", grid_winds=grid_winds), reports(50, 180, "u v")
    table.loc[0, "value"] += 4
    result, feedback = analysed(background, table)
    again = equivalents(result.analysis, table)
    assert again.background.values == pytest.approx(feedback.analysis.values, abs=1e-6)
    east, north = feedback.analysis - feedback.background
    assert 1 < east < 4 and abs(north) < 0.02
    stored = (result.analysis - background).isel(time=0, y=11, x=13).sel(level=500)
    # 30° east of the central meridian, on a cone of constant 0.716.
    assert np.degrees(np.arctan2(stored.v, stored.u)) == pytest.approx(21.5 * grid_winds, abs=1.5)


def test_a_global_grid_has_no_seam_and_no_hole_at_a_pole():
    table = reports([90, 89, -90, -87, 10, 10, 0], [0, 123, 77, -179, 179.9, -180, 359.5], "t u v")
    gaussian = lat_lon(np.degrees(np.arcsin(np.polynomial.legendre.leggauss(30)[0])), np.arange(3, 360, 6.0))
    for background in (globe(), gaussian):
        feedback = equivalents(background, table)
        assert feedback.background.values == pytest.approx(
            feedback.value.values, abs=0.2
        )  # Bilinear, over 9°.


def test_a_regional_grid_may_cross_the_date_line_or_go_round_a_band():
    table = reports([40, 50, 50, 20], [170, -175, 190, 180])
    for longitude in (
        np.arange(170.0, 191),
        (np.arange(170.0, 191) + 180) % 360 - 180,
        np.arange(0, 360, 2.0),
    ):
        feedback = equivalents(lat_lon(longitude=longitude), table)
        assert list(feedback.status) == ["passive"] * 3 + ["outside_domain"]
        assert feedback.background.values[:3] == pytest.approx(feedback.value.values[:3], abs=0.01)


def old_data_store(plain):
    other = plain.rename(lat="latitude", lon="longitude", gh="z").sortby("latitude", ascending=False)
    other["z"] = (other.z * GRAVITY).assign_attrs(units="m**2 s**-2", standard_name="geopotential")
    other["r"] = (100 * other.r).assign_attrs(units="%")
    return other.assign_coords(level=other.level.assign_attrs(units="millibars")).sortby("level")


def new_data_store(plain):
    return old_data_store(plain).rename(time="valid_time", level="pressure_level").assign_coords(number=0)


def thredds(plain):
    names = {"t": "Temperature_isobaric", "gh": "Geopotential_height_isobaric", "level": "isobaric3"}
    names |= {"u": "u-component_of_wind_isobaric", "v": "v-component_of_wind_isobaric"}
    other = plain.assign_coords(
        level=("level", 100 * plain.level.values, {"units": "Pa"}), lon=plain.lon % 360
    )
    return other.rename(names | {"r": "Relative_humidity_isobaric", "msl": "Pressure_reduced_to_MSL_msl"})


def cfgrib(plain):
    other = plain.rename(level="isobaricInhPa", time="step").assign_coords(step=[np.timedelta64(6, "h")])
    start = xr.Variable(
        (), np.datetime64(TIME - 6 * HOUR, "ns"), {"standard_name": "forecast_reference_time"}
    )
    return other.assign_coords(time=start)


def unlabelled(plain):
    other = plain.assign(r=100 * plain.r, msl=plain.msl / 100).drop_attrs()
    return other.transpose("lon", "level", "time", "lat")


def by_attributes_alone(plain):
    other = plain.assign(t=(plain.t - 273.15).assign_attrs(units="Celsius", standard_name="air_temperature"))
    other.lat.attrs["units"], other.lon.attrs["standard_name"] = "degrees_north", "longitude"
    return other.rename(t="warmth", lat="a", lon="b", level="c", time="d")


@pytest.mark.parametrize(
    "layout", [old_data_store, new_data_store, thredds, cfgrib, unlabelled, by_attributes_alone]
)
def test_the_layout_makes_no_difference_and_is_kept(layout, tmp_path):
    reference, other = analysed(lat_lon(), PLACES)[0].analysis, layout(lat_lon())
    other.to_netcdf(tmp_path / "in.nc")
    analysed(tmp_path / "in.nc", PLACES, output=tmp_path)
    stored, original = (
        xr.load_dataset(tmp_path / name, decode_timedelta=True) for name in ("analysis.nc", "in.nc")
    )
    xr.testing.assert_allclose(stored, layout(reference), rtol=1e-9, atol=1e-6)
    assert all(
        (stored[name].dims, stored[name].attrs) == (variable.dims, variable.attrs)
        for name, variable in original.items()
    )
    assert float(abs(reference.t - lat_lon().t).max()) > 0.3


def test_a_column_repeated_at_360_degrees_gets_the_same_increment():
    background = lat_lon(np.arange(-90, 91, 6.0), np.arange(0, 361, 6.0))
    change = (analysed(background, reports(42, 1, offset=2))[0].analysis - background).t.sel(
        level=500, lat=42
    )
    assert float(change[0, 0]) == pytest.approx(float(change[0, -1]), abs=1e-9) and change[0, 0] > 0.3


B = np.array([0.0, 0.1, 0.3, 0.5, 0.7, 0.85, 0.95, 0.995])
A = np.array([20000, 22000, 15000, 9000, 4000, 1000, 100, 0.0])


def with_terms(standard_name, terms, **variables):
    def describe(dataset):
        axis = (
            "lev",
            B + A / 1e5,
            {"standard_name": f"atmosphere_{standard_name}_coordinate", "formula_terms": terms},
        )
        return dataset.assign(
            {name: (("lev",) * np.ndim(values), values) for name, values in variables.items()}
        ).assign_coords(lev=axis)

    return describe


LEVELS = {
    "sigma": (0 * A, B + A / 1e5, with_terms("sigma", "sigma: lev ps: ps")),
    "sigma with a top": (
        5000 * (1 - B - A / 1e5),
        B + A / 1e5,
        with_terms("sigma", "sigma: lev ps: ps ptop: top", top=5e3),
    ),
    "ap and b": (A, B, with_terms("hybrid_sigma_pressure", "ap: one b: two ps: ps", one=A, two=B)),
    "a, b and p0": (
        A,
        B,
        with_terms("hybrid_sigma_pressure", "a: a b: b p0: p0 ps: ps", a=A / 1e5, b=B, p0=1e5),
    ),
    "numbered, of a taller model": (
        A,
        B,
        lambda file: (
            file.assign(
                hyam=("nhym", np.r_[5e3, A]), hybm=("nhym", np.r_[0, B]), lnsp=np.log(file.ps).drop_attrs()
            )
            .drop_vars("ps")
            .assign_coords(lev=np.arange(2, 10))
        ),
    ),
}


@pytest.mark.parametrize("name", LEVELS)
def test_model_levels_give_the_true_weather_and_its_heights(name):
    a, b, describe = LEVELS[name]
    feedback = equivalents(
        describe(on_model_levels(a, b)), reports([41, 50, 55], [-15, 0, 12.5], "t u gh msl", 620.0)
    )
    limits = feedback.variable.map(
        {"air_temperature": 0.15, "eastward_wind": 1e-6, "geopotential_height": 1.5}
    ).fillna(2)
    assert (abs(feedback.background - feedback.value) < limits).all() and feedback.background.notna().all()


def test_heights_between_pressure_levels_follow_the_hydrostatic_curve():
    table = reports([45, 45], [0, 5], "gh", 400.0)
    feedback = equivalents(lat_lon().drop_vars("r"), table)
    assert feedback.background.values == pytest.approx(
        feedback.value.values, abs=0.5
    )  # A straight line misses by 12 m.
    by_height = reports([45, 45], [0, 5], "u", 400.0).assign(height=table.value, pressure=np.nan)
    feedback = equivalents(lat_lon().drop_vars("r"), by_height)
    assert feedback.background.values == pytest.approx(feedback.value.values, abs=0.01)


def test_what_the_background_does_not_hold_or_reach_is_rejected_by_name():
    table = [reports(45, 0, "t", hpa) for hpa in (500.0, 502.0, 300.0, 850.0)] + [reports(45, 0, "u msl")]
    result, feedback = analysed(lat_lon()[["t"]].sel(level=500), table)
    assert list(feedback.status) == [
        "used",
        "used",
        "above_model_top",
        "outside_domain",
        "unsupported",
        "unsupported",
    ]
    assert result.summary["unsupported"] == {"air_pressure_at_mean_sea_level": 1, "eastward_wind": 1}
    assert feedback.background[2:].isna().all()


def test_masked_points_stay_masked_and_observe_nothing(tmp_path):
    background = lat_lon()[["t"]]
    background["t"] = background.t.where((background.lon < 5) | (background.level < 600))
    background.to_netcdf(tmp_path / "in.nc", encoding={"t": {"_FillValue": -999.0}})
    table = [reports([45, 45, 45], [2, 4, 10], hpa=850.0, offset=1), reports(45, 10, hpa=500.0, offset=1)]
    feedback = analysed(tmp_path / "in.nc", table, output=tmp_path)[1]
    assert list(feedback.status) == ["used", "used", "outside_domain", "used"]
    stored = xr.load_dataset(tmp_path / "analysis.nc")
    assert (stored.t.isnull() == background.t.isnull()).all() and stored.t.encoding["_FillValue"] == -999


def test_the_rest_of_a_file_keeps_its_bits_and_a_packed_field_is_not_clipped(tmp_path):
    background = xr.concat(
        [lat_lon(), lat_lon().assign_coords(time=[np.datetime64(TIME + 48 * HOUR)])], "time"
    )
    background = (
        background[["t"]].assign(cloud=background.r.drop_attrs(), note="kept").assign_attrs(history="mine")
    )
    low, high = float(background.t.min()), float(background.t.max())
    packing = {
        "dtype": "int16",
        "scale_factor": (high - low) / 65000,
        "add_offset": (low + high) / 2,
        "_FillValue": -32767,
    }
    encoding = {"t": packing, "cloud": packing | {"scale_factor": 1e-4, "add_offset": 0}}
    background.to_netcdf(tmp_path / "in.nc", encoding=encoding, unlimited_dims=["time"])
    xr.Dataset({"extra": ("n", [1, 2])}).to_netcdf(tmp_path / "in.nc", "a", group="inner")
    warmest = background.t.isel(time=0).sel(level=1000).to_series().idxmax()
    analysed(tmp_path / "in.nc", reports(*warmest, hpa=1000.0, offset=3, error=0.3), output=tmp_path)
    with netCDF4.Dataset(tmp_path / "in.nc") as old, netCDF4.Dataset(tmp_path / "analysis.nc") as new:
        assert new["t"][:].max() > high + 1.5 and new.history == "mine" and new["note"][...] == "kept"
        assert new["cloud"].dtype == np.int16 and np.array_equal(new["cloud"][:], old["cloud"][:1])
        assert list(new["inner/extra"][:]) == [1, 2] and new.dimensions["time"].isunlimited()


def test_fields_in_a_group_are_found(tmp_path):
    xr.Dataset().to_netcdf(tmp_path / "in.nc")
    for group, warming in (("first", 0), ("second", 5)):
        lat_lon().assign(t=lat_lon().t + warming).to_netcdf(tmp_path / "in.nc", "a", group=group)
    first, second = (
        analysed(tmp_path / "in.nc", PLACES[:1], output=tmp_path, settings={"background.group": group})[
            1
        ].background[0]
        for group in (None, "second")
    )
    assert second - first == pytest.approx(5)
    xr.testing.assert_identical(xr.load_dataset(tmp_path / "analysis.nc", group="first"), lat_lon())


def test_one_member_is_analysed_and_the_others_are_kept(caplog):
    members = xr.concat([lat_lon(), lat_lon() + 1], "number")[["t"]]
    analysed(members, PLACES[:1])
    assert "the first of the 2 along 'number'" in caplog.text
    change = abs(
        analysed(members, PLACES[:1], settings={"background.select.number": 1})[0].analysis - members
    ).t
    assert change[0].max() == 0 and change[1].max() > 0.1


@pytest.mark.parametrize(
    ("spoil", "message", "remedy"),
    [
        (
            lambda f: f.assign(t=f.t.assign_attrs(units="C")),
            r"t: 'air_temperature \[K\]'",
            {"variables": {"t": "air_temperature [K]"}},
        ),
        (
            lambda f: f.assign(t=(f.t - 273.15).drop_attrs()),
            "degC or degF",
            {"variables": {"t": "air_temperature [degC]"}},
        ),
        (
            lambda f: f.assign(r=f.r.assign_attrs(units="%")),
            r"relative_humidity \[1\]",
            {"variables": {"r": "relative_humidity [1]"}},
        ),
        (
            lambda f: f.assign(gh=(f.gh * GRAVITY).assign_attrs(units="m")),
            "m2 s-2",
            {"variables": {"gh": "geopotential [m2 s-2]"}},
        ),
        (
            lambda f: f.rename(lat="a", lon="b"),
            "axes: {latitude",
            {"axes": {"latitude": "a", "longitude": "b"}},
        ),
        (
            lambda f: f.assign_coords(level=f.level.assign_attrs(units="hPa") * 100),
            "level_units",
            {"level_units": "Pa"},
        ),
        (
            lambda f: xr.concat([f, f], "time").assign_coords(time=[0, 6]),
            "time_units",
            {"time_units": "hours since 2000-01-01 06:00"},
        ),
        (
            lambda f: xr.concat([f, f], "time").assign_coords(time=[0, 6]),
            "select: {time: 0}",
            {"select": {"time": 0}},
        ),
    ],
)
def test_a_message_says_what_to_add_and_then_the_file_is_read(spoil, message, remedy):
    with pytest.raises(InputError, match=message):
        snapshot(spoil(lat_lon()))
    assert snapshot(spoil(lat_lon()), **remedy).state == pytest.approx(snapshot(lat_lon()).state)


def test_the_other_options_of_the_layout():
    plain, bare = snapshot(lat_lon()[["gh"]].sel(level=[500])), lat_lon()[["gh"]].sel(level=500, drop=True)
    with pytest.raises(InputError, match="pressure_hpa"):
        snapshot(bare)
    assert np.array_equal(snapshot(bare, pressure_hpa=500).state, plain.state)
    with pytest.raises(InputError, match=r"variables: \{XX: air_temperature}"):
        snapshot(bare.rename(gh="XX"))
    assert list(snapshot(lat_lon()[["t", "r"]], variables={"r": "ignore"}).parts) == ["air_temperature"]
    odd = lat_lon()[["t"]].rename(level="k").assign_coords(k=lat_lon().level.values)
    assert len(snapshot(odd, axes={"level": "k"}).space.geometry.levels["air_temperature"]) == 5

    reference, lost = (
        snapshot(projected("lambert")),
        projected("lambert").drop_vars("crs").drop_attrs(deep=False),
    )
    with pytest.raises(InputError, match=r"background\.projection"):
        snapshot(lost)
    lost.u.attrs, lost.v.attrs = {}, {}
    mended = snapshot(
        lost, projection="+proj=lcc +lat_1=30 +lat_2=60 +lat_0=45 +lon_0=150 +R=6371229", winds="grid"
    )
    assert mended.state == pytest.approx(reference.state)
    assert mended.space.geometry.grid.coordinates[0] == pytest.approx(
        reference.space.geometry.grid.coordinates[0]
    )


def test_another_calendar_keeps_its_dates():
    axis = ("time", [360 * 10 + 0.25], {"units": "days since 1990-01-01", "calendar": "360_day"})
    assert snapshot(lat_lon().assign_coords(time=axis)).time == TIME


@pytest.mark.parametrize("form", ["NETCDF4", "NETCDF3_CLASSIC"])
def test_a_damaged_file_gives_an_analysis_or_a_message(tmp_path, form):
    lat_lon(np.arange(44.0, 48), np.arange(4.0))[["t"]].to_netcdf(tmp_path / "whole.nc", format=form)
    refused = 0
    for number, content in enumerate(mutations((tmp_path / "whole.nc").read_bytes(), 60)):
        (path := tmp_path / f"{number}.nc").write_bytes(content)
        try:
            assert np.isfinite(equivalents(path, reports(45, 1), time=TIME).value).all()
        except InputError as error:
            refused += str(error).startswith(str(path)) or pytest.fail(str(error))
    assert 10 < refused < 60
