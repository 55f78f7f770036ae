"""DART's obs_seq files, ASCII and binary."""

import gzip
import struct

import numpy as np
import pytest

from cycler_da.core.errors import InputError
from cycler_da.observations.formats.options import ReadingOptions
from cycler_da.observations.formats.registry import read_observations

SONDE = "RADIOSONDE_TEMPERATURE"
USUAL = {
    "name": SONDE,
    "copies": (251.3,),
    "qc": (1.0,),
    "level": (50000.0, 2),
    "variance": 0.25,
    "extra": (),
}
MICROWAVE = (("mw",), (80.5, 33.0), (1, 19, 3, 7), (0.0, 0.0), (3.0, 5.0, 15.0, 0.1, 0.3), (1,))
RAY = (6.38e6, 5000.0, 15000.0, 0.1, 0.2, 0.3)
TIME = (21600, 134774 + 10957)  # 2000-01-01 06 UTC


def completed(observations):
    observations = [USUAL | given for given in observations]
    names = dict.fromkeys(given["name"] for given in observations if isinstance(given["name"], str))
    return observations, {name: 90 - index for index, name in enumerate(names)}


def text(*observations, copies=("observations",), qc=("Data QC",), heading="obs_type_definitions"):
    observations, types = completed(observations)
    count = len(observations)
    lines = [" obs_sequence", heading, len(types), *(f"  {key} {name}  " for name, key in types.items())]
    lines += [f" num_copies: {len(copies)} num_qc: {len(qc)}", f" num_obs: {count} max_num_obs: {count}"]
    lines += [*copies, *qc, f" first: 1 last: {count}"]
    for key, given in enumerate(observations, 1):
        lines += [f" OBS {key:12d}", *given["copies"], *given["qc"], "  -1  -1  -1", "obdef", "loc3d"]
        place = np.radians(350), np.radians(-45.5), *given["level"]
        rows = [place, ("kind",), (types.get(given["name"], given["name"]),), *given["extra"], TIME]
        lines += [*(" ".join(map(str, row)) for row in rows), given["variance"]]
    return "".join(f"{line}\n" for line in lines)


def binary(*observations, order="<", real="d"):
    def record(*items):
        body = b"".join(
            item.encode()
            if isinstance(item, str)
            else struct.pack(order + ("i", real)[type(item) is float], item)
            for item in items
        )
        return struct.pack(f"{order}i", len(body)) + body + struct.pack(f"{order}i", len(body))

    observations, types = completed(observations)
    rows = [("obs_sequence",), ("obs_type_definitions",), (len(types),)]
    rows += [(key, name.ljust(31)) for name, key in types.items()]
    rows += [
        (1, 1, len(observations), len(observations)),
        ("observations".ljust(64),),
        ("QC".ljust(64),),
        (1, 2),
    ]
    for given in observations:
        place = float(np.radians(350)), float(np.radians(-45.5)), *given["level"]
        rows += [given["copies"], given["qc"], (-1, -1, -1), place, (types[given["name"]],), *given["extra"]]
        rows += [TIME, (given["variance"],)]
    return b"".join(record(*row) for row in rows)


@pytest.fixture
def read(tmp_path):
    def reader(content, options=None):
        (tmp_path / "obs_seq").write_bytes(content.encode() if isinstance(content, str) else content)
        return read_observations(tmp_path / "obs_seq", options)

    return reader


@pytest.mark.parametrize("heading", ["obs_type_definitions", "obs_kind_definitions"])
@pytest.mark.parametrize("line_end", ["\n", "\r\n"])
def test_a_record_gives_every_column(read, heading, line_end):
    records = {"qc": (3.0,)}, {"qc": (4.0,), "copies": ("2.5D+02",)}
    table = read(text(*records, heading=heading).replace("\n", line_end))
    assert set(table.time) == {np.datetime64("2000-01-01T06:00")}
    assert (table.type[0], table.variable[0]) == ("radiosonde", "air_temperature")
    assert (table.latitude[0], table.longitude[0], table.pressure[0]) == (-45.5, 350, 50000)
    assert list(table.value) == [251.3, 250] and list(table.error) == [0.5, 0.5]
    assert list(table.column("flagged") == 1) == [False, True]


@pytest.mark.parametrize(
    ("name", "given", "kind", "variable", "value"),
    [
        ("ACARS_U_WIND_COMPONENT", 10, "aircraft", "eastward_wind", 10),
        ("SAT_V_WIND_COMPONENT", 10, "amv", "northward_wind", 10),
        ("METAR_TEMPERATURE_2_METER", 280, "metar", "air_temperature", 280),
        ("RADIOSONDE_SURFACE_ALTIMETER", 1013, "radiosonde", "altimeter_setting", 101300),
        ("LAND_SFC_PRESSURE", 98000, "synop", "surface_air_pressure", 98000),
        ("MARINE_SFC_PRESSURE", 980, "ship", "surface_air_pressure", 98000),
        ("DROPSONDE_SPECIFIC_HUMIDITY", 8, "dropsonde", "specific_humidity", 0.008),
        ("BUOY_DEWPOINT", 280, "buoy", "dew_point_temperature", 280),
        ("LIDAR_U_WIND_COMPONENT", 10, "lidar", "eastward_wind", 10),
        ("TEMPERATURE", 280, "mine", "air_temperature", 280),
    ],
)
def test_types_go_by_name_and_values_become_si(read, name, given, kind, variable, value):
    table = read(text({"name": name, "copies": (given,), "variance": 1}), ReadingOptions(type="mine"))
    assert (table.type[0], table.variable[0]) == (kind, variable)
    assert (table.value[0], table.error[0]) == pytest.approx((value, value / given))


def test_the_observed_copy_and_the_providers_mark_are_found_among_the_others(read):
    labels = {
        "copies": ("truth", "NCEP BUFR observation", "prior ensemble mean"),
        "qc": ("DART quality control", "NCEP QC index"),
    }
    table = read(text({"copies": (1, 250, 3), "qc": (7, 2)}, **labels))
    assert list(table.value) == [250] and not table.metadata
    assert list(read(text({"qc": ()}, qc=())).value) == [251.3]


def test_each_vertical_code(read, caplog):
    levels = [(120, -1), (85000, 2), (3000, 3), (np.log(2), 4), (0, -2), (12, 1)]
    records = [{"level": level} for level in levels] + [{"name": "MARINE_SFC_TEMPERATURE"}]
    table, nan = read(text(*records)), np.nan
    np.testing.assert_allclose(table.pressure, [nan, 85000, nan, 50000, nan, nan])
    np.testing.assert_equal(table.height, [nan, nan, 3000, nan, nan, nan])
    np.testing.assert_equal(table.elevation, [120, nan, nan, nan, nan, nan])
    assert list(np.flatnonzero(table.column("flagged") == 1)) == [4]
    assert f"{SONDE} on model levels (1)" in caplog.text


def test_extra_lines_are_read_or_passed_over(read, caplog):
    occultation = {"name": "GPSRO_REFRACTIVITY", "level": (5000, 3)}
    table = read(
        text(
            occultation | {"extra": [("gpsroref", 1), RAY[:3], (*RAY[3:], "GPSREF")]},
            occultation | {"extra": [("gpsroref", 2), (*RAY, "GPSEXC")]},
            {"name": "NOAA_19_AMSUA_TB", "extra": MICROWAVE},
            {"extra": [("external_FO", 4, 1), (1.5, 2.5), (3, 4)]},
        )
    )
    assert list(table.type) == ["gnssro", "amsua", "radiosonde"] and len(set(table.time)) == 1
    assert table.column("radius_of_curvature")[0] == 6.38e6 and list(table.error) == [0.5] * 3
    view = [table.column(name)[1] for name in ("sensor_azimuth_angle", "sensor_zenith_angle", "channel")]
    assert view == [80.5, 33, 7] and table.station[1] == "223" and table.at_surface[1]
    assert "GPSRO_REFRACTIVITY as excess phase (1)" in caplog.text


def test_what_has_no_variable_is_counted_by_name(read, caplog):
    others = [{"name": name} for name in ("ARGO_TEMPERATURE", "ARGO_TEMPERATURE", "SOIL_MOISTURE", -17)]
    assert len(read(text({}, *others))) == 1
    assert "ARGO_TEMPERATURE (2), SOIL_MOISTURE (1), identity observations (1)" in caplog.text


def test_missing_numbers_are_not_given(read):
    table = read(text({"copies": (-888888.0,), "variance": -888888.0, "level": (-888888.0, -1)}))
    assert np.isnan([table.value, table.error, table.elevation]).all()


@pytest.mark.parametrize(("order", "real"), [("<", "d"), (">", "d"), ("<", "f")])
def test_binary_gives_what_ascii_gives(read, order, real):
    radiance, occultation = {"name": "NOAA_19_AMSUA_TB", "extra": MICROWAVE}, {"name": "GPSRO_REFRACTIVITY"}
    ray = (*RAY, "GPSREF")
    plain = read(text({"qc": (9.0,)}, occultation | {"extra": [("gpsroref", 1), ray]}, radiance))
    table = read(
        binary({"qc": (9.0,)}, occultation | {"extra": [(1,), ray]}, radiance, order=order, real=real)
    )
    assert list(table.type) == list(plain.type) and list(table.time) == list(plain.time) and len(table) == 3
    for name in ("value", "error", "latitude", "longitude", "pressure"):
        np.testing.assert_allclose(getattr(table, name), getattr(plain, name), rtol=1e-6)
    np.testing.assert_equal(table.metadata, plain.metadata)


@pytest.mark.parametrize("encode", [lambda *records: text(*records).encode(), binary])
def test_a_file_cut_anywhere_gives_its_whole_records_and_one_warning(read, caplog, encode):
    records = [{}, {"name": "NOAA_19_AMSUA_TB", "extra": MICROWAVE}, {}, {}]
    data, counts = encode(*records), []
    for end in range(30, len(data) - 20, 9):
        caplog.clear()
        try:
            table = read(data[:end])
        except InputError as error:
            assert "cut short" in str(error) and not any(counts)
            counts.append(0)
        else:
            (warning,) = caplog.messages
            assert "cut short" in warning and f"records ({len(table)})" in warning
            assert set(table.error) == {0.5} and len(set(table.time)) == 1
            counts.append(len(table))
    assert counts == sorted(counts) and set(counts) == {0, 1, 2, 3}


def test_cut_gzip_and_a_damaged_record_are_each_said_once(read, caplog):
    packed = gzip.compress(text(*({"copies": (250 + row / 7,)} for row in range(500))).encode())
    assert 100 < len(read(packed[: len(packed) // 2])) < 400 and len(caplog.messages) == 1
    caplog.clear()
    assert len(read(text({}, {"copies": ("25x.3",)}, {}))) == 2
    (warning,) = caplog.messages
    assert "line 21 " in warning and "a record is damaged" in warning


def test_a_whole_file_needs_no_last_line_end_and_may_be_empty(read, caplog):
    assert len(read(text({}, {}).rstrip())) == 2 and not caplog.messages
    assert len(read(text())) == 0 and "is empty" in caplog.text


@pytest.mark.parametrize(
    ("content", "words"),
    [
        (text({"copies": (), "qc": ()}, copies=(), qc=()), "no copy with observed values"),
        (text({}).replace("loc3d", "loc1d"), "locations are `loc1d`"),
        (text({}).replace("num_qc: 1", "num_qc: 3"), "declares 1 copies and 3 QC fields"),
    ],
    ids=["no values", "toy model", "labels"],
)
def test_a_file_of_no_use_says_why(read, content, words):
    with pytest.raises(InputError, match=f"obs_seq: .*{words}"):
        read(content)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("encode", [lambda *records: text(*records).encode(), binary])
def test_mutations_give_data_or_a_message(read, random, encode):
    original = encode({}, {"name": "NOAA_19_AMSUA_TB", "extra": MICROWAVE}, {"level": (1.0, 4)}, {})
    pieces = [
        b"",
        b"\n",
        b" ",
        b"-",
        b"nan",
        b"e999",
        b"9" * 400,
        b"\0",
        b"\xff",
        b"\n OBS 1\n",
        b"*",
        b"obdef",
    ]
    outcomes = set()
    for _ in range(100):
        data = bytearray(original)
        for at in random.integers(0, len(data), random.integers(1, 4)):
            if random.random() < 0.5:
                data[at : at + 1] = random.bytes(1)
            else:
                data[at : at + random.integers(12)] = pieces[random.integers(len(pieces))]
        try:
            table = read(bytes(data))
        except InputError as error:
            outcomes.add("refused" if "obs_seq" in str(error) else str(error))
        else:
            assert not np.isnat(table.time).any()
            outcomes.add(len(table))
    assert {4, 3, "refused"} <= outcomes <= {0, 1, 2, 3, 4, "refused"}


def test_real_files(data):
    table = read_observations(data / "formats/obs_seq_2013.out")
    assert len(table) == 10000
    for kind, count, mean in (("radiosonde", 655, 236.244), ("aircraft", 1488, 239.395)):
        values = table.value[table.of_type(kind) & table.of_variable("air_temperature")]
        assert (values.size, round(values.mean(), 3)) == (count, mean)
    final = read_observations(data / "formats/obs_seq_2019.final")
    assert len(final) == 10 and set(final.type) == {"aircraft"}
