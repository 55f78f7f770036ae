"""From a message's bits to numbers."""

from enum import IntEnum
from typing import NamedTuple

import numpy as np

from cycler_da.core.arrays import Array
from cycler_da.core.compute.kernels import kernel

NEW_REPORT = -1
_NAME_LENGTH = 8


class Step(IntEnum):
    NUMBER = 0
    STATION = 1
    SKIP = 2
    LENGTH = 3  # Of the report, in bytes.
    LOOP = 4
    END = 5


class Program(NamedTuple):
    """The steps that read one report. A number is (its bits + reference) / 10^scale."""

    step: Array
    width: Array
    target: Array  # A number's slot, or -1 if it is only counted. For each end of a loop, the other end.
    scale: Array
    reference: Array


class Decoded(NamedTuple):
    """The wanted numbers in the order of the file, with NaN for missing ones."""

    slots: Array  # NEW_REPORT before each report.
    values: Array
    stations: Array  # Bytes, for each whole report.
    counts: Array  # Of each step: how many numbers it read that are not missing.


def decode(body: bytes, subsets: int, program: Program) -> Decoded:
    """The reports up to the first that is broken."""
    data = np.frombuffer(body, np.uint8)
    stations = np.full((min(subsets, 8 * len(body)), _NAME_LENGTH), ord(" "), np.uint8)
    counts = np.zeros(len(program.step), np.int64)
    # Most of a message is not wanted, so there is nearly always room at the first try.
    room = len(body) // 2 + 16
    while True:
        slots, values = np.empty(room, np.int8), np.empty(room)
        reports, size = _run(data, *program, slots, values, stations, counts)
        if size >= 0:
            names = stations[:reports].view(f"S{_NAME_LENGTH}")[:, 0]
            return Decoded(slots[:size], values[:size], names, counts)
        room, counts[:] = 2 * room, 0


@kernel
def _bits(data: Array, position: int, width: int) -> int:
    last = (position + width - 1) >> 3
    word = np.int64(data[position >> 3]) & (255 >> (position & 7))
    for index in range((position >> 3) + 1, last + 1):
        word = word << 8 | np.int64(data[index])
    return word >> (8 * last + 8 - position - width)  # type: ignore[return-value]


@kernel
def _run(
    data: Array,
    step: Array,
    width: Array,
    target: Array,
    scale: Array,
    reference: Array,
    slots: Array,
    values: Array,
    stations: Array,
    counts: Array,
) -> tuple[int, int]:
    """Fills the last four. Returns how many whole reports and numbers there are, or -1 for lack of room."""
    repeats = np.zeros(len(step), np.int64)
    power = 10.0 ** np.abs(scale)
    position = size = 0
    for report in range(len(stations)):
        first_bit, size_before, length, at = position, size, -1, 0
        if size == len(slots):
            return 0, -1
        slots[size], values[size] = NEW_REPORT, np.nan
        size += 1
        while at < len(step):
            if position + width[at] > 8 * len(data):
                return report, size_before
            start, position = position, position + width[at]
            if step[at] == Step.NUMBER:
                bits = _bits(data, start, width[at])
                given = bits != (1 << width[at]) - 1
                counts[at] += given
                if target[at] >= 0:
                    if size == len(slots):
                        return 0, -1
                    number = float(bits + reference[at]) if given else np.nan
                    slots[size] = target[at]
                    values[size] = number / power[at] if scale[at] > 0 else number * power[at]
                    size += 1
            elif step[at] == Step.LOOP:
                repeats[at] = _bits(data, start, width[at])
                if not repeats[at]:
                    at = target[at]
            elif step[at] == Step.END:
                repeats[target[at]] -= 1
                if repeats[target[at]]:
                    at = target[at]
            elif step[at] == Step.STATION:
                for index in range(min(width[at] // 8, _NAME_LENGTH)):
                    stations[report, index] = _bits(data, start + 8 * index, 8)
            elif step[at] == Step.LENGTH:
                length = _bits(data, start, width[at])
            at += 1
        # The stated length has 16 bits, and wraps round in a very long sounding.
        if length >= 0 and (position - first_bit - 8 * length) % (8 << 16):
            return report, size_before
    return len(stations), size
