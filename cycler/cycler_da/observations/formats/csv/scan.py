"""A compiled reader for large, tidy CSV files, which makes no Python object for a cell.

It gives what pandas would, or gives up. With pandas, numbering the cells of text costs as much as parsing.
"""

from collections.abc import Collection, Sequence
from fractions import Fraction

import numpy as np
import pandas as pd

from cycler_da.core.arrays import Array
from cycler_da.core.compute.kernels import kernel

_OTHER, _NUMBER, _TEXT = range(3)  # Of another column, all that matters is which cells are empty.
_MIXER = 0x1E3779B97F4A7C15
_NEWLINE, _SPACE, _QUOTE, _PLUS, _MINUS, _ZERO, _NINE, _E, _CAPITAL_E = b'\n "+-09eE'
_HIGHEST_POWER = 99
# Each power of ten as the nearest float, and what that lacks.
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
    """Columns by number from UTF-8 bytes. `shape` is the number of lines, and of columns."""
    if data.size > 2**30:  # Places in it are kept in 32 bits.
        return None
    lines, width = shape
    kinds = np.array([_TEXT if at in text else _NUMBER if at in numeric else _OTHER for at in range(width)])
    places = np.where(kinds == _TEXT, np.cumsum(kinds == _TEXT), np.cumsum(kinds != _TEXT)) - 1
    marks = np.array([b" " + mark.encode() + b"\0" for mark in missing])
    marks = np.ascontiguousarray(marks.view(np.uint8).reshape(len(missing), -1)[:, 1:])
    keys, spans = np.empty((len(text), lines), np.int64), np.empty((len(text), lines, 2), np.int32)
    numbers = np.empty((width - len(text), lines))
    if not _scan(data, ord(delimiter), ord(decimal_mark), kinds, places, marks, keys, spans, numbers):
        return None
    columns = {}
    for index, place in enumerate(places):
        if index in text:
            codes = pd.factorize(keys[place], size_hint=1024)[0]
            letters = _words(data, codes, spans[place])
            if letters is None:
                return None
            words = pd.Index(letters.tobytes().decode().split("\n")[:-1], dtype=object)
            columns[index] = pd.Categorical.from_codes(codes, words, validate=False)
        else:
            columns[index] = numbers[place]
    return pd.DataFrame(columns, copy=False)


@kernel
def _words(data: Array, codes: Array, spans: Array) -> Array | None:
    """Each code's text on a line, in the order of the codes. None if two texts have shared a key."""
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
            differences, known = 0, starts[code]
            for at in range(length):
                differences |= letters[np.uint64(known + at)] ^ data[np.uint64(start + at)]
            if differences:
                return None
    return letters[: starts[count]]


@kernel
def _scan(
    data: Array,
    delimiter: int,
    decimal_mark: int,
    kinds: Array,
    places: Array,
    marks: Array,
    keys: Array,
    spans: Array,
    numbers: Array,
) -> bool:
    """Fills `numbers`, and for text its hash `keys` and its `spans` in the data, by column and row."""
    size = data.size

    # These are inner functions because numba inlines those. A call that passes arrays costs more than a cell.
    def byte(at: int) -> int:
        return data[np.uint64(at)]  # A signed index is checked for counting from the end.

    def find_cell(at: int) -> tuple[int, int, int]:
        """Where its content starts and ends, and where its delimiter is: −1 if it has unusual quotes."""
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
        """A plain number of up to 18 digits, or else NaN, and where it ends."""
        sign = -1.0 if byte(at) == _MINUS else 1.0
        at += byte(at) == _MINUS or byte(at) == _PLUS
        whole, power, is_fraction, has_digits = 0, 0, False, False
        while at < end and whole < 10**17:
            if _ZERO <= byte(at) <= _NINE:
                whole, power, has_digits = 10 * whole + (byte(at) - _ZERO), power - is_fraction, True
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
        return sign * _nearest(whole, power) if is_plain else np.nan, at

    def is_mark(start: int, end: int) -> bool:
        found = False
        for mark in range(len(marks)):  # Each ends in a zero.
            at = 0
            while start + at < end and marks[mark, at] and marks[mark, at] == byte(start + at):
                at += 1
            found |= start + at == end and not marks[mark, at]
        return found

    cursor = 0
    for row in range(keys.shape[1]):
        ended = False  # A short line's last cells are empty.
        for column in range(kinds.size):
            start = end = cursor
            if kinds[column] != _TEXT and not ended and cursor < size:  # Most cells are a number and no more.
                number, stop = read_number(cursor, size)
                if stop < size and byte(stop) == delimiter and (stop == cursor or not np.isnan(number)):
                    numbers[places[column], row], cursor = number, stop + 1
                    continue
            if not ended:
                start, end, cursor = find_cell(cursor)
                if cursor < 0:
                    return False
                ended = cursor == size or byte(cursor) == _NEWLINE
                cursor += cursor < size
            if kinds[column] == _TEXT:
                key, place = 0, places[column]
                for at in range(start, end):
                    key = (key + byte(at)) * _MIXER
                keys[place, row], spans[place, row, 0], spans[place, row, 1] = key, start, end
                continue
            number, stop = read_number(start, end) if end > start else (np.nan, end)
            if end > start and (stop < end or np.isnan(number)):
                number = np.nan if is_mark(start, end) else 0.0
                if number == 0 and kinds[column] == _NUMBER:
                    return False
            numbers[places[column], row] = number
        if not ended:  # A delimiter may end a line, but no further cell may.
            if cursor < size and byte(cursor) != _NEWLINE:
                return False
            cursor += cursor < size
    return True


@kernel
def _nearest(whole: int, power: int) -> float:
    """The float nearest to whole × 10^power, by Dekker's product in twice the precision."""
    if whole < 2**53 and -22 <= power <= 0:  # Both are exact, so their quotient is rounded once.
        return whole / _POWERS[_HIGHEST_POWER - power, 0]
    first, second = float(whole), _POWERS[_HIGHEST_POWER + power, 0]
    first_high, second_high = _high_half(first), _high_half(second)
    first_low, second_low = first - first_high, second - second_high
    product = first * second
    lost = first_high * second_high - product + first_high * second_low + first_low * second_high
    lost += first_low * second_low
    return product + (lost + (whole - int(first)) * second + first * _POWERS[_HIGHEST_POWER + power, 1])


@kernel
def _high_half(number: float) -> float:
    spread = number * (2**27 + 1)
    return spread - (spread - number)
