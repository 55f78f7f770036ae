"""A file's columns by standard name, and what to say when one is wrong."""

import difflib
import json
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import pandas as pd

from cycler_da.core.arrays import Mask
from cycler_da.core.errors import InputError
from cycler_da.core.text import excerpt
from cycler_da.core.variables import VARIABLES, WIND_COMPONENTS
from cycler_da.observations.formats.compression import Content
from cycler_da.observations.formats.sheet import names
from cycler_da.observations.formats.sheet.names import IGNORE, MAPPED, STANDARD, USUAL, Meaning
from cycler_da.observations.formats.winds import POLAR
from cycler_da.observations.table import METADATA

REQUIRED = ("time", "latitude", "longitude")
# What a cycle adds to the long layout. These are not observations, so nothing is lost by passing them over.
_FEEDBACK = ("background", "analysis", "status", "background_error", "weight", "superob_offset", "passive")


class Column(NamedTuple):
    """`label` is the file's own name for it. `unit` and `rank` are those of its meaning."""

    label: str
    unit: str
    rank: int
    values: pd.Series


@dataclass(frozen=True)
class Sheet:
    """`where` says where in the file a row is, as in "line 12", and `header` names the file and its header.

    `decimal_marks` are those seen in columns that are already numbers. `usual_mark` stands in for none.
    """

    content: Content
    columns: dict[str, Column]
    header: str
    where: Callable[[int], str]
    decimal_marks: str = ""
    usual_mark: str = "."

    def __len__(self) -> int:
        return len(self.columns["latitude"].values)

    @property
    def is_standard(self) -> bool:
        """Whether it can be read by its standard names alone, so that its other columns are extras."""
        standard = {name for name, column in self.columns.items() if column.rank == STANDARD}
        has_values = not standard.isdisjoint(VARIABLES) or {"variable", "value"} <= standard
        return standard.issuperset(REQUIRED) and has_values

    def can_do_without(self, name: str) -> bool:
        """Whether the file is still read if this column cannot be."""
        if self.columns[name].rank < USUAL:
            return False
        if names.is_extra(name):
            return any(other != name and (other in VARIABLES or other == "value") for other in self.columns)
        return self.is_standard

    def refuse(self, name: str, bad: Mask, reason: str) -> InputError:
        where = self.where(int(bad.argmax()))
        return InputError(f"{self.content.path}, {where}: {excerpt(self.columns[name].label, 60)}: {reason}")

    def refuse_column(self, name: str, reason: str) -> InputError:
        return InputError(f"{self.header}: {excerpt(self.columns[name].label, 60)}: {reason}")

    def leave_unread(self, name: str) -> None:
        column = self.columns.pop(name)
        self.content.unread[column.label] += int((column.values.notna() & (column.values != "")).sum())


def meaning_of(label: str, content: Content) -> Meaning | None:
    if found := names.identify(label, content.options.columns):
        return found
    name, unit = names.split_label(label)
    name = names.snake_case(name)
    if name in METADATA:
        return Meaning(name, unit, USUAL)
    return Meaning(IGNORE, "", USUAL) if name in _FEEDBACK else None


def choose(meanings: Sequence[Meaning | None]) -> dict[str, int]:
    """The index of the column to read for each name, in the file's order."""
    known = {index: meaning for index, meaning in enumerate(meanings) if meaning and meaning.name != IGNORE}
    best: dict[str, int] = {}
    for index in sorted(known, key=lambda index: known[index].rank):
        best.setdefault(known[index].name, index)
    if best.keys() >= {*POLAR, *WIND_COMPONENTS}:  # The same wind twice: the surer form is kept.
        pairs = {pair: known[best[pair[0]]] for pair in (POLAR, WIND_COMPONENTS)}
        worse = max(pairs, key=lambda pair: (min(pairs[pair].rank, USUAL), not pairs[pair].unit))
        if pairs[worse].rank >= USUAL:
            best = {name: index for name, index in best.items() if name not in worse}
    return dict(sorted(best.items(), key=lambda item: item[1]))


def repeated(meanings: Sequence[Meaning | None]) -> str | None:
    """A name that two columns have an equal and sure claim to."""
    mapped = [meaning.name for meaning in meanings if meaning and meaning.rank == MAPPED]
    standard = [meaning.name for meaning in meanings if meaning and meaning.rank == STANDARD]
    claims = pd.Index([name for name in mapped if name != IGNORE] + [n for n in standard if n not in mapped])
    return next(iter(claims[claims.duplicated()]), None)


def absent(found: set[str]) -> list[str]:
    """Those of the required columns that are not among these."""
    is_dated = "date" in found or {"year", "month", "day"} <= found
    return [name for name in REQUIRED if name not in found and not (name == "time" and is_dated)]


def mapping_text(entries: dict[str, str]) -> str:
    """As it can be pasted into a config."""

    def quoted(text: str) -> str:
        return text if text.isidentifier() else json.dumps(text, ensure_ascii=False)

    pairs = (f"{quoted(excerpt(label, 80))}: {quoted(entry)}" for label, entry in entries.items())
    return f"`columns: {{{', '.join(pairs)}}}`"


def refuse_absent(header: str, lacking: list[str], spare: Sequence[str]) -> InputError:
    """`spare` are the labels that mean nothing yet, among which the lacking columns may be."""
    entries = {}
    left = [label for label in spare if label] or ["LABEL"]
    for name in lacking:
        if left:
            label = (difflib.get_close_matches(name, left, n=1) or left)[0]
            entries[label] = name
            left.remove(label)
    mend = f"or say which it is in the source's config, as in {mapping_text(entries)}"
    return InputError(f"{header}: has no {' or '.join(lacking)} column; add one, {mend}")
