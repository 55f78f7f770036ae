"""The observation formats, which are recognised by content and never by name."""

import dataclasses
import difflib
import logging
import re
from collections.abc import Iterable
from pathlib import Path
from typing import Protocol

from cycler_da.core.errors import InputError
from cycler_da.observations.formats import bufr, netcdf
from cycler_da.observations.formats.compression import FileContent, read_content
from cycler_da.observations.formats.csv import reader as csv
from cycler_da.observations.formats.damage import list_counts
from cycler_da.observations.formats.dart import reader as dart
from cycler_da.observations.formats.fixed_width import igra, little_r
from cycler_da.observations.formats.ioda import reader as ioda
from cycler_da.observations.formats.options import ReadingOptions
from cycler_da.observations.formats.prepbufr import reader as prepbufr
from cycler_da.observations.formats.winds import as_components
from cycler_da.observations.table import Observations

log = logging.getLogger(__name__)


class Format(Protocol):
    """The interface of a reader module: `recognises` tests a file's content, and `read` returns its table."""

    def recognises(self, content: FileContent) -> bool: ...

    def read(self, content: FileContent) -> Observations: ...


# The first format to recognise a file reads it, so the general NetCDF and CSV readers come last.
FORMATS: dict[str, Format] = {
    "PREPBUFR": prepbufr,
    "IODA": ioda,
    "DART": dart,
    "BUFR": bufr,
    "little_r": little_r,
    "IGRA": igra,
    "NetCDF": netcdf,
    "CSV": csv,
}


def read_observations(path: Path, options: ReadingOptions | None = None) -> Observations:
    """Read an observation file of any supported format into a table in SI units."""
    return parse_observations(read_content(path), options)


def parse_observations(content: FileContent, options: ReadingOptions | None = None) -> Observations:
    """Parse a file's content, convert winds to u and v, and warn of any values that were not read."""
    path = content.path
    content = dataclasses.replace(content, options=options or ReadingOptions())
    reader = next((reader for reader in FORMATS.values() if reader.recognises(content)), None)
    if reader is None:
        raise InputError(f"{path}: is in no known format; give observations as {', '.join(FORMATS)}")
    observations = as_components(reader.read(content))
    if unread := +content.unread:
        log.warning(
            "%s: values not read, as nothing uses them: %s%s",
            path,
            list_counts(unread),
            _misspelt_level(unread),
        )
    return observations


def _misspelt_level(labels: Iterable[str]) -> str:
    """Return a hint if an unread label looks like a misspelt level column, or else an empty string.

    A value that loses its level in this way would be taken for a surface value.
    """
    for label in labels:
        word = re.split(r"[\[(]", label)[0].strip().lower()
        for near in difflib.get_close_matches(word, ("pressure", "height", "elevation"), 1, 0.8):
            if near not in word:
                return f"; for '{label}', did you mean '{near}'?"
    return ""
