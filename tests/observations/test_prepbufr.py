import gzip

import numpy as np
import pandas as pd
import pytest

from cycler_da.core.errors import InputError
from cycler_da.observations.formats.prepbufr import reader
from cycler_da.observations.formats.registry import read_observations
from damaged_files import flags, outcomes_of_mutations, read, rows
from prepbufr_files import OIQC, PREPRO, PREVENT, SEQUENCES, SYNDATA, VIRTMP, Writer, blocked

WRITER = Writer()


def report(number, *levels, **header):
    place = {"SID": "01001", "XOB": 351.33333, "YOB": -70.94, "DHR": -0.5, "ELV": 9}
    return place | {"TYP": number, "LEVEL": list(levels)} | header


def level(pressure=500, category=1, **rest):
    return {"CAT": category, "P": [(pressure, 2, PREPRO, 100)]} | rest


GROUND = level(1001.5, 0, Z=[(9, 2)], T=[(1.5, 2)], POE=1.1)
ALOFT = level(Z=[(5400, 2)], T=[(-20, 2)], Q=[(800, 2)], TOE=0.8, QOE=2, TFC=-19, TDO=-27)
SOUNDING = report(120, GROUND, ALOFT), report(220, level(W=[(12.5, -3.1, 2)], WOE=2.1, DDO=284, FFO=25))


def assert_is_the_sounding(table, year=1989):
    assert list(table.variable) == [
        *("surface_air_pressure", "air_temperature", "geopotential_height", "air_temperature"),
        *("specific_humidity", "eastward_wind", "northward_wind"),
    ]
    assert table.value == pytest.approx([100150, 274.65, 5400, 253.15, 8e-4, 12.5, -3.1])
    assert table.pressure == pytest.approx([np.nan] * 2 + [50000] * 5, nan_ok=True)
    assert np.isnan(table.height).all() and set(table.elevation) == {9} and not any(flags(table))
    assert set(table.type) == {"radiosonde"} and set(table.station) == {"01001"}
    assert set(table.latitude) == {-70.94} and set(table.longitude) == {351.33333}
    assert (table.time == np.datetime64(f"{year}-01-01T11:30")).all()


def test_a_sounding_with_its_errors_in_si(tmp_path, caplog):
    table = read(tmp_path, WRITER.file(*SOUNDING))
    assert_is_the_sounding(table)
    # Air at -20 °C and 500 hPa holds 1.565 g/kg.
    expected = [110, np.nan, np.nan, 0.8, 0.2 * 1.565e-3, 2.1, 2.1]
    assert table.error == pytest.approx(expected, rel=1e-3, nan_ok=True) and not caplog.messages


@pytest.mark.parametrize("marker", [">I", "<I", ">Q", "<Q"])
def test_fortran_records(tmp_path, caplog, marker):
    assert_is_the_sounding(read(tmp_path, blocked([*WRITER.tables(), WRITER.data(SOUNDING)], marker)))
    assert not caplog.messages


@pytest.mark.parametrize(
    ("written", "century", "edition", "year"),
    [
        (89, 20, 3, 1989),
        (89, 0, 3, 1989),
        (100, 20, 3, 2000),
        (0, 0, 3, 2000),
        (20, 21, 3, 2020),
        (2024, 0, 4, 2024),
    ],
)
def test_the_century(tmp_path, written, century, edition, year):
    content = WRITER.file(*SOUNDING, year=written, century=century, edition=edition)
    assert_is_the_sounding(read(tmp_path, content), year)


@pytest.mark.parametrize("batch", [1, 10**6])
def test_joined_files_each_go_by_their_own_tables(tmp_path, monkeypatch, batch):
    monkeypatch.setattr(reader, "_NUMBERS_PER_BATCH", batch)
    other = Writer(first_code=12011, sequences=SEQUENCES | {"T": "TQM TOB"})
    swapped = report(120, GROUND | {"T": [(2, 1.5)]}, ALOFT | {"T": [(2, -20)]}), SOUNDING[1]
    table = read(tmp_path, WRITER.file(*SOUNDING) + WRITER.data(SOUNDING) + other.file(*swapped, year=90))
    assert_is_the_sounding(table[:7])
    assert_is_the_sounding(table[7:14])
    assert_is_the_sounding(table[14:], 1990)


@pytest.mark.parametrize("virtmp", [VIRTMP, 21])
def test_temperature_is_the_newest_that_is_not_virtual(tmp_path, virtmp):
    stacks = [
        [(11, 1, 5), (10, 2, PREPRO)],
        [(14, 6, OIQC), (14, 2, virtmp), (12, 1, 6), (10, 2, PREPRO)],
        [(14, 2, virtmp)],
    ]
    reports = report(120, *(level(T=stack) for stack in stacks)), report(126, level(T=[(15, 2, PREPRO)]))
    table = read(tmp_path, Writer(virtmp=virtmp).file(*reports))
    assert list(table.variable) == ["air_temperature"] * 2 + ["virtual_temperature"] * 2
    assert table.value - 273.15 == pytest.approx([11, 12, 14, 15]) and flags(table) == [0, 1, 0, 0]


@pytest.mark.parametrize(
    ("pressure", "temperature", "flagged"),
    [
        *(([(2,)], [(mark, OIQC)], mark in (4, 5, 6, 7, 8, 10, 11, 12, 13, 14)) for mark in range(16)),
        ([(2,)], [(9, PREVENT), (13, PREPRO)], True),
        ([(2,)], [(15, PREVENT), (14, PREPRO)], True),
        ([(2,)], [(1, 5), (13, PREPRO)], False),
        ([(14,)], [(2,)], True),
        ([(15, PREPRO, 143)], [(2,)], True),
        ([(15, PREPRO, 168)], [(15, PREPRO, 168)], False),
        ([(10, SYNDATA), (2, PREPRO)], [(2,)], False),
    ],
)
def test_only_marks_that_mean_bad_are_flags(tmp_path, pressure, temperature, flagged):
    stacks = {"P": [(500, *event) for event in pressure], "T": [(-20, *event) for event in temperature]}
    assert flags(read(tmp_path, WRITER.file(report(120, level(**stacks))))) == [flagged]


def test_a_bad_station_pressure_takes_only_what_is_withheld_with_it(tmp_path):
    bad = level(category=0, P=[(877, 15)], T=[(3, 2)], Q=[(900, 15)])
    content = WRITER.file(report(181, bad, SURFACE=[{"PMO": 1024.6, "PMQ": 15}]))
    table = read(tmp_path, content)
    assert dict(zip(table.variable, flags(table), strict=True)) == {
        "surface_air_pressure": True,
        "air_pressure_at_mean_sea_level": True,
        "air_temperature": False,
        "specific_humidity": True,
    }


def test_a_balloon_drifts(tmp_path):
    drifted = level(T=[(-20, 2)], DRIFT=[(352.5, -71.2, 0.25)])
    table = read(tmp_path, WRITER.file(report(120, level(850, T=[(0, 2)]), drifted)))
    assert list(table.longitude) == [351.33333, 352.5] and list(table.latitude) == [-70.94, -71.2]
    assert list(table.time.astype(str)) == ["1989-01-01T11:30:00", "1989-01-01T12:15:00"]


def test_types(tmp_path):
    expected = {
        (220, 11, None): "radiosonde",
        (221, 11, None): "pilot",
        (223, 71, None): "profiler",
        (232, 31, 2): "dropsonde",
        (232, 31, 1): "aircraft",
        (233, 41, None): "aircraft",
        (253, 63, None): "amv",
        (280, 522, None): "ship",
        (280, 562, None): "buoy",
        (281, 511, None): "synop",
        (281, 512, None): "metar",
        (284, 522, None): "ship",
        (290, 584, None): "scatterometer",
        (210, None, None): "bogus",
        (300, None, None): "other",
    }
    wind = level(1000, 6, W=[(1, 2, 2)])
    reports = [report(number, wind, T29=platform, TSB=subtype) for number, platform, subtype in expected]
    table = rows(read(tmp_path, WRITER.file(*reports)), "eastward_wind")
    assert list(table.type) == list(expected.values())
    assert list(table.at_surface) == [False] * 7 + [True] * 6 + [False] * 2
    assert flags(table) == [name == "bogus" for name in expected.values()]


def test_a_level_goes_by_what_was_measured(tmp_path):
    wind = {"Z": [(5500, 2)], "W": [(1, 2, 2)]}
    standard = {"P": [(505, 2, PREPRO, 116)]}
    reports = (
        report(221, level(category=4, **wind, **standard)),
        report(223, level(505, 4, **wind)),
        report(220, level(505, 4, **wind)),
        report(230, level(category=6, **wind, **standard), ELV=5500),
    )
    table = read(tmp_path, WRITER.file(*reports))
    assert set(table.variable) == {"eastward_wind", "northward_wind"}
    assert table.height[::2] == pytest.approx([5500, 5500, np.nan, np.nan], nan_ok=True)
    assert table.pressure[::2] == pytest.approx([np.nan, np.nan, 50500, 50500], nan_ok=True)
    assert table.elevation[::2] == pytest.approx([9, 9, 9, np.nan], nan_ok=True)


def test_surface_reports_and_what_is_left_unread(tmp_path, caplog):
    extras = {"PMO": 1013.2, "PMQ": 2, "ALSE": 101300, "SST1": 288.15, "PWO": 21.37, "HOVI": 9000}
    reports = (
        report(180, level(1013.2, 0, Z=[(0, 2)], TDO=5, TFC=7), ELV=25, SURFACE=[extras]),
        report(193, level(990, 0)),
        report(287, level(990, 6, FFO=18)),
        report(283, level(1013, 6, W=[(3, 4, 2)]), CHANNEL=[(1, 190.5), (2, None), (3, 210.25)]),
    )
    table = read(tmp_path, WRITER.file(*reports))
    assert list(table.variable) == [
        *("surface_air_pressure", "air_pressure_at_mean_sea_level", "altimeter_setting"),
        *("dew_point_temperature", "sea_surface_temperature", "atmosphere_mass_content_of_water_vapor"),
        *(
            "surface_air_pressure",
            "wind_speed",
            "wind_speed",
            "brightness_temperature",
            "brightness_temperature",
        ),
    ]
    expected = [101320, 101320, 101300, 278.15, 288.15, 21.37, 99000, 9.26, 5, 190.5, 210.25]
    assert table.value == pytest.approx(expected) and list(table.column("channel")[-2:]) == [1, 3]
    assert np.isnan(table.pressure).all() and np.isnan(table.height).all() and table.elevation[0] == 0
    assert list(np.flatnonzero(flags(table))) == [6]
    assert len(caplog.messages) == 1 and caplog.messages[0].endswith(": HOVI (1)")


@pytest.mark.parametrize(
    ("spoil", "cause"),
    [
        (lambda message: message[:-30], "cut short"),
        (lambda message: message[:-1] + b"8", "does not end where it says"),
        (lambda message: b"X" + message[1:], "not a BUFR message"),
        (lambda message: message[:51] + b"\x7f" + message[52:], "report 1 of a message is corrupt"),
        (lambda message: message[:21] + b"\x0d" + message[22:], "impossible date"),
        (lambda message: message[:32] + b"\xc0" + message[33:], "compressed"),
    ],
)
def test_damage_costs_only_its_own_message(tmp_path, caplog, spoil, cause):
    whole, spoilt = WRITER.file(*SOUNDING), spoil(WRITER.data(SOUNDING))
    assert_is_the_sounding(read(tmp_path, whole + spoilt))
    (warning,) = caplog.messages
    assert warning.startswith(f"{tmp_path / 'obs'}, byte {len(whole)} of") and cause in warning
    assert "the whole reports (2) are used" in warning
    assert len(read(tmp_path, whole + spoilt + whole)) == 14
    with pytest.raises(InputError, match=f"{cause}.*no whole reports"):
        read(tmp_path, b"".join(WRITER.tables()) + spoilt)


def test_a_packed_file_cut_between_messages(tmp_path, caplog):
    assert_is_the_sounding(read(tmp_path, gzip.compress(WRITER.file(*SOUNDING))[:-6]))
    assert "cut short" in caplog.text


def test_tables_alone_are_an_empty_file(tmp_path):
    assert len(read(tmp_path, b"".join(WRITER.tables()))) == 0


def test_a_raw_dump_is_refused_by_name(tmp_path):
    with pytest.raises(InputError, match="holds NC002001, and is not PREPBUFR"):
        read(tmp_path, Writer(name="NC002001").file(*SOUNDING))


@pytest.mark.parametrize(
    ("changed", "cause"),
    [
        ({"T": "TOB T"}, "without end"),
        ({"T": "101255 Q", "Q": "101255 Z", "Z": "101255 W", "W": ""}, "without end"),
        ({"T": ""}, "empty sequence"),
        ({"T": "201255 TOB"}, "impossible size"),
        ({"T": "012250"}, "descriptor 012250"),
    ],
)
def test_impossible_tables(tmp_path, changed, cause):
    with pytest.raises(InputError, match=cause):
        read(tmp_path, b"".join(Writer(sequences=SEQUENCES | changed).tables()) + WRITER.data(SOUNDING))


def test_mutations_give_data_or_an_error(tmp_path):
    content = blocked([*WRITER.tables(), *[WRITER.data(SOUNDING * 20)] * 3], ">I")
    outcomes = outcomes_of_mutations(tmp_path, content, 120)
    assert outcomes["data"] > 20 and outcomes["refused"] > 20


def test_the_sample_of_2020(data, caplog):
    table = read_observations(data / "formats" / "upper_air_2020.prepbufr")
    # Of its 10,157 levels, 39 hold neither a wind nor a temperature, and none holds both.
    temperature, wind = rows(table, "air_temperature"), rows(table, "eastward_wind")
    assert len(temperature) + len(wind) == 10_157 - 39 and set(table.type) == {"radiosonde"}
    assert (np.abs(table.time - np.datetime64("2020-11-01T12")) < np.timedelta64(3, "h")).all()
    assert 0.8 <= temperature.error.min() <= temperature.error.max() <= 1.5
    assert set(rows(table, "surface_air_pressure").error) == {100}
    assert table.longitude[0] == 351.73001 and "CLTP (168)" in caplog.text


def test_1989_holds_every_value_that_an_independent_reader_found(data):
    def values(path):
        table = read_observations(path)
        columns = {name: np.asarray(getattr(table, name)) for name in ("station", "variable")}
        columns["value"] = np.round(table.value * np.where(table.of_variable("specific_humidity"), 1e6, 100))
        return pd.DataFrame(columns).value_counts(), table

    ours, table = values(data / "global-1989" / "prepbufr" / "prepqm89010112")
    theirs, _ = values(data / "global-1989" / "obs" / "1989010112.csv.gz")
    surplus = ours.sub(theirs, fill_value=0)
    assert theirs.sum() > 140_000 and surplus.min() == 0
    surplus = surplus.groupby("variable").sum()
    assert not surplus[["air_temperature", "specific_humidity", "eastward_wind", "northward_wind"]].any()
    assert surplus["surface_air_pressure"] == sum(flags(rows(table, "surface_air_pressure")))
