"""A walk through a GRIB file's sections, because ecCodes crashes on lengths that do not add up."""

import mmap
from pathlib import Path

from cycler_da.core.errors import InputError
from cycler_da.io.system.paths import mapped

_END = b"7777"


def check_framing(path: Path) -> None:
    with mapped(path) as content:
        count = end = 0
        while (start := content.find(b"GRIB", end)) >= 0:
            if content[end:start].rstrip(b"\0").endswith(_END):  # A message has lost its first bytes.
                raise damaged(path, count, f"at byte {end}")
            walk = {1: _end_of_first_edition, 2: _end_of_second_edition}.get(_number(content, start + 7, 1))
            if not (walk and (end := walk(content, start))) or content[end - len(_END) : end] != _END:
                raise damaged(path, count, f"at byte {start}")
            count += 1
        if content[end:].rstrip(b"\0").endswith(_END):
            raise damaged(path, count, f"at byte {end}")


def damaged(path: Path, count: int, detail: object) -> InputError:
    return InputError(f"{path}: is cut short or corrupt after {count} GRIB fields ({detail}); copy it again")


def _number(content: mmap.mmap, start: int, size: int) -> int:
    return int.from_bytes(content[start : start + size])


def _end_of_first_edition(content: mmap.mmap, start: int) -> int:
    """Zero if the sections do not fill the message."""
    length, at = _number(content, start + 4, 3), start + 8
    flags = _number(content, at + 7, 1)
    for is_there, least in ((True, 28), (flags & 0x80, 32), (flags & 0x40, 6)):  # Product, grid, bitmap.
        if is_there:
            if (size := _number(content, at, 3)) < least:
                return 0
            at += size
    size = _number(content, at, 3)
    if length & 0x800000 and size < 120:  # ECMWF counts a large message in units of 120 bytes.
        return start + 120 * (length & 0x7FFFFF) - size + len(_END)
    return start + length if size > 10 and 0 <= start + length - len(_END) - at - size < 120 else 0


def _end_of_second_edition(content: mmap.mmap, start: int) -> int:
    end, at, last, points = start + _number(content, start + 8, 8), start + 16, 0, 0
    while at < min(end - len(_END), len(content)):
        size, number = _number(content, at, 4), _number(content, at + 4, 1)
        # Section 2 is optional, and a further field starts again at 2, 3 or 4.
        if size < 5 or number not in {1: (2, 3), 7: (2, 3, 4)}.get(last, (last + 1,)):
            return 0
        if number == 3:
            points = _number(content, at + 6, 4)
        elif number == 5 and _number(content, at + 5, 4) > points:
            return 0
        at, last = at + size, number
    return end if last == 7 and at == end - len(_END) else 0
