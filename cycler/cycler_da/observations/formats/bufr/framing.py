"""Where the messages lie in a file, and what their headers say. This needs no tables, and so no ecCodes."""

import re
from typing import NamedTuple

_START = re.compile(rb"BUFR(?=...[\x02-\x04])", re.DOTALL)
_END = b"7777"
_CUT_START = re.compile(rb"(?:B|BU|BUF|BUFR.{0,3})\Z", re.DOTALL)
_NOT_BULLETIN = re.compile(rb"[^\0\x01\x03\r\n -~]")
_SEARCHED = 1 << 16  # For the first message, which may come after headers or after a damaged one.
_LONGEST_HEADING = 256
_SHORTEST_SECTIONS = {2: 17, 3: 17, 4: 22}  # Of section 1, by edition.

NEEDS_TABLES = "uses descriptors that are not in ecCodes' tables"


class Heading(NamedTuple):
    """Messages that agree in this are decoded and read alike."""

    category: int
    subcategory: int | None  # The international one, which editions before 4 lack.
    tables: bytes  # Centre, and the versions of the master and local tables.
    descriptors: bytes


class Message(NamedTuple):
    start: int
    end: int
    data: bytes  # Without the centre's own section: nothing here uses it, and ecCodes is a fifth faster so.
    heading: Heading
    subsets: int
    compressed: bool

    @property
    def identification(self) -> bytes:
        """Section 1, which holds the centre, the data category and the reference time."""
        return self.data[8 : 8 + _number(self.data, 8, 3)]

    @property
    def body(self) -> bytes:
        """The packed bits of section 4, without the section's own four-byte header."""
        start = 8 + len(self.identification) + 7 + len(self.heading.descriptors)
        return self.data[start + 4 : start + _number(self.data, start, 3)]


class Fault(NamedTuple):
    start: int
    cause: str  # Follows "the message at byte N".

    @property
    def mend(self) -> str:
        if self.cause == NEEDS_TABLES:
            return (
                "upgrade eccodes, or name the provider's tables in ECCODES_EXTRA_DEFINITION_PATH, "
                "or copy the file again if it is damaged"
            )
        return "copy the file again"


def is_bufr(data: bytes) -> bool:
    """A message near the start that holds together, or the beginning of one; never just the word."""
    if data.startswith(b"BUFR") and (len(data) < 8 or data[7] <= 4):
        return True
    for match in _START.finditer(data, 0, _SEARCHED):
        start = match.start()
        if isinstance(message_at(data, start), Message):
            return True
        if start < _LONGEST_HEADING and data[:start].endswith(b"\r\r\n"):
            return True
    return False


def find_messages(data: bytes, whole: bool = True) -> tuple[list[Message], list[Fault]]:
    """Whatever lies between messages, such as bulletin headings or padding, is passed over."""
    messages, faults = [], []
    position, in_damage = 0, False
    while True:
        match = _START.search(data, position)
        gap = data[position : match.start() if match else len(data)]
        if not in_damage and _END in gap and _NOT_BULLETIN.search(gap):
            faults.append(Fault(position, "has lost its beginning"))
        if not match:
            break
        found = message_at(data, match.start())
        if isinstance(found, Message):
            messages.append(found)
            position, in_damage = found.end, False
        else:  # Its length cannot be trusted, so the next message may begin anywhere.
            faults.append(found)
            position, in_damage = match.end(), True
    if not in_damage:
        if cut := _CUT_START.search(data, max(position, len(data) - 7)):
            faults.append(_cut(data, cut.start()))
        elif not whole:
            faults.append(_cut(data, position))
        elif not messages and not faults:
            faults.append(Fault(0, "is not of edition 2, 3 or 4"))
    return messages, faults


def _cut(data: bytes, start: int) -> Fault:
    return Fault(start, f"is cut short, as the file ends at byte {len(data)}")


def _number(data: bytes, start: int, size: int) -> int:
    return int.from_bytes(data[start : start + size], "big")


def message_at(data: bytes, start: int) -> Message | Fault:
    end = start + _number(data, start + 4, 3)
    if end > len(data) and not _START.search(data, start + 4):
        return _cut(data, start)
    edition = data[start + 7]
    broken = Fault(start, "is corrupt (its lengths do not add up)")
    if end < start + 8 + _SHORTEST_SECTIONS[edition] or data[end - 4 : end] != _END:
        return broken
    identification = start + 8
    flags = identification + (9 if edition == 4 else 7)
    local = identification + _number(data, identification, 3)
    description = local + (_number(data, local, 3) if data[flags] & 0x80 else 0)
    values = description + _number(data, description, 3)
    if (
        local - identification < _SHORTEST_SECTIONS[edition]
        or values - description < 7
        or not values + 4 <= values + _number(data, values, 3) <= end - 4
    ):
        return broken
    versions = flags + (4 if edition == 4 else 3)
    heading = Heading(
        category=data[flags + 1],
        subcategory=data[flags + 2] if edition == 4 else None,
        tables=data[identification + 3 : flags - 1] + data[versions : versions + 2],
        descriptors=data[description + 7 : values],
    )
    subsets = _number(data, description + 4, 2)
    compressed = bool(data[description + 6] & 0x40)
    if len(heading.descriptors) < 2 and end - values <= 10:  # No descriptors and no data: a nil report.
        subsets = 0
    body = data[start + 7 : flags] + b"\0" + data[flags + 1 : local] + data[description:end]
    plain = b"BUFR" + (7 + len(body)).to_bytes(3, "big") + body
    return Message(start, end, plain, heading, subsets, compressed)
