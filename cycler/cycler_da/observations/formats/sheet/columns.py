"""A file's columns by standard name, and the error messages about them."""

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
from cycler_da.observations.formats.compression import FileContent
from cycler_da.observations.formats.sheet import names
from cycler_da.observations.formats.sheet.names import ALIAS, IGNORE, MAPPED, STANDARD, ColumnMeaning
from cycler_da.observations.formats.winds import POLAR
from cycler_da.observations.table import METADATA

REQUIRED = ("time", "latitude", "longitude")
# The columns that a cycle's feedback adds to the long layout. They are not observations, so they are skipped
# silently.
_FEEDBACK = ("background", "analysis", "status", "background_error", "weight", "superob_offset", "passive")


class SheetColumn(NamedTuple):
    """One column's values, with the file's `label` for it, and the `unit` and `rank` of its meaning."""

    label: str
    unit: str
    rank: int
    values: pd.Series


@dataclass(frozen=True)
class Sheet:
    """A file's columns by standard name, with what error messages need to point into the file.

    `where` describes a row's position, as in "line 12", and `header` names the file and its header line.
    `decimal_marks` are the marks seen in columns that are already parsed. `default_decimal_mark` applies if
    no column shows one.
    """

    content: FileContent
    columns: dict[str, SheetColumn]
    header: str
    where: Callable[[int], str]
    decimal_marks: str = ""
    default_decimal_mark: str = "."

    def __len__(self) -> int:
        return len(self.columns["latitude"].values)

    @property
    def is_standard(self) -> bool:
        """Whether the columns with standard names suffice to read the file, making the others optional."""
        standard = {name for name, column in self.columns.items() if column.rank == STANDARD}
        has_values = not standard.isdisjoint(VARIABLES) or {"variable", "value"} <= standard
        return standard.issuperset(REQUIRED) and has_values

    def is_optional(self, name: str) -> bool:
        """Return whether the file is still read if this column cannot be."""
        if self.columns[name].rank < ALIAS:
            return False
        if names.is_extra(name):
            return any(other != name and (other in VARIABLES or other == "value") for other in self.columns)
        return self.is_standard

    def refuse(self, name: str, bad: Mask, reason: str) -> InputError:
        """Return an error that points at the first `bad` row of a column."""
        where = self.where(int(bad.argmax()))
        return InputError(f"{self.content.path}, {where}: {excerpt(self.columns[name].label, 60)}: {reason}")

    def refuse_column(self, name: str, reason: str) -> InputError:
        """Return an error that points at a column's label."""
        return InputError(f"{self.header}: {excerpt(self.columns[name].label, 60)}: {reason}")

    def leave_unread(self, name: str) -> None:
        """Drop a column, and count its values as unread."""
        column = self.columns.pop(name)
        self.content.unread[column.label] += int((column.values.notna() & (column.values != "")).sum())


def meaning_of(label: str, content: FileContent) -> ColumnMeaning | None:
    """Return what a column's label means, or None if the label is unknown."""
    if meaning := names.identify(label, content.options.columns):
        return meaning
    name, unit = names.split_label(label)
    name = names.snake_case(name)
    if name in METADATA:
        return ColumnMeaning(name, unit, ALIAS)
    return ColumnMeaning(IGNORE, "", ALIAS) if name in _FEEDBACK else None


def choose(meanings: Sequence[ColumnMeaning | None]) -> dict[str, int]:
    """Return the index of the column to read for each name, in the file's order. The lowest rank wins."""
    identified = {
        index: meaning for index, meaning in enumerate(meanings) if meaning and meaning.name != IGNORE
    }
    best: dict[str, int] = {}
    for index in sorted(identified, key=lambda index: identified[index].rank):
        best.setdefault(identified[index].name, index)
    # The wind is given in both forms, so the more certain one is kept.
    if best.keys() >= {*POLAR, *WIND_COMPONENTS}:
        pairs = {pair: identified[best[pair[0]]] for pair in (POLAR, WIND_COMPONENTS)}
        worse = max(pairs, key=lambda pair: (min(pairs[pair].rank, ALIAS), not pairs[pair].unit))
        if pairs[worse].rank >= ALIAS:
            best = {name: index for name, index in best.items() if name not in worse}
    return dict(sorted(best.items(), key=lambda item: item[1]))


def repeated(meanings: Sequence[ColumnMeaning | None]) -> str | None:
    """Return a name that two columns both claim, by the config or by standard names, or None."""
    mapped = [meaning.name for meaning in meanings if meaning and meaning.rank == MAPPED]
    standard = [meaning.name for meaning in meanings if meaning and meaning.rank == STANDARD]
    claims = pd.Index([name for name in mapped if name != IGNORE] + [n for n in standard if n not in mapped])
    return next(iter(claims[claims.duplicated()]), None)


def missing_required(present: set[str]) -> list[str]:
    """Return the required columns that are not present. A date, or year, month and day, counts as a time."""
    is_dated = "date" in present or {"year", "month", "day"} <= present
    return [name for name in REQUIRED if name not in present and not (name == "time" and is_dated)]


def mapping_text(entries: dict[str, str]) -> str:
    """Format a `columns` mapping so that it can be pasted into a config."""

    def quoted(text: str) -> str:
        return text if text.isidentifier() else json.dumps(text, ensure_ascii=False)

    pairs = (f"{quoted(excerpt(label, 80))}: {quoted(entry)}" for label, entry in entries.items())
    return f"`columns: {{{', '.join(pairs)}}}`"


def missing_columns_error(header: str, missing: list[str], unidentified: Sequence[str]) -> InputError:
    """Return the error for missing required columns, suggesting a mapping from the `unidentified` labels."""
    entries = {}
    candidates = [label for label in unidentified if label] or ["LABEL"]
    for name in missing:
        if candidates:
            label = (difflib.get_close_matches(name, candidates, n=1) or candidates)[0]
            entries[label] = name
            candidates.remove(label)
    remedy = f"or say which it is in the source's config, as in {mapping_text(entries)}"
    return InputError(f"{header}: has no {' or '.join(missing)} column; add one, {remedy}")
