"""Each format is written as its own users expect it, and reads back."""

import csv
import gzip

import netCDF4
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st

from cycler_da.core.errors import InputError
from cycler_da.io.system.spreadsheet import as_text, from_text
from cycler_da.observations.formats.dart import names as dart_names
from cycler_da.observations.formats.registry import read_observations
from cycler_da.observations.table import Observations
from cycler_da.observations.writers import registry
from cycler_da.observations.writers.output_table import OutputTable
from support import HEADER, table

nan = np.nan
TYPES = [
    *("radiosonde", "dropsonde", "pilot", "profiler", "aircraft", "amv", "synop", "metar", "ship", "buoy"),
    *("scatterometer", "gnssro", "amsua", "amsub", "mhs", "ssmi", "unknown", "my_obs"),
]
MIXED = Observations.concatenate(
    [
        table(value=[251.3, 251.3, 252.5], pressure=50000, station="01001", error=0.8, flagged=[nan, nan, 1]),
        table(value=288.15, station="01001", elevation=9, error=1.0),
        table(type="pilot", variable="eastward_wind", value=-7.25, height=900, station="Å, b", error=2.0),
        table(type="metar", variable="altimeter_setting", value=101300, elevation=120, error=100),
        table(
            type="gnssro",
            variable="refractivity",
            value=150,
            height=5000,
            radius_of_curvature=6.38e6,
            error=1,
        ),
        table(
            type="amsua",
            station="223",
            variable="brightness_temperature",
            value=[250.5, 220.25],
            error=0.3,
            channel=[5, 9],
            sensor_zenith_angle=33.0,
        ),
    ]
)


@pytest.fixture
def write(tmp_path):
    def writer(observations, format, name="out"):
        registry.write_observations(OutputTable(observations), tmp_path / name, format)
        return tmp_path / name

    return writer


@pytest.mark.parametrize("name", ["out", "out.gz"])
@pytest.mark.parametrize("format", registry.WRITERS)
def test_what_is_written_reads_back(write, format, name):
    back = read_observations(write(MIXED, format, name))
    for column in ("time", "type", "variable", *["station"] * (format != "dart")):
        assert list(getattr(back, column)) == list(getattr(MIXED, column))
    for column in ("latitude", "longitude", "elevation", "pressure", "height", "value", "error"):
        np.testing.assert_allclose(getattr(back, column), getattr(MIXED, column), rtol=1e-14)
    np.testing.assert_equal(dict(back.metadata), dict(MIXED.metadata))
    assert back.station[-1] == "223"


@pytest.mark.parametrize("format", registry.WRITERS)
def test_an_empty_table_gives_a_valid_file(write, format):
    assert len(read_observations(write(Observations.build(value=[]), format))) == 0


@pytest.mark.parametrize("format", ["csv", "dart"])
def test_the_same_values_give_the_same_packed_file(write, format):
    first, second = (write(MIXED, format, name).read_bytes() for name in ("a.gz", "b.gz"))
    assert first == second and gzip.decompress(first) == write(MIXED, format).read_bytes()


def test_csv_is_the_long_layout_with_optional_columns_only_where_used(write):
    row = "2000-01-01T06:00Z,radiosonde,S0,45,200,,50000,air_temperature,251.3,\n"
    assert write(table(value=251.3, pressure=50000), "csv").read_text() == HEADER + row
    assert write(MIXED[:1], "csv").read_text().startswith(HEADER)
    header = write(MIXED, "csv").read_text().partition("\n")[0]
    assert header == HEADER.strip() + ",height,flagged,channel,sensor_zenith_angle,radius_of_curvature"


def test_csv_numbers_and_times_keep_every_digit(write, random):
    values = random.normal(size=500) * 10.0 ** random.integers(-30, 30, 500)
    times = np.datetime64("2000-01-01T00:00:00") + np.arange(500)
    frame = pd.read_csv(write(table(value=values, time=times), "csv"), dtype=str)
    assert list(map(float, frame.value)) == list(values)
    assert (pd.to_datetime(frame.time).dt.tz_localize(None) == times).all()


def test_csv_text_is_never_a_formula(write):
    stations = ["=1+1", "+A", "-B", "@SUM(A1)", "\tC", "\rD", 'say "a,b"', "'=E", "O'Hare"]
    path = write(table(value=-1.0, station=stations, type="=x"), "csv")
    with path.open(newline="") as file:
        rows = list(csv.DictReader(file))
    assert not any(row["station"][0] in "=+-@\t\r" for row in rows)
    assert [from_text(row["station"]) for row in rows] == stations
    assert {(row["type"], row["value"]) for row in rows} == {("'=x", "-1")}


@given(st.text("'=+-@\t\ra1 ", max_size=5))
def test_the_apostrophe_is_undone_for_any_text(text):
    assert from_text(as_text(text)) == text and not as_text(text).startswith(tuple("=+-@\t\r"))


def test_netcdf_is_a_point_file_whose_text_opens_as_text(write):
    with xr.open_dataset(write(MIXED, "netcdf"), engine="netcdf4") as dataset:
        assert dataset.featureType == "point" and dict(dataset.sizes) == {"obs": len(MIXED)}
        assert list(dataset["station"].values) == list(MIXED.station)
        assert dataset["sensor_zenith_angle"].units == "degree" and "scan_position" not in dataset


def test_ioda_has_the_conventions_layout(write):
    winds = table(variable=["eastward_wind", "northward_wind"], value=[1, 2], pressure=25000, station="W")
    with netCDF4.Dataset(write(Observations.concatenate([winds, MIXED[-2:].replace()]), "ioda")) as file:
        assert file._ioda_layout == "ObsGroup" and set(file.variables) == {"Location", "Channel"}
        assert file["ObsValue/windNorthward"][:].tolist() == [2, None]
        assert file["ObsType/windEastward"][:].tolist() == [220, None]
        assert file["ObsValue/brightnessTemperature"][:].tolist() == [[None, None], [250.5, 220.25]]
        assert file["Channel"][:].tolist() == [5, 9]
        time, wind = file["MetaData/dateTime"], file["ObsValue/windEastward"]
        assert (time.dtype, time.units, time[0]) == ("i8", "seconds since 1970-01-01T00:00:00Z", 946706400)
        assert (wind.dtype, wind.units) == ("f4", "m s-1")
        arrays = [array for group in file.groups.values() for array in group.variables.values()]
        assert all("_FillValue" in array.ncattrs() for array in arrays)


def test_dart_is_a_linked_list_in_time_order_in_its_own_units(write):
    times = np.array(["1970-01-02T00:00:10", "1970-01-01T00:00:00"], "datetime64[s]")
    observations = table(
        time=times, type="ship", variable="altimeter_setting", value=[101300, 99000], error=200, longitude=-90
    )
    header, first, second = (part.split() for part in write(observations, "dart").read_text().split(" OBS "))
    assert header[2:5] == ["1", "1", "MARINE_SFC_ALTIMETER"] and header[-4:] == ["first:", "1", "last:", "2"]
    assert first[:8] == ["1", "990.0", "0.0", "-1", "2", "-1", "obdef", "loc3d"]
    assert list(map(float, first[8:12])) == pytest.approx([1.5 * np.pi, np.pi / 4, 0, -1])
    assert first[-3:] == ["0", "134774", "4.0"] and second[-3:] == ["10", "134775", "4.0"]
    assert second[3:5] == ["1", "-1"]


def test_dart_has_a_radiances_satellite_as_rttov_knows_it(write):
    text = write(MIXED[-1:], "dart").read_text()
    assert " NOAA_19_AMSUA_TB\n" in text and "\n mw\n -888888.0 33.0\n 1 19 3 9\n" in text


def test_ioda_never_turns_a_wrong_level_into_the_surface(write, caplog):
    back = read_observations(write(table(value=250, pressure=[-9999, 9.97e36]), "ioda"))
    assert list(back.pressure) == [-9999] and "at an impossible level (1)" in caplog.text


def test_every_dart_name_fits_and_reads_back():
    for kind in TYPES:
        for variable in dart_names.SUPPORTED_VARIABLES:
            name = dart_names.type_name(kind, variable)
            assert len(name) <= 31 and "OBS" not in name
            assert dart_names.parse_type_name(name) == (kind, variable, "")


def test_dart_gets_the_default_error_where_a_file_gave_none(write):
    sonde = table(value=250, pressure=[50000, 25000, 50000], error=[nan, nan, 0.3])
    assert read_observations(write(sonde, "dart")).error == pytest.approx([1.2, 1.5, 0.3])
    every = table(value=0.01, variable=dart_names.SUPPORTED_VARIABLES, height=3000)
    assert (read_observations(write(every, "dart")).error > 0).all()


@pytest.mark.parametrize(
    ("format", "count", "named"),
    [
        ("ioda", 3, ["ozone (1)", "air_temperature that is missing (1)"]),
        ("dart", 1, ["ozone (1)", "bending_angle (1)", "with no position (1)", "station (1)", "type 'a b'"]),
    ],
)
def test_what_a_format_cannot_hold_is_counted_and_named(tmp_path, caplog, format, count, named):
    observations = table(
        type="a b",
        variable=["ozone", "bending_angle", *["air_temperature"] * 3],
        value=[1, 0.01, nan, 250, 250],
        latitude=[0, 0, 0, nan, 0],
        error=1,
    )
    written = registry.write_observations(OutputTable(observations), tmp_path / "out", format)
    (warning,) = caplog.messages
    assert all(words in warning for words in named)
    assert len(written) == len(read_observations(tmp_path / "out")) == count


@pytest.mark.parametrize(
    ("failure", "raised"), [(OSError(28, "No space"), InputError), (KeyboardInterrupt(), KeyboardInterrupt)]
)
def test_a_failure_leaves_the_old_file_and_nothing_else(write, tmp_path, monkeypatch, failure, raised):
    def fail(outgoing, path):
        path.write_text("half")
        raise failure

    before = write(MIXED, "csv").read_bytes()
    monkeypatch.setattr(registry.WRITERS["csv"], "write", fail)
    with pytest.raises(raised):
        write(MIXED[:1], "csv")
    assert [path.read_bytes() for path in tmp_path.iterdir()] == [before]


EXTRAS = Observations.concatenate(
    [
        table(type="radar", variable="equivalent_reflectivity_factor", value=32.5, error=4, height=1500),
        table(type="omi", variable="atmosphere_mole_content_of_ozone", value=0.13, error=0.004),
        table(type="gpm", variable="precipitation_flux", value=2e-3, error=1e-3),
        table(type="synop", variable="precipitation_amount", value=[0, 7.5], error=1, period=[600, 43200]),
        table(type="synop", variable="surface_downwelling_longwave_flux_in_air", value=310, error=20),
    ]
)


@pytest.mark.parametrize("format", registry.WRITERS)
def test_ozone_rain_and_radiation_read_back(write, format):
    back, held = read_observations(write(EXTRAS, format)), EXTRAS[:1] if format == "dart" else EXTRAS
    assert list(back.variable) == list(held.variable) and list(back.type) == list(held.type)
    for column in ("value", "error", "height"):
        np.testing.assert_allclose(getattr(back, column), getattr(held, column), rtol=1e-7)
    np.testing.assert_array_equal(back.column("period"), held.column("period"))


def test_ozone_and_radar_are_written_as_jedi_and_dart_know_them(write):
    with netCDF4.Dataset(write(EXTRAS, "ioda")) as file:
        ozone, rate = file["ObsValue/ozoneTotal"], file["ObsValue/intensityOfPrecipitation"]
        assert (ozone.units, rate.units) == ("DU", "mm h-1")
        assert (ozone[:].max(), rate[:].max()) == pytest.approx((291.38, 7.2), abs=0.01)
    assert " RADAR_REFLECTIVITY\n" in write(EXTRAS, "dart").read_text()


def test_ioda_has_a_flag_for_each_reason_of_an_operator(tmp_path):
    flags = {
        "channel": 14,
        "surface_type": 13,
        "frozen": 13,
        "cloudy": 18,
        "retrieved": 29,
        "super_refraction": 30,
    }
    rows = table(value=np.full(len(flags), 250.0), pressure=50000)
    registry.write_observations(
        OutputTable(rows, pd.DataFrame({"status": list(flags)})), tmp_path / "out", "ioda"
    )
    with netCDF4.Dataset(tmp_path / "out") as file:
        assert list(file["EffectiveQC/airTemperature"][:]) == list(flags.values())
