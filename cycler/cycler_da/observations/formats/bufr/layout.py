"""Which element each of a subset's numbers is.

ecCodes expands sequences and fixed replications. What is left to do here is delayed replication, whose
counts are among the numbers. A descriptor F XX YYY is the integer FXXYYY, so 0 12 101 is 12101.
"""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from cycler_da.core.arrays import Array, Indices

ASSOCIATED_FIELD = 999999  # ecCodes' own code for the mark that comes before an element. It has no name.
_OPTIONAL = 31000  # A count of 0 or 1: its elements belong to the level around them.
_MOST_NESTING = 16

Counts = tuple[int, ...]


class Layout(NamedTuple):
    """For each number, its descriptor and its block: 0, or one for each turn of a delayed replication."""

    codes: Indices
    blocks: Indices


class _Loop(NamedTuple):
    factor: int
    body: "list[Indices | _Loop]"

    @property
    def is_innermost(self) -> bool:
        return not any(isinstance(part, _Loop) for part in self.body)


class Template:
    def __init__(self, codes: Sequence[int], names: Sequence[str], loops: Sequence[int]) -> None:
        """`loops` holds the number of elements within each delayed replication."""
        self.names = dict(zip((code for code in codes if code != ASSOCIATED_FIELD), names, strict=False))
        self._parts = _parse(codes, iter(loops))

    def subset(self, numbers: Array, start: int) -> tuple[Counts, int] | None:
        """The replication counts of the subset that begins at `start`, and its end. None if none fits."""
        counts: list[int] = []

        def walk(parts: list[Indices | _Loop], position: int) -> int:
            for part in parts:
                if not isinstance(part, _Loop):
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

    def layout(self, counts: Counts) -> Layout:
        remaining, latest = iter(counts), 0

        def walk(parts: list[Indices | _Loop], block: int) -> Iterator[tuple[Indices, Indices]]:
            nonlocal latest
            for part in parts:
                if not isinstance(part, _Loop):
                    yield part, np.full(len(part), block)
                    continue
                yield np.array([part.factor]), np.array([block])
                count = next(remaining)
                turns = np.full(count, block) if part.factor == _OPTIONAL else latest + 1 + np.arange(count)
                latest += count
                if part.is_innermost:
                    for run in part.body:
                        yield np.tile(np.asarray(run), count), np.repeat(turns, len(run))
                else:
                    for turn in turns.tolist():
                        yield from walk(part.body, turn)

        return Layout(*map(np.concatenate, zip(*walk(self._parts, 0), strict=True)))


def _parse(codes: Sequence[int], loops: Iterator[int]) -> list[Indices | _Loop]:
    """Runs of descriptors that each have a number, and the loops between them."""
    defining = False

    def parse(stream: Iterator[int], depth: int) -> list[Indices | _Loop]:
        nonlocal defining
        parts: list[Indices | _Loop] = []
        run: list[int] = []
        for code in stream:
            if code // 100_000 == 1 and depth < _MOST_NESTING:
                factor = next(stream, 0)
                body = _body(stream, code // 1000 % 100, next(loops, 0))
                parts += [np.array(run, int), _Loop(factor, parse(body, depth + 1))]
                run = []
            elif code // 1000 == 203:  # The elements up to 203255 get new reference values, not numbers.
                defining = code % 1000 not in (0, 255)
            elif not defining:
                run.append(code)
        return [*parts, np.array(run, int)]

    return parse(iter(codes), 0)


def _body(stream: Iterator[int], descriptors: int, elements: int) -> Iterator[int]:
    """At least that many descriptors, with at least that many elements among them."""
    while (descriptors > 0 or elements > 0) and (code := next(stream, None)) is not None:
        descriptors, elements = descriptors - 1, elements - (code < 100_000)
        yield code
