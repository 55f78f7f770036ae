"""Decoded numbers, sorted into reports, their levels, and each level's stacks of events."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from cycler_da.core.arrays import Array, Indices, Mask
from cycler_da.observations.formats.prepbufr.decoder import NEW_REPORT
from cycler_da.observations.formats.quantities import first_in_group

# Each stack's value, and the quality mark, program code and reason code that follow it in each event.
STACKS = {
    "POB": ("PQM", "PPC", "PRC"),
    "TOB": ("TQM", "TPC", "TRC"),
    "QOB": ("QQM", "QPC", "QRC"),
    "ZOB": ("ZQM", "ZPC", "ZRC"),
    "UOB": ("WQM", "WPC", "WRC"),
    "SST1": ("SSTQM", "SSTPC", "SSTRC"),
    "PWO": ("PWQ", "PWP", "PWR"),
}
MNEMONICS = (
    *("CAT", "TYP", "T29", "TSB", "XOB", "YOB", "DHR", "ELV", "XDR", "YDR", "HRDR"),
    *("VOB", "DDO", "SOB", "FFO", "TDO", "PMO", "PMQ", "ALSE", "CHNM", "TMBR"),
    *("POE", "TOE", "QOE", "ZOE", "WOE", "SSTOE", "PWE"),
    *(name for value, others in STACKS.items() for name in (value, *others)),
)


class Events(NamedTuple):
    """The history of one quantity at every level. Each level's newest event comes first."""

    level: Indices
    value: Array
    mark: Array
    program: Array
    reason: Array


class Levels:
    """A level starts at each CAT. What comes before a report's first CAT makes a level too, mostly empty."""

    def __init__(self, slots: Array, values: Array) -> None:
        """`slots` number the MNEMONICS."""
        is_start = (slots == NEW_REPORT) | (slots == MNEMONICS.index("CAT"))
        self._values = values
        self._level = np.cumsum(is_start) - 1
        self.report: Indices = np.cumsum(slots[is_start] == NEW_REPORT) - 1
        self._header = np.flatnonzero(slots[is_start] == NEW_REPORT)[self.report]
        order = np.argsort(slots, kind="stable")
        bounds = np.searchsorted(slots[order], np.arange(len(MNEMONICS) + 1, dtype=slots.dtype))
        self._places = {name: order[bounds[slot] : bounds[slot + 1]] for slot, name in enumerate(MNEMONICS)}

    def __len__(self) -> int:
        return len(self.report)

    def __getitem__(self, name: str) -> Array:
        """At each level. Of a stack, the top."""
        places = self._places[name]
        return self.first(self._level[places], self._values[places])

    def of_report(self, name: str) -> Array:
        """At each level, the number in its report's header."""
        return self[name][self._header]

    def first(self, level: Indices, values: Array, selected: Mask | slice = slice(None)) -> Array:
        """At each level, the first of the selected values that belongs to it, or else NaN."""
        return first_in_group(level[selected], values[selected], len(self))

    def events(self, name: str) -> Events:
        return Events(*self.repeated(name, STACKS[name]))

    def repeated(self, name: str, followers: Sequence[str]) -> list[Array]:
        """The level and value of every occurrence of `name`, and the values that follow each."""
        places = self._places[name]
        columns = [self._level[places], self._values[places]]
        for follower in followers:
            later = self._places[follower]
            leader = np.searchsorted(places, later) - 1
            later, leader = later[leader >= 0], leader[leader >= 0]
            together = self._level[later] == columns[0][leader]
            columns.append(np.full(len(places), np.nan))
            columns[-1][leader[together]] = self._values[later[together]]
        return columns
