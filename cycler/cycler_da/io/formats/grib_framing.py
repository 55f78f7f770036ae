"""Checking the section lengths of a GRIB file, because ecCodes crashes on lengths that do not add up."""

import mmap
from pathlib import Path

from cycler_da.core.errors import InputError
from cycler_da.io.system.paths import mapped

_END = b"7777"


def check_framing(path: Path) -> None:
    """Raise unless every message in the file is whole. Headings and padding may lie between messages."""
    with mapped(path) as content:
        count = end = 0
        while (start := content.find(b"GRIB", end)) >= 0:
            if content[end:start].rstrip(b"\0").endswith(_END):  # A message has lost its first bytes.
                raise damaged(path, count, f"at byte {end}")
            find_end = {1: _end_of_grib1, 2: _end_of_grib2}.get(_number(content, start + 7, 1))
            end = find_end(content, start) if find_end else 0
            if not end or content[end - len(_END) : end] != _END:
                raise damaged(path, count, f"at byte {start}")
            count += 1
        if content[end:].rstrip(b"\0").endswith(_END):
            raise damaged(path, count, f"at byte {end}")


def damaged(path: Path, count: int, detail: object) -> InputError:
    """Make the error for a file that is unreadable after `count` good fields."""
    return InputError(f"{path}: is cut short or corrupt after {count} GRIB fields ({detail}); copy it again")


def _number(content: mmap.mmap, start: int, size: int) -> int:
    return int.from_bytes(content[start : start + size])


def _end_of_grib1(content: mmap.mmap, start: int) -> int:
    """Return the end of the GRIB 1 message at byte `start`, or 0 if its sections do not fill it."""
    length = _number(content, start + 4, 3)
    at = start + 8
    flags = _number(content, at + 7, 1)
    for is_present, shortest in ((True, 28), (flags & 0x80, 32), (flags & 0x40, 6)):  # Product, grid, bitmap.
        if is_present:
            if (size := _number(content, at, 3)) < shortest:
                return 0
            at += size
    size = _number(content, at, 3)
    if length & 0x800000 and size < 120:  # ECMWF counts a large message in units of 120 bytes.
        return start + 120 * (length & 0x7FFFFF) - size + len(_END)
    return start + length if size > 10 and 0 <= start + length - len(_END) - at - size < 120 else 0


def _end_of_grib2(content: mmap.mmap, start: int) -> int:
    """Return the end of the GRIB 2 message at byte `start`, or 0 if its sections are inconsistent."""
    end = start + _number(content, start + 8, 8)
    at = start + 16
    previous_section = points = 0
    while at < min(end - len(_END), len(content)):
        size, section = _number(content, at, 4), _number(content, at + 4, 1)
        # Section 2 is optional, and a further field starts again at 2, 3 or 4.
        if size < 5 or section not in {1: (2, 3), 7: (2, 3, 4)}.get(
            previous_section, (previous_section + 1,)
        ):
            return 0
        if section == 3:
            points = _number(content, at + 6, 4)
        elif section == 5 and _number(content, at + 5, 4) > points:
            return 0
        at += size
        previous_section = section
    return end if previous_section == 7 and at == end - len(_END) else 0
