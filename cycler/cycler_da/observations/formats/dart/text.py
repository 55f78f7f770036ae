"""The header and records of an ASCII obs_seq file."""

import re
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

from cycler_da.core.errors import InputError

_HEADING = re.compile(r"\s*+(?:obs_sequence\s++)?obs_(?:type|kind)_definitions\s")
_HEADER = re.compile(
    r"\s*+\d++\s(?P<types>(?:\s*+-?\d++[ \t]++\S++)*+)\s*+"
    r"num_copies:\s*+(?P<copies>\d{1,9})\s*+num_qc:\s*+(?P<qc>\d{1,9})\s*+"
    r"num_obs:\s*+(?P<count>\d{1,12})\s*+max_num_obs:\s*+\d++[ \t]*+\n"
)
# A record's first line, or the part of one in which a file ends.
_START = re.compile(r"\n[ \t]*+(?:OBS[ \t]*+[\d*]++|(?:O|OB|OBS)[ \t]*+\Z)")


class ObsSeqRecord(NamedTuple):
    """One observation, in DART's units. `extra` holds the words of any type-specific metadata."""

    value: float
    qc: float
    longitude: float
    latitude: float
    vertical: float
    vertical_code: int
    kind: int
    seconds: int
    days: int
    variance: float
    extra: list[str]


@dataclass(frozen=True)
class ObsSeqHeader:
    """The type names by number, the labels of the copies and QC fields, and the number of observations."""

    types: dict[int, str]
    copies: list[str]
    qc: list[str]
    count: int

    def value_copy(self, path: Path) -> int:
        """Return the index of the copy that holds the observed value.

        Converters label the observed value in many ways, so it is found by ruling out DART's fixed labels.
        """
        labels = [label.lower() for label in self.copies]
        free = [index for index, label in enumerate(labels) if not label.startswith(("prior", "posterior"))]
        if not free:
            raise InputError(
                f"{path}: has no copy with observed values, only where and when to observe; "
                "give the obs_seq.out that DART makes from it"
            )
        return min(free, key=lambda index: ("observation" not in labels[index], "truth" in labels[index]))

    def incoming_qc(self) -> int | None:
        """Return the index of the provider's QC field, counted from the first copy, or None.

        DART's QC field is skipped, because it is the outcome of an earlier assimilation.
        """
        labels = enumerate(self.qc, len(self.copies))
        return next((index for index, label in labels if not label.lower().startswith("dart")), None)


# Pairs of a record's offset in the file, in bytes or characters, and the record, which is None if unreadable.
ObsSeqRecords = Iterator[tuple[int, ObsSeqRecord | None]]


def recognises(start: str) -> bool:
    """Return whether the start of a file is the heading of an ASCII obs_seq."""
    return start.lstrip().startswith("obs_sequence") or bool(_HEADING.match(start))


def parse(path: Path, text: str, whole: bool) -> tuple[ObsSeqHeader, ObsSeqRecords]:
    """Return the header of an ASCII obs_seq file, and an iterator over its observations."""
    heading = _HEADING.match(text)
    match = heading and _HEADER.match(text, heading.end())
    end = text.find("first:", match.end()) if match else -1
    if not match or end < 0:
        raise InputError(
            f"{path}: its obs_seq header is damaged or cut short, so nothing is read; copy it again"
        )
    type_words = match["types"].split()
    copies = int(match["copies"])
    labels = [line.strip() for line in text[match.end() : end].split("\n")[:-1]]
    if len(labels) != copies + int(match["qc"]):
        labels = [label for label in labels if label]
    if len(labels) != copies + int(match["qc"]) or any(len(number) > 9 for number in type_words[::2]):
        raise InputError(
            f"{path}: its header declares {copies} copies and {match['qc']} QC fields, but names "
            f"{len(labels)}; correct it"
        )
    types = dict(zip(map(int, type_words[::2]), type_words[1::2], strict=True))
    header = ObsSeqHeader(types, labels[:copies], labels[copies:], int(match["count"]))
    return header, _records(path, text, end, header, whole)


def _records(path: Path, text: str, start: int, header: ObsSeqHeader, whole: bool) -> ObsSeqRecords:
    """Yield each observation after offset `start`, with None for an unreadable one."""
    starts = [match.span() for match in _START.finditer(text, start)]
    if not starts:
        return
    if other := re.search(r"obdef\s+(loc(?!3d\s)\w+)\s", text[starts[0][0] : starts[:2][-1][1] + 100_000]):
        raise InputError(
            f"{path}: its locations are `{other[1][:20]}`, not places on the globe; give a file with `loc3d`"
        )
    columns = header.value_copy(path), header.incoming_qc(), len(header.copies) + len(header.qc)
    ends = [span[0] for span in starts[1:]] + [len(text)]
    # In a file known to be short, a last number with nothing after it may have lost digits.
    if (not whole or len(starts) < header.count) and not text[-1].isspace():
        ends[-1] = 0
    for (first, body), end in zip(starts, ends, strict=True):
        try:
            yield first + 1, _record(text[body:end], *columns)
        except (ValueError, IndexError):
            yield first + 1, None


def _record(text: str, value: int, qc: int | None, width: int) -> ObsSeqRecord:
    """Parse one observation. `value` and `qc` are indices among its `width` copies and QC fields."""
    before, _, after = text.replace(",", " ").partition("obdef")
    copies = before.split()
    definition, time, variance = after.rstrip().rsplit("\n", 2)
    location, longitude, latitude, vertical, code, word, kind, *extra = definition.split()
    seconds, days = time.split()
    # After the copies come three links, which Fortran may shorten to `2*-1`.
    if location != "loc3d" or word != "kind" or not (len(copies) == width + 3 or "*" in before):
        raise ValueError(text)
    return ObsSeqRecord(
        number(copies[value]),
        0.0 if qc is None else number(copies[qc]),
        number(longitude),
        number(latitude),
        number(vertical),
        int(code),
        int(kind),
        int(seconds),
        int(days),
        number(variance),
        extra,
    )


def number(word: str) -> float:
    """Parse a real number as Fortran writes it."""
    try:
        return float(word)
    except ValueError:  # Fortran also writes 1.0D-3 and 1.0-100.
        return float(re.sub(r"(?<=[\d.])(?:[dD]|(?=[+-]))", "e", word))
