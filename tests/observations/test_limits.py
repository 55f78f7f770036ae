"""Input that is packed, too large or damaged gives data or a clear error."""

import bz2
import gzip
import io
import lzma
import zipfile

import netCDF4
import numpy as np
import pint
import pytest
import xarray as xr

from cycler_da.config.config_file import read_config
from cycler_da.core import limits, times, units
from cycler_da.core.errors import InputError
from cycler_da.observations.formats.registry import read_observations
from mutation import TOKENS, mutations
from support import HEADER

ROWS = 40_000
LONG = HEADER + "".join(
    f"2007-01-01T12:00Z,amv,{at},1,2,,50000,eastward_wind,{at % 97},\n" for at in range(ROWS)
)
SMALL = LONG[:400].rpartition("\n")[0] + "\n"
SAMPLES = {
    "long": SMALL,
    "European": "Titel\nDate;Time;Lat;Lon;elev;T;rh\n;;°N;°E;m;°C;%\n"
    "19.08.1991;6:00;45,2N;7,5;1.200;3,5;80\nEnde\n",
    "blanks": "year month day hour minute lat lon wdir wspd [kt]\n1991 8 19 6 30 45.2 -70 270 12\n",
    "counts": "time (UTC+1),lat,lon,pres,temp_C,temp_err\n"
    '33469.25,45°12\'N,7,850,"3,5",1\n33470,1,2,500,-20,1\n',
}
CONFIG = """\
cycles: {start: 1989-01-01T06:00Z, count: 2, interval: 6h}
initial: {file: "start.nc"}
observations:
  - &first
    files: obs/{time:%Y%m%d%H}.csv
    columns: {tmpf: air_temperature [degF], T (°C): ignore}
    time_format: %d/%m/%Y %H:%M
    missing_values: [-99, M]
  - {<<: *first, encoding: latin-1}
"""


def zipped(content, names=("obs.csv", "__MACOSX/._obs.csv")):
    packed = io.BytesIO()
    with zipfile.ZipFile(packed, "w") as archive:
        for name in names:
            archive.writestr(
                zipfile.ZipInfo(name), content if name == names[0] else b"", zipfile.ZIP_DEFLATED
            )
    return packed.getvalue()


PACKERS = {
    "gzip": lambda content: gzip.compress(content, 1, mtime=0),
    "bzip2": lambda content: bz2.compress(content, 1),
    "xz": lambda content: lzma.compress(content, preset=0),
    "zip": zipped,
}


@pytest.fixture
def read(tmp_path):
    def reader(content):
        (tmp_path / "obs").write_bytes(content.encode() if isinstance(content, str) else content)
        return read_observations(tmp_path / "obs")

    return reader


@pytest.fixture
def config(tmp_path):
    def reader(text):
        (tmp_path / "a.yaml").write_text(text, "utf-8")
        return read_config(tmp_path / "a.yaml")

    return reader


def count_read(read, contents, name):
    """How many are read. Every other one must be refused in one short line that names it."""
    count = 0
    for content in contents:
        try:
            read(content)
            count += 1
        except InputError as error:
            assert name in str(error) and len(str(error)) < 600, content
    return count


def netcdf(folder, format):
    variables = {
        "time": ("time", [0.0, 3], {"units": "hours since 2007-01-01"}),
        "lat": ("station", [10.0, 20]),
        "lon": ("station", [5.0, 6]),
        "id": ("station", np.array([b"A", b"BB"])),
        "air_temperature": (("station", "time"), [[1.0, 2], [3, np.nan]], {"units": "degC"}),
    }
    xr.Dataset(variables).to_netcdf(folder / "valid.nc", format=format, engine="netcdf4")
    return (folder / "valid.nc").read_bytes()


@pytest.mark.parametrize("kind", PACKERS)
def test_a_packed_file_whole_cut_short_and_corrupt(read, caplog, kind):
    packed = PACKERS[kind](LONG.encode())
    assert len(read(packed)) == ROWS and not caplog.text
    table = read(packed[: len(packed) // 2])
    assert ROWS / 4 < len(table) < ROWS and f"cut short after line {len(table) + 1};" in caplog.text
    assert np.array_equal(table.value, np.arange(len(table)) % 97)
    middle = len(packed) // 2
    with pytest.raises(InputError, match=rf"obs: its {kind} data is corrupt .* after [\d,]+ bytes"):
        read(packed[:middle] + bytes([packed[middle] ^ 1]) + packed[middle + 1 :])


@pytest.mark.parametrize("kind", PACKERS)
@pytest.mark.parametrize("limit", ["LARGEST_UNPACKED", "ANY_RATIO_UP_TO"])
def test_a_file_that_unpacks_too_far(read, monkeypatch, kind, limit):
    monkeypatch.setattr(limits, limit, 1_000_000)
    monkeypatch.setattr(limits, "HIGHEST_PACKING_RATIO", 50)
    with pytest.raises(InputError, match="obs: unpacks to more than 1,000,000 bytes"):
        read(PACKERS[kind](b"\n" * 3_000_000))


@pytest.mark.parametrize(
    ("content", "words"),
    [
        (zipped(b"", ["a.csv", "b.csv"]), "an archive of 2 files"),
        (zipped(b"", ["[Content_Types].xml", "xl/workbook.xml"]), "save the sheet as CSV"),
        (SMALL + "x" * (limits.LONGEST_LINE + 1) + "\n", "line 8: is longer than the limit of 1,000,000"),
        ("time,lat,lon" + "," * limits.MOST_COLUMNS + "\n", "line 1: has 10,003 columns"),
        ("time,lat,lon" + "," * 9000 + "\n" * 100_000 + "2007-01-01,1,2\n", "limit of 500,000,000 cells"),
    ],
    ids=["two files", "workbook", "line", "columns", "cells"],
)
def test_a_file_past_a_limit(read, content, words):
    with pytest.raises(InputError, match=f"obs.*{words}"):
        read(content)


@pytest.mark.parametrize(
    ("size", "words"), [(1000, "time 1,000 × lat 1,000"), (10**10, "time 10,000,000,000")]
)
def test_netcdf_that_would_make_too_many_rows(tmp_path, size, words):
    with netCDF4.Dataset(tmp_path / "a.nc", "w") as file:
        for name in ("time", "lat", "lon"):
            file.createDimension(name, size)
            file.createVariable(name, "f8", (name,), zlib=True)
    with pytest.raises(InputError, match=rf"a\.nc: would make [\d,]+ rows \({words}"):
        read_observations(tmp_path / "a.nc")


@pytest.mark.parametrize("format", ["NETCDF3_CLASSIC", "NETCDF3_64BIT", "NETCDF3_64BIT_DATA"])
def test_a_false_count_in_a_classic_header(read, tmp_path, format):
    content = netcdf(tmp_path, format)
    assert len(read(content)) == 3
    count = content.index(b"\0\0\0\x0b") + 4  # Of the variables.
    with pytest.raises(InputError, match=rf"obs: .* header is damaged .* byte \d+ of {len(content)}"):
        read(content[:count] + b"\x30" + content[count + 1 :])


def test_netcdf_that_is_cut_short(read, tmp_path):
    content = netcdf(tmp_path, "NETCDF4")
    with pytest.raises(InputError, match=f"obs: cut short at 3000 of {len(content)} bytes"):
        read(content[:3000])


@pytest.mark.parametrize("sample", SAMPLES)
def test_damaged_csv(read, sample):
    assert len(read(SAMPLES[sample])) >= 2
    assert 10 < count_read(read, mutations(SAMPLES[sample].encode(), 80, TOKENS), "obs") < 75


@pytest.mark.parametrize("kind", PACKERS)
def test_damaged_packing(read, kind):
    assert 0 < count_read(read, mutations(PACKERS[kind](SMALL.encode()), 80), "obs") < 70


@pytest.mark.parametrize("format", ["NETCDF3_CLASSIC", "NETCDF4"])
def test_damaged_netcdf(read, tmp_path, format):
    content = netcdf(tmp_path, format)
    assert len(read(content)) == 3
    assert 0 < count_read(read, mutations(content, 60), "obs") < 60


def test_a_config_takes_units_and_time_formats_unquoted(config):
    first, second = config(f"```yaml\n{CONFIG}```\n").observations
    assert first.columns == second.columns == {"tmpf": "air_temperature [degF]", "T (°C)": "ignore"}
    assert (first.time_format, first.missing_values) == ("%d/%m/%Y %H:%M", ("-99", "M"))


def aliases(value, levels):
    return f"a0: &a0 {value}\n" + "".join(
        f"a{at + 1}: &a{at + 1} [{f'*a{at}, ' * 9}]\n" for at in range(levels)
    )


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("a: " + "[" * 100_000, "line 1: is nested too deep, past the limit of 30"),
        (aliases("x", 9), "limit of .* values once its aliases are expanded"),
        (aliases("x" * 100_000, 3), "over 10,000,000 characters once its aliases are expanded"),
        ("- a\n" * 100_000, r"line 20\d\d: has more than the limit"),
        ("a: b\nc: " + " " * 2_000_000, "line 2: is longer than the limit"),
        ("a: b" + " " * 900_000 + "\x07", "line 1: is not YAML text"),
        ('a: "\\U99999999"', "no escape"),
    ],
    ids=["nesting", "aliases", "large aliases", "values", "line", "control character", "escape"],
)
def test_a_config_past_a_limit(config, monkeypatch, text, words):
    monkeypatch.setattr(limits, "MOST_CONFIG_VALUES", 2000)
    with pytest.raises(InputError, match=rf"a\.yaml.*{words}"):
        config(text)


def test_damaged_configs(config):
    assert 10 < count_read(config, mutations(CONFIG, 300, TOKENS), "a.yaml") < 200


@pytest.mark.parametrize(
    ("parse", "text"),
    [
        (times.parse_time, "1989-01-01T06:00:00+01:00"),
        (times.parse_time, "0001010100"),
        (times.parse_duration, "1d 12.5h"),
        (times.parse_duration, "-P1DT6H"),
        (lambda unit: units.conversion(unit, "m s-1"), "cm s**-1"),
        (lambda unit: units.conversion(unit, "K"), "degrees_F"),
    ],
)
def test_damaged_times_durations_and_units(parse, text):
    refused = 0
    for damaged in [*mutations(text, 300, TOKENS), text * 100_000, " 9" * 100_000]:
        try:
            parse(damaged)
        except ValueError as error:
            assert str(error).startswith(("'", "the unit '")) and len(str(error)) < 150
            refused += 1
    assert 100 < refused < 300


def test_everyday_units_against_pint():
    registry = pint.UnitRegistry()
    bases = {"K": "degC degF", "Pa": "hPa kPa inHg mmHg", "m/s": "knot km/h mph", "m": "dam km ft"}
    for base, names in bases.items():
        for name in names.split():
            factor, offset = units.conversion(name, base)
            assert 50 * factor + offset == pytest.approx(
                registry.Quantity(50, name).to(base).magnitude, 1e-13
            )
