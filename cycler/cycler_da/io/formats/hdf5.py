"""Detecting damage to a NetCDF-4 file that would hang the HDF5 library, before the library opens it."""

import re
import struct
from pathlib import Path

from cycler_da.core.errors import InputError

_HEAP = re.compile(rb"GCOL\x01")
_ENTRY = struct.Struct("<H6xQ")  # An entry's number and size. A heap's own header ends in its size too.


def check_heaps(path: Path, data: bytes) -> None:
    """Raise if a global heap in an HDF5 file has an entry of zero length. Other formats pass.

    Global heaps hold strings and lists of dimensions, and have no checksum. The library steps through a heap
    by the sizes of its entries, and never returns from a step of zero.
    """
    if data[:4] != b"\x89HDF":
        return
    for heap in _HEAP.finditer(data, 0, len(data) - _ENTRY.size):
        end = min(heap.start() + _ENTRY.unpack_from(data, heap.start())[1], len(data))
        at = heap.start() + _ENTRY.size
        while at + _ENTRY.size <= end:
            number, size = _ENTRY.unpack_from(data, at)
            # Entry 0 is the free space, whose size includes its header.
            step = (_ENTRY.size + (size + 7) // 8 * 8) % 2**64 if number else size
            if not step:
                raise InputError(f"{path}: is damaged at byte {at:,}, and cannot be read; copy it again")
            at += step
