"""A PREPBUFR file, message by message."""

import re
from collections import Counter
from dataclasses import dataclass

import numpy as np

from cycler_da.core.arrays import Array
from cycler_da.core.errors import InputError
from cycler_da.observations.formats.bufr.framing import Message
from cycler_da.observations.formats.compression import Content
from cycler_da.observations.formats.damage import Damage
from cycler_da.observations.formats.prepbufr.decoder import Decoded, Program, decode
from cycler_da.observations.formats.prepbufr.levels import MNEMONICS, Levels
from cycler_da.observations.formats.prepbufr.messages import (
    LONGEST_GAP,
    TABLES_CATEGORY,
    UnreadableError,
    category_at,
    descriptors,
    messages,
    reference_time,
)
from cycler_da.observations.formats.prepbufr.reports import Reports
from cycler_da.observations.formats.prepbufr.tables import Element, Tables
from cycler_da.observations.formats.quantities import station_names
from cycler_da.observations.table import Observations

_NUMBERS_PER_BATCH = 2_000_000
_DUMP = re.compile(r"NC\d{6}")
_HEADER = {"XOB", "YOB", "DHR", "TYP"}
# BUFR's classes 10 to 22 hold what is measured. NCEP keeps its own marks and model values there too.
_MEASURED = range(10_000, 23_000)
_NOT_MEASURED = re.compile(
    "QUALITY|MARKER|EVENT|FORECAST|FCST|MODEL|ANAL|CLIMATOL|ERROR|INDICATOR|FACTOR|NON-Q. CONTROLLED VIRTUAL"
)


def recognises(content: Content) -> bool:
    start = content.data.find(b"BUFR", 0, LONGEST_GAP)
    return start >= 0 and category_at(content.data, start) == TABLES_CATEGORY


def read(content: Content) -> Observations:
    damage = Damage(content, "byte")
    part = _Part()
    parts = [part]
    in_tables = True
    for message in messages(content.data, damage):
        is_table = message.heading.category == TABLES_CATEGORY
        if is_table and not in_tables:  # Another file was joined on here.
            part.convert()
            part = _Part()
            parts.append(part)
        in_tables = is_table
        try:
            if is_table:
                part.tables.add(message)
            elif message.subsets:
                part.add(message)
        except UnreadableError as error:
            damage.note(message.start, str(error))
    part.convert()
    reports = sum(part.reports for part in parts)
    foreign = sum((part.foreign for part in parts), Counter[str]())
    if foreign and not reports:
        raise InputError(
            f"{content.path}: is NCEP BUFR that holds {', '.join(sorted(foreign)[:3])}, and is not PREPBUFR; "
            "give the cycle's PREPBUFR file, or convert this one to IODA"
        )
    damage.report(reports, "reports", len(content.data))
    content.unread.update({f"{name} reports": count for name, count in foreign.items()})
    for part in parts:
        content.unread.update(part.unread())
    return Observations.concatenate([table for part in parts for table in part.converted])


@dataclass
class _Layout:
    """How one kind of message is read, and how many numbers each step has found."""

    program: Program
    elements: list[Element]
    counts: Array


class _Part:
    """A set of tables and the messages that follow it. They are converted in batches, to bound the memory."""

    def __init__(self) -> None:
        self.tables = Tables()
        self.converted: list[Observations] = []
        self.reports = 0
        self.foreign = Counter[str]()  # Reports that are not PREPBUFR, by NCEP's name for their kind.
        self._layouts: dict[tuple[int, ...], _Layout | str] = {}
        self._batch: list[tuple[Decoded, np.datetime64]] = []
        self._numbers = 0

    def add(self, message: Message) -> None:
        codes = descriptors(message)
        # NCEP's raw dumps carry tables too, and name their kinds of message as in NC002001.
        names = (self.tables.sequence_names.get(code, "") for code in codes)
        if name := next(filter(_DUMP.fullmatch, names), None):
            self.foreign[name] += message.subsets
            return
        if message.compressed:
            raise UnreadableError("a message is compressed, which NCEP's PREPBUFR is not")
        layout = self._layout(codes)
        cycle = np.datetime64(reference_time(message), "s")
        decoded = decode(message.body, message.subsets, layout.program)
        layout.counts += decoded.counts
        self._batch.append((decoded, cycle))
        self._numbers += len(decoded.slots)
        self.reports += len(decoded.stations)
        if self._numbers > _NUMBERS_PER_BATCH:
            self.convert()
        if len(decoded.stations) < message.subsets:
            raise UnreadableError(f"report {len(decoded.stations) + 1} of a message is corrupt")

    def convert(self) -> None:
        if not self._numbers:
            return
        batch = self._batch
        self._batch, self._numbers = [], 0
        levels = Levels(
            np.concatenate([decoded.slots for decoded, _ in batch]),
            np.concatenate([decoded.values for decoded, _ in batch]),
        )
        stations = station_names(np.concatenate([decoded.stations for decoded, _ in batch]))
        cycles = np.concatenate([np.full(len(decoded.stations), cycle) for decoded, cycle in batch])
        with np.errstate(all="ignore"):  # Impossible values are for quality control to reject.
            self.converted.append(Reports(levels, stations, cycles, self.tables).observations())

    def unread(self) -> Counter[str]:
        unread = Counter[str]()
        for layout in self._layouts.values():
            if isinstance(layout, _Layout):
                for element, count in zip(layout.elements, layout.counts, strict=True):
                    if _is_unread(element):
                        unread[element.mnemonic] += int(count)
        return unread

    def _layout(self, codes: tuple[int, ...]) -> _Layout:
        """A failure is remembered too, since it may have taken long."""
        if codes not in self._layouts:
            try:
                program, elements = self.tables.compile(codes, MNEMONICS)
                if absent := _HEADER - {element.mnemonic for element in elements}:
                    raise UnreadableError(f"a message is not PREPBUFR, as its reports have no {min(absent)}")
                self._layouts[codes] = _Layout(program, elements, np.zeros(len(elements), np.int64))
            except UnreadableError as error:
                self._layouts[codes] = str(error)
        layout = self._layouts[codes]
        if isinstance(layout, str):
            raise UnreadableError(layout)
        return layout


def _is_unread(element: Element) -> bool:
    is_measured = element.code in _MEASURED and not _NOT_MEASURED.search(element.title)
    return is_measured and element.mnemonic not in MNEMONICS
