"""Identifying columns by their labels. This module imports no numerical library."""

import functools
import re
import unicodedata
from typing import NamedTuple

from cycler_da.core.limits import LONGEST_WORD
from cycler_da.core.units import is_everyday
from cycler_da.core.variables import RAIN, VARIABLES

TIME_PARTS = ("time", "date", "year", "month", "day", "hour", "minute", "second")
TEXT = (*TIME_PARTS, "type", "station", "variable", "units")
PLACE_UNITS = {"latitude": "degree", "longitude": "degree", "elevation": "m", "pressure": "Pa", "height": "m"}
LONG = ("variable", "value", "error", "units")
NAMES = (*TEXT, *PLACE_UNITS, "value", "error", *VARIABLES, *(f"{name}_error" for name in VARIABLES))
# Many files carry these extra variables with their own conventions, such as T for a trace of rain. So even
# their standard names rank as aliases, and a file that has other variables is never refused because of them.
EXTRAS = (*RAIN, "period", "atmosphere_mole_content_of_ozone", "surface_downwelling_longwave_flux_in_air")
IGNORE = "ignore"

# The ranks of a meaning: mapped by the config, a standard name, or an alias (ALIAS and above). Of two columns
# with one meaning, the lower rank is read.
MAPPED, STANDARD, ALIAS = range(3)

_STANDARD = {
    **{name: name for name in NAMES if name not in TIME_PARTS},
    **dict.fromkeys(["time", "datetime", "date_time", "valid_time"], "time"),
    **dict.fromkeys(["station_id", "platform_id"], "station"),
    **dict.fromkeys(["lon", "long"], "longitude"),
    **dict.fromkeys(["surface_altitude", "station_elevation"], "elevation"),
    "lat": "latitude",
    "air_pressure": "pressure",
    "altitude": "height",
    "unit": "units",
}
# Common aliases, without separators and with the likeliest first. A unit after a colon is implied by the
# alias.
_ALIAS_LISTS = {
    "time": "timestamp valid obstime observationtime timeobs validdatetime unixtime epoch hhmm utc",
    "date": "date obsdate validdate yyyymmdd",
    "year": "year yr yyyy yy",
    "month": "month mon mo",
    "day": "day dy dd",
    "hour": "hour hr hh",
    "minute": "minute mn",
    "second": "second sec ss",
    "type": "obstype observationtype reporttype platformtype",
    "station": "stn stnid stid sid wmo wmoid icao callsign siteid site id stationname name",
    "latitude": "stationlatitude stnlat",
    "longitude": "lng stationlongitude stnlon",
    "elevation": "elev elv stnelev stationheight",
    "pressure": "pres press prs p pressurelevel plev level lev",
    "height": "alt",
    "variable": "var varname variablename parameter param",
    "value": "obsvalue observedvalue observation val obs",
    "error": "obserror observationerror err sigma",
    "air_temperature": "temperature temp airtemp tair ta tmp t t2m temp2m temperature2m drybulb atmp",
    "dew_point_temperature": "dewpoint dewpointtemp dewpt dewp dwpt dwp tdew td td2m d2m dewpoint2m",
    "dew_point_depression": "dpd depression",
    "virtual_temperature": "tv tvirt",
    "sea_surface_temperature": "sst wtmp",
    "relative_humidity": "rh relh relhum rhum humidity hum rh2m relativehumidity2m",
    "specific_humidity": "q spfh shum spechum",
    "wind_speed": "wspd ws windspd wspeed speed spd ff wind windspeed10m sknt:knot sped:mph",
    "wind_from_direction": "winddirection wdir wd winddir direction dir drct winddirection10m",
    "eastward_wind": "u uwind uwnd windu ugrd u10 zonalwind",
    "northward_wind": "v vwind vwnd windv vgrd v10 meridionalwind",
    "geopotential_height": "gph geopotheight hgt hght gh z",
    "surface_air_pressure": "surfacepressure stationpressure stnpres psfc ps sp qfe",
    "air_pressure_at_mean_sea_level": "mslp slp sealevelpressure meansealevelpressure pmsl prmsl qff",
    "altimeter_setting": "altimeter qnh alti",
}


class ColumnMeaning(NamedTuple):
    """A column's standard name, its unit and its rank.

    `unit` is empty where none is given. For a time column, `unit` is the time zone.
    """

    name: str
    unit: str
    rank: int


_ALIASES = {alias.replace("_", ""): ColumnMeaning(name, "", ALIAS) for alias, name in _STANDARD.items()} | {
    alias.partition(":")[0]: ColumnMeaning(name, alias.partition(":")[2], rank)
    for name, aliases in _ALIAS_LISTS.items()
    for rank, alias in enumerate(aliases.split(), ALIAS + 1)
}


def si_unit(name: str) -> str:
    """Return the SI unit for a standard name, or an empty string for a column that has no single unit."""
    variable = VARIABLES.get(name.removesuffix("_error"))
    return variable.units if variable else PLACE_UNITS.get(name, "")


def is_extra(name: str) -> bool:
    """Return whether a name is one of EXTRAS, or the error of one."""
    return name.removesuffix("_error") in EXTRAS


def snake_case(text: str) -> str:
    """Normalise a label to lower case, with underscores for its spaces and hyphens."""
    return re.sub(r"[\s\-]+", "_", unicodedata.normalize("NFKC", text).strip().lower())


def split_label(label: str) -> tuple[str, str]:
    """Split `air_temperature [degC]` into its name and unit. Of several brackets, the last holds the unit."""
    name, *brackets = re.split(r"[\[(]", label.strip().lstrip("#"), maxsplit=1)
    unit = re.split(r"[\])]\s?[\[(]", brackets[0])[-1].strip().rstrip("])").strip() if brackets else ""
    return name.strip(), "" if unit == "-" else unit


def mapped(label: str, mapping: dict[str, str]) -> ColumnMeaning | None:
    """Return the config's meaning for a label, matching in any letter case and with or without its unit."""
    entries = {snake_case(key): entry for key, entry in mapping.items()}
    entry = entries.get(snake_case(label)) or entries.get(snake_case(split_label(label)[0]))
    return ColumnMeaning(*split_label(entry), MAPPED) if entry else None


def identify(label: str, mapping: dict[str, str]) -> ColumnMeaning | None:
    """Return a label's meaning from the config's `mapping`, or else from the label itself, or None."""
    if len(label.strip()) > 2 * LONGEST_WORD:
        return None
    by_name = _by_name(label)
    configured = mapped(label, mapping) if mapping else None
    if configured:
        alike = by_name and si_unit(by_name.name) == si_unit(configured.name)
        return configured._replace(
            unit=configured.unit or (by_name.unit if by_name and alike else split_label(label)[1])
        )
    return by_name


@functools.lru_cache(maxsize=4096)
def _by_name(label: str) -> ColumnMeaning | None:
    """Identify a label as a standard name, an alias, or the error of an aliased variable."""
    name, unit = split_label(label)
    name = snake_case(name)
    if name in _STANDARD:
        return ColumnMeaning(_STANDARD[name], unit, ALIAS if is_extra(name) else STANDARD)
    if meaning := _by_alias(name):
        return meaning._replace(unit=unit or meaning.unit)
    meaning = _by_alias(re.sub(r"_err(or)?(?=_|$)", "", name, count=1))
    if meaning and meaning.name in VARIABLES:
        return ColumnMeaning(f"{meaning.name}_error", unit or meaning.unit, meaning.rank)
    return None


def _by_alias(name: str) -> ColumnMeaning | None:
    """Identify an alias, alone or followed by a unit: `temp_c`, `tmpf`, `wspd_m_s`, `t/°c`, `temp_in_c`."""
    for end in range(len(name), 0, -1):
        head, tail = name[:end], name[end:]
        if not (head[-1].isalnum() or head[-1] == "." or not tail):
            continue
        meaning = _ALIASES.get(re.sub(r"[_./]", "", head))
        if meaning and not tail:
            return meaning
        if meaning and (end > 2 or not tail[0].isalpha()):  # Else `tk` and `of` would be temperatures.
            suffix = re.sub(r"^[_/,]*(in_)?", "", tail)
            if meaning.name in TIME_PARTS and suffix in ("utc", "gmt", "z"):
                return meaning
            suffix = re.sub(r"^m_?s(_?1)?$", "m/s", suffix)
            if is_everyday(suffix, si_unit(meaning.name)) and suffix != "1":  # `rh_1` is a first sensor.
                return meaning._replace(unit=suffix)
    return None
