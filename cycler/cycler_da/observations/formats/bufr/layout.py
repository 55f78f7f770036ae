"""Matching each number of a BUFR subset to its element descriptor.

ecCodes expands sequences and fixed replications. This module expands delayed replications, whose counts are
among the numbers. A descriptor F XX YYY is the integer FXXYYY, so 0 12 101 is 12101.
"""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from cycler_da.core.arrays import Array, Indices

ASSOCIATED_FIELD = 999999  # ecCodes' code for the quality mark before an element. It has no name.
_OPTIONAL = 31000  # A replication count of 0 or 1, whose elements belong to the enclosing level.
_MOST_NESTING = 16

Counts = tuple[int, ...]


class SubsetLayout(NamedTuple):
    """The descriptor and the block of each number in a subset.

    Block 0 is the report's header. Each repetition of a delayed replication, such as a level, is a new block.
    """

    codes: Indices
    blocks: Indices


class _Replication(NamedTuple):
    """A delayed replication: the descriptor of its count, and the descriptors that it repeats."""

    factor: int
    body: "list[Indices | _Replication]"

    @property
    def is_innermost(self) -> bool:
        return not any(isinstance(part, _Replication) for part in self.body)


class SubsetTemplate:
    """A message's expanded descriptors, which give a subset's layout from its replication counts."""

    def __init__(self, codes: Sequence[int], names: Sequence[str], loops: Sequence[int]) -> None:
        """Parse expanded descriptors. `loops` holds the number of elements in each delayed replication."""
        self.names = dict(zip((code for code in codes if code != ASSOCIATED_FIELD), names, strict=False))
        self._parts = _parse(codes, iter(loops))

    def subset(self, numbers: Array, start: int) -> tuple[Counts, int] | None:
        """Return the replication counts and the end of the subset at `start`, or None if none fits."""
        counts: list[int] = []

        def walk(parts: list[Indices | _Replication], position: int) -> int:
            for part in parts:
                if not isinstance(part, _Replication):
                    position += len(part)
                    continue
                if not 0 <= numbers[position] <= len(numbers):
                    raise IndexError
                count = int(numbers[position])
                counts.append(count)
                position += 1
                if part.is_innermost:
                    position += count * sum(map(len, part.body))
                else:
                    for _ in range(count):
                        position = walk(part.body, position)
            return position

        try:
            end = walk(self._parts, start)
        except IndexError:
            return None
        return (tuple(counts), end) if start < end <= len(numbers) else None

    def layout(self, counts: Counts) -> SubsetLayout:
        """Expand the delayed replications with these counts."""
        remaining, latest = iter(counts), 0

        def walk(parts: list[Indices | _Replication], block: int) -> Iterator[tuple[Indices, Indices]]:
            nonlocal latest
            for part in parts:
                if not isinstance(part, _Replication):
                    yield part, np.full(len(part), block)
                    continue
                yield np.array([part.factor]), np.array([block])
                count = next(remaining)
                repetitions = (
                    np.full(count, block) if part.factor == _OPTIONAL else latest + 1 + np.arange(count)
                )
                latest += count
                if part.is_innermost:
                    for run in part.body:
                        yield np.tile(np.asarray(run), count), np.repeat(repetitions, len(run))
                else:
                    for repetition in repetitions.tolist():
                        yield from walk(part.body, repetition)

        return SubsetLayout(*map(np.concatenate, zip(*walk(self._parts, 0), strict=True)))


def _parse(codes: Sequence[int], loops: Iterator[int]) -> list[Indices | _Replication]:
    """Parse descriptors into runs of elements and the delayed replications between the runs."""
    defining = False

    def parse(stream: Iterator[int], depth: int) -> list[Indices | _Replication]:
        nonlocal defining
        parts: list[Indices | _Replication] = []
        run: list[int] = []
        for code in stream:
            if code // 100_000 == 1 and depth < _MOST_NESTING:
                factor = next(stream, 0)
                body = _body(stream, code // 1000 % 100, next(loops, 0))
                parts += [np.array(run, int), _Replication(factor, parse(body, depth + 1))]
                run = []
            elif code // 1000 == 203:  # The elements up to 203255 get new reference values, not numbers.
                defining = code % 1000 not in (0, 255)
            elif not defining:
                run.append(code)
        return [*parts, np.array(run, int)]

    return parse(iter(codes), 0)


def _body(stream: Iterator[int], descriptors: int, elements: int) -> Iterator[int]:
    """Yield a replication's descriptors until both counts, `descriptors` and `elements`, are reached."""
    while (descriptors > 0 or elements > 0) and (code := next(stream, None)) is not None:
        descriptors, elements = descriptors - 1, elements - (code < 100_000)
        yield code
