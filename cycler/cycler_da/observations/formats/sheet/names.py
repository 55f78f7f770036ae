"""What a column's label means. No numerical library is imported here."""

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
# Many files carry these beside the weather, in ways of their own, such as T for a trace of rain. So even
# their standard names count as guesses, and a file that has other variables is never refused for them.
EXTRAS = (*RAIN, "period", "atmosphere_mole_content_of_ozone", "surface_downwelling_longwave_flux_in_air")
IGNORE = "ignore"

# How sure a meaning is. Of two columns with one meaning the lower rank is read; usual names go up from USUAL.
MAPPED, STANDARD, USUAL = range(3)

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
# With nothing between their words, and the likeliest first. A unit after a colon comes with the name.
_USUAL_NAMES = {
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


class Meaning(NamedTuple):
    """`unit` is empty where none is given. That of a time is its zone."""

    name: str
    unit: str
    rank: int


_USUAL = {word.replace("_", ""): Meaning(name, "", USUAL) for word, name in _STANDARD.items()} | {
    word.partition(":")[0]: Meaning(name, word.partition(":")[2], rank)
    for name, words in _USUAL_NAMES.items()
    for rank, word in enumerate(words.split(), USUAL + 1)
}


def si_unit(name: str) -> str:
    """Empty for a column that has no one unit."""
    known = VARIABLES.get(name.removesuffix("_error"))
    return known.units if known else PLACE_UNITS.get(name, "")


def is_extra(name: str) -> bool:
    return name.removesuffix("_error") in EXTRAS


def snake_case(text: str) -> str:
    return re.sub(r"[\s\-]+", "_", unicodedata.normalize("NFKC", text).strip().lower())


def split_label(label: str) -> tuple[str, str]:
    """`air_temperature [degC]` as its name and unit. Of several brackets, the last holds the unit."""
    name, *brackets = re.split(r"[\[(]", label.strip().lstrip("#"), maxsplit=1)
    unit = re.split(r"[\])]\s?[\[(]", brackets[0])[-1].strip().rstrip("])").strip() if brackets else ""
    return name.strip(), "" if unit == "-" else unit


def mapped(label: str, mapping: dict[str, str]) -> Meaning | None:
    """What the config says of a label, which it may give in any letter case, with or without its unit."""
    entries = {snake_case(key): entry for key, entry in mapping.items()}
    entry = entries.get(snake_case(label)) or entries.get(snake_case(split_label(label)[0]))
    return Meaning(*split_label(entry), MAPPED) if entry else None


def identify(label: str, mapping: dict[str, str]) -> Meaning | None:
    if len(label.strip()) > 2 * LONGEST_WORD:
        return None
    own = _by_name(label)
    given = mapped(label, mapping) if mapping else None
    if given:
        alike = own and si_unit(own.name) == si_unit(given.name)
        return given._replace(unit=given.unit or (own.unit if own and alike else split_label(label)[1]))
    return own


@functools.lru_cache(maxsize=4096)
def _by_name(label: str) -> Meaning | None:
    words, unit = split_label(label)
    words = snake_case(words)
    if words in _STANDARD:
        return Meaning(_STANDARD[words], unit, USUAL if is_extra(words) else STANDARD)
    if found := _usual(words):
        return found._replace(unit=unit or found.unit)
    found = _usual(re.sub(r"_err(or)?(?=_|$)", "", words, count=1))
    if found and found.name in VARIABLES:
        return Meaning(f"{found.name}_error", unit or found.unit, found.rank)
    return None


def _usual(words: str) -> Meaning | None:
    """A usual name, alone or followed by a unit: `temp_c`, `tmpf`, `wspd_m_s`, `t/°c`, `temp_in_c`."""
    for end in range(len(words), 0, -1):
        head, tail = words[:end], words[end:]
        if not (head[-1].isalnum() or head[-1] == "." or not tail):
            continue
        found = _USUAL.get(re.sub(r"[_./]", "", head))
        if found and not tail:
            return found
        if found and (end > 2 or not tail[0].isalpha()):  # Else `tk` and `of` would be temperatures.
            suffix = re.sub(r"^[_/,]*(in_)?", "", tail)
            if found.name in TIME_PARTS and suffix in ("utc", "gmt", "z"):
                return found
            suffix = re.sub(r"^m_?s(_?1)?$", "m/s", suffix)
            if is_everyday(suffix, si_unit(found.name)) and suffix != "1":  # `rh_1` is a first sensor.
                return found._replace(unit=suffix)
    return None
