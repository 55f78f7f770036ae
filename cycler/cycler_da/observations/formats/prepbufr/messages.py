"""Finding the messages of a PREPBUFR file, and reading their times and descriptors.

Messages are found by their signatures and lengths, so the Fortran record markers between them need no
reading, whatever their size or byte order.
"""

from collections.abc import Iterator
from datetime import datetime

from cycler_da.observations.formats.bufr.framing import Message, message_at
from cycler_da.observations.formats.damage import Damage

TABLES_CATEGORY = 11
# The most that can stand between two messages: padding to a whole word, and two 8-byte record markers.
LONGEST_GAP = 24


class BadMessageError(Exception):
    """One message cannot be read, for the reason given. The rest of the file may still be."""


def category_at(data: bytes, start: int) -> int | None:
    """Return the data category of the message at byte `start`, or None if too little of it is there."""
    head = data[start : start + 19]
    return head[18 if head[7] == 4 else 16] if len(head) == 19 else None


def messages(data: bytes, damage: Damage) -> Iterator[Message]:
    """Yield the whole messages, and note the others in `damage`.

    The search goes on after a broken message, because a truncated file may have another appended to it.
    """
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
                raise BadMessageError("the file is cut short in the message that starts here")
            if end < start + 8 or not data.endswith(b"7777", start, end):
                raise BadMessageError("a message does not end where it says")
            message = _checked_message(data, start)
        except BadMessageError as error:
            damage.note(start, str(error))
            position, in_step = start + 4, False
        else:
            yield message
            position, in_step = end, True


def _checked_message(data: bytes, start: int) -> Message:
    """Split a message of the right length into its sections, which NCEP's decoding needs in full."""
    if data[start + 7] not in (2, 3, 4):
        raise BadMessageError(f"a message claims BUFR edition {data[start + 7]}")
    message = message_at(data, start)
    if isinstance(message, Message) and len(message.identification) >= 18 and descriptors(message):
        return message
    raise BadMessageError("a message's sections do not fit in it")


def descriptors(message: Message) -> tuple[int, ...]:
    """Return the descriptors of section 3, each as the decimal number FXXYYY."""
    packed = message.heading.descriptors
    pairs = zip(packed[::2], packed[1::2], strict=False)  # An odd last byte is padding.
    return tuple((fx >> 6) * 100_000 + (fx & 63) * 1000 + y for fx, y in pairs)


def reference_time(message: Message) -> datetime:
    """Return the time in section 1. In PREPBUFR it is the cycle time, from which reports count hours."""
    section = message.identification
    if message.data[7] == 4:
        year, (month, day, hour, minute) = int.from_bytes(section[15:17], "big"), section[17:21]
    else:
        year, (month, day, hour, minute) = _year(section[12], century=section[17]), section[13:17]
    try:
        return datetime(year, month, day, hour, minute)
    except ValueError:
        raise BadMessageError("a message has an impossible date") from None


def _year(of_century: int, century: int) -> int:
    """Return the full year of a message of edition 2 or 3.

    NCEP keeps the century in a spare byte, with 2000 as year 100 of the 20th century. Old files lack the
    byte.
    """
    if century in (19, 20, 21, 22) and 0 < of_century <= 100:
        return 100 * (century - 1) + of_century
    return of_century % 100 + (1900 if of_century % 100 > 40 else 2000)
