"""A compiled reader for large, tidy CSV files, which makes no Python object for a cell.

It either gives the result that pandas would, or gives up. With pandas, factorising the text cells costs as
much as the parsing.
"""

from collections.abc import Collection, Sequence
from fractions import Fraction

import numpy as np
import pandas as pd

from cycler_da.core.arrays import Array
from cycler_da.core.compute.kernels import kernel

_OTHER, _NUMBER, _TEXT = range(3)  # For an unread column, only which cells are empty matters.
_MIXER = 0x1E3779B97F4A7C15
_NEWLINE, _SPACE, _QUOTE, _PLUS, _MINUS, _ZERO, _NINE, _E, _CAPITAL_E = b'\n "+-09eE'
_HIGHEST_POWER = 99
# Each power of ten as the nearest float, and the remainder that the float lacks.
_POWERS = np.array(
    [
        (float(exact), float(exact - Fraction(float(exact))))
        for exact in (Fraction(10) ** power for power in range(-_HIGHEST_POWER, _HIGHEST_POWER + 1))
    ]
)


def scan(
    data: Array,
    shape: tuple[int, int],
    delimiter: str,
    decimal_mark: str,
    text: Collection[int],
    numeric: Collection[int],
    missing: Sequence[str],
) -> pd.DataFrame | None:
    """Parse UTF-8 bytes into numbered columns, or return None if the data needs pandas.

    `shape` is (lines, columns). `text` and `numeric` hold the indices of the columns of each kind.
    """
    if data.size > 2**30:  # Offsets are kept in 32 bits.
        return None
    lines, width = shape
    kinds = np.array([_TEXT if at in text else _NUMBER if at in numeric else _OTHER for at in range(width)])
    slots = np.where(kinds == _TEXT, np.cumsum(kinds == _TEXT), np.cumsum(kinds != _TEXT)) - 1
    marks = np.array([b" " + mark.encode() + b"\0" for mark in missing])
    marks = np.ascontiguousarray(marks.view(np.uint8).reshape(len(missing), -1)[:, 1:])
    keys, spans = np.empty((len(text), lines), np.int64), np.empty((len(text), lines, 2), np.int32)
    numbers = np.empty((width - len(text), lines))
    if not _scan(data, ord(delimiter), ord(decimal_mark), kinds, slots, marks, keys, spans, numbers):
        return None
    columns = {}
    for index, slot in enumerate(slots):
        if index in text:
            codes = pd.factorize(keys[slot], size_hint=1024)[0]
            letters = _distinct_texts(data, codes, spans[slot])
            if letters is None:
                return None
            categories = pd.Index(letters.tobytes().decode().split("\n")[:-1], dtype=object)
            columns[index] = pd.Categorical.from_codes(codes, categories, validate=False)
        else:
            columns[index] = numbers[slot]
    return pd.DataFrame(columns, copy=False)


@kernel
def _distinct_texts(data: Array, codes: Array, spans: Array) -> Array | None:
    """Return each code's text on a line, in the order of the codes, or None if two texts' hashes collide."""
    letters, starts, count = np.empty(data.size + codes.size, np.uint8), np.zeros(codes.size + 1, np.int32), 0
    for row in range(codes.size):
        code, start, length = codes[row], spans[row, 0], spans[row, 1] - spans[row, 0]
        if code == count:
            letters[starts[code] : starts[code] + length] = data[start : start + length]
            letters[starts[code] + length] = _NEWLINE
            count += 1
            starts[count] = starts[code] + length + 1
        elif length != starts[code + 1] - starts[code] - 1:
            return None
        else:
            differences, first_start = 0, starts[code]
            for at in range(length):
                differences |= letters[np.uint64(first_start + at)] ^ data[np.uint64(start + at)]
            if differences:
                return None
    return letters[: starts[count]]


@kernel
def _scan(
    data: Array,
    delimiter: int,
    decimal_mark: int,
    kinds: Array,
    slots: Array,
    marks: Array,
    keys: Array,
    spans: Array,
    numbers: Array,
) -> bool:
    """Fill `numbers`, and each text cell's hash in `keys` and byte range in `spans`, by column and row.

    Return False at the first cell or line that is not tidy.
    """
    size = data.size

    # These are inner functions because numba inlines those. A call that passes arrays costs more than a cell.
    def byte(at: int) -> int:
        return data[np.uint64(at)]  # A signed index is checked for counting from the end.

    def find_cell(at: int) -> tuple[int, int, int]:
        """Return a cell's start and end, and its delimiter's offset, which is −1 for unusual quoting."""
        while at < size and byte(at) == _SPACE:
            at += 1
        is_quoted = at < size and byte(at) == _QUOTE
        start = end = at + is_quoted
        closing = _QUOTE if is_quoted else delimiter
        while end < size and byte(end) != closing and byte(end) != _NEWLINE:
            end += 1
        at = end + is_quoted
        if is_quoted and (end == size or byte(end) != _QUOTE):
            at = -1
        return start, end, at if at < 0 or at == size or byte(at) == delimiter or byte(at) == _NEWLINE else -1

    def read_number(at: int, end: int) -> tuple[float, int]:
        """Return a plain number of up to 18 digits, or else NaN, and the offset where it ends."""
        sign = -1.0 if byte(at) == _MINUS else 1.0
        at += byte(at) == _MINUS or byte(at) == _PLUS
        mantissa, power, is_fraction, has_digits = 0, 0, False, False
        while at < end and mantissa < 10**17:
            if _ZERO <= byte(at) <= _NINE:
                mantissa, power, has_digits = 10 * mantissa + (byte(at) - _ZERO), power - is_fraction, True
            elif byte(at) == decimal_mark and not is_fraction:
                is_fraction = True
            else:
                break
            at += 1
        if at + 1 < end and (byte(at) == _E or byte(at) == _CAPITAL_E):
            is_negative, exponent = byte(at + 1) == _MINUS, 0
            at += 1 + (at + 2 < end and (is_negative or byte(at + 1) == _PLUS))
            while at < end and _ZERO <= byte(at) <= _NINE and exponent <= _HIGHEST_POWER:
                exponent, at = 10 * exponent + (byte(at) - _ZERO), at + 1
            power += -exponent if is_negative else exponent
        is_plain = has_digits and abs(power) <= _HIGHEST_POWER
        return sign * _nearest_float(mantissa, power) if is_plain else np.nan, at

    def is_mark(start: int, end: int) -> bool:
        """Return whether a cell is one of the marks for a missing value."""
        matches = False
        for mark in range(len(marks)):  # Each ends in a zero.
            at = 0
            while start + at < end and marks[mark, at] and marks[mark, at] == byte(start + at):
                at += 1
            matches |= start + at == end and not marks[mark, at]
        return matches

    cursor = 0
    for row in range(keys.shape[1]):
        ended = False  # A short line's last cells are empty.
        for column in range(kinds.size):
            start = end = cursor
            if kinds[column] != _TEXT and not ended and cursor < size:  # Most cells are a number and no more.
                number, stop = read_number(cursor, size)
                if stop < size and byte(stop) == delimiter and (stop == cursor or not np.isnan(number)):
                    numbers[slots[column], row], cursor = number, stop + 1
                    continue
            if not ended:
                start, end, cursor = find_cell(cursor)
                if cursor < 0:
                    return False
                ended = cursor == size or byte(cursor) == _NEWLINE
                cursor += cursor < size
            if kinds[column] == _TEXT:
                key, slot = 0, slots[column]
                for at in range(start, end):
                    key = (key + byte(at)) * _MIXER
                keys[slot, row], spans[slot, row, 0], spans[slot, row, 1] = key, start, end
                continue
            number, stop = read_number(start, end) if end > start else (np.nan, end)
            if end > start and (stop < end or np.isnan(number)):
                number = np.nan if is_mark(start, end) else 0.0
                if number == 0 and kinds[column] == _NUMBER:
                    return False
            numbers[slots[column], row] = number
        if not ended:  # A delimiter may end a line, but no further cell may.
            if cursor < size and byte(cursor) != _NEWLINE:
                return False
            cursor += cursor < size
    return True


@kernel
def _nearest_float(mantissa: int, power: int) -> float:
    """Return the float nearest to mantissa × 10^power, by Dekker's product in twice the precision."""
    if mantissa < 2**53 and -22 <= power <= 0:  # Both are exact, so their quotient is rounded once.
        return mantissa / _POWERS[_HIGHEST_POWER - power, 0]
    first, second = float(mantissa), _POWERS[_HIGHEST_POWER + power, 0]
    first_high, second_high = _high_half(first), _high_half(second)
    first_low, second_low = first - first_high, second - second_high
    product = first * second
    rounding_error = first_high * second_high - product + first_high * second_low + first_low * second_high
    rounding_error += first_low * second_low
    return product + (
        rounding_error + (mantissa - int(first)) * second + first * _POWERS[_HIGHEST_POWER + power, 1]
    )


@kernel
def _high_half(number: float) -> float:
    """Return the leading half of a float's bits, so that products of halves are exact."""
    spread = number * (2**27 + 1)
    return spread - (spread - number)
