"""The station, time and position of BUFR reports."""

import numpy as np

from cycler_da.core.arrays import Array, Indices
from cycler_da.observations.formats.bufr.reports import ReportMatrix
from cycler_da.observations.formats.quantities import coalesce, nan_unless
from cycler_da.observations.formats.times import midnight

LATITUDE, LONGITUDE = (5001, 5002), (6001, 6002)
_CLOCK = (4001, 4002, 4003, 4004, 4005, 4006)
_TIME_SIGNIFICANCE, _LAST_KNOWN_POSITION = 8021, 26
_GROUND, _BAROMETER = (7030, 7001), 7031
_SATELLITE = 1007
_AIRFIELD = 1063
# Ship or mobile station; aircraft registration, tail and flight; ICAO location; platform.
_CALL_SIGNS = (1011, 1008, 1110, 1006, _AIRFIELD, 1010)
_NAMES = (1018, 1015, 1019)


def report_coordinates(reports: ReportMatrix) -> dict[str, Array]:
    """Return the time, latitude and longitude of each report as a whole, with the shape (reports, 1)."""
    clock = [reports.first(code) for code in _CLOCK]
    # A buoy may give the time of its last fix before the time of its measurements.
    years = reports.columns(_CLOCK[0])
    if len(years) > 1:
        is_fix = reports.before(years[:1], _TIME_SIGNIFICANCE) == _LAST_KNOWN_POSITION
        later = [reports.after(years[1:2], code) for code in _CLOCK]
        is_fix &= ~np.isnan(later[0])
        clock = [np.where(is_fix, second, first) for first, second in zip(clock, later, strict=True)]
    return {
        "time": _seconds(*clock),
        "latitude": reports.first(*LATITUDE),
        "longitude": reports.first(*LONGITUDE),
    }


def level_coordinates(reports: ReportMatrix, columns: Indices) -> dict[str, Array]:
    """Return each column's time, latitude and longitude: the level's if it has them, else the report's."""
    of_level = {
        "time": _seconds(*(reports.at_level_or_before(columns, code) for code in _CLOCK)),
        "latitude": reports.at_level_or_before(columns, *LATITUDE),
        "longitude": reports.at_level_or_before(columns, *LONGITUDE),
    }
    return {
        name: coalesce(of_level[name], of_report) for name, of_report in report_coordinates(reports).items()
    }


def elevations(reports: ReportMatrix, variables: Array) -> Array:
    """Return the station's elevation, with the shape (reports, variables).

    Station pressure takes the barometer's height, and every other variable takes the ground's.
    """
    barometer, ground = reports.first(_BAROMETER, *_GROUND), reports.first(*_GROUND, _BAROMETER)
    return np.where(variables == "surface_air_pressure", barometer, ground)


def _seconds(year: Array, month: Array, day: Array, hour: Array, minute: Array, second: Array) -> Array:
    """Return seconds since 1970, or NaN for a time that is missing or impossible."""
    year = np.where(year < 100, year + np.where(year < 70, 2000, 1900), year)
    minute, second = np.nan_to_num(minute), np.nan_to_num(second)
    valid = (hour <= 24) & (minute < 60) & (second <= 60)
    return nan_unless(
        valid, midnight(year, month, day, (1700, 2200)) + 3600 * hour + 60 * minute + np.floor(second)
    )


def stations(reports: ReportMatrix) -> Array:
    """Return the most widely known identifier that each report gives, starting with the WMO number."""
    sources = [
        _numbered(reports, "{:02.0f}{:03.0f}", 1001, 1002),
        _buoy_numbers(reports),
        *(reports.text(code) for code in _CALL_SIGNS if reports.has(code)),
        _wigos_identifiers(reports),
        # A state's code, and its national station number.
        _numbered(reports, "{:.0f}-{:.0f}", 1101, 1102, significant=1),
        *(reports.text(code) for code in _NAMES if reports.has(code)),
    ]
    return np.array([next(filter(None, names), "") for names in zip(*sources, strict=True)], object)


def satellites(reports: ReportMatrix) -> Array:
    """Return each report's WMO satellite identifier as text."""
    numbers, index = np.unique(reports.first(_SATELLITE)[:, 0], return_inverse=True)
    return np.array(["" if np.isnan(number) else f"{number:.0f}" for number in numbers], object)[index]


def _numbered(reports: ReportMatrix, form: str, *codes: int, significant: int = 2) -> list[str]:
    """Format several numeric elements as one identifier, which is empty if any element is missing.

    Some encoders write zeros for "none", so one of the last `significant` numbers must not be zero.
    """
    parts = np.hstack([reports.first(code) for code in codes])
    is_valid = ~np.isnan(parts).any(axis=1) & parts[:, -significant:].any(axis=1)
    return [form.format(*row) if valid else "" for row, valid in zip(parts.tolist(), is_valid, strict=True)]


def _buoy_numbers(reports: ReportMatrix) -> list[str]:
    """Return WMO buoy numbers.

    Older templates give the region and sub-area apart from the last three digits.
    """
    number = reports.first(1087, 1005)
    area = np.nan_to_num(10 * reports.first(1003) + reports.first(1020))
    full_number = np.where(number < 1000, 1000 * area + number, number)[:, 0]
    return ["" if np.isnan(value) else f"{value:05.0f}" for value in full_number]


def _wigos_identifiers(reports: ReportMatrix) -> list[str]:
    issuers, local = _numbered(reports, "{:.0f}-{:.0f}-{:.0f}", 1125, 1126, 1127), reports.text(1128)
    return [
        f"{issuer}-{name}" if issuer and name else "" for issuer, name in zip(issuers, local, strict=True)
    ]
