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
from cycler_da.observations.formats.compression import Content, read_content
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
    def recognises(self, content: Content) -> bool: ...

    def read(self, content: Content) -> Observations: ...


# The first to recognise a file reads it, so the two general ones come last.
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
    return parse_observations(read_content(path), options)


def parse_observations(content: Content, options: ReadingOptions | None = None) -> Observations:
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
    """Without its level, a value would pass for one at the surface."""
    for label in labels:
        word = re.split(r"[\[(]", label)[0].strip().lower()
        for near in difflib.get_close_matches(word, ("pressure", "height", "elevation"), 1, 0.8):
            if near not in word:
                return f"; for '{label}', did you mean '{near}'?"
    return ""
