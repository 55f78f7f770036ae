"""Damage to a NetCDF-4 file that the HDF5 library does not survive, found before the library sees it."""

import re
import struct
from pathlib import Path

from cycler_da.core.errors import InputError

_HEAP = re.compile(rb"GCOL\x01")
_ENTRY = struct.Struct("<H6xQ")  # An entry's number and size. A heap's own header ends in its size too.


def check_heaps(path: Path, data: bytes) -> None:
    """Strings and lists of dimensions lie in heaps that have no checksum.

    The library steps through a heap by its entries' sizes, and never returns from a step of zero.
    """
    if data[:4] != b"\x89HDF":
        return
    for found in _HEAP.finditer(data, 0, len(data) - _ENTRY.size):
        end = min(found.start() + _ENTRY.unpack_from(data, found.start())[1], len(data))
        at = found.start() + _ENTRY.size
        while at + _ENTRY.size <= end:
            number, size = _ENTRY.unpack_from(data, at)
            # Entry 0 is the free space, whose size includes its header.
            step = (_ENTRY.size + (size + 7) // 8 * 8) % 2**64 if number else size
            if not step:
                raise InputError(f"{path}: is damaged at byte {at:,}, and cannot be read; copy it again")
            at += step
