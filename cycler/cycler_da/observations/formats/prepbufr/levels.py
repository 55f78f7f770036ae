"""Sorting decoded PREPBUFR numbers into reports, levels, and each level's event stacks."""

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


class EventStacks(NamedTuple):
    """The history of one quantity through NCEP's programs, at every level, with the newest event first."""

    level: Indices
    value: Array
    mark: Array
    program: Array
    reason: Array


class ReportLevels:
    """The levels of a batch of reports, from which values are looked up by mnemonic.

    A level starts at each CAT. The header before a report's first CAT counts as a level too, mostly empty.
    """

    def __init__(self, slots: Array, values: Array) -> None:
        """Index decoded values. `slots` holds each value's index in MNEMONICS."""
        is_start = (slots == NEW_REPORT) | (slots == MNEMONICS.index("CAT"))
        self._values = values
        self._level = np.cumsum(is_start) - 1
        self.report: Indices = np.cumsum(slots[is_start] == NEW_REPORT) - 1
        self._header = np.flatnonzero(slots[is_start] == NEW_REPORT)[self.report]
        order = np.argsort(slots, kind="stable")
        bounds = np.searchsorted(slots[order], np.arange(len(MNEMONICS) + 1, dtype=slots.dtype))
        self._positions = {
            name: order[bounds[slot] : bounds[slot + 1]] for slot, name in enumerate(MNEMONICS)
        }

    def __len__(self) -> int:
        return len(self.report)

    def __getitem__(self, name: str) -> Array:
        """Return a mnemonic's value at each level. For an event stack, this is the newest event's value."""
        positions = self._positions[name]
        return self.first(self._level[positions], self._values[positions])

    def of_report(self, name: str) -> Array:
        """Return, for each level, a mnemonic's value in the header of the level's report."""
        return self[name][self._header]

    def first(self, level: Indices, values: Array, selected: Mask | slice = slice(None)) -> Array:
        """Return each level's first selected value, or NaN if the level has none."""
        return first_in_group(level[selected], values[selected], len(self))

    def events(self, name: str) -> EventStacks:
        """Return every event in the stacks of one of the STACKS mnemonics."""
        return EventStacks(*self.repeated(name, STACKS[name]))

    def repeated(self, name: str, followers: Sequence[str]) -> list[Array]:
        """Return the level and value of each occurrence of `name`, and the followers' values after it."""
        positions = self._positions[name]
        columns = [self._level[positions], self._values[positions]]
        for follower in followers:
            later = self._positions[follower]
            leader = np.searchsorted(positions, later) - 1
            later, leader = later[leader >= 0], leader[leader >= 0]
            together = self._level[later] == columns[0][leader]
            columns.append(np.full(len(positions), np.nan))
            columns[-1][leader[together]] = self._values[later[together]]
        return columns
