"""Subsets that share a layout, as one matrix, and the ways to find things in it."""

from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np

from cycler_da.core.arrays import Array, Indices, Mask
from cycler_da.observations.formats.bufr.decoding import Decoded
from cycler_da.observations.formats.bufr.framing import Heading, Message
from cycler_da.observations.formats.bufr.layout import Counts, Template
from cycler_da.observations.formats.quantities import first_given

# Each of these begins a block of quality marks, substitutes or statistics for the elements before it.
ANNOTATIONS = (222000, 223000, 224000, 225000, 232000)
ABSENT = -1  # The column of what a layout lacks. It is NaN throughout.


@dataclass
class _Group:
    template: Template
    numbers: list[Array] = field(default_factory=list)  # Each (subsets, elements).
    order: list[int] = field(default_factory=list)
    text_offsets: list[int] = field(default_factory=list)


class Reports:
    """`numbers` is (reports, elements + 1), in BUFR's units. Look-ups see only the elements before `end`."""

    def __init__(self, heading: Heading, counts: Counts, group: _Group, texts: Array) -> None:
        self.heading = heading
        self.names = group.template.names
        self.order = np.array(group.order)
        self.codes, self.blocks = group.template.layout(counts)
        self.numbers = np.column_stack([np.concatenate(group.numbers), np.full(len(self), np.nan)])
        self.used: Mask = np.zeros(self.numbers.shape, bool)
        self.end = int(np.append(np.flatnonzero(np.isin(self.codes, ANNOTATIONS)), len(self.codes))[0])
        self._present = set(np.unique(self.codes[: self.end]).tolist())
        self._texts, self._text_offsets = texts, np.array(group.text_offsets)

    def __len__(self) -> int:
        return len(self.order)

    def has(self, *codes: int) -> bool:
        return not self._present.isdisjoint(codes)

    def columns(self, *codes: int) -> Indices:
        found = [np.flatnonzero(self.codes[: self.end] == code) for code in codes if code in self._present]
        return np.sort(np.concatenate(found)) if found else np.empty(0, int)

    def first(self, *codes: int) -> Array:
        """(reports, 1): the first occurrence of the first of these elements that is not missing there."""
        return first_given(np.full((len(self), 1), np.nan), *map(self._first, filter(self.has, codes)))

    def _first(self, code: int) -> Array:
        return self.numbers[:, self.columns(code)[:1]]

    def text(self, code: int) -> list[str]:
        position = np.nan_to_num(self.first(code)[:, 0]) // 1000
        index = self._text_offsets + position - 1
        index = np.where((position > 0) & (index < len(self._texts)), index, -1).astype(int)
        return ["".join(filter(_is_plain, text)).strip() for text in self._texts[index]]

    def before(self, columns: Indices, *codes: int) -> Array:
        """(reports, columns): the value in force at each column, which is the last one before it."""
        candidates = self.columns(*codes)
        return self.numbers[:, np.append(candidates, ABSENT)[np.searchsorted(candidates, columns) - 1]]

    def after(self, columns: Indices, *codes: int) -> Array:
        candidates = self.columns(*codes)
        return self.numbers[:, np.append(candidates, ABSENT)[np.searchsorted(candidates, columns)]]

    def beside(self, columns: Indices, *codes: int) -> Array:
        """(reports, columns): the value that belongs to each column's own level."""
        return self.numbers[:, self.neighbours(columns, *codes)]

    def neighbours(self, columns: Indices, *codes: int) -> Indices:
        """For each column, the last of these elements before it in its block, or else the next there."""
        if not (candidates := self.columns(*codes)).size:
            return np.full(len(columns), ABSENT)
        candidates = candidates[np.argsort(self.blocks[candidates], kind="stable")]
        block, width = self.blocks[columns], len(self.codes)
        place = np.searchsorted(
            self.blocks[candidates] * width + candidates, block * width + columns, "right"
        )
        earlier = candidates[np.maximum(place - 1, 0)]
        later = candidates[np.minimum(place, len(candidates) - 1)]
        later = np.where(self.blocks[later] == block, later, ABSENT)
        return np.where(self.blocks[earlier] == block, earlier, later)

    def around(self, columns: Indices, *codes: int) -> Array:
        """As `beside`, but a level without such an element has the one in force."""
        found = self.neighbours(columns, *codes)
        return np.where(found == ABSENT, self.before(columns, *codes), self.numbers[:, found])


class Gatherer:
    """Sorts subsets by layout, so that many small messages are read in one pass over arrays."""

    def __init__(self) -> None:
        self._groups: dict[tuple[Heading, Counts], _Group] = {}
        self._texts: list[str] = []
        self._count = 0

    def add(self, message: Message, decoded: Decoded) -> bool:
        """False, with nothing added, if the numbers do not fill the message's subsets exactly."""
        template, numbers, texts = decoded
        pieces, start = [], 0
        together = message.subsets if message.compressed else 1  # Compressed subsets share their counts.
        for _ in range(message.subsets // together):
            subset = template.subset(numbers, start)
            if not subset:
                return False
            counts, subset_end = subset
            end = start + (subset_end - start) * together
            pieces.append((counts, numbers[start:end]))
            start = end
        if start != len(numbers):
            return False
        for counts, piece in pieces:
            group = self._groups.setdefault((message.heading, counts), _Group(template))
            group.numbers.append(piece.reshape(together, -1))
            group.order += range(self._count, self._count + together)
            group.text_offsets += [len(self._texts)] * together
            self._count += together
        self._texts += texts
        return True

    def reports(self) -> Iterator[Reports]:
        texts = np.array([*self._texts, ""], object)
        for (heading, counts), group in self._groups.items():
            yield Reports(heading, counts, group, texts)


def _is_plain(character: str) -> bool:
    """Encoders fill short texts with zeros or with all bits set."""
    return " " <= character <= "~"
