"""CSV files that are not in the product's own words: their names, units, dates and numbers."""

import re

import numpy as np
import pytest
import xarray as xr

from cycler_da.config.config_file import read_config
from cycler_da.core.errors import InputError
from cycler_da.observations.formats.csv import reader as csv
from cycler_da.observations.formats.csv import scan as csv_scan
from cycler_da.observations.formats.options import ReadingOptions
from cycler_da.observations.formats.registry import read_observations
from mutation import TOKENS, mutations

CLEAN = """\
time,station,latitude,longitude,elevation [m],pressure [hPa],air_temperature [degC],wind_speed [knot]
1991-08-19T00:00Z,A,45.25,-70.5,1200,850,12.5,10
1991-08-19T13:30Z,B,-5.5,10.25,3,500,-21,
"""
COLUMNS = "time type station latitude longitude elevation pressure height variable value error"


@pytest.fixture
def read(tmp_path):
    def reader(content, **options):
        (tmp_path / "obs.csv").write_bytes(content.encode() if isinstance(content, str) else content)
        return read_observations(tmp_path / "obs.csv", ReadingOptions(**options))

    return reader


def column(label, cells, delimiter=","):
    rows = (["time", "lat", "lon", label], *(["2007-01-01", "45", "10", str(cell)] for cell in cells))
    return "".join(delimiter.join(row) + "\n" for row in rows)


def assert_same(table, other):
    for name in COLUMNS.split():
        np.testing.assert_array_equal(
            np.asarray(getattr(table, name)), np.asarray(getattr(other, name)), name
        )


def headed(header):
    return header + "\n" + CLEAN.partition("\n")[2]


SAVED = {
    "usual names": headed("Timestamp,STN,Lat,Lng,elev,pres_hPa,temp_C,wspd_kt"),
    "names in words": headed(
        "Date Time,Station ID,Lat (°N),Lon (°E),Elev (m),P (mb),T (°C),Wind Speed (kts)"
    ),
    "names run together": headed("valid,id,lat,lon,elev_m,Pressure,AirTempC,sknt"),
    "a row of units": headed(
        "time,station,lat,lon,elevation,pressure,temp,wspd\nUTC,,deg,deg,m,hPa,°C,knots"
    ),
    "Excel's hint": "sep=;\n" + CLEAN.replace(",", ";").replace(".", ","),
    "thousands": CLEAN.replace(",", ";").replace(".", ",").replace("1200", "1.200"),
    "spaced thousands": CLEAN.replace(",", ";").replace(".", ",").replace("1200", "1\u00a0200,0"),
    "quoted thousands": CLEAN.replace("1200", '"1,200"'),
    "quoted decimal commas": re.sub(r"(-?\d+)\.(\d+)", r'"\1,\2"', CLEAN).replace("1200", "1.200"),
    "blanks": re.sub("T(..:..)Z", r" \1", CLEAN).replace(",\n", ",NA\n").replace(",", "   "),
    "a title that names columns": "Date, latitude, longitude\n\n" + CLEAN,
    "a footer": CLEAN + "\nTotal,,39.75,-60.25,1203,1350,-8.5,10\nSource: the archive, 2 rows\n,,,\n",
    "a code fence": f"```csv\n{CLEAN}```",
    "comments": CLEAN.replace("\n1991", "\n# checked, twice,,,,,,,,,\n1991"),
    "joined files": CLEAN.replace(",10\n", ",10\n" + CLEAN.partition("\n")[0] + "\n"),
    "hemispheres": CLEAN.replace("45.25,-70.5", "45.25N,70.5 W").replace("-5.5,10.25", "5°30'S,E10.25"),
    "marks": CLEAN.replace(",\n", ",#DIV/0!\n").replace("-21", "−21"),
    "units in cells": CLEAN.replace("1200", "1200 m").replace(" [degC]", "").replace("12.5", "12.5 °C"),
    "a column twice": CLEAN.replace("[knot]", "[knot],wspd_ms").replace(",10\n", ",10,5.1\n"),
}


@pytest.mark.parametrize("saved", SAVED)
def test_an_ordinary_file_gives_what_a_clean_one_does(read, saved):
    assert_same(read(SAVED[saved]), read(CLEAN))


@pytest.mark.parametrize(
    ("header", "first", "second", "options"),
    [
        ("time", "19.08.1991 00:00", "19.08.1991 13:30", {}),
        ("time", "8/19/1991 12:00 AM", "8/19/91 1:30 pm", {}),
        ("time", "19-Aug-1991", '"Monday, August 19th, 1991 13:30:00"', {}),
        ("time", "1991-08-18 20:00 EDT", "1991-08-19T19:00+0530", {}),
        ("time", "1991-08-18 24:00", "1991-W34-1T13:30", {}),
        ("time", "199108190000", "199108191330", {}),
        ("time", "33469", "33469.5625", {}),
        ("time", "682560000", "682608600", {}),
        ("time", "682560000000", "682608600000", {}),
        ("time [hours since 1991-08-18]", "24", "37.5", {}),
        ("time (UTC+2)", "1991-08-19 02:00", "1991-08-19 13:30Z", {}),
        ("time (local)", "1991-08-19 02:00", "1991-08-19 15:30", {"columns": {"time": "time [Europe/Oslo]"}}),
        ("Date,Time", "19/08/1991,0:00", "19/08/1991,1:30 PM", {}),
        ("date,time", "19910819,0", "19910819,1330", {}),
        ("time,hour", "1991-08-19,0", "1991-08-19,1330", {}),
        ("date,hour", "1991-08-19,0", "1991-08-19,13.5", {}),
        ("year,month,day,hour,minute", "1991,8,19,0,0", "91,Aug,19,13,30", {}),
        ("time", "91231 0000", "91231 1330", {"time_format": "%y%j %H%M"}),
        ("date,time", "91/08/19,00.00", "91/08/19,13.30", {"time_format": "%y/%m/%d %H.%M"}),
        ("date,time", "91/08/19,00:00", "91/08/19,13:30", {"time_format": "%y/%m/%d"}),
    ],
)
def test_spellings_of_times(read, header, first, second, options):
    text = CLEAN.replace("time", header).replace("1991-08-19T00:00Z", first)
    assert_same(read(text.replace("1991-08-19T13:30Z", second), **options), read(CLEAN))


def test_an_hour_beside_a_whole_time_is_not_added(read):
    table = read("time,hour,lat,lon,air_temperature\n2007-01-01T00:00Z,19,45,-75,280\n")
    assert str(table.time[0]) == "2007-01-01T00:00:00"


def test_day_or_month_first(read):
    text = CLEAN.replace("1991-08-19T", "01/02/2007 ")
    with pytest.raises(InputError, match=r"line 2: time: '01/02/2007 00:00Z' could .*`day_first: true`"):
        read(text)
    days = [str(read(text, day_first=first).time[0])[:10] for first in (True, False)]
    assert days == ["2007-02-01", "2007-01-02"]
    assert str(read(text.replace("01/02/2007 13", "01/13/2007 13")).time[0]).startswith("2007-01-02")


@pytest.mark.parametrize(
    ("label", "cells", "variable", "first"),
    [
        ("temp", [281, 290], "air_temperature", 281),
        ("temp", [77, 85, 91], "air_temperature", 298.15),
        ("slp", [1013, 990, -9999], "air_pressure_at_mean_sea_level", 101300),
        ("mslp", [101300], "air_pressure_at_mean_sea_level", 101300),
        ("altimeter", [29.92, 30.1], "altimeter_setting", 101320.75),
        ("rh", [80, 100, 55], "relative_humidity", 0.8),
        ("RH", [0.8, 0.55], "relative_humidity", 0.8),
        ("q", [8, 0.5], "specific_humidity", 0.008),
        ("wind_speed", [40, 60], "wind_speed", 40),
        ("air_temperature", [-18], "air_temperature", -18),
        ("air_temperature [degC]", [285, 285, *range(10)], "air_temperature", 558.15),
    ],
)
def test_units_that_the_values_settle(read, label, cells, variable, first):
    table = read(column(label, cells))
    assert (table.variable[0], table.value[0]) == (variable, pytest.approx(first))


def test_a_column_shows_its_own_decimal_mark(read):
    text = column("variable;value", ["air_temperature;251,3", "surface_air_pressure;100.120"], ";")
    assert list(read(text).value) == [251.3, 100120]


def test_a_dew_point_takes_the_unit_of_its_temperature(read):
    assert read(column("dewpoint,temp_F", ["32,50"])).value == pytest.approx([273.15, 283.15])


@pytest.mark.parametrize(
    ("content", "words"),
    [
        (column("temp", [3, 25]), "line 1: temp: has no unit.* degC or degF"),
        (column("temp", [*range(9), 85]), "temp: has no unit"),
        (column("wspd", [3, 25]), "wspd: has no unit.* m/s or knot"),
        (column("level,temp_C", ["1,3", "60,4"]), "level: has no unit.* Pa or hPa"),
        (column("air_temperature [degC]", [280, 290, -9999]), "cannot be air_temperature in degC.* in K"),
        (column("air_temperature", [7, 17]), "in K, the unit when none is given.* degC or degF"),
        (column("surface_air_pressure [Pa]", [990, 1013]), "could be in hPa"),
        (column("pressure,air_temperature", ["850,280", "500,250"]), "pressure in Pa.* hPa"),
        (column("pressure [hPa],air_temperature", ["85000,280", "50000,250"]), "could be in Pa"),
        (column("relative_humidity", [80, 55]), "a fraction, but could be in %"),
        (column("relative_humidity [%]", [0.8, 0.55]), "in %, but could be in fraction"),
        (column("variable,value", ["air_temperature,7", "air_temperature,9"]), "line 2: value: .* degC"),
        (column("pressure;air_temperature", ["50.000;250"], ";"), "line 2: .*could be 50000 or 50,"),
        (column("temp_C", ["12 °F"]), "line 2: temp_C: '12 °F' is not in c"),
        (CLEAN.replace("45.25", "45.25E"), "line 2: latitude: '45.25E' is not a number"),
        (CLEAN.replace("Z,", ",").replace("time", "time (CST)"), "its zone is unclear"),
        (CLEAN.replace("08-19T13", "02-30T13"), "line 3: time: '1991-02-30T13:30Z' is not a time"),
        (CLEAN.replace("1991-08-19T13:30Z", "noon"), "line 3: time: 'noon' is not a time"),
        (CLEAN.replace(",", " "), "line 3: has 7 fields, but the header has 8; write NA"),
        (CLEAN.replace("time", "when"), r"no time column.*`columns: \{when: time\}`"),
        (b"PK\x05\x06" + bytes(18), "an archive of 0 files"),
    ],
)
def test_what_is_ambiguous_or_contradicted_is_refused(read, content, words):
    with pytest.raises(InputError, match=rf"obs\.csv.*{words}"):
        read(content)


@pytest.mark.parametrize(
    "content",
    [
        column("T", [3, 25]),
        column("Wert: 1", [3]),
        column("air_temperature [K]", [3, 25]),
        column("variable,value", ["Air Temperature,3"] * 2),
    ],
)
def test_the_mapping_in_a_message_can_be_pasted(read, tmp_path, content):
    with pytest.raises(InputError) as refusal:
        read(content)
    mapping = re.search("`(columns: .*)`", str(refusal.value))[1]
    (tmp_path / "a.yaml").write_text(
        "cycles: {start: 2007-01-01, count: 1}\ninitial: {file: a.nc}\n"
        f"observations:\n  - files: obs.csv\n    {mapping}\n"
    )
    table = read_observations(tmp_path / "obs.csv", read_config(tmp_path / "a.yaml").observations[0])
    assert table.variable[0] == "air_temperature" and table.value[0] == pytest.approx(276.15)


def test_a_file_in_standard_names_is_not_refused_for_an_extra_column(read, caplog):
    table = read(column("air_temperature,temp,wspd,level,Note", ["280,7,3,ground,a", "281,8,,ground,"]))
    assert list(table.value) == [280, 281] and table.at_surface.all()
    assert "wspd: has no unit" in caplog.text and "temp (2), level (2), Note (1), wspd (1)" in caplog.text


@pytest.mark.parametrize(
    ("label", "cell", "expected"),
    [
        ("temp_C", -9999, -9999),
        ("temp_F", -99.9, -99.9),
        ("u [cm/s]", 9999.9, 9999.9),
        ("pres_hPa,gph_ft", "1000,-999", -9999),
        ("pres_hPa,gph_m", "250,9999", 9999),
        ("slp_hPa", 999.9, 99990),
    ],
)
def test_a_fill_value_stays_for_quality_control_to_reject(read, label, cell, expected):
    assert read(column(label, [cell])).value == pytest.approx([expected])


def test_the_options_of_a_source(read, caplog):
    text = (
        "Когда,stn,lat,lon,T,junk,pressure\n2007-01-01,Омск,55,99,50,1,990\n2007-01-01,'=1,55,73,нет,1,99\n"
    )
    columns = {"когда": "time", "t": "air_temperature [degF]", "junk": "ignore"}
    columns["pressure"] = "surface_air_pressure"
    options = {"columns": columns, "type": "SYNOP", "missing_values": ["НЕТ", 99]}
    table = read(text.encode("cp1251"), encoding="cp1251", **options)
    assert (list(table.station), set(table.type), set(table.longitude)) == (["Омск"] * 2, {"synop"}, {99})
    assert table.value == pytest.approx([283.15, 99000]) and table.at_surface.all() and not caplog.text
    with pytest.raises(InputError, match="line 1: is not utf-8 text; correct `encoding`"):
        read(text.encode("cp1251"), encoding="utf-8", **options)


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"columns": {"t": "air_temp"}}, "did you mean 'air_temperature'"),
        ({"columns": {"t": "air_temperature [m]"}}, "cannot be converted to K"),
        ({"time_format": "dd/mm/yyyy"}, "strftime's codes"),
        ({"encoding": "zlib"}, "not an encoding"),
    ],
)
def test_a_wrong_option_is_refused(options, words):
    with pytest.raises(ValueError, match=words):
        ReadingOptions(**options)


def test_a_station_pressure_read_as_a_level_is_pointed_out(read, caplog):
    assert read(column("pres_hPa,temp_C", ["990,3"]), type="ship").pressure[0] == 99000
    assert "`columns: {pres_hPa: surface_air_pressure}`" in caplog.text


def test_what_the_product_writes_reads_back(read, caplog):
    labels = "station,variable,value,channel,background,analysis,status"
    table = read(
        column(labels, ["'=A1,brightness_temperature,250,5,251,250.5,used", "B,Ozone,3,,,,unsupported"])
    )
    assert (list(table.station), table.variable[1]) == (["=A1", "B"], "Ozone")
    assert table.column("channel") == pytest.approx([5, np.nan], nan_ok=True) and not caplog.text


def test_netcdf_takes_the_usual_names_and_the_mapping(tmp_path, caplog):
    places = {
        "lat": ("s", [1.0, 2]),
        "lon": ("s", [3.0, 4]),
        "time": ((), 0, {"units": "days since 2007-01-01"}),
    }
    values = {"luft": ("s", np.float32([50, -77.7])), "slp": ("s", [990, np.nan]), "rain": ("s", [1, np.nan])}
    xr.Dataset(places | values).to_netcdf(tmp_path / "a.nc")
    options = ReadingOptions(columns={"luft": "air_temperature [degF]"}, missing_values=-77.7)
    assert read_observations(tmp_path / "a.nc", options).value == pytest.approx([283.15, 99000])
    assert "nothing uses them: rain (1)" in caplog.text


@pytest.mark.parametrize("columns", [{}, {"valid": "time", "tmpf": "air_temperature [degF]"}])
def test_the_iowa_mesonet(data, columns):
    table = read_observations(data / "formats/asos_1993.csv", ReadingOptions(columns=columns))
    temperature, east = (
        table.value[table.of_variable(name)] for name in ("air_temperature", "eastward_wind")
    )
    assert (temperature.size, temperature.mean()) == (8947, pytest.approx(271.896, abs=5e-4))
    assert (east.size, east.mean()) == (9730, pytest.approx(-0.372368 * 1852 / 3600, abs=1e-5))


def test_the_compiled_reader_gives_what_pandas_does(read, monkeypatch, caplog):
    def outcome(text, large):
        monkeypatch.setattr(csv, "_LARGE", large)
        caplog.clear()
        try:
            table = read(text)
        except InputError as error:
            return str(error)
        return [str(np.asarray(getattr(table, name)).tolist()) for name in COLUMNS.split()], caplog.messages

    text = CLEAN.replace("[knot]", "[knot],note").replace(",10\n", ",1e1,x\n\n").replace("B", '"B, é"')
    for damaged in [text, *SAVED.values(), *mutations(text, 40, TOKENS)]:
        assert outcome(damaged, 0) == outcome(damaged, 10**9), damaged


def test_the_compiled_reader_rounds_as_python_does(random):
    numbers = random.standard_normal(50_000) * 10.0 ** random.integers(-30, 30, 50_000)
    cells = list(map(repr, numbers.tolist()))
    data = np.frombuffer("".join(f"{cell},{cell}\n" for cell in cells).encode(), np.uint8)
    frame = csv_scan.scan(data, (len(cells), 2), ",", ".", text=[0], numeric=[1], missing=[""])
    assert frame[0].tolist() == cells and np.array_equal(frame[1], numbers)


def test_the_compiled_reader_gives_up_on_two_texts_with_one_key():
    # The Thue–Morse sequence and its opposite collide in any polynomial hash of 64 bits.
    twins = ["".join(letters[at.bit_count() % 2] for at in range(2048)) for letters in ("ab", "ba")]
    data = np.frombuffer("".join(f"{twin},1\n" for twin in twins).encode(), np.uint8)
    assert csv_scan.scan(data, (2, 2), ",", ".", text=[0], numeric=[1], missing=[""]) is None


@pytest.mark.parametrize(
    ("label", "cell", "expected"),
    [
        ("atmosphere_mole_content_of_ozone [DU]", 300, 0.133845),
        ("atmosphere_mole_content_of_ozone", 300, 0.133845),
        ("atmosphere_mole_content_of_ozone", 0.13, 0.13),
        ("precipitation_amount [mm]", 2.5, 2.5),
        ("precipitation_amount [in]", 0.5, 12.7),
        ("precipitation_amount [m]", 0.004, 4),
        ("precipitation_flux [mm/h]", 7.2, 0.002),
        ("precipitation_flux [mm/min]", 0.12, 0.002),
        ("equivalent_reflectivity_factor (dBZ)", -5, -5),
        ("surface_downwelling_longwave_flux_in_air [W/m²]", 310, 310),
        ("atmosphere_mass_content_of_water_vapor [cm]", 3.1, 31),
    ],
)
def test_columns_of_ozone_water_and_radiation_come_in_their_usual_units(read, label, cell, expected):
    wide = read(column(label, [cell]))
    assert wide.value == pytest.approx([expected]) and list(wide.variable) == [label.split()[0]]
    if unit := label.partition(" ")[2][1:-1]:
        long = read(f"time,lat,lon,variable,value,units\n2007-01-01,45,10,{wide.variable[0]},{cell},{unit}\n")
        assert_same(long, wide)


def test_a_period_belongs_to_the_rain_of_its_row(read):
    text = "time,lat,lon,temp_c,rr,hours\n2007-01-01,45,10,12,3.5,6\n"
    table = read(text, columns={"rr": "precipitation_amount [mm]", "hours": "period [h]"})
    np.testing.assert_array_equal(table.column("period"), [np.nan, 21600])


@pytest.mark.parametrize(
    ("labels", "cells"),
    [
        ("precipitation_amount [mm]", "T"),
        ("precipitation_flux [mm/6h]", "1"),
        ("precipitation_amount [mm],precipitation_amount [in]", "25.4,1"),
        ("period", "night"),
        ("period [term],precipitation_amount,precipitation_amount_error", "2,0,small"),
    ],
)
@pytest.mark.parametrize("weather", ["temp_c", "air_temperature [degC]"])
def test_an_extra_column_never_costs_a_file_its_weather(read, labels, cells, weather):
    table = read(
        f"time,latitude,longitude,pressure [hPa],{weather},{labels}\n2007-01-01,45,10,850,12,{cells}\n"
    )
    assert (table.value[0], table.pressure[0]) == (285.15, 85000)


def test_rain_in_an_unknown_unit_is_refused_only_if_it_is_all_that_was_asked_for(read, caplog):
    header, rain = "time,lat,lon,variable,value,units\n", "2007-01-01,45,10,precipitation_amount,3,tips\n"
    table = read(header + rain + "2007-01-01,45,10,air_temperature,280,K\n")
    np.testing.assert_array_equal(table.value, [np.nan, 280])
    assert "'tips' cannot be converted" in caplog.text
    for text in (header + rain, column("precipitation_amount [tips]", [3])):
        with pytest.raises(InputError, match="'tips' cannot be converted"):
            read(text)


def test_rain_in_netcdf_goes_by_its_standard_name_and_multiplies_no_rows(tmp_path):
    rain = {"standard_name": "precipitation_amount", "units": "mm"}
    place = {"time": np.datetime64("2007-01-01", "ns"), "lat": ("s", [1.0, 2]), "lon": ("s", [3.0, 4])}
    for dims, values, count in (("s", [1.0, 2], 4), (("s", "gauge"), np.ones((2, 3)), 2)):
        variables = {"t2m": ("s", [280.0, 281], {"units": "K"}), "rr": (dims, values, rain)}
        xr.Dataset(variables, place).to_netcdf(tmp_path / "obs.nc")
        assert len(read_observations(tmp_path / "obs.nc")) == count
