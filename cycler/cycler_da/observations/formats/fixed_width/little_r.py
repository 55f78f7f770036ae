"""WRF's little_r: each report is a header line, a line a level, an end line and a line of three counts."""

import re
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from cycler_da.core.arrays import Array, Indices, Mask
from cycler_da.core.thermodynamics import standard_pressure
from cycler_da.observations.formats.compression import FileContent
from cycler_da.observations.formats.damage import Damage
from cycler_da.observations.formats.fixed_width.columns import FixedWidthLines, plain_bytes
from cycler_da.observations.formats.fixed_width.little_r_lines import (
    SSMI_CHANNELS,
    LittleRReports,
    aligned,
    is_header,
    whole_reports,
)
from cycler_da.observations.formats.placement import SURFACE_TYPES
from cycler_da.observations.formats.quantities import (
    Quantity,
    coalesce,
    first_in_group,
    nan_unless,
    station_names,
    tabulate,
)
from cycler_da.observations.table import LAND_TYPES, Observations, among

_TYPES = {
    "synop": (12, 14),
    "ship": (13,),
    "metar": (15, 16),
    "buoy": (18, 19),
    "pilot": (32, 33, 34),
    "radiosonde": (35, 36, 38),
    "dropsonde": (37,),
    "aircraft": (41, 42, 96, 97, 101),
    "satellite_sounding": (86, 121, 122, 131, 133),
    "amv": (88,),
    "gnss": (111, 114),
    "gnssro": (116, 118),
    "ssmi": (125, 126),
    "profiler": (132,),
    "bogus": (135,),
    "scatterometer": (281,),
}
_BY_CODE = {code: name for name, codes in _TYPES.items() for code in codes}
_GNSS_WATER, _GNSS_DELAY = 111, 114
_STATIONS = (*LAND_TYPES, "ship", "buoy")
_WITH_HEIGHTS = ("radiosonde", "dropsonde", "satellite_sounding", "bogus")
# For these types, "elevation" is the height of the measurement, if it means anything.
_WITHOUT_GROUND = ("aircraft", "dropsonde", "amv", "scatterometer", "ssmi", "gnssro")

# OBSGRID's flags are sums of bits. These bits mark a value that failed a check, or was interpolated.
_BAD = sum(2**bit for bit in (4, 6, 7, 8, 9, 12, 16, 17))
_PRESSURE_FROM_HEIGHT = 2**1 + 2**3
_FILLER_PRESSURE = 101301  # NCAR's archives have it wherever a station gave none.
_LOWEST_FLIGHT_LEVEL = 3000  # Above this an aircraft's height is a pressure altitude, as OBSPROC takes it.
_UNREAD = (
    *("reference pressure", "ground temperature", "precipitation", "maximum temperature"),
    *("minimum temperature", "night minimum temperature", "3 h pressure change", "24 h pressure change"),
    *("cloud cover", "ceiling"),
)


class _Platforms(NamedTuple):
    """The observation type and the WMO FM code of each report."""

    type: pd.Categorical
    code: Array


def recognises(content: FileContent) -> bool:
    """Return whether the file starts with the header line of a little_r report."""
    return is_header(aligned(plain_bytes(content.data[:4096])).lstrip(b"\r\n"))


def read(content: FileContent) -> Observations:
    """Read a little_r file: the values in the report headers, the levels, and SSM/I radiances."""
    lines = FixedWidthLines(aligned(plain_bytes(content.data)))
    damage = Damage(content, "line")
    reports = whole_reports(lines, damage)
    damage.report(len(reports.rows), "reports", lines.total)
    platforms = _platforms(lines.text(reports.rows, 121, 160), content.options.type or "unknown")
    # Archives put remarks after the name.
    names = np.array([name.strip().partition(b"  ")[0] for name in lines.text(reports.rows, 41, 80)])
    coordinates = {
        "time": reports.time,
        "type": platforms.type,
        "station": station_names(names),
        "latitude": reports.latitude,
        "longitude": reports.longitude,
        "elevation": nan_unless(~among(platforms.type, _WITHOUT_GROUND), reports.elevation),
    }
    unusable = reports.is_bogus | reports.is_discarded | among(platforms.type, ["bogus"])
    surface = _at_surface(reports, platforms.type)
    # A station may give its height at its one level only.
    ground = _first_in_report(
        reports, surface & among(platforms.type, _STATIONS)[reports.report_index], "height"
    )[0]
    coordinates["elevation"] = coalesce(coordinates["elevation"], ground)
    return Observations.concatenate(
        [
            _from_headers(content, reports, platforms, coordinates, surface, unusable),
            _from_levels(content, reports, coordinates, surface, unusable),
            _radiances(reports, coordinates, unusable),
        ]
    )


def _platforms(texts: Array, unnamed: str) -> _Platforms:
    """Identify each report's platform from text such as `FM-35 TEMP`.

    `unnamed` is the type if it has none.
    """
    distinct, which = np.unique(texts, return_inverse=True)
    codes = [int(match[1]) if (match := re.search(rb"FM-? ?(\d{1,3})", text)) else 0 for text in distinct]
    names = [
        "profiler" if b"PROFILER" in text else _BY_CODE.get(code, "other" if code else unnamed)
        for code, text in zip(codes, distinct, strict=True)
    ]
    return _Platforms(pd.Categorical(names)[which], np.array(codes)[which])


def _at_surface(reports: LittleRReports, types: pd.Categorical) -> Mask:
    """Return whether each level is at the surface.

    The observation type decides where it can, because archives mark even a SYNOP as a sounding.
    """
    report_index = reports.report_index
    gap = np.abs(reports.levels["height"].value - reports.elevation[report_index])
    by_type = among(types, (*SURFACE_TYPES, "ssmi", "gnss"))
    undecided = ~among(types, _TYPES.keys() - {"bogus"}) & ~reports.is_sounding
    launched = among(types, ("radiosonde", "pilot"))
    return (
        by_type[report_index] | undecided[report_index] & ~(gap > 100) | launched[report_index] & (gap < 0.5)
    )


def _first_in_report(reports: LittleRReports, selected: Mask, name: str) -> tuple[Array, Indices]:
    """Return a field's value and flags for each report, from the first selected level that has a value."""
    field = reports.levels[name]
    rows = selected & ~np.isnan(field.value)
    value, flags = (
        first_in_group(reports.report_index[rows], part[rows], len(reports.rows)) for part in field
    )
    return value, np.nan_to_num(flags).astype(np.int64)


def _from_headers(
    content: FileContent,
    reports: LittleRReports,
    platforms: _Platforms,
    coordinates: dict[str, Any],
    surface: Mask,
    unusable: Mask,
) -> Observations:
    """Return surface and sea-level pressure, sea surface temperature and precipitable water."""
    header, types = reports.header, platforms.type
    # Writers leave zeros as well as the missing mark in the fields that they do not use.
    sea_level, stated, sea, water = (
        nan_unless(header[name].value > 0, header[name].value)
        for name in ("sea-level pressure", "surface pressure", "sea temperature", "precipitable water")
    )
    has_barometer = ~among(types, (*_WITHOUT_GROUND, "pilot"))
    pressure, flags = _first_in_report(reports, surface & has_barometer[reports.report_index], "pressure")
    pressure = nan_unless((pressure > 0) & (pressure != _FILLER_PRESSURE), pressure)
    # A METAR header's surface pressure may be the altimeter setting, and nothing says whether it is.
    is_metar = among(types, ["metar"])
    is_delay = platforms.code == _GNSS_DELAY
    flags = np.where(np.isnan(pressure), header["surface pressure"].flags, flags)
    unread = {name: header[name].value for name in _UNREAD} | {
        "surface pressure of a METAR": nan_unless(is_metar & np.isnan(pressure), stated),
        "zenith total delay": nan_unless(is_delay, water),
    }
    content.unread.update({name: int(np.isfinite(values).sum()) for name, values in unread.items()})
    pressure = coalesce(pressure, nan_unless(~is_metar & (stated != _FILLER_PRESSURE), stated))
    # In place of its flags, a GNSS station's water has its error in tenths of a millimetre.
    error = header["precipitable water"].flags / 10
    quantities = [
        Quantity("surface_air_pressure", pressure, unusable | (flags & (_BAD | _PRESSURE_FROM_HEIGHT) > 0)),
        Quantity(
            "air_pressure_at_mean_sea_level",
            sea_level,
            unusable | _is_bad(header["sea-level pressure"].flags),
        ),
        Quantity("sea_surface_temperature", sea, unusable | _is_bad(header["sea temperature"].flags)),
        Quantity(
            "atmosphere_mass_content_of_water_vapor",
            nan_unless(~is_delay, 10 * water),
            unusable,
            nan_unless((platforms.code == _GNSS_WATER) & (error > 0), error),
        ),
    ]
    return tabulate(coordinates, quantities)


def _from_levels(
    content: FileContent, reports: LittleRReports, coordinates: dict[str, Any], surface: Mask, unusable: Mask
) -> Observations:
    """Return the heights, temperatures, humidities, winds and refractivity of the levels."""
    level = reports.levels
    coordinates = {name: column[reports.report_index] for name, column in coordinates.items()}
    types, height = coordinates["type"], level["height"].value
    pressure = nan_unless(level["pressure"].value > 0, level["pressure"].value)
    # An occultation's pressure is only retrieved, and its wind fields hold the ray's geometry.
    is_ray, is_aircraft = among(types, ["gnssro"]), among(types, ["aircraft"])
    derived = is_ray | (level["pressure"].flags & _PRESSURE_FROM_HEIGHT > 0)
    pressure = nan_unless(~derived | np.isnan(height), pressure)
    flight_level = nan_unless(is_aircraft & (height > _LOWEST_FLIGHT_LEVEL), height)
    pressure = coalesce(pressure, standard_pressure(flight_level))
    by_pressure = ~surface & ~np.isnan(pressure)
    coordinates |= {
        "pressure": nan_unless(by_pressure, pressure),
        "height": nan_unless(~surface & ~by_pressure, height),
    }
    placed = surface | by_pressure | ~np.isnan(height)
    unusable = unusable[reports.report_index] | by_pressure & _is_bad(level["pressure"].flags)

    def quantity(variable: str, name: str, where: Mask, factor: float = 1) -> Quantity:
        value = nan_unless(placed & where, factor * level[name].value)
        return Quantity(variable, value, unusable | _is_bad(level[name].flags))

    # Speed and direction come first: OBSGRID turns u and v to its grid, and QuikSCAT has errors there.
    polar = ~np.isnan(level["speed"].value + level["direction"].value)
    resolved = ~polar & ~np.isnan(level["u"].value + level["v"].value)
    quantities = [
        quantity("geopotential_height", "height", by_pressure & among(types, _WITH_HEIGHTS)),
        quantity("air_temperature", "temperature", ~is_ray),
        quantity("dew_point_temperature", "dew point", ~is_ray),
        quantity("relative_humidity", "relative humidity", ~is_ray, 0.01),
        quantity("wind_speed", "speed", ~is_ray & ~resolved),
        quantity("wind_from_direction", "direction", ~is_ray & ~resolved),
        quantity("eastward_wind", "u", ~is_ray & resolved),
        quantity("northward_wind", "v", ~is_ray & resolved),
        quantity("refractivity", "dew point", is_ray),
    ]
    measured = [field.value for name, field in level.items() if name not in ("pressure", "height")]
    unread = {
        "thickness": level["thickness"].value[~is_ray],
        "temperature from an occultation": level["temperature"].value[is_ray],
        "bending angle": level["relative humidity"].value[is_ray],
        "u or v alone": coalesce(level["u"].value, level["v"].value)[~is_ray & ~polar & ~resolved],
        "values with no level": np.concatenate([values[~placed] for values in measured]),
    }
    content.unread.update({name: int(np.isfinite(values).sum()) for name, values in unread.items()})
    return tabulate(coordinates, quantities)


def _radiances(reports: LittleRReports, coordinates: dict[str, Any], unusable: Mask) -> Observations:
    """Return the SSM/I brightness temperatures in the report headers."""
    values = np.stack([reports.header[name].value for name in SSMI_CHANNELS], axis=1)
    report, channel = np.nonzero(values > 0)
    columns = {name: column[report] for name, column in coordinates.items()} | {"channel": channel + 1}
    return tabulate(columns, [Quantity("brightness_temperature", values[report, channel], unusable[report])])


def _is_bad(flags: Indices) -> Mask:
    return flags & _BAD > 0
