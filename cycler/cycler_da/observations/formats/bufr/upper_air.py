"""Balloons, dropsondes, profilers and aircraft."""

import numpy as np

from cycler_da.core.arrays import Array, Indices, Mask
from cycler_da.core.thermodynamics import standard_pressure
from cycler_da.core.variables import WINDS
from cycler_da.observations.formats.bufr import places
from cycler_da.observations.formats.bufr.measured import (
    AIR,
    ELEMENTS,
    Measured,
    Reading,
    at_columns,
    components,
    find,
    join,
    wind,
)
from cycler_da.observations.formats.bufr.quality import has_bit, marked_bad
from cycler_da.observations.formats.bufr.reports import Reports
from cycler_da.observations.formats.quantities import first_given

_PRESSURE = 7004
_ALTITUDES, _ABOVE_STATION = (7007, 7002, 10007), 7006
_LEVELS = (_PRESSURE, *ELEMENTS["geopotential_height"], *_ALTITUDES, _ABOVE_STATION)
_TIME_SHIFT, _LATITUDE_SHIFT, _LONGITUDE_SHIFT = 4086, 5015, 6015
_SIGNIFICANCES = {8001: 7, 8042: 18}  # With their widths. The first bit marks the surface.
_LEVEL_QUALITY, _ROLL_QUALITY = 33002, 2064  # Both are 1 for bad.
# An aircraft's altimeter is a barometer, so all of these are pressure altitudes.
_FLIGHT_LEVELS, _SATELLITE_ALTITUDE = (7010, 7002, 7007, 10070), 10053


def read_sounding(reports: Reports, kind: str) -> Reading:
    """Here and for aircraft, a value without a level is flagged, or it would pass for one at the surface."""
    bad = marked_bad(reports)
    heights = find(reports, "geopotential_height", bad)
    ground = at_columns(reports, "surface_air_pressure", reports.columns(_PRESSURE), bad)
    measured = join(
        [
            _air(reports, bad),
            heights.where(~np.isnan(reports.beside(heights.columns, _PRESSURE))),
            ground.where(_is_surface(reports, ground.columns)).first_given(),
        ]
    )
    reports.used[:, np.append(heights.columns, reports.columns(*_ALTITUDES))] = True
    columns = measured.columns
    is_ground = measured.variables == "surface_air_pressure"
    place = places.level_place(reports, columns)
    for name, code in (("time", _TIME_SHIFT), ("latitude", _LATITUDE_SHIFT), ("longitude", _LONGITUDE_SHIFT)):
        place[name] = place[name] + np.nan_to_num(reports.beside(columns, code))
    elevation = places.elevations(reports, measured.variables)
    pressure, height = reports.beside(columns, _PRESSURE), _level_heights(reports, columns, elevation)
    # What comes before the first level, as a profiler's own weather station does, is at the surface.
    is_header = (reports.blocks[columns] == 0) & (columns < reports.columns(*_LEVELS)[:1].sum())
    pressure, height = np.where(is_header, np.nan, pressure), np.where(is_header, np.nan, height)
    place |= {
        "elevation": elevation,
        "pressure": np.where(is_ground, np.nan, pressure),
        "height": np.where(np.isnan(pressure), height, np.nan),
    }
    unusable = np.isnan(pressure) & np.isnan(height) & ~_is_surface(reports, columns) & ~is_header
    if kind == "profiler":  # Its mark follows the values that it is for.
        unusable |= reports.after(columns, _LEVEL_QUALITY) == 1
    return Reading(kind, places.stations(reports), measured.flagging(unusable), place)


def read_aircraft(reports: Reports, kind: str) -> Reading:
    measured = _air(reports, marked_bad(reports))
    columns = measured.columns
    levels = [standard_pressure(reports.beside(columns, code)) for code in _FLIGHT_LEVELS]
    pressure = first_given(reports.beside(columns, _PRESSURE), *levels)
    height = np.where(np.isnan(pressure), reports.beside(columns, _SATELLITE_ALTITUDE), np.nan)
    reports.used[:, reports.columns(*_FLIGHT_LEVELS, _SATELLITE_ALTITUDE)] = True
    is_wind = np.isin(measured.variables, (*WINDS, "wind_from_direction"))
    banked = is_wind & (reports.beside(columns, _ROLL_QUALITY) == 1)
    measured = measured.flagging(banked | np.isnan(pressure) & np.isnan(height))
    place = places.level_place(reports, columns) | {"pressure": pressure, "height": height}
    return Reading(kind, places.stations(reports), measured, place)


def _air(reports: Reports, bad: Mask) -> Measured:
    speed = find(reports, "wind_speed", bad)
    others = [find(reports, variable, bad) for variable in (*AIR, "virtual_temperature")]
    return join([*others, wind(reports, speed, bad), components(reports, speed, bad)])


def _is_surface(reports: Reports, columns: Indices) -> Mask:
    marks = [has_bit(reports.beside(columns, code), width, 1) for code, width in _SIGNIFICANCES.items()]
    return np.logical_or.reduce(marks)


def _level_heights(reports: Reports, columns: Indices, elevation: Array) -> Array:
    heights = []
    for code, convert in ELEMENTS["geopotential_height"].items():
        if reports.has(code):
            height = reports.beside(columns, code)
            heights.append(convert(height) if convert else height)
    heights += [reports.beside(columns, code) for code in _ALTITUDES]
    return first_given(*heights, elevation + reports.beside(columns, _ABOVE_STATION))
