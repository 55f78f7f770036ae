import numpy as np
import pytest

from cycler_da.core.errors import InputError
from damaged_files import flags, outcomes_of_mutations, read, rows

NONE = -888888
HEADER = (
    "slp",
    "reference",
    "ground",
    "sst",
    "psfc",
    "rain",
    *"abcdefg",
    "pw",
    *(f"tb{n}" for n in range(1, 8)),
)
LEVEL = ("p", "z", "t", "td", "speed", "direction", "u", "v", "rh", "thickness")


def pairs(names, given):
    """A value may come with its flags."""
    entries = (given.get(name, NONE) for name in names)
    return "".join("{:13.5f}{:7d}".format(*(e if isinstance(e, tuple) else (e, 0))) for e in entries) + "\n"


def report(platform, *levels, name="Jan Mayen", elevation=9, logicals="TFF", fields=13, date=None, **header):
    return (
        f"{70.94:20.5f}{-8.67:20.5f}{' 01001      a remark':40}{name:40}{platform:40}{'GTS':40}"
        + f"{elevation:20.5f}"
        + f"{NONE:10}" * 5
        + "".join(f"{logical:>10}" for logical in logicals)
        + f"{NONE:10}{NONE:10}{date or '20080205113015':>20}"
        + pairs(HEADER[:fields], header)
        + "".join(pairs(LEVEL, level) for level in (*levels, {"p": -777777, "z": -777777, "t": len(levels)}))
        + "     39      0      0\n"
    )


LEVELS = (
    {"p": 100150, "z": 9, "t": 274.65},
    {"p": 50000, "z": 5400, "t": 253.15, "td": 246.5, "speed": 10, "direction": 270, "u": 9.9, "v": 1.2},
    {"z": 9000, "u": -3.5, "v": 20, "rh": 35},
)
FILE = report("FM-35 TEMP", *LEVELS)


@pytest.mark.parametrize(
    "content",
    [
        FILE,
        FILE.replace("\n", "  \r\n"),
        FILE[:-22],
        report("FM-35 TEMP", *LEVELS, fields=21),
        report("FM-35 TEMP", *LEVELS, fields=0),
        report("FM-35 TEMP".rjust(40), *LEVELS, logicals=(".TRUE.", ".false.", "f")),
        report("FM-35 TEMP", *LEVELS, name="Tromsø"),
        report("FM-35 TEMP", *LEVELS, name="Tromsø").encode("latin-1"),
        FILE.replace("Jan Mayen", "Tromsø  "),
        FILE.replace("  50000.00000", "      5.0E+04").replace("-888888.00000", "          NaN", 15),
    ],
    ids=["plain", "crlf", "no counts", "tail", "bare", "words", "utf-8", "latin-1", "by bytes", "exponent"],
)
def test_a_sounding(tmp_path, caplog, content):
    table = read(tmp_path, content)
    assert list(table.variable) == [
        *("surface_air_pressure", "air_temperature", "geopotential_height", "air_temperature"),
        *("dew_point_temperature", "eastward_wind", "northward_wind", "relative_humidity"),
        *("eastward_wind", "northward_wind"),
    ]
    assert table.value == pytest.approx(
        [100150, 274.65, 5400, 253.15, 246.5, 10, 0, 0.35, -3.5, 20], abs=1e-9
    )
    assert table.pressure == pytest.approx([np.nan] * 2 + [50000] * 5 + [np.nan] * 3, nan_ok=True)
    assert table.height == pytest.approx([np.nan] * 7 + [9000] * 3, nan_ok=True)
    assert set(table.elevation) == {9} and set(table.latitude) == {70.94} and set(table.longitude) == {-8.67}
    assert set(table.station) == {"01001"} and set(table.type) == {"radiosonde"} and not any(flags(table))
    assert (table.time == np.datetime64("2008-02-05T11:30:15")).all() and not caplog.messages


def test_types_decide_what_is_at_the_surface(tmp_path):
    aloft = {"FM-32 PILOT": "pilot", "FM-37 TEMP DROP": "dropsonde", "FM-42 AMDAR": "aircraft"}
    aloft |= {
        "FM-88 SATOB": "amv",
        "FM-132 PROFL": "profiler",
        "FM-32 PROFILER": "profiler",
        "FM-20": "other",
    }
    low = {"FM-12 SYNOP": "synop", "FM-13 SHIP": "ship", "FM-15 METAR": "metar", "FM-18 BUOY": "buoy"}
    low |= {"FM-281 QSCAT": "scatterometer"}
    content = "".join(report(platform, {"p": 9e4, "t": 280}) for platform in aloft | low)
    table = rows(
        read(tmp_path, content + report("AWS", {"p": 9e4, "t": 280}, logicals="FFF")), "air_temperature"
    )
    assert list(table.type) == [*aloft.values(), *low.values(), "unknown"]
    assert list(table.at_surface) == [False] * len(aloft) + [True] * (len(low) + 1)


def test_the_header_and_what_is_left_unread(tmp_path, caplog):
    content = (
        report("FM-13 SHIP", {"p": 101301, "thickness": 5}, slp=101500, sst=280.5, rain=0, elevation=0)
        + report("FM-12 SYNOP", {"z": 310}, psfc=98000, elevation=NONE)
        + report("FM-15 METAR", psfc=101300)
        + report("FM-111 GPSPW", fields=14, pw=(2.15, 16))
        + report("FM-114 GPSZD", fields=14, pw=240)
        + report("FM-125 SSMI", fields=21, tb1=190, tb2=0, tb7=(250, 5))
    )
    table = read(tmp_path, content)
    assert list(table.variable) == [
        *("air_pressure_at_mean_sea_level", "sea_surface_temperature", "surface_air_pressure"),
        *("atmosphere_mass_content_of_water_vapor", "brightness_temperature", "brightness_temperature"),
    ]
    assert table.value == pytest.approx([101500, 280.5, 98000, 21.5, 190, 250]) and not any(flags(table))
    assert table.error[3] == 1.6 and table.elevation[2] == 310 and list(table.column("channel")[4:]) == [1, 7]
    for name in ("precipitation", "thickness", "surface pressure of a METAR", "zenith total delay"):
        assert f"{name} (1)" in caplog.text


def test_bogus_and_discarded_reports_are_kept_and_flagged(tmp_path):
    kinds = [("FM-35", "TFF"), ("FM-35", "TTF"), ("FM-35", "TFT"), ("FM-135 BOGUS", "TFF")]
    content = "".join(
        report(kind, {"p": 5e4, "t": 250}, logicals=logicals, slp=1e5) for kind, logicals in kinds
    )
    assert flags(read(tmp_path, content)) == [False, True, True, True] * 2


def test_flags_that_mean_bad(tmp_path):
    marks = {0: False, NONE: False, 16384: False, 1024: False, 256: True, 65536: True, 131072 + 16384: True}
    levels = [{"p": 5e4, "t": (250, mark)} for mark in marks] + [{"p": (5e4, 65536), "t": 250}]
    assert flags(read(tmp_path, report("FM-35 TEMP", *levels))) == [*marks.values(), True]


def test_a_level_goes_by_what_was_measured(tmp_path, caplog):
    content = (
        report("FM-97 AIREP", {"z": 10363, "t": 220}, {"z": 900, "t": 280}, elevation=10363)
        + report("FM-32 PILOT", {"p": (70000, 2), "z": 3000, "speed": 7}, {"speed": 5})
        + report(
            "FM-116 GPSRF", {"p": 5e4, "z": 5500, "td": 160.5, "speed": 6377.1, "direction": 20, "rh": 9e4}
        )
    )
    table = read(tmp_path, content)
    assert list(table.variable) == ["air_temperature"] * 2 + ["wind_speed", "refractivity"]
    assert table.pressure == pytest.approx([25000] + [np.nan] * 3, rel=1e-3, nan_ok=True)
    assert table.height == pytest.approx([np.nan, 900, 3000, 5500], nan_ok=True) and np.isnan(
        table.elevation[0]
    )
    assert "values with no level (1)" in caplog.text and "bending angle (1)" in caplog.text


@pytest.mark.parametrize(
    ("rest", "line", "cause", "whole"),
    [
        (FILE[:500], 7, "cut short", 1),
        (FILE[:900], 7, "cut short", 1),
        (FILE[:100], 7, "lost its header", 1),
        (FILE[601:] + FILE, 7, "lost its header", 2),
        (FILE[:1003] + FILE, 7, "corrupt", 2),
        (FILE.replace("253.15", "253x15") + FILE, 7, "corrupt", 2),
        (report("FM-35 TEMP", *LEVELS, date="20080230120000") + FILE, 7, "corrupt", 2),
    ],
    ids=["in header", "in level", "early", "no header", "no end", "letter", "date"],
)
def test_the_whole_reports_of_a_damaged_file_are_used(tmp_path, caplog, rest, line, cause, whole):
    assert len(read(tmp_path, FILE + rest)) == 10 * whole
    (warning,) = caplog.messages
    assert warning.startswith(f"{tmp_path / 'obs'}, line {line} of") and cause in warning
    assert f"the whole reports ({whole}) are used" in warning


def test_nothing_readable_is_an_error(tmp_path):
    with pytest.raises(InputError, match=r"line 1 of 3: the file is cut short.*no whole reports"):
        read(tmp_path, FILE[:900])


def test_mutations_give_data_or_an_error(tmp_path):
    content = FILE + report("FM-12 SYNOP", LEVELS[0], fields=21, slp=101300, pw=2, tb1=200)
    outcomes = outcomes_of_mutations(tmp_path, content.encode(), 80)
    assert outcomes["data"] > 20 and outcomes["refused"] > 10
