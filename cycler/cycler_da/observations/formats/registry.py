"""The observation formats, which are recognised by content and never by name."""

from pathlib import Path
from typing import Protocol

from cycler_da.base.errors import InputError
from cycler_da.observations.formats import csv, netcdf
from cycler_da.observations.formats.compression import Content, read_content
from cycler_da.observations.formats.winds import as_components
from cycler_da.observations.table import Observations


class Format(Protocol):
    def recognises(self, content: Content) -> bool: ...

    def read(self, content: Content) -> Observations: ...


# The first to recognise a file reads it.
FORMATS: tuple[Format, ...] = (netcdf, csv)


def read_observations(path: Path) -> Observations:
    content = read_content(path)
    for reader in FORMATS:
        if reader.recognises(content):
            return as_components(reader.read(content))
    raise InputError(f"{path}: is neither CSV nor NetCDF; give observations in one of these")
