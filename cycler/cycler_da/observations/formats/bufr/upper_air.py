"""Reading upper-air reports from balloons, dropsondes, profilers and aircraft."""

import numpy as np

from cycler_da.core.arrays import Array, Indices, Mask
from cycler_da.core.thermodynamics import standard_pressure
from cycler_da.core.variables import WINDS
from cycler_da.observations.formats.bufr import places
from cycler_da.observations.formats.bufr.measured import (
    AIR,
    ELEMENTS,
    LocatedMeasurements,
    Measurements,
    at_columns,
    components,
    find_variable,
    join,
    wind,
)
from cycler_da.observations.formats.bufr.quality import has_bit, marked_bad
from cycler_da.observations.formats.bufr.reports import ReportMatrix
from cycler_da.observations.formats.quantities import coalesce

_PRESSURE = 7004
_ALTITUDES, _ABOVE_STATION = (7007, 7002, 10007), 7006
_LEVELS = (_PRESSURE, *ELEMENTS["geopotential_height"], *_ALTITUDES, _ABOVE_STATION)
_TIME_SHIFT, _LATITUDE_SHIFT, _LONGITUDE_SHIFT = 4086, 5015, 6015
# Vertical significance flags and their widths in bits. Bit 1 marks the surface.
_SIGNIFICANCES = {8001: 7, 8042: 18}
_LEVEL_QUALITY, _ROLL_QUALITY = 33002, 2064  # Both are 1 for bad.
# An aircraft's altimeter is a barometer, so all of these are pressure altitudes.
_FLIGHT_LEVELS, _SATELLITE_ALTITUDE = (7010, 7002, 7007, 10070), 10053


def read_sounding(reports: ReportMatrix, kind: str) -> LocatedMeasurements:
    """Read a sounding's levels, with the balloon's drift in time and position where the report gives it.

    A value with no level is flagged, because it would otherwise be taken for a surface value.
    """
    bad = marked_bad(reports)
    heights = find_variable(reports, "geopotential_height", bad)
    ground = at_columns(reports, "surface_air_pressure", reports.columns(_PRESSURE), bad)
    measurements = join(
        [
            _air_variables(reports, bad),
            heights.where(~np.isnan(reports.at_level(heights.columns, _PRESSURE))),
            ground.where(_is_surface(reports, ground.columns)).first_present(),
        ]
    )
    reports.used[:, np.append(heights.columns, reports.columns(*_ALTITUDES))] = True
    columns = measurements.columns
    is_ground = measurements.variables == "surface_air_pressure"
    coordinates = places.level_coordinates(reports, columns)
    for name, code in (("time", _TIME_SHIFT), ("latitude", _LATITUDE_SHIFT), ("longitude", _LONGITUDE_SHIFT)):
        coordinates[name] = coordinates[name] + np.nan_to_num(reports.at_level(columns, code))
    elevation = places.elevations(reports, measurements.variables)
    pressure, height = reports.at_level(columns, _PRESSURE), _level_heights(reports, columns, elevation)
    # What comes before the first level, as a profiler's own weather station does, is at the surface.
    is_header = (reports.blocks[columns] == 0) & (columns < reports.columns(*_LEVELS)[:1].sum())
    pressure, height = np.where(is_header, np.nan, pressure), np.where(is_header, np.nan, height)
    coordinates |= {
        "elevation": elevation,
        "pressure": np.where(is_ground, np.nan, pressure),
        "height": np.where(np.isnan(pressure), height, np.nan),
    }
    unusable = np.isnan(pressure) & np.isnan(height) & ~_is_surface(reports, columns) & ~is_header
    if kind == "profiler":  # A profiler's quality mark follows the values that it applies to.
        unusable |= reports.after(columns, _LEVEL_QUALITY) == 1
    return LocatedMeasurements(kind, places.stations(reports), measurements.with_flags(unusable), coordinates)


def read_aircraft(reports: ReportMatrix, kind: str) -> LocatedMeasurements:
    """Read aircraft reports, converting flight levels to pressure by the standard atmosphere.

    A value with no level is flagged, and so is a wind that was measured at a bad roll angle.
    """
    measurements = _air_variables(reports, marked_bad(reports))
    columns = measurements.columns
    levels = [standard_pressure(reports.at_level(columns, code)) for code in _FLIGHT_LEVELS]
    pressure = coalesce(reports.at_level(columns, _PRESSURE), *levels)
    height = np.where(np.isnan(pressure), reports.at_level(columns, _SATELLITE_ALTITUDE), np.nan)
    reports.used[:, reports.columns(*_FLIGHT_LEVELS, _SATELLITE_ALTITUDE)] = True
    is_wind = np.isin(measurements.variables, (*WINDS, "wind_from_direction"))
    banked = is_wind & (reports.at_level(columns, _ROLL_QUALITY) == 1)
    measurements = measurements.with_flags(banked | np.isnan(pressure) & np.isnan(height))
    coordinates = places.level_coordinates(reports, columns) | {"pressure": pressure, "height": height}
    return LocatedMeasurements(kind, places.stations(reports), measurements, coordinates)


def _air_variables(reports: ReportMatrix, bad: Mask) -> Measurements:
    """Return every temperature, humidity and wind in the reports."""
    speed = find_variable(reports, "wind_speed", bad)
    others = [find_variable(reports, variable, bad) for variable in (*AIR, "virtual_temperature")]
    return join([*others, wind(reports, speed, bad), components(reports, speed, bad)])


def _is_surface(reports: ReportMatrix, columns: Indices) -> Mask:
    """Return whether the vertical significance marks each column's level as the surface."""
    marks = [has_bit(reports.at_level(columns, code), width, 1) for code, width in _SIGNIFICANCES.items()]
    return np.logical_or.reduce(marks)


def _level_heights(reports: ReportMatrix, columns: Indices, elevation: Array) -> Array:
    """Return the height above sea level of each column's level, from the first element that gives one."""
    heights = []
    for code, convert in ELEMENTS["geopotential_height"].items():
        if reports.has(code):
            height = reports.at_level(columns, code)
            heights.append(convert(height) if convert else height)
    heights += [reports.at_level(columns, code) for code in _ALTITUDES]
    return coalesce(*heights, elevation + reports.at_level(columns, _ABOVE_STATION))
