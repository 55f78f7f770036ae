"""Finding BUFR messages in a file and reading their headers, which needs neither tables nor ecCodes."""

import re
from typing import NamedTuple

_START = re.compile(rb"BUFR(?=...[\x02-\x04])", re.DOTALL)
_END = b"7777"
_CUT_START = re.compile(rb"(?:B|BU|BUF|BUFR.{0,3})\Z", re.DOTALL)
_NOT_BULLETIN = re.compile(rb"[^\0\x01\x03\r\n -~]")
# Bytes searched for the first message, which may follow bulletin headings or a damaged message.
_SEARCHED = 1 << 16
_LONGEST_HEADING = 256
_SHORTEST_SECTIONS = {2: 17, 3: 17, 4: 22}  # Of section 1, by edition.

NEEDS_TABLES = "uses descriptors that are not in ecCodes' tables"


class MessageHeading(NamedTuple):
    """The header fields that decide how a message is decoded. Messages that share them are read together."""

    category: int
    subcategory: int | None  # The international one, which editions before 4 lack.
    tables: bytes  # Centre, and the versions of the master and local tables.
    descriptors: bytes


class Message(NamedTuple):
    """One BUFR message, from byte `start` to byte `end` of its file."""

    start: int
    end: int
    # The message without section 2 (local use), which no reader needs. Dropping it makes ecCodes a fifth
    # faster.
    data: bytes
    heading: MessageHeading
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


class MessageFault(NamedTuple):
    """An unreadable message, with its position in the file and the cause."""

    start: int
    cause: str  # A phrase that completes "the message at byte N ...".

    @property
    def remedy(self) -> str:
        """What the user can do to get the message read."""
        if self.cause == NEEDS_TABLES:
            return (
                "upgrade eccodes, or name the provider's tables in ECCODES_EXTRA_DEFINITION_PATH, "
                "or copy the file again if it is damaged"
            )
        return "copy the file again"


def is_bufr(data: bytes) -> bool:
    """Return whether the data starts like BUFR, or has a well-formed message near its start.

    The word "BUFR" in a text file is not enough.
    """
    if data.startswith(b"BUFR") and (len(data) < 8 or data[7] <= 4):
        return True
    for match in _START.finditer(data, 0, _SEARCHED):
        start = match.start()
        if isinstance(message_at(data, start), Message):
            return True
        if start < _LONGEST_HEADING and data[:start].endswith(b"\r\r\n"):
            return True
    return False


def find_messages(data: bytes, whole: bool = True) -> tuple[list[Message], list[MessageFault]]:
    """Return the well-formed messages and the faults, skipping bulletin headings and padding between them.

    `whole` is false if the file is known to be truncated.
    """
    messages, faults = [], []
    position, in_damage = 0, False
    while True:
        match = _START.search(data, position)
        gap = data[position : match.start() if match else len(data)]
        if not in_damage and _END in gap and _NOT_BULLETIN.search(gap):
            faults.append(MessageFault(position, "has lost its beginning"))
        if not match:
            break
        message = message_at(data, match.start())
        if isinstance(message, Message):
            messages.append(message)
            position, in_damage = message.end, False
        else:  # Its length cannot be trusted, so the next message may begin anywhere.
            faults.append(message)
            position, in_damage = match.end(), True
    if not in_damage:
        if cut := _CUT_START.search(data, max(position, len(data) - 7)):
            faults.append(_cut(data, cut.start()))
        elif not whole:
            faults.append(_cut(data, position))
        elif not messages and not faults:
            faults.append(MessageFault(0, "is not of edition 2, 3 or 4"))
    return messages, faults


def _cut(data: bytes, start: int) -> MessageFault:
    return MessageFault(start, f"is cut short, as the file ends at byte {len(data)}")


def _number(data: bytes, start: int, size: int) -> int:
    return int.from_bytes(data[start : start + size], "big")


def message_at(data: bytes, start: int) -> Message | MessageFault:
    """Split the message at byte `start` into its sections. Its edition must be 2, 3 or 4."""
    end = start + _number(data, start + 4, 3)
    if end > len(data) and not _START.search(data, start + 4):
        return _cut(data, start)
    edition = data[start + 7]
    corrupt = MessageFault(start, "is corrupt (its lengths do not add up)")
    if end < start + 8 + _SHORTEST_SECTIONS[edition] or data[end - 4 : end] != _END:
        return corrupt
    identification_start = start + 8
    flags = identification_start + (9 if edition == 4 else 7)
    local_start = identification_start + _number(data, identification_start, 3)
    description_start = local_start + (_number(data, local_start, 3) if data[flags] & 0x80 else 0)
    data_start = description_start + _number(data, description_start, 3)
    if (
        local_start - identification_start < _SHORTEST_SECTIONS[edition]
        or data_start - description_start < 7
        or not data_start + 4 <= data_start + _number(data, data_start, 3) <= end - 4
    ):
        return corrupt
    versions = flags + (4 if edition == 4 else 3)
    heading = MessageHeading(
        category=data[flags + 1],
        subcategory=data[flags + 2] if edition == 4 else None,
        tables=data[identification_start + 3 : flags - 1] + data[versions : versions + 2],
        descriptors=data[description_start + 7 : data_start],
    )
    subsets = _number(data, description_start + 4, 2)
    compressed = bool(data[description_start + 6] & 0x40)
    if len(heading.descriptors) < 2 and end - data_start <= 10:  # No descriptors and no data: a nil report.
        subsets = 0
    body = data[start + 7 : flags] + b"\0" + data[flags + 1 : local_start] + data[description_start:end]
    plain = b"BUFR" + (7 + len(body)).to_bytes(3, "big") + body
    return Message(start, end, plain, heading, subsets, compressed)
