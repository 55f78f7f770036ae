"""Collecting the damaged parts of a file, so that one message reports them all."""

import logging
from collections import Counter
from dataclasses import dataclass

from cycler_da.core.errors import InputError
from cycler_da.observations.formats.compression import FileContent

log = logging.getLogger(__name__)


@dataclass
class Damage:
    """The number of faults in a file, and the first one. `unit` is what positions count: "line" or "byte"."""

    content: FileContent
    unit: str
    count: int = 0
    first: tuple[int, str] | None = None

    def note(self, place: int, cause: str, count: int = 1) -> None:
        """Record `count` faults, of which the first is at position `place`."""
        self.count += count
        if self.first is None or place < self.first[0]:
            self.first = place, cause

    def report(self, readable: int, records: str, end: int) -> None:
        """Log one warning about the damage, or raise InputError if no record is readable.

        `records` is the format's word for its records, and `end` is the position of the file's end.
        """
        if not self.content.whole and not self.count:
            self.note(end, "the packed file is cut short")
        if self.first is None:
            return
        place, cause = self.first
        others = f", and there is more damage after it ({self.count} in all)" if self.count > 1 else ""
        fault = f"{self.content.path}, {self.unit} {place} of {end}: {cause}{others}"
        if not readable:
            raise InputError(f"{fault}; no whole {records} can be read, so copy the file again")
        log.warning("%s; the whole %s (%d) are used; copy it again for the rest", fault, records, readable)


def list_counts(counts: Counter[str]) -> str:
    """Format counts for a warning, the largest first, as in `visibility (12), ceiling (3)`."""
    return ", ".join(f"{name} ({count})" for name, count in counts.most_common())
