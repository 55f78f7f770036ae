import gzip

import numpy as np
import pandas as pd
import pytest
import xarray as xr

from cycler_da.core.errors import InputError
from cycler_da.observations.formats.registry import read_observations
from support import HEADER

WIDE = """\
time,type,station,latitude,longitude,elevation [m],pressure [hPa],air_temperature [degC],air_temperature_error [K],wind_from_direction [degree],wind_speed [knot]
2007-01-01T12:00Z,radiosonde,01001,70.9,-8.7,9,500,-21.5,0.8,270,36
2007-01-01T12:30Z,synop,Tromsø,69.5,19,100,,1.5,,,
"""  # noqa: E501
LONG = HEADER + (
    "2007-01-01T12:00Z,radiosonde,01001,70.9,-8.7,9,50000,air_temperature,251.65,0.8\n"
    "2007-01-01T12:00Z,radiosonde,01001,70.9,-8.7,9,50000,northward_wind,0,\n"
    "2007-01-01T12:00Z,radiosonde,01001,70.9,-8.7,9,50000,eastward_wind,18.52,\n"
    "2007-01-01T12:30Z,synop,Tromsø,69.5,19,100,,air_temperature,274.65,\n"
)


def read(folder, content, name="obs.csv"):
    (folder / name).write_bytes(content.encode() if isinstance(content, str) else content)
    return read_observations(folder / name)


def assert_is_the_sample(table):
    assert list(table.variable) == ["air_temperature", "northward_wind", "eastward_wind", "air_temperature"]
    assert list(table.station) == ["01001"] * 3 + ["Tromsø"] and list(table.type) == ["radiosonde"] * 3 + [
        "synop"
    ]
    assert table.value == pytest.approx([251.65, 0, 18.52, 274.65], abs=1e-9)
    assert table.error == pytest.approx([0.8, np.nan, np.nan, np.nan], nan_ok=True)
    assert table.pressure == pytest.approx([50000] * 3 + [np.nan], nan_ok=True)
    assert list(table.at_surface) == [False] * 3 + [True] and list(table.elevation) == [9, 9, 9, 100]
    assert [str(time) for time in table.time[2:]] == ["2007-01-01T12:00:00", "2007-01-01T12:30:00"]


SAVED = {
    "plain": str.encode,
    "gzipped": lambda text: gzip.compress(text.encode()),
    "Excel's UTF-8": lambda text: text.replace("\n", "\r\n").encode("utf-8-sig"),
    "Excel's Unicode text": lambda text: text.replace(",", "\t").encode("utf-16"),
    "European": lambda text: text.replace(",", ";").replace(".", ",").encode("cp1252"),
    "title and blank rows": lambda text: (
        "Sondes, January\n\n" + text.replace("\n", "\n\n") + ",,,\n"
    ).encode(),
    "spaces and capitals": lambda text: (
        text.replace(",", ", ").replace("time", "Time").replace("synop", "SYNOP").encode()
    ),
    "trailing delimiters": lambda text: text.replace("\n", ",\n").encode(),
    "no last line end": lambda text: text.rstrip().encode(),
    "missing marks": lambda text: text.replace(",100,,", ",100,NA,").encode(),
    "fill for a level": lambda text: text.replace(",100,,", ",100,-9999,").encode(),
}


@pytest.mark.parametrize("save", SAVED)
@pytest.mark.parametrize("text", [WIDE, LONG], ids=["wide", "long"])
def test_csv_as_people_save_it(tmp_path, text, save):
    assert_is_the_sample(read(tmp_path, SAVED[save](text)))


@pytest.mark.parametrize("pack", [bytes, gzip.compress])
def test_netcdf_in_the_long_layout(tmp_path, pack):
    (tmp_path / "long.csv").write_text(LONG, "utf-8")
    frame = pd.read_csv(tmp_path / "long.csv", dtype={"station": object})
    frame["time"] = pd.to_datetime(frame["time"]).dt.tz_localize(None)
    xr.Dataset({name: ("obs", frame[name].to_numpy()) for name in frame}).to_netcdf(tmp_path / "long.nc")
    assert_is_the_sample(read(tmp_path, pack((tmp_path / "long.nc").read_bytes()), "any.name"))


def test_netcdf_of_stations_by_time_found_by_attributes(tmp_path):
    xr.Dataset(
        {
            "tas": (
                ("s", "time"),
                [[1.0, 2], [3, np.nan]],
                {"standard_name": "air_temperature", "units": "degC"},
            ),
            "y": ("s", [10.0, 20], {"standard_name": "latitude"}),
            "lon": ("s", [5.0, 6]),
            "name": ("s", np.array([b"A", b"BB"]), {"cf_role": "timeseries_id"}),
        },
        {"time": ("time", [0, 3], {"units": "hours since 2007-01-01"})},
    ).to_netcdf(tmp_path / "stations.nc", format="NETCDF3_CLASSIC")
    table = read_observations(tmp_path / "stations.nc")
    found = zip(
        table.station, table.latitude, (time.hour for time in table.time.tolist()), table.value, strict=True
    )
    assert sorted(found) == [("A", 10, 0, 274.15), ("A", 10, 3, 275.15), ("BB", 20, 0, 276.15)]


def one_row(folder, columns, values):
    return read(folder, f"time,latitude,longitude,{columns}\n2007-01-01T12:00Z,45,10,{values}\n")


def test_errors_and_differences_convert_without_an_offset(tmp_path):
    table = one_row(
        tmp_path, "air_temperature [degF],air_temperature_error,dew_point_depression [degC]", "32,9,3"
    )
    assert table.value == pytest.approx([273.15, 3]) and table.error[0] == pytest.approx(5)
    table = one_row(tmp_path, "variable,value [hPa],error [Pa]", "surface_air_pressure,1000,90")
    assert (table.value[0], table.error[0]) == (1e5, 90)


@pytest.mark.parametrize(
    ("wind", "expected"),
    [("10,0", [0, -10]), ("10,90", [-10, 0]), ("0,990", [0, 0]), ("10,-9999", [np.nan] * 2)],
)
def test_speed_and_direction(tmp_path, wind, expected):
    table = one_row(tmp_path, "wind_speed,wind_from_direction", wind)
    assert list(table.variable) == ["eastward_wind", "northward_wind"]
    assert table.value == pytest.approx(expected, abs=1e-12, nan_ok=True)


def test_a_height_with_no_pressure_places_the_other_values(tmp_path):
    table = one_row(tmp_path, "geopotential_height [km],eastward_wind", "3,12")
    assert (list(table.variable), list(table.height)) == (["eastward_wind"], [3000])


def test_an_unknown_column_is_named(tmp_path, caplog):
    assert len(one_row(tmp_path, "air_temperature,visibility [km]", "280,4")) == 1
    assert "visibility [km]" in caplog.text


@pytest.mark.parametrize("content", ["", "\n", HEADER, HEADER.rstrip(), gzip.compress(b"", mtime=0)])
def test_an_empty_file_holds_no_observations(tmp_path, content):
    assert len(read(tmp_path, content)) == 0


def test_a_file_cut_short_gives_its_whole_records(tmp_path, caplog):
    assert len(read(tmp_path, LONG[:-20])) == 3 and "cut short after line 4" in caplog.text
    rows = [f"2007-01-01T12:00Z,amv,{row},1,2,,50000,eastward_wind,{row % 97}.25,\n" for row in range(5000)]
    packed = gzip.compress((HEADER + "".join(rows)).encode())
    table = read(tmp_path, packed[: len(packed) // 2])
    assert 1000 < len(table) < 4000 and f"after line {len(table) + 1};" in caplog.text
    assert np.array_equal(table.value, np.arange(len(table)) % 97 + 0.25)


@pytest.mark.parametrize(
    ("content", "words"),
    [
        (WIDE.replace("1.5,,,", "warm,,,"), r"line 3: air_temperature \[degC\]: 'warm' is not a number"),
        (
            "Title\n" + LONG.replace("2007-01-01T12:30Z", "01/02/2007"),
            "line 6: time: '01/02/2007' could have the day or the month first",
        ),
        (LONG.replace("2007-01-01T12:30Z", ""), "line 5: time"),
        (LONG.replace("274.65", "27\x004.65"), "line 5: holds a zero byte"),
        (LONG.replace("latitude", "y"), "no latitude column"),
        (WIDE.replace("[K]", "[m/s]"), r"air_temperature_error \[m/s\]: the unit 'm/s' cannot be converted"),
        (LONG.replace("274.65", "274,65,1"), "line 5: has 12 fields"),
        (LONG.replace("Tromsø", '"Tromsø'), "line 5: has a quotation mark"),
        (LONG.replace("elevation", "pressure"), "two columns for pressure"),
        ("time,lat,lon,air_temperatur\n2007-01-01,1,2,3\n", "did you mean 'air_temperature'"),
        (b"PK\x00\x01\x02\x00", "in no known format"),
        (b"\x89HDF\r\n\x1a\n" + bytes(100), "cannot be read as NetCDF"),
        (b"\x1f\x8b" + bytes(range(100)), "gzip data is corrupt"),
    ],
)
def test_a_bad_file_is_named_with_its_line_and_cause(tmp_path, content, words):
    with pytest.raises(InputError, match=rf"obs\.csv.*{words}"):
        read(tmp_path, content)


def test_real_files_against_pandas(data):
    path = data / "global-1989/obs/1989010106.csv.gz"
    table, frame = read_observations(path), pd.read_csv(path, dtype={"station": str})
    assert len(table) == frame.iloc[:, 7:].count().sum()
    temperature = table.value[table.of_variable("air_temperature")]
    assert temperature == pytest.approx(frame["air_temperature [degC]"].dropna().to_numpy() + 273.15)
    bob = read_observations(data / "bob-1991/surface.csv")
    assert (
        bob.at_surface.all()
        and bob.of_variable("eastward_wind").sum() == bob.of_variable("northward_wind").sum() > 1000
    )
