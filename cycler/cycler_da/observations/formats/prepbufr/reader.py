"""Reading a PREPBUFR file, message by message."""

import re
from collections import Counter
from dataclasses import dataclass

import numpy as np

from cycler_da.core.arrays import Array
from cycler_da.core.errors import InputError
from cycler_da.observations.formats.bufr.framing import Message
from cycler_da.observations.formats.compression import FileContent
from cycler_da.observations.formats.damage import Damage
from cycler_da.observations.formats.prepbufr.decoder import DecodedReports, DecodingProgram, decode
from cycler_da.observations.formats.prepbufr.levels import MNEMONICS, ReportLevels
from cycler_da.observations.formats.prepbufr.messages import (
    LONGEST_GAP,
    TABLES_CATEGORY,
    BadMessageError,
    category_at,
    descriptors,
    messages,
    reference_time,
)
from cycler_da.observations.formats.prepbufr.reports import ReportBatch
from cycler_da.observations.formats.prepbufr.tables import EmbeddedTables, TableBEntry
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


def recognises(content: FileContent) -> bool:
    """Return whether the file starts with a message of BUFR tables, as NCEP's files do."""
    start = content.data.find(b"BUFR", 0, LONGEST_GAP)
    return start >= 0 and category_at(content.data, start) == TABLES_CATEGORY


def read(content: FileContent) -> Observations:
    """Read a PREPBUFR file, or several concatenated ones, each by its embedded tables."""
    damage = Damage(content, "byte")
    segment = _Segment()
    segments = [segment]
    in_tables = True
    for message in messages(content.data, damage):
        is_table = message.heading.category == TABLES_CATEGORY
        if is_table and not in_tables:  # Another file was joined on here.
            segment.convert()
            segment = _Segment()
            segments.append(segment)
        in_tables = is_table
        try:
            if is_table:
                segment.tables.add(message)
            elif message.subsets:
                segment.add(message)
        except BadMessageError as error:
            damage.note(message.start, str(error))
    segment.convert()
    reports = sum(segment.reports for segment in segments)
    foreign = sum((segment.foreign for segment in segments), Counter[str]())
    if foreign and not reports:
        raise InputError(
            f"{content.path}: is NCEP BUFR that holds {', '.join(sorted(foreign)[:3])}, and is not PREPBUFR; "
            "give the cycle's PREPBUFR file, or convert this one to IODA"
        )
    damage.report(reports, "reports", len(content.data))
    content.unread.update({f"{name} reports": count for name, count in foreign.items()})
    for segment in segments:
        content.unread.update(segment.unread())
    return Observations.concatenate([table for segment in segments for table in segment.converted])


@dataclass
class _MessageDecoder:
    """The program for one kind of message, with the count of values that each step has found so far."""

    program: DecodingProgram
    elements: list[TableBEntry]
    counts: Array


class _Segment:
    """One set of embedded tables and the data messages that follow it.

    The messages are converted in batches, to bound the memory.
    """

    def __init__(self) -> None:
        self.tables = EmbeddedTables()
        self.converted: list[Observations] = []
        self.reports = 0
        self.foreign = Counter[str]()  # Reports that are not PREPBUFR, by NCEP's name for their kind.
        self._decoders: dict[tuple[int, ...], _MessageDecoder | str] = {}
        self._batch: list[tuple[DecodedReports, np.datetime64]] = []
        self._numbers = 0

    def add(self, message: Message) -> None:
        """Decode a data message, and add its whole reports to the batch."""
        codes = descriptors(message)
        # NCEP's raw dumps carry tables too, and name their kinds of message as in NC002001.
        names = (self.tables.sequence_names.get(code, "") for code in codes)
        if name := next(filter(_DUMP.fullmatch, names), None):
            self.foreign[name] += message.subsets
            return
        if message.compressed:
            raise BadMessageError("a message is compressed, which NCEP's PREPBUFR is not")
        decoder = self._decoder(codes)
        cycle = np.datetime64(reference_time(message), "s")
        decoded = decode(message.body, message.subsets, decoder.program)
        decoder.counts += decoded.counts
        self._batch.append((decoded, cycle))
        self._numbers += len(decoded.slots)
        self.reports += len(decoded.stations)
        if self._numbers > _NUMBERS_PER_BATCH:
            self.convert()
        if len(decoded.stations) < message.subsets:
            raise BadMessageError(f"report {len(decoded.stations) + 1} of a message is corrupt")

    def convert(self) -> None:
        """Convert the batch of decoded reports to an observation table, and start a new batch."""
        if not self._numbers:
            return
        batch = self._batch
        self._batch, self._numbers = [], 0
        levels = ReportLevels(
            np.concatenate([decoded.slots for decoded, _ in batch]),
            np.concatenate([decoded.values for decoded, _ in batch]),
        )
        stations = station_names(np.concatenate([decoded.stations for decoded, _ in batch]))
        cycles = np.concatenate([np.full(len(decoded.stations), cycle) for decoded, cycle in batch])
        with np.errstate(all="ignore"):  # Impossible values are for quality control to reject.
            self.converted.append(ReportBatch(levels, stations, cycles, self.tables).observations())

    def unread(self) -> Counter[str]:
        """Count the measured values that have no variable, by mnemonic."""
        unread = Counter[str]()
        for decoder in self._decoders.values():
            if isinstance(decoder, _MessageDecoder):
                for element, count in zip(decoder.elements, decoder.counts, strict=True):
                    if _is_unread(element):
                        unread[element.mnemonic] += int(count)
        return unread

    def _decoder(self, codes: tuple[int, ...]) -> _MessageDecoder:
        """Return the cached decoder for these descriptors. A failure is cached too, since it may be slow."""
        if codes not in self._decoders:
            try:
                program, elements = self.tables.compile(codes, MNEMONICS)
                if absent := _HEADER - {element.mnemonic for element in elements}:
                    raise BadMessageError(f"a message is not PREPBUFR, as its reports have no {min(absent)}")
                self._decoders[codes] = _MessageDecoder(program, elements, np.zeros(len(elements), np.int64))
            except BadMessageError as error:
                self._decoders[codes] = str(error)
        decoder = self._decoders[codes]
        if isinstance(decoder, str):
            raise BadMessageError(decoder)
        return decoder


def _is_unread(element: TableBEntry) -> bool:
    is_measured = element.code in _MEASURED and not _NOT_MEASURED.search(element.title)
    return is_measured and element.mnemonic not in MNEMONICS
