"""Unpacking the bits of a PREPBUFR message into numbers, with a compiled kernel."""

from enum import IntEnum
from typing import NamedTuple

import numpy as np

from cycler_da.core.arrays import Array
from cycler_da.core.compute.kernels import kernel

NEW_REPORT = -1
_NAME_LENGTH = 8


class DecodingStep(IntEnum):
    """The operations of a decoding program."""

    NUMBER = 0
    STATION = 1
    SKIP = 2
    LENGTH = 3  # Read the report's stated length, in bytes.
    LOOP = 4
    END = 5


class DecodingProgram(NamedTuple):
    """The steps that decode one report, as parallel arrays. A number is (bits + reference) / 10^scale."""

    step: Array
    width: Array
    # For a number, its slot, or -1 if it is only counted. For each end of a loop, the other end.
    target: Array
    scale: Array
    reference: Array


class DecodedReports(NamedTuple):
    """A message's wanted numbers in the order of the file, with NaN for missing ones."""

    slots: Array  # Each number's index among the wanted mnemonics, with NEW_REPORT before each report.
    values: Array
    stations: Array  # Bytes, for each whole report.
    counts: Array  # For each step, how many of the numbers that it read are not missing.


def decode(body: bytes, subsets: int, program: DecodingProgram) -> DecodedReports:
    """Decode a message's reports, up to the first corrupt one."""
    data = np.frombuffer(body, np.uint8)
    stations = np.full((min(subsets, 8 * len(body)), _NAME_LENGTH), ord(" "), np.uint8)
    counts = np.zeros(len(program.step), np.int64)
    # Most of a message is not wanted, so this first guess is nearly always large enough.
    capacity = len(body) // 2 + 16
    while True:
        slots, values = np.empty(capacity, np.int8), np.empty(capacity)
        reports, size = _run(data, *program, slots, values, stations, counts)
        if size >= 0:
            names = stations[:reports].view(f"S{_NAME_LENGTH}")[:, 0]
            return DecodedReports(slots[:size], values[:size], names, counts)
        capacity, counts[:] = 2 * capacity, 0


@kernel
def _bits(data: Array, position: int, width: int) -> int:
    """Return the unsigned integer of `width` bits that starts at bit `position`."""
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
    """Run the program on each report, filling `slots`, `values`, `stations` and `counts`.

    Return the number of whole reports and the number of values, which is -1 if `slots` is too small.
    """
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
            if step[at] == DecodingStep.NUMBER:
                bits = _bits(data, start, width[at])
                is_present = bits != (1 << width[at]) - 1
                counts[at] += is_present
                if target[at] >= 0:
                    if size == len(slots):
                        return 0, -1
                    number = float(bits + reference[at]) if is_present else np.nan
                    slots[size] = target[at]
                    values[size] = number / power[at] if scale[at] > 0 else number * power[at]
                    size += 1
            elif step[at] == DecodingStep.LOOP:
                repeats[at] = _bits(data, start, width[at])
                if not repeats[at]:
                    at = target[at]
            elif step[at] == DecodingStep.END:
                repeats[target[at]] -= 1
                if repeats[target[at]]:
                    at = target[at]
            elif step[at] == DecodingStep.STATION:
                for index in range(min(width[at] // 8, _NAME_LENGTH)):
                    stations[report, index] = _bits(data, start + 8 * index, 8)
            elif step[at] == DecodingStep.LENGTH:
                length = _bits(data, start, width[at])
            at += 1
        # The stated length has 16 bits, and wraps round in a very long sounding.
        if length >= 0 and (position - first_bit - 8 * length) % (8 << 16):
            return report, size_before
    return len(stations), size
