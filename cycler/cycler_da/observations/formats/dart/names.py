"""DART's observation types, whose names join a platform and a quantity: RADIOSONDE_TEMPERATURE."""

import re
from typing import NamedTuple

from cycler_da.observations.formats.placement import SURFACE_TYPES

MISSING = -888888.0
DAY_OF_1970 = 134774  # Days count from 1601.
UNDEFINED, SURFACE, MODEL_LEVEL, PRESSURE, HEIGHT, SCALE_HEIGHT = -2, -1, 1, 2, 3, 4
RADIANCE_COLUMNS = ("sensor_azimuth_angle", "sensor_zenith_angle", "channel")
OUTPUT_QC = "DART quality control"
# The size of DART's unit in SI units, where the two differ: hPa for the altimeter, cm for precipitable water.
UNITS = {"altimeter_setting": 100.0, "atmosphere_mass_content_of_water_vapor": 10.0}

# In both tables, the first name is the one that is written.
_PLATFORMS = {
    "radiosonde": ("RADIOSONDE",),
    "dropsonde": ("DROPSONDE",),
    "pilot": ("PILOT",),
    "profiler": ("PROFILER", "VADWND"),
    "aircraft": ("AIRCRAFT", "ACARS", "AMDAR", "AIREP", "TAMDAR", "FLIGHT_LEVEL"),
    "amv": ("SAT",),
    "synop": ("LAND_SFC", "SYNOP", "MESONET"),
    "metar": ("METAR",),
    "ship": ("MARINE_SFC", "SHIP"),
    "buoy": ("BUOY",),
    "scatterometer": ("QKSWND", "QSCAT", "ASCAT"),
    "gnssro": ("GPSRO",),
    "radar": ("RADAR", "RADAR_CLEARAIR"),
    "airs": ("AIRS",),
    "atov": ("ATOV",),
}
_QUANTITIES = {
    "eastward_wind": ("U_WIND_COMPONENT", "U_10_METER_WIND", "U_WIND"),
    "northward_wind": ("V_WIND_COMPONENT", "V_10_METER_WIND", "V_WIND"),
    "wind_speed": ("WIND_SPEED", "HORIZONTAL_WIND"),
    "wind_from_direction": ("WIND_DIRECTION",),
    "air_temperature": ("AIR_TEMPERATURE", "TEMPERATURE_2_METER"),
    "virtual_temperature": ("VIRTUAL_TEMPERATURE",),
    "specific_humidity": ("SPECIFIC_HUMIDITY", "SPECIFIC_HUMIDITY_2_METER"),
    "relative_humidity": ("RELATIVE_HUMIDITY", "RELATIVE_HUMIDITY_2_METER"),
    "dew_point_temperature": ("DEWPOINT", "DEWPOINT_2_METER"),
    "dew_point_depression": ("DEWPOINT_DEPRESSION",),
    "geopotential_height": ("GEOPOTENTIAL_HGT", "GEOPOTENTIAL_HEIGHT"),
    "surface_air_pressure": ("SURFACE_PRESSURE",),
    "air_pressure_at_mean_sea_level": ("SEA_LEVEL_PRESSURE",),
    "altimeter_setting": ("ALTIMETER", "SURFACE_ALTIMETER"),
    "sea_surface_temperature": ("SST", "SEA_SURFACE_TEMPERATURE"),
    "atmosphere_mass_content_of_water_vapor": ("PRECIPITABLE_WATER",),
    "brightness_temperature": ("TB", "BRIGHTNESS_TEMPERATURE"),
    "refractivity": ("REFRACTIVITY",),
    "equivalent_reflectivity_factor": ("REFLECTIVITY",),
}
# DART's own names for these pairs follow no rule.
_IRREGULAR = {
    ("metar", "eastward_wind"): "METAR_U_10_METER_WIND",
    ("metar", "northward_wind"): "METAR_V_10_METER_WIND",
    ("metar", "air_temperature"): "METAR_TEMPERATURE_2_METER",
    ("metar", "specific_humidity"): "METAR_SPECIFIC_HUMIDITY_2_METER",
    ("metar", "dew_point_temperature"): "METAR_DEWPOINT_2_METER",
    ("synop", "surface_air_pressure"): "LAND_SFC_PRESSURE",
    ("ship", "surface_air_pressure"): "MARINE_SFC_PRESSURE",
    ("radiosonde", "altimeter_setting"): "RADIOSONDE_SURFACE_ALTIMETER",
    ("dropsonde", "altimeter_setting"): "DROPSONDE_SURFACE_ALTIMETER",
}
# DART's satellite names by WMO identifier, which the other formats use as a satellite's station.
SATELLITES = {
    "3": "METOP_1",
    "4": "METOP_2",
    "5": "METOP_3",
    "784": "EOS_2",
    "206": "NOAA_15",
    "207": "NOAA_16",
    "208": "NOAA_17",
    "209": "NOAA_18",
    "223": "NOAA_19",
    "246": "DMSP_13",
    "247": "DMSP_14",
    "248": "DMSP_15",
}
_STATIONS = {name: number for number, name in SATELLITES.items()}
_TYPES = {platform: kind for kind, platforms in _PLATFORMS.items() for platform in platforms}
_VARIABLES = {quantity: name for name, quantities in _QUANTITIES.items() for quantity in quantities}
_LONGEST_NAME = 31
SUPPORTED_VARIABLES = tuple(_QUANTITIES)


class DartType(NamedTuple):
    """The observation type and variable that a DART type name stands for.

    `type` is empty if the name has no platform. Only a satellite's name gives a `station`.
    """

    type: str
    variable: str
    station: str = ""


def parse_type_name(name: str) -> DartType | None:
    """Split a DART type name into its platform and quantity, or return None for an unknown quantity."""
    words = name.upper().split("_")
    for cut in range(len(words)):
        platform, quantity = "_".join(words[:cut]), "_".join(words[cut:])
        kind, variable = _TYPES.get(platform, platform.lower()), _VARIABLES.get(quantity)
        # TEMPERATURE and PRESSURE alone also name ocean and soil quantities, so the platform must be known.
        if quantity == "TEMPERATURE" and (platform in _TYPES or not platform):
            variable = "air_temperature"
        if quantity == "PRESSURE" and kind in SURFACE_TYPES:
            variable = "surface_air_pressure"
        if variable == "brightness_temperature" and (match := re.fullmatch(r"(.+_\d+)_(.+)", platform)):
            return DartType(match[2].lower(), variable, _STATIONS.get(match[1], match[1]))
        if variable:
            return DartType(kind, variable)
    return None


def type_name(kind: str, variable: str, satellite: str = "") -> str:
    """Return DART's name for a type and one of SUPPORTED_VARIABLES, or a name made by DART's rule."""
    if (kind, variable) in _IRREGULAR:
        return _IRREGULAR[kind, variable]
    quantity = _QUANTITIES[variable][0]
    if kind in _PLATFORMS:
        platform = _PLATFORMS[kind][0]
        quantity = quantity.removeprefix("AIR_")
    else:
        platform = re.sub(r"[^A-Z0-9]+", "_", kind.upper()).strip("_") or "UNKNOWN"
    platform = f"{satellite}_{platform}" if satellite else platform
    if len(platform) + len(quantity) >= _LONGEST_NAME:
        quantity = quantity.removesuffix("_COMPONENT")
    # pyDARTdiags takes any line with these three capitals for the start of an observation.
    return f"{platform[: _LONGEST_NAME - len(quantity) - 1]}_{quantity}".replace("OBS", "obs")
