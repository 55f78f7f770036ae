"""Identifying a message's observation type from its descriptors and data category (WMO Table A).

Each centre numbers its local subcategories in its own way, so they are not used.
"""

from collections.abc import Callable

import numpy as np

from cycler_da.observations.formats.bufr import satellites, surface, upper_air
from cycler_da.observations.formats.bufr.measured import ELEMENTS, LocatedMeasurements
from cycler_da.observations.formats.bufr.reports import ReportMatrix

_LAND, _SEA, _SOUNDING, _SINGLE_LEVEL, _SATELLITE_WIND, _RADAR, _SATELLITE_SURFACE = 0, 1, 2, 4, 5, 6, 12
_LOCAL = 255
# Where the category is local, the Table D class of the message's sequences gives it instead.
_SEQUENCE_CLASSES = {7: _LAND, 8: _SEA, 9: _SOUNDING, 11: _SINGLE_LEVEL}
_TEMP_DROP, _PROFILERS = 7, (10, 11)  # International subcategories.
_EQUIPMENT, _PROFILING_EQUIPMENT = 2003, (6, 8, 9)  # Wind profiler, RASS, sodar.

_READERS: dict[str, Callable[[ReportMatrix, str], LocatedMeasurements]] = {
    **dict.fromkeys(("synop", "metar", "ship", "buoy"), surface.read),
    **dict.fromkeys(("radiosonde", "dropsonde", "pilot", "profiler"), upper_air.read_sounding),
    "aircraft": upper_air.read_aircraft,
    "amv": satellites.read_motion_vectors,
    "scatterometer": satellites.read_scatterometer,
    "gnssro": satellites.read_occultation,
    "radiances": satellites.read_radiances,
}


def read(reports: ReportMatrix) -> LocatedMeasurements | None:
    """Read the reports with the reader for their type, or return None if no reader handles the type."""
    kind = _observation_type(reports)
    with np.errstate(all="ignore"):  # Damaged numbers may overflow; quality control rejects the result.
        return _READERS[kind](reports, kind) if kind else None


def _observation_type(reports: ReportMatrix) -> str | None:
    """Return the reports' observation type, or None if it is not one that is read."""
    category = _category(reports)
    if reports.has(*ELEMENTS["bending_angle"], *ELEMENTS["refractivity"]) and reports.has(1007):
        return "gnssro"
    if reports.has(21102) or (category == _SATELLITE_SURFACE and reports.has(11012) and reports.has(11011)):
        return "scatterometer"  # 0 21 102 is the index of the selected wind vector.
    # 0 02 023 is the method by which a satellite wind was derived.
    if category == _SATELLITE_WIND or (reports.has(1007) and reports.has(2023)):
        return "amv"
    if reports.has(*ELEMENTS["brightness_temperature"]) and reports.has(2150, 5042):
        return "radiances"
    if category in (_SOUNDING, _SINGLE_LEVEL) and reports.has(1006, 1008, 1110):  # An aircraft's identifiers.
        return "dropsonde" if reports.has(2011) else "aircraft"  # The type of sonde.
    if category == _SINGLE_LEVEL:
        return "aircraft"
    if category == _SOUNDING:
        return _sounding_type(reports)
    if category == _RADAR and reports.has(11001, 11003):
        return "profiler"
    return _surface_type(reports, category) if category in (_LAND, _SEA) else None


def _category(reports: ReportMatrix) -> int:
    """Return the data category, inferring it from the sequence descriptors if the message's is local."""
    if reports.heading.category != _LOCAL:
        return reports.heading.category
    classes = (byte - 0xC0 for byte in reports.heading.descriptors[::2])
    return next((_SEQUENCE_CLASSES[number] for number in classes if number in _SEQUENCE_CLASSES), _LOCAL)


def _sounding_type(reports: ReportMatrix) -> str:
    """Tell dropsondes, profilers, radiosondes and pilot balloons apart."""
    subcategory = reports.heading.subcategory
    if subcategory == _TEMP_DROP:
        return "dropsonde"
    if (
        subcategory in _PROFILERS
        or reports.has(2121, 11006)  # A radar's frequency, or the vertical wind.
        or (np.isin(reports.first(_EQUIPMENT), _PROFILING_EQUIPMENT).all() and not reports.has(2011))
    ):
        return "profiler"
    return "radiosonde" if reports.has(*ELEMENTS["air_temperature"]) else "pilot"


def _surface_type(reports: ReportMatrix, category: int) -> str | None:
    """Tell buoys, ships, METARs and SYNOPs apart. Forecasts (TAF) and climate summaries give None."""
    is_forecast = reports.has(8039)  # The times of a TAF.
    # A climate summary states a period in days before its first temperature.
    is_climate = reports.codes[reports.columns(4023, *ELEMENTS["air_temperature"])[:1]].tolist() == [4023]
    if is_forecast or (is_climate and reports.has(8023)):
        return None
    if reports.has(1005, 1087) and not reports.has(1011):  # A buoy's number, and no ship's call sign.
        return "buoy"
    if category == _SEA or (reports.has(1011) and reports.has(1013)):  # A call sign and a speed.
        return "ship"
    return "metar" if reports.has(1063) and not reports.has(1002) else "synop"  # An ICAO name, no WMO number.
