"""BUFR messages and their sections.

Messages are found by their own marks and lengths, so Fortran's record markers between them need no reading,
whatever their size or byte order.
"""

import struct
from collections.abc import Iterator
from datetime import datetime
from typing import NamedTuple

from cycler_da.observations.formats.damage import Damage

TABLES_CATEGORY = 11
# The most that can stand between two messages: padding to a whole word, and two 8-byte record markers.
LONGEST_GAP = 24


class UnreadableError(Exception):
    """Says what is wrong with one message."""


class Message(NamedTuple):
    start: int
    category: int
    date: tuple[int, ...]  # Year to minute. Tables have zeros.
    subsets: int
    compressed: bool
    descriptors: tuple[int, ...]  # As the decimal number FXXYYY.
    body: bytes

    @property
    def time(self) -> datetime:
        year, month, day, hour, minute = self.date
        try:
            return datetime(year, month, day, hour, minute)
        except ValueError:
            raise UnreadableError("a message has an impossible date") from None


def category_at(data: bytes, start: int) -> int | None:
    """Of the message that starts there, which may be cut short."""
    head = data[start : start + 19]
    return head[18 if head[7] == 4 else 16] if len(head) == 19 else None


def messages(data: bytes, damage: Damage) -> Iterator[Message]:
    """The whole messages. After a broken one the search goes on, as in a cut file with another joined on."""
    position, in_step = 0, True
    while True:
        start = data.find(b"BUFR", position)
        gap = data[position : start if start >= 0 else len(data)]
        if in_step and len(gap) - gap.count(0) > LONGEST_GAP:
            damage.note(position, "what follows is not a BUFR message")
        if start < 0:
            return
        end = start + int.from_bytes(data[start + 4 : start + 7], "big")
        try:
            if end > len(data) or start + 8 > len(data):
                raise UnreadableError("the file is cut short in the message that starts here")
            if end < start + 8 or not data.endswith(b"7777", start, end):
                raise UnreadableError("a message does not end where it says")
            message = _split(memoryview(data)[start : end - 4], start)
        except UnreadableError as error:
            damage.note(start, str(error))
            position, in_step = start + 4, False
        else:
            yield message
            position, in_step = end, True


def _split(message: memoryview, start: int) -> Message:
    position = 8

    def section(shortest: int) -> memoryview:
        nonlocal position
        length = int.from_bytes(message[position : position + 3], "big")
        if length < shortest or position + length > len(message):
            raise UnreadableError("a message's sections do not fit in it")
        position += length
        return message[position - length : position]

    identity = section(18)
    if message[7] == 4 and len(identity) >= 22:
        optional, category = identity[9], identity[10]
        date = (int.from_bytes(identity[15:17], "big"), *identity[17:21])
    elif message[7] in (2, 3):
        optional, category = identity[7], identity[8]
        date = (_year(identity[12], century=identity[17]), *identity[13:17])
    else:
        raise UnreadableError(f"a message claims BUFR edition {message[7]}")
    if optional & 0x80:
        section(4)
    description, body = section(9), section(4)
    packed = struct.unpack_from(f">{(len(description) - 7) // 2}H", description, 7)
    descriptors = tuple((code >> 14) * 100_000 + (code >> 8 & 63) * 1000 + (code & 255) for code in packed)
    subsets, compressed = int.from_bytes(description[4:6], "big"), bool(description[6] & 0x40)
    return Message(start, category, date, subsets, compressed, descriptors, bytes(body[4:]))


def _year(of_century: int, century: int) -> int:
    """NCEP keeps the century in a spare byte, with 2000 as year 100 of the 20th. Old files lack it."""
    if century in (19, 20, 21, 22) and 0 < of_century <= 100:
        return 100 * (century - 1) + of_century
    return of_century % 100 + (1900 if of_century % 100 > 40 else 2000)
