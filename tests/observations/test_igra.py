import numpy as np
import pytest

from cycler_da.core.errors import InputError
from cycler_da.observations.formats.registry import read_observations
from damaged_files import outcomes_of_mutations, read, rows

NONE = -9999


def level(kind, elapsed=NONE, pressure=NONE, height=NONE, t=NONE, rh=NONE, dpd=NONE, wind=(NONE, NONE)):
    return f"{kind} {elapsed:5} {pressure:6}B{height:5}A{t:5}B{rh:5} {dpd:5} {wind[0]:5} {wind[1]:5} \n"


def sounding(*levels, date="2010 01 01", hour=0, release=2303):
    header = (
        f"#NOM00001001 {date} {hour:02} {release:04} {len(levels):4} ncdc6301 ncdc-gts  709397   -86679\n"
    )
    return header + "".join(levels)


LEVELS = (
    level(10, NONE, 100000, -40),
    level(21, 0, 99380, 9, 15, 855, 22, (270, 50)),
    level(10, 1936, 50000, 5420, -272, -8888),
    level(30, 10100, NONE, 32145, wind=(180, 93)),
)
FILE = sounding(*LEVELS)


@pytest.mark.parametrize(
    "content",
    [
        FILE,
        FILE.replace("\n", "\r\n"),
        FILE.replace(" \n", "\n\n").strip(),
        "\ufeff" + FILE,
        FILE.encode("utf-16"),
    ],
    ids=["plain", "crlf", "trimmed", "mark", "utf-16"],
)
def test_a_sounding(tmp_path, caplog, content):
    table = read(tmp_path, content)
    assert list(table.variable) == [
        *("geopotential_height", "surface_air_pressure", "air_temperature", "relative_humidity"),
        *(
            "dew_point_depression",
            "eastward_wind",
            "northward_wind",
            "geopotential_height",
            "air_temperature",
        ),
        *("eastward_wind", "northward_wind"),
    ]
    assert table.value == pytest.approx(
        [-40, 99380, 274.65, 0.855, 2.2, 5, 0, 5420, 245.95, 0, 9.3], abs=1e-9
    )
    assert table.pressure == pytest.approx([1e5] + [np.nan] * 6 + [5e4] * 2 + [np.nan] * 2, nan_ok=True)
    assert table.height == pytest.approx([np.nan] * 9 + [32145] * 2, nan_ok=True)
    times = ["2009-12-31T23:03:00"] * 7 + ["2009-12-31T23:22:36"] * 2 + ["2010-01-01T00:44:00"] * 2
    assert list(table.time.astype(str)) == times
    assert (
        set(table.elevation) == {9} and set(table.latitude) == {70.9397} and set(table.longitude) == {-8.6679}
    )
    assert set(table.station) == {"NOM00001001"} and set(table.type) == {"radiosonde"} and not caplog.messages


@pytest.mark.parametrize(
    ("hour", "release", "time"),
    [
        (12, 1115, "2010-01-01T11:25"),
        (0, 20, "2010-01-01T00:30"),
        (23, 5, "2010-01-02T00:15"),
        (0, 2399, "2009-12-31T23:10"),
        (99, 2303, "2010-01-01T23:13"),
        (12, 9999, "2010-01-01T12:00"),
    ],
)
def test_the_time_ten_minutes_after_release(tmp_path, hour, release, time):
    table = read(tmp_path, sounding(level(20, 1000, 70000, t=0), hour=hour, release=release))
    assert list(table.time) == [np.datetime64(time)]


def test_winds_alone_are_a_pilot_with_its_own_ground(tmp_path):
    table = rows(read(tmp_path, FILE + sounding(LEVELS[3])), "eastward_wind")
    assert list(table.type) == ["radiosonde", "radiosonde", "pilot"] and np.isnan(table.elevation[2])


def test_values_that_cannot_be_placed_are_counted(tmp_path, caplog):
    content = sounding(LEVELS[2], hour=99, release=9999) + sounding(level(30, wind=(90, 10)))
    assert len(read(tmp_path, content)) == 0 and "values with no time or level (3)" in caplog.text


@pytest.mark.parametrize(
    ("rest", "line", "cause", "levels"),
    [
        (FILE[:72], 6, "cut short: a sounding has 0 lines for its 4 levels", 4),
        (FILE[:40], 6, "header is cut short", 4),
        (FILE[:-3], 10, "a level is cut short", 7),
        (FILE.replace("5420", "54x0") + FILE, 9, "a level is cut short or corrupt", 11),
        (FILE.replace("01 01", "02 30") + FILE, 6, "header is cut short or corrupt", 8),
        (FILE[72:], 1, "8 lines for its 4 levels", 4),
    ],
)
def test_the_whole_levels_of_a_damaged_file_are_used(tmp_path, caplog, rest, line, cause, levels):
    table = read(tmp_path, FILE + rest)
    (warning,) = caplog.messages
    assert warning.startswith(f"{tmp_path / 'obs'}, line {line} of") and cause in warning
    assert f"the whole levels ({levels}) are used" in warning
    assert len(table) == {4: 11, 7: 20, 8: 22, 11: 31}[levels]


def test_nothing_readable_is_an_error(tmp_path):
    with pytest.raises(InputError, match=r"line 1 of 2: the file is cut short.*no whole levels"):
        read(tmp_path, FILE[:90])


def test_derived_parameters_are_refused_by_name(tmp_path):
    with pytest.raises(InputError, match="derived parameters"):
        read(tmp_path, "#USM00070026 2014 09 10 00 2304  120 " + "-99999" * 20 + "\n")


def test_mutations_give_data_or_an_error(tmp_path):
    outcomes = outcomes_of_mutations(tmp_path, (2 * FILE).encode(), 100)
    assert outcomes["data"] > 50 and outcomes["refused"] > 3


def test_the_sample(data, caplog):
    table = rows(read_observations(data / "formats" / "igra_USM00070026-data.txt"), "air_temperature")
    assert len(table) == 121 and table.value.mean() == pytest.approx(238.796, abs=5e-4)
    assert table.time[0] == np.datetime64("2010-05-31T23:03") and "cut short" in caplog.text
