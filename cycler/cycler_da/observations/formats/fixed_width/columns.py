"""Parsing fixed-width text, with one field of all the lines read at a time."""

import codecs

import numpy as np

from cycler_da.core.arrays import Array, Indices
from cycler_da.core.compute.kernels import kernel
from cycler_da.core.text import decode

_SPACE, _PLUS, _MINUS, _POINT, _STAR, _ZERO = b" +-.*0"
YEARS = (1800, 2500)  # A year outside this range is taken for damage.
_LOWER_CASE, _EXPONENT, _NAN = 32, ord("e"), ord("n")


def plain_bytes(data: bytes) -> bytes:
    """Return the text with no byte-order mark, and with one byte for each column."""
    if data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return decode(data).encode("ascii", "replace")
    return data.removeprefix(codecs.BOM_UTF8)


class FixedWidthLines:
    """The lines of a file that are not blank, with the `length` and the line `number` of each.

    Columns count from 1 and ranges include both ends, as in the formats' manuals.
    """

    def __init__(self, data: bytes) -> None:
        self._data = np.frombuffer(data, np.uint8)
        self.total = data.count(b"\n") + (not data.endswith(b"\n"))
        self._start, self.length, self.number = _find_lines(self._data, ord("\n"))

    def __len__(self) -> int:
        return len(self.length)

    def numbers(self, rows: Indices, first: int, last: int) -> Array:
        """Parse the columns `first` to `last` of these lines as numbers.

        A field that is blank, NaN or Fortran's overflow stars gives NaN. Any other field that is not a number
        gives infinity.
        """
        start = self._start[rows]
        return _parse(self._data, start + first - 1, start + np.minimum(last, self.length[rows]))

    def text(self, rows: Indices, first: int, last: int) -> Array:
        """Return the columns `first` to `last` of these lines as bytes, padded with spaces."""
        columns = np.arange(first - 1, last)
        characters = self._data.take(self._start[rows, None] + columns, mode="clip")
        characters[columns >= self.length[rows, None]] = _SPACE
        return characters.view(f"S{len(columns)}")[:, 0]


@kernel
def _find_lines(data: Array, newline: int) -> tuple[Array, Array, Array]:
    """Return the start, the length without trailing white space, and the number of each non-blank line."""
    spans = np.empty((3, 0), np.int64)
    for filling in (False, True):
        count = start = end = number = 0
        for at in range(len(data) + 1):
            if at == len(data) or data[at] == newline:
                number += 1
                if end > start:
                    if filling:
                        spans[0, count], spans[1, count], spans[2, count] = start, end - start, number
                    count += 1
                start = at + 1
            elif data[at] > _SPACE or data[at] == 0:
                end = at + 1
        if not filling:
            spans = np.empty((3, count), np.int64)
    return spans[0], spans[1], spans[2]


@kernel
def _parse(data: Array, starts: Array, ends: Array) -> Array:
    """Parse each span of bytes as a number, with NaN for a missing one and infinity for a corrupt one."""
    result = np.full(len(starts), np.nan)
    for row in range(len(starts)):
        at, end = starts[row], ends[row]
        while at < end and data[at] == _SPACE:
            at += 1
        while at < end and data[end - 1] == _SPACE:
            end -= 1
        if at >= end or (data[at] == _STAR and data[end - 1] == _STAR):
            continue
        if end - at == 3 and data[at] | _LOWER_CASE == _NAN and data[end - 1] | _LOWER_CASE == _NAN:
            continue
        value, at = _decimal(data, at, end)
        if at < end and data[at] | _LOWER_CASE == _EXPONENT:
            exponent, at = _decimal(data, at + 1, end)
            value *= 10.0**exponent
        result[row] = value if at == end and np.isfinite(value) else np.inf
    return result


@kernel
def _decimal(data: Array, at: int, end: int) -> tuple[float, int]:
    """Return the decimal number that starts at `at`, or NaN, and the position where it ends."""
    sign = -1.0 if at < end and data[at] == _MINUS else 1.0
    if at < end and (data[at] == _MINUS or data[at] == _PLUS):
        at += 1
    value, divisor, digits, after_point = 0.0, 1.0, 0, False
    while at < end:
        if _ZERO <= data[at] <= _ZERO + 9:
            value, digits = 10 * value + (data[at] - _ZERO), digits + 1
            divisor *= 10 if after_point else 1
        elif data[at] == _POINT and not after_point:
            after_point = True
        else:
            break
        at += 1
    return sign * value / divisor if digits else np.nan, at
