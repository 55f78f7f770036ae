"""A compiled reader for large, tidy CSV files, which makes no Python object for a cell.

It gives what pandas would, or gives up. With pandas, numbering the cells of text costs as much as parsing.
"""

from collections.abc import Collection, Sequence
from fractions import Fraction

import numpy as np
import pandas as pd

from cycler_da.base.arrays import Array
from cycler_da.base.kernels import kernel

_OTHER, _NUMBER, _TEXT = range(3)  # Of another column, all that matters is which cells are empty.
_START, _COLUMN, _CODE = range(3)
_GAVE_UP, _TABLE_FULL = -1, -2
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
    codes, numbers = np.empty((len(text), lines), np.int32), np.empty((width - len(text), lines))
    signs, slots, count = (ord(delimiter), ord(decimal_mark)), 1 << 15, _TABLE_FULL
    while count == _TABLE_FULL:
        slots *= 16
        table, words = np.zeros(slots, np.int32), np.zeros((slots // 2 + 1, 3), np.int32)
        letters = np.empty(data.size + slots, np.uint8)
        count = _scan(data, *signs, kinds, places, marks, table, words, letters, codes, numbers)
    if count == _GAVE_UP:
        return None
    found = np.array(letters[: words[count, _START]].tobytes().decode().split("\n")[:-1], object)
    columns = {}
    for index, place in enumerate(places):
        if index in text:
            names = pd.Index(found[words[:count, _COLUMN] == index], dtype=object)
            columns[index] = pd.Categorical.from_codes(codes[place], names, validate=False)
        else:
            columns[index] = numbers[place]
    return pd.DataFrame(columns, copy=False)


@kernel
def _scan(
    data: Array,
    delimiter: int,
    decimal_mark: int,
    kinds: Array,
    places: Array,
    marks: Array,
    table: Array,
    words: Array,
    letters: Array,
    codes: Array,
    numbers: Array,
) -> int:
    """Fills `codes` and `numbers`, (column, row), and returns the number of `words`.

    A word is a column's distinct text, and `table` is the words' hash table. They are copied to `letters`, a
    line each, where they stay in the processor's cache.
    """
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

    def is_word(word: int, start: int, end: int, column: int) -> bool:
        at, shift = start, words[word, _START] - start
        if words[word, _COLUMN] != column or words[word + 1, _START] - 1 != end + shift:
            return False
        while at < end and byte(at) == letters[np.uint64(at + shift)]:
            at += 1
        return at == end

    def add_word(word: int, start: int, end: int, column: int, code: int) -> None:
        shift = words[word, _START] - start
        for at in range(start, end):
            letters[at + shift] = byte(at)
        letters[end + shift] = _NEWLINE
        words[word, _COLUMN], words[word, _CODE], words[word + 1, _START] = column, code, end + shift + 1

    def find_slot(start: int, end: int, column: int) -> int:
        """The slot of the table that holds this word, or else the empty one where it belongs."""
        mixed = column + 1
        for at in range(start, end):
            mixed = (mixed ^ byte(at)) * 0x100000001B3
        slot = (mixed * 0x1E3779B97F4A7C15 >> 32) & (table.size - 1)
        while table[slot] and not is_word(table[slot] - 1, start, end, column):
            slot = (slot + 1) & (table.size - 1)
        return slot

    cursor, count = 0, 0
    distinct, above = np.zeros(kinds.size, np.int64), np.zeros(kinds.size, np.int64)
    for row in range(codes.shape[1]):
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
                    return _GAVE_UP
                ended = cursor == size or byte(cursor) == _NEWLINE
                cursor += cursor < size
            if kinds[column] == _TEXT:
                if not (row and is_word(above[column], start, end, column)):  # Rows often repeat the last.
                    slot = find_slot(start, end, column)
                    if not table[slot]:
                        if count + 1 == len(words):
                            return _TABLE_FULL
                        add_word(count, start, end, column, distinct[column])
                        distinct[column] += 1
                        count += 1
                        table[slot] = count
                    above[column] = table[slot] - 1
                codes[places[column], row] = words[above[column], _CODE]
                continue
            number, stop = read_number(start, end) if end > start else (np.nan, end)
            if end > start and (stop < end or np.isnan(number)):
                number = np.nan if is_mark(start, end) else 0.0
                if number == 0 and kinds[column] == _NUMBER:
                    return _GAVE_UP
            numbers[places[column], row] = number
        if not ended:  # A delimiter may end a line, but no further cell may.
            if cursor < size and byte(cursor) != _NEWLINE:
                return _GAVE_UP
            cursor += cursor < size
    return count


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
