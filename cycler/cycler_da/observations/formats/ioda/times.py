"""Reading an IODA file's times, which are counted from any epoch or written as ISO 8601 text."""

import numpy as np
import pandas as pd

from cycler_da.core.arrays import Array
from cycler_da.core.errors import InputError
from cycler_da.core.times import parse_duration, parse_time
from cycler_da.observations.formats.ioda.file import IodaFile
from cycler_da.observations.formats.ioda.names import key

_FIRST_SECOND, _LAST_SECOND = -62_135_596_800, 253_402_300_799  # Of the years 1 and 9999.


def seconds_since_1970(file: IodaFile) -> Array:
    """Return each location's time in whole seconds since 1970, or NaN where no time is given."""
    array = file.metadata("dateTime", "time")
    if array is None:
        raise InputError(f"{file.path}: has no MetaData/dateTime; add it")
    if array.is_text:
        codes, distinct = pd.factorize(array.text.ravel())
        return np.array([_second(entry) for entry in distinct], float)[codes].reshape(array.values.shape)
    unit, since, epoch = array.units.partition(" since ")
    if not since and key(array.name) == "time":  # Version 1 counts hours from the file's own time.
        unit, epoch = "hours", str(file.attributes.get("datetime", ""))
    elif not since:
        unit, epoch = unit or "seconds", "1970-01-01"
    try:
        step = parse_duration(f"1 {unit}").total_seconds()
    except ValueError:
        step = np.nan
    if np.isnan(_second(epoch) + step):
        raise InputError(
            f"{file.path}: {array.label} has the units '{array.units[:60]}'; give it ones such as "
            "'seconds since 1970-01-01T00:00:00Z'"
        )
    seconds = np.round(_second(epoch) + step * array.numbers)
    return np.where((seconds >= _FIRST_SECOND) & (seconds <= _LAST_SECOND), seconds, np.nan)


def _second(text: str) -> float:
    try:
        return float(np.datetime64(parse_time(text), "s").astype(np.int64))
    except ValueError:
        return np.nan
