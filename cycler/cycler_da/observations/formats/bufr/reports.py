"""Grouping BUFR subsets that share a layout into one matrix, and looking up elements in the matrix."""

from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np

from cycler_da.core.arrays import Array, Indices, Mask
from cycler_da.observations.formats.bufr.decoding import DecodedMessage
from cycler_da.observations.formats.bufr.framing import Message, MessageHeading
from cycler_da.observations.formats.bufr.layout import Counts, SubsetTemplate
from cycler_da.observations.formats.quantities import coalesce

# Each of these begins a block of quality marks, substitutes or statistics for the elements before it.
ANNOTATIONS = (222000, 223000, 224000, 225000, 232000)
ABSENT = -1  # The column for an element that the layout lacks. It is NaN throughout.


@dataclass
class _LayoutGroup:
    template: SubsetTemplate
    numbers: list[Array] = field(default_factory=list)  # Each (subsets, elements).
    order: list[int] = field(default_factory=list)
    text_offsets: list[int] = field(default_factory=list)


class ReportMatrix:
    """Subsets with one layout, as a matrix with a row for each report and a column for each element.

    `numbers` is (reports, elements + 1), in BUFR's units; its last column is ABSENT. Look-ups see only the
    columns before `end`, where the annotations begin. `used` marks the numbers that a reader has dealt with.
    """

    def __init__(self, heading: MessageHeading, counts: Counts, group: _LayoutGroup, texts: Array) -> None:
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
        """Return whether the layout has any of these descriptors."""
        return not self._present.isdisjoint(codes)

    def columns(self, *codes: int) -> Indices:
        """Return the columns that hold any of these descriptors, in order."""
        matches = [np.flatnonzero(self.codes[: self.end] == code) for code in codes if code in self._present]
        return np.sort(np.concatenate(matches)) if matches else np.empty(0, int)

    def first(self, *codes: int) -> Array:
        """Return each report's value of the first listed descriptor that is not missing, as (reports, 1).

        Only the first occurrence of each descriptor is looked at.
        """
        return coalesce(np.full((len(self), 1), np.nan), *map(self._first, filter(self.has, codes)))

    def _first(self, code: int) -> Array:
        return self.numbers[:, self.columns(code)[:1]]

    def text(self, code: int) -> list[str]:
        """Return each report's string for a descriptor, without padding."""
        position = np.nan_to_num(self.first(code)[:, 0]) // 1000
        index = self._text_offsets + position - 1
        index = np.where((position > 0) & (index < len(self._texts)), index, -1).astype(int)
        return ["".join(filter(_is_plain, text)).strip() for text in self._texts[index]]

    def before(self, columns: Indices, *codes: int) -> Array:
        """Return the last value of these descriptors before each column, as (reports, columns)."""
        candidates = self.columns(*codes)
        return self.numbers[:, np.append(candidates, ABSENT)[np.searchsorted(candidates, columns) - 1]]

    def after(self, columns: Indices, *codes: int) -> Array:
        """Return the next value of these descriptors from each column on, as (reports, columns)."""
        candidates = self.columns(*codes)
        return self.numbers[:, np.append(candidates, ABSENT)[np.searchsorted(candidates, columns)]]

    def at_level(self, columns: Indices, *codes: int) -> Array:
        """Return the value of these descriptors in each column's level, as (reports, columns)."""
        return self.numbers[:, self.neighbours(columns, *codes)]

    def neighbours(self, columns: Indices, *codes: int) -> Indices:
        """Return, for each column, the column of one of these descriptors in the same block, or ABSENT.

        The last one before the column is preferred, and otherwise the next one after it is taken.
        """
        if not (candidates := self.columns(*codes)).size:
            return np.full(len(columns), ABSENT)
        candidates = candidates[np.argsort(self.blocks[candidates], kind="stable")]
        block, width = self.blocks[columns], len(self.codes)
        position = np.searchsorted(
            self.blocks[candidates] * width + candidates, block * width + columns, "right"
        )
        earlier = candidates[np.maximum(position - 1, 0)]
        later = candidates[np.minimum(position, len(candidates) - 1)]
        later = np.where(self.blocks[later] == block, later, ABSENT)
        return np.where(self.blocks[earlier] == block, earlier, later)

    def at_level_or_before(self, columns: Indices, *codes: int) -> Array:
        """Return the value of these descriptors in each column's level, or else the last value before it."""
        neighbours = self.neighbours(columns, *codes)
        return np.where(neighbours == ABSENT, self.before(columns, *codes), self.numbers[:, neighbours])


class ReportGrouper:
    """Sorts subsets by layout, so that many small messages are read in one pass over arrays."""

    def __init__(self) -> None:
        self._groups: dict[tuple[MessageHeading, Counts], _LayoutGroup] = {}
        self._texts: list[str] = []
        self._count = 0

    def add(self, message: Message, decoded: DecodedMessage) -> bool:
        """Add a message's subsets. Return False, adding nothing, if the numbers do not fill them exactly."""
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
            group = self._groups.setdefault((message.heading, counts), _LayoutGroup(template))
            group.numbers.append(piece.reshape(together, -1))
            group.order += range(self._count, self._count + together)
            group.text_offsets += [len(self._texts)] * together
            self._count += together
        self._texts += texts
        return True

    def reports(self) -> Iterator[ReportMatrix]:
        """Yield one matrix for each layout among the subsets that were added."""
        texts = np.array([*self._texts, ""], object)
        for (heading, counts), group in self._groups.items():
            yield ReportMatrix(heading, counts, group, texts)


def _is_plain(character: str) -> bool:
    """Return whether a character is printable ASCII. Encoders pad strings with zeros or with all bits set."""
    return " " <= character <= "~"
