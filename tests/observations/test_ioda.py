"""IODA files in each version's layout, as its converters write them."""

import gzip
import struct

import netCDF4
import numpy as np
import pytest

from cycler_da.core.errors import InputError
from cycler_da.observations.formats.options import ReadingOptions
from cycler_da.observations.formats.registry import read_observations

TIMES = np.array(["2018-04-15T00:00:00", "2018-04-15T01:30:00"], "datetime64[s]")
PLACES = {
    "MetaData/latitude": ([45.5, -10.25], {"units": "degrees"}),
    "MetaData/longitude": ([350.0, 20.0], {"units": "degrees_east", "valid_range": np.float32([-180, 180])}),
    "MetaData/dateTime": (np.int64([0, 5400]), {"units": "seconds since 2018-04-15T00:00:00Z"}),
}
SONDE = PLACES | {
    "MetaData/pressure": [50000.0, 85000.0],
    "MetaData/stationIdentification": ["01001", "A 2"],
    "ObsValue/airTemperature": ([251.3, 280.1], {"units": "K"}),
    "ObsType/airTemperature": np.int32([120, 120]),
}


def ioda(path, arrays, dimension="Location", model="NETCDF4", **attributes):
    """Each array is values, or values and attributes. None leaves it out."""
    with netCDF4.Dataset(path, "w", format=model) as file:
        file.setncatts(attributes)
        for label, given in arrays.items():
            values, said = given if isinstance(given, tuple) else (given, {})
            if values is None:
                continue
            values, said = np.asarray(values), dict(said)
            values = values.astype("f4") if values.dtype == float else values
            axes = [f"n{size}" for size in values.shape]
            axes[0] = dimension if len(values) == 2 else axes[0]
            for axis, size in zip(axes, values.shape, strict=True):
                if axis not in file.dimensions:
                    file.createDimension(axis, size)
            kind = str if values.dtype.kind == "U" else values.dtype
            stored = file.createVariable(label, kind, axes, fill_value=said.pop("_FillValue", None))
            stored[...] = values.astype(object) if kind is str else values
            stored.setncatts(said)
    return path


@pytest.fixture
def read(tmp_path):
    def reader(arrays, options=None, **layout):
        return read_observations(ioda(tmp_path / "obs.nc", arrays, **layout), options)

    return reader


def characters(*texts):
    return np.array(texts, "S24").view("S1").reshape(len(texts), 24)


def test_version_3_gives_every_column(read):
    more = {
        "MetaData/stationElevation": [9.0, 9999.0],
        "ObsError/airTemperature": [0.8, 1e9],
        "PreQC/airTemperature": np.int32([3, 4]),
    }
    table = read(SONDE | more)
    assert list(table.time) == list(TIMES)
    assert list(table.station) == ["01001", "A 2"] and set(table.type) == {"radiosonde"}
    assert list(table.value) == [251.3, 280.1] and list(table.pressure) == [50000, 85000]
    assert list(table.latitude) == [45.5, -10.25] and list(table.longitude) == [350, 20]
    np.testing.assert_equal(table.elevation, [9, np.nan])
    np.testing.assert_equal(table.error, [0.8, np.nan])
    np.testing.assert_equal(table.column("flagged"), [np.nan, 1])


def test_version_2_has_snake_case_and_times_as_text(read):
    arrays = PLACES | {
        "MetaData/dateTime": None,
        "MetaData/datetime": [f"{time}Z" for time in TIMES],
        "MetaData/air_pressure": [50000.0, 85000.0],
        "MetaData/station_id": ["A", "MISSING*"],
        "ObsValue/eastward_wind": [3.0, 4.0],
    }
    table = read(arrays, dimension="nlocs")
    assert list(table.time) == list(TIMES) and list(table.station) == ["A", ""]
    assert set(table.variable) == {"eastward_wind"} and list(table.pressure) == [50000, 85000]


@pytest.mark.parametrize("model", ["NETCDF4", "NETCDF3_CLASSIC"])
@pytest.mark.parametrize(
    "time", [{"time@MetaData": [0.0, 1.5]}, {"datetime@MetaData": characters(*(f"{t}Z" for t in TIMES))}]
)
def test_version_1_has_groups_and_channels_in_its_names(read, model, time):
    arrays = time | {
        "latitude@MetaData": [1.0, 2.0],
        "longitude@MetaData": [3.0, 4.0],
        "brightness_temperature_5@ObsValue": [250.0, 251.0],
        "brightness_temperature_11@ObsValue": [220.0, 221.0],
        "brightness_temperature_11@ObsError": [0.4, 0.5],
    }
    table = read(arrays, dimension="nlocs", model=model, date_time=np.int32(2018041500), sensor="amsua_n19")
    assert list(table.time) == list(TIMES.repeat(2)) and set(table.type) == {"amsua"}
    assert list(table.value) == [250, 220, 251, 221] and list(table.column("channel")) == [5, 11, 5, 11]
    np.testing.assert_equal(table.error, [np.nan, 0.4, np.nan, 0.5])


@pytest.mark.parametrize(
    "values",
    [
        [251.0, 9.969209968386869e36],
        [251.0, -3.3687953e38],
        [251.0, np.nan],
        [251.0, np.inf],
        np.int32([251, -2147483647]),
        np.int32([251, -2147483643]),
        np.int64([251, -9223372036854775801]),
        ([251.0, -999.0], {"_FillValue": -999.0}),
    ],
)
def test_a_fill_value_is_no_observation(read, values):
    assert list(read(SONDE | {"ObsValue/airTemperature": values}).value) == [251]


def test_a_value_with_no_time_is_counted(read, caplog):
    table = read(SONDE | {"MetaData/dateTime": np.int64([1523750400, -9223372036854775806])})
    assert list(table.time) == [TIMES[0]] and "1 values have no time" in caplog.text


def test_units_are_converted_for_values_errors_and_levels(read):
    arrays = SONDE | {
        "MetaData/pressure": ([500.0, 850.0], {"units": "hPa"}),
        "MetaData/dateTime": ([-24.0, -22.5], {"units": "hours since 2018-04-16 00:00:00"}),
        "ObsValue/airTemperature": ([-20.0, np.nan], {"units": "degC"}),
        "ObsError/airTemperature": [1.0, 1.0],
        "ObsValue/specificHumidity": ([2.0, np.nan], {"units": "g kg-1"}),
        "ObsError/specificHumidity": ([0.0005, 0.0005], {"units": "kg kg-1"}),
        "ObsValue/relativeHumidity": [np.nan, 80.0],
    }
    table = read(arrays)
    assert table.value == pytest.approx([253.15, 0.002, 0.8])
    assert table.error[:2] == pytest.approx([1, 0.0005])
    assert list(table.pressure) == [50000, 50000, 85000] and list(table.time) == list(TIMES[[0, 0, 1]])


def test_speed_and_direction_with_pressure_under_obsvalue(read, caplog):
    arrays = PLACES | {
        "ObsValue/pressure": np.int32([50000, 2147483647]),
        "ObsValue/windSpeed": [[10.0], [5.0]],
        "ObsValue/windDirection": np.int32([[270], [180]]),
    }
    table = read(arrays, ReadingOptions(type="pilot"))
    assert list(table.variable) == ["eastward_wind", "northward_wind"] * 2
    assert table.value == pytest.approx([10, 0, 0, 5]) and list(table.pressure[:2]) == [50000, 50000]
    # The second wind has no level, and must not be taken for one at the surface.
    assert list(table.column("flagged") == 1) == [False, False, True, True]
    assert "2 upper-air values have no pressure or height" in caplog.text and "not read" not in caplog.text


def test_channels_have_the_instruments_numbers_and_any_mark_flags_them(read):
    arrays = PLACES | {
        "Channel": np.int32([4, 9, 15]),
        "MetaData/sensorCentralFrequency": ([52.8, 57.29, 89.0], {"units": "Hz"}),
        "MetaData/sensorZenithAngle": [12.5, 40.0],
        "MetaData/satelliteIdentifier": np.int32([223, 223]),
        "ObsValue/brightnessTemperature": [[250.0, np.nan, 200.0], [251.0, 210.0, 201.0]],
        "PreQC/brightnessTemperature": np.int32([[0, 0, -51], [3, 0, 0]]),
    }
    table = read(arrays)
    assert set(table.type) == {"amsua"} and set(table.station) == {"223"}
    assert list(table.column("channel")) == [4, 15, 4, 9, 15]
    assert list(table.column("sensor_zenith_angle")) == [12.5, 12.5, 40, 40, 40]
    assert list(np.flatnonzero(table.column("flagged") == 1)) == [1, 2]


def test_an_occultation_keeps_its_geometry_and_profile(read):
    arrays = PLACES | {
        "MetaData/height": [5000.0, 6000.0],
        "MetaData/impactParameterRO": ([6380.0, 6381.0], {"units": "km"}),
        "MetaData/earthRadiusCurvature": [6.374e6, 6.374e6],
        "MetaData/satelliteIdentifier": np.int32([750, 750]),
        "MetaData/sequenceNumber": np.int32([1, 2]),
        "ObsValue/bendingAngle": ([0.01, np.nan], {"units": "Radians"}),
        "ObsValue/atmosphericRefractivity": ([np.nan, 150.0], {"units": "N units"}),
    }
    table = read(arrays)
    assert set(table.type) == {"gnssro"} and list(table.station) == ["750_1", "750_2"]
    assert list(table.value) == [0.01, 150] and list(table.height) == [5000, 6000]
    assert list(table.column("impact_parameter")) == [6.380e6, 6.381e6]


def test_surface_values_have_no_level(read):
    arrays = SONDE | {
        "MetaData/height": [120.0, 1500.0],
        "ObsType/airTemperature": np.int32([181, 120]),
        "ObsValue/windEastwardAt10M": [np.nan, 3.0],
        "ObsValue/stationPressure": [np.nan, 85000.0],
    }
    table = read(arrays)
    assert list(table.type[:2]) == ["synop", "radiosonde"]
    assert list(np.isnan(table.pressure)) == list(np.isnan(table.height)) == [True, False, True, True]
    assert list(table.elevation[[0, 3]]) == [120, 1500]


WIND = {"ObsValue/airTemperature": None, "ObsValue/windEastward": [1.0, 2.0]}
SATELLITE = WIND | {"MetaData/satelliteIdentifier": np.int32([3, 3])}
ASCENT = {"MetaData/stationIdentification": ["A", "A"], "MetaData/latitude": [45.0, 45.1]}


@pytest.mark.parametrize(
    ("arrays", "attributes", "option", "expected"),
    [
        ({"ObsType/airTemperature": np.int32([133, 999])}, {}, "mine", ["aircraft", "mine"]),
        ({}, {"platformCommonName": "Drifting buoys"}, "mine", ["buoy"] * 2),
        ({}, {"description": "ship and buoy reports"}, None, ["unknown"] * 2),
        ({"MetaData/aircraftFlightNumber": ["X", "Y"]}, {}, "mine", ["aircraft"] * 2),
        (SATELLITE, {}, None, ["amv"] * 2),
        (SATELLITE | {"MetaData/pressure": None}, {}, None, ["scatterometer"] * 2),
        (ASCENT, {}, None, ["radiosonde"] * 2),
        (ASCENT, {}, "dropsonde", ["dropsonde"] * 2),
        ({"MetaData/pressure": None}, {}, None, ["synop"] * 2),
    ],
)
def test_the_type_is_inferred(read, arrays, attributes, option, expected):
    table = read(SONDE | {"ObsType/airTemperature": None} | arrays, ReadingOptions(type=option), **attributes)
    assert list(table.type) == expected


def test_what_has_no_variable_is_counted_by_name(read, caplog):
    assert len(read(SONDE | {"ObsValue/ozoneProfile": [1e-6, 9.97e36]})) == 2
    assert "ozoneProfile (1)" in caplog.text


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"MetaData/latitude": None}, "has no MetaData/latitude"),
        ({"MetaData/dateTime": None}, "has no MetaData/dateTime"),
        ({"MetaData/dateTime": ([0.0, 1.0], {"units": "seconds since launch"})}, "seconds since launch"),
        ({"MetaData/dateTime": ["soon", "later"]}, "gives no value a time"),
        ({"ObsValue/airTemperature": ([1.0, 2.0], {"units": "m"})}, "airTemperature: the unit 'm'"),
        ({"ObsError/airTemperature": ([1.0, 2.0], {"units": "Pa"})}, "ObsError/airTemperature: the unit"),
        ({"ObsValue/airTemperature": [1.0, 2.0, 3.0]}, "has 3 rows"),
    ],
)
def test_a_fault_is_named(read, change, words):
    with pytest.raises(InputError, match=f"obs.nc: .*{words}"):
        read(SONDE | change)


def test_a_gzipped_file_is_read_and_a_cut_one_says_where_it_ends(tmp_path):
    path = ioda(tmp_path / "obs.nc", SONDE)
    data = path.read_bytes()
    path.write_bytes(gzip.compress(data))
    assert len(read_observations(path)) == 2
    path.write_bytes(data[:-100])
    with pytest.raises(InputError, match=f"cut short at byte {len(data) - 100:,} of {len(data):,}"):
        read_observations(path)


def test_a_heap_that_would_hang_the_library_is_refused(tmp_path):
    data = bytearray(ioda(tmp_path / "obs.nc", SONDE).read_bytes())
    struct.pack_into("16x", data, data.index(b"GCOL") + 16)
    (tmp_path / "obs.nc").write_bytes(data)
    with pytest.raises(InputError, match="is damaged at byte"):
        read_observations(tmp_path / "obs.nc")


@pytest.mark.filterwarnings("error")
def test_damaged_bytes_give_data_or_a_message(tmp_path, random):
    path, outcomes = ioda(tmp_path / "obs.nc", SONDE), set()
    original = np.frombuffer(path.read_bytes(), np.uint8)
    for _ in range(60):
        data, count = original.copy(), random.choice([1, 4, 30])
        data[random.integers(0, data.size, count)] = random.integers(0, 256, count)
        path.write_bytes(data[: random.integers(data.size) if random.random() < 0.1 else None].tobytes())
        try:
            outcomes.add(len(read_observations(path)))
        except InputError as error:
            outcomes.add("refused" if str(path) in str(error) else str(error))
    assert {2, "refused"} <= outcomes <= {0, 1, 2, "refused"}


@pytest.mark.filterwarnings("error")
def test_arrays_of_any_shape_and_kind_give_data_or_a_message(read, random):
    labels = [*SONDE, "Channel", "ObsError/airTemperature", "PreQC/airTemperature", "ObsValue/pressure"]
    labels += ["ObsValue/brightnessTemperature", "MetaData/sensorChannelNumber", "MetaData/observationType"]
    labels += ["MetaData/satelliteIdentifier", "MetaData/sequenceNumber", "MetaData/earthRadiusCurvature"]
    shapes = [(1,), (2,), (2,), (3,), (2, 1), (2, 3), (3, 2), (2, 3, 4), (2, 0)]
    entries = [0.0, -1.0, 250.0, 3e38, np.nan, np.int64(2**62), np.int8(7), "", "x", np.bytes_(b"\xff")]
    outcomes = set()
    for _ in range(40):
        arrays = dict(SONDE)
        for label in random.choice(labels, 3):
            values = np.full(shapes[random.integers(len(shapes))], entries[random.integers(len(entries))])
            arrays[label] = None if random.random() < 0.15 else values
        try:
            table = read(arrays)
        except InputError:
            outcomes.add("refused")
        else:
            assert not np.isnat(table.time).any() and np.isfinite(table.value).all()
            assert (table.type.codes >= 0).all() and (table.station.codes >= 0).all()
            outcomes.add("read")
    assert outcomes == {"read", "refused"}


@pytest.mark.parametrize(
    ("name", "kind", "variable", "count", "mean"),
    [
        ("ioda_sondes_2020.nc", "radiosonde", "air_temperature", 50, 226.146),
        ("ioda_scatwind_2021.nc4", "scatterometer", "eastward_wind", 8413, -0.467),
        ("ioda_amsua_2021.nc4", "amsua", "brightness_temperature", 138545, 228.833),
    ],
)
def test_real_files(data, name, kind, variable, count, mean):
    table = read_observations(data / "formats" / name)
    rows = table[table.of_variable(variable)]
    assert set(table.type) == {kind} and (len(rows), round(rows.value.mean(), 3)) == (count, mean)
    assert (rows.at_surface == (kind != "radiosonde")).all()


def test_the_real_empty_file(data, caplog):
    assert len(read_observations(data / "formats/ioda_empty.nc4")) == 0 and "is empty" in caplog.text


def test_ozone_and_rain_have_the_units_and_periods_of_the_conventions(read, caplog):
    arrays = {
        "ObsValue/ozoneTotal": [300.0, np.nan],
        "ObsError/ozoneTotal": [6.0, np.nan],
        "ObsValue/totalPrecipitationPast6Hour": ([np.nan, 4.0], {"units": "kg m-2"}),
        "ObsValue/longwaveRadiation": ([1e6, 1e6], {"units": "J m-2"}),
    }
    table = read(PLACES | arrays)
    assert list(table.variable) == ["atmosphere_mole_content_of_ozone", "precipitation_amount"]
    assert table.value == pytest.approx([0.133845, 4]) and table.error[0] == pytest.approx(0.133845 / 50)
    np.testing.assert_array_equal(table.column("period"), [np.nan, 21600])
    assert "longwaveRadiation (2)" in caplog.text
