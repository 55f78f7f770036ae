from datetime import datetime, timedelta

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from cycler_da.core import thermodynamics, times
from cycler_da.core.compute.groups import best_in_group, group_numbers
from cycler_da.core.random_streams import stream
from cycler_da.core.text import decode
from cycler_da.core.units import conversion


@pytest.mark.parametrize(
    "text",
    ["1989-01-01T06:00Z", "1989-01-01 06:00", "1989010106", "1989-01-01T01:00-05:00", "1989/01/01 6:00 UTC"],
)
def test_spellings_of_one_time(text):
    assert times.parse_time(text) == datetime(1989, 1, 1, 6)


@given(st.integers(-(10**8), 10**8))
def test_durations_read_back(seconds):
    assert times.parse_duration(times.format_duration(timedelta(seconds=seconds))).total_seconds() == seconds


@pytest.mark.parametrize("text", ["6", "12:00", "six hours", "6 parsecs", ""])
def test_a_duration_needs_a_unit(text):
    with pytest.raises(ValueError, match="not a duration"):
        times.parse_duration(text)


@pytest.mark.parametrize(
    ("value", "unit", "target", "expected"),
    [
        (32, "degF", "K", 273.15),
        (-40, "C", "K", 233.15),
        (1013.25, "mb", "Pa", 101325),
        (3600, "kt", "m s-1", 1852),
        (5, "g/kg", "kg kg-1", 0.005),
        (80, "%", "1", 0.8),
        (1000, "ft", "m", 304.8),
    ],
)
def test_units(value, unit, target, expected):
    factor, offset = conversion(unit, target)
    assert value * factor + offset == pytest.approx(expected)


@pytest.mark.parametrize("unit", ["m/s", "furlong per", "9**9**9"])
def test_a_unit_of_another_kind_is_refused_by_name(unit):
    with pytest.raises(ValueError, match="cannot be converted to K"):
        conversion(unit, "K")


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-32", "cp1252"])
def test_text_in_any_encoding(encoding):
    assert decode("Tromsø °C\r\nnext".encode(encoding)) == "Tromsø °C\nnext"


def test_a_stray_byte_spoils_no_other_letter_and_is_reported(caplog):
    assert decode("Tromsø\n".encode() + b"Bod\xf8,", "a.csv") == "Tromsø\nBodø,"
    assert "a.csv, line 2: is not UTF-8" in caplog.text


def test_saturation_against_the_smithsonian_tables():
    pressure = thermodynamics.saturation_vapour_pressure(273.15 + np.array([-20, 0, 20, 35]))
    assert pressure == pytest.approx([125.4, 610.8, 2337.3, 5623.6], rel=3e-3)
    assert thermodynamics.dew_point(pressure) == pytest.approx(273.15 + np.array([-20, 0, 20, 35]))


def test_the_standard_atmosphere_against_icao():
    heights = np.array([0, 5574, 11000, 16180.0])
    assert thermodynamics.standard_pressure(heights) == pytest.approx([101325, 50000, 22632, 10000], rel=3e-4)
    assert thermodynamics.standard_height(thermodynamics.standard_pressure(heights)) == pytest.approx(
        heights, abs=1e-6
    )


def test_streams_depend_on_seed_and_purpose_alone():
    draws = [stream(*key).random() for key in ((0, "a"), (0, "a"), (1, "a"), (0, "b"))]
    assert draws[0] == draws[1] and len(set(draws)) == 3


@given(
    st.lists(st.tuples(st.sampled_from([0.0, 1.0, np.nan]), st.integers(0, 2), st.integers(0, 3)), min_size=1)
)
def test_grouping_against_a_plain_search(rows):
    first, second, rank = np.array(rows).T
    best = best_in_group(group_numbers(first, second), rank)
    for row in range(len(rows)):
        alike = [other for other in range(len(rows)) if str(rows[other][:2]) == str(rows[row][:2])]
        assert best[row] == min(alike, key=rank.__getitem__)
