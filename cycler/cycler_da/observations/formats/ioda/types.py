"""Inferring the observation type of an IODA file, which the format does not state in any one place."""

import re

import numpy as np
import pandas as pd

from cycler_da.core.arrays import Array
from cycler_da.observations.formats.ioda.file import IodaFile
from cycler_da.observations.formats.ioda.names import (
    AIRCRAFT_NAMES,
    REPORT_TYPES,
    SATELLITE_NAMES,
    STATION_NAMES,
)

_BY_CODE = {code: name for name, (mass, wind) in REPORT_TYPES.items() for code in (*mass, *wind)}
_ATTRIBUTES = (
    *("obstype", "observationtype", "sensor", "sensorcommonname", "instrument", "platformcommonname"),
    *("platform", "platformlongdescription", "title", "description", "source", "datatype"),
)
_TYPE_PATTERNS = {
    "amsua": "amsu ?a",
    "amsub": "amsu ?b",
    "mhs": "mhs",
    "ssmi": "ssm ?i",
    **{name: name for name in ("atms", "ssmis", "iasi", "cris", "airs", "hirs", "gmi", "seviri", "abi")},
    "gnssro": "(gnss|gps) ?ro|occultations?",
    "scatterometer": "scatterometers?|scatwi?nd|[ao]scat|ascatw|quikscat",
    "amv": "amvs?|satwi?nds?|motion vectors?",
    "aircraft": "aircraft|aircft|aircar|t?amdar|acars|airep",
    "dropsonde": "dropsondes?",
    "radiosonde": "(radio|rawin)?sondes?|adpupa",
    "pilot": "pilot|pibal",
    "profiler": "profilers?|proflr|vadwi?nd",
    "metar": "metars?",
    "buoy": "buoys?",
    "ship": "ships?|sfcshp|sfcship",
    "synop": "synops?|adpsfc",
}
_WMO_INSTRUMENTS = {"570": "amsua", "574": "amsub", "203": "mhs", "905": "ssmi", "621": "atms"}
# For each instrument, its number of channels, and the frequencies in GHz that tell it from similar ones.
_RADIOMETERS = {
    "amsua": (15, (57.29, 89.0)),
    "mhs": (5, (157.0,)),
    "amsub": (5, (150.0, 89.0)),
    "ssmi": (7, (85.5,)),
    "atms": (22, (88.2,)),
    "ssmis": (24, (91.655,)),
}


def from_report_types(codes: Array, otherwise: str) -> pd.Categorical:
    """Map NCEP's report types to observation types, with `otherwise` for an unknown code."""
    numbers, distinct = pd.factorize(codes, use_na_sentinel=False)
    return pd.Categorical([_BY_CODE.get(code, otherwise) for code in distinct])[numbers]


def file_type(file: IodaFile, variables: set[str], configured: str | None) -> str:
    """Return a file's observation type. Clear evidence in the file beats the config, which beats a guess."""
    return (
        _type_from_attributes(file)
        or _type_from_contents(file, variables)
        or configured
        or _guess_type(file, variables)
        or "unknown"
    )


def _type_from_attributes(file: IodaFile) -> str | None:
    """Return the type from the first global attribute that names exactly one."""
    for attribute in _ATTRIBUTES:
        text = re.sub(r"[\W_]+", " ", str(file.attributes.get(attribute, ""))).lower().strip()
        matches = [name for name, pattern in _TYPE_PATTERNS.items() if re.search(rf"\b({pattern})\b", text)]
        if len(matches) == 1:
            return matches[0]
        if attribute == "sensor" and text in _WMO_INSTRUMENTS:
            return _WMO_INSTRUMENTS[text]
    return None


def _type_from_contents(file: IodaFile, variables: set[str]) -> str | None:
    """Return the type that the variables, channel frequencies or metadata names prove, if any."""
    if variables & {"refractivity", "bending_angle"}:
        return "gnssro"
    if "brightness_temperature" in variables:
        names = ("sensorCentralFrequency", "frequency")
        if array := file.metadata(*names) or file.find("VarMetaData", *names):
            # Some files label as Hz what is GHz.
            frequencies = np.where(array.numbers > 1e6, array.numbers / 1e9, array.numbers)
            for name, (_, distinctive) in _RADIOMETERS.items():
                if all((np.abs(frequencies - frequency) < 0.1).any() for frequency in distinctive):
                    return name
        return None
    if file.metadata(*AIRCRAFT_NAMES, "aircraftFlightPhase"):
        return "aircraft"
    if any("radiosonde" in name for name in file.groups[""]):
        return "radiosonde"
    return None


def _guess_type(file: IodaFile, variables: set[str]) -> str | None:
    """Guess the type from the number of channels, or from how each station's levels and positions vary."""
    if "brightness_temperature" in variables:
        arrays = [array for name, array in file.groups["obsvalue"].items() if "brightnesstemp" in name]
        count = sum(int(np.prod(array.values.shape[1:])) for array in arrays)
        return next((name for name, (channels, _) in _RADIOMETERS.items() if channels == count), None)
    names = ("pressure", "air_pressure", "height")
    level = file.metadata(*names) or file.find("ObsValue", *names)
    levels = pd.Series(level.numbers.ravel() if level else [], dtype=float)
    only_winds = all("wind" in name for name in variables)
    if only_winds and file.metadata(*SATELLITE_NAMES, "windComputationMethod"):
        return "amv" if levels.nunique() > 1 or file.metadata("windComputationMethod") else "scatterometer"
    station, latitude = file.metadata(*STATION_NAMES), file.metadata("latitude")
    if not station or not latitude:
        return None
    if len(levels) == station.values.size == latitude.values.size:
        frame = pd.DataFrame({"level": levels, "latitude": latitude.numbers.ravel()})
        ranges = frame.groupby(station.text.ravel()).agg(["min", "max"])
        depth, drift = (ranges[name]["max"] - ranges[name]["min"] for name in frame)
        # A sounding rises through hundreds of hPa, or thousands of metres, and stays near its station.
        deep = depth > (2000 if level and level.name == "height" else 20000)
        if deep.mean() > 0.3 and drift[deep].median() < 2:
            return "pilot" if only_winds else "radiosonde"
        if deep.any():
            return None
    return "synop" if not level or "surface_air_pressure" in variables else None
