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


class Record(NamedTuple):
    """`extra` is the words of the lines that only some types have."""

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
class Header:
    types: dict[int, str]
    copies: list[str]
    qc: list[str]
    count: int

    def value_copy(self, path: Path) -> int:
        """Converters give the observed value many labels, but the other copies have fixed ones."""
        labels = [label.lower() for label in self.copies]
        free = [index for index, label in enumerate(labels) if not label.startswith(("prior", "posterior"))]
        if not free:
            raise InputError(
                f"{path}: has no copy with observed values, only where and when to observe; "
                "give the obs_seq.out that DART makes from it"
            )
        return min(free, key=lambda index: ("observation" not in labels[index], "truth" in labels[index]))

    def incoming_qc(self) -> int | None:
        """The provider's mark, by its place after the first copy. DART's own is an earlier run's verdict."""
        labels = enumerate(self.qc, len(self.copies))
        return next((index for index, label in labels if not label.lower().startswith("dart")), None)


# Each record with where it starts in the file, as a byte or character. It is None if it cannot be read.
Records = Iterator[tuple[int, Record | None]]


def recognises(start: str) -> bool:
    return start.lstrip().startswith("obs_sequence") or bool(_HEADING.match(start))


def parse(path: Path, text: str, whole: bool) -> tuple[Header, Records]:
    heading = _HEADING.match(text)
    found = heading and _HEADER.match(text, heading.end())
    end = text.find("first:", found.end()) if found else -1
    if not found or end < 0:
        raise InputError(
            f"{path}: its obs_seq header is damaged or cut short, so nothing is read; copy it again"
        )
    words = found["types"].split()
    copies = int(found["copies"])
    labels = [line.strip() for line in text[found.end() : end].split("\n")[:-1]]
    if len(labels) != copies + int(found["qc"]):
        labels = [label for label in labels if label]
    if len(labels) != copies + int(found["qc"]) or any(len(number) > 9 for number in words[::2]):
        raise InputError(
            f"{path}: its header declares {copies} copies and {found['qc']} QC fields, but names "
            f"{len(labels)}; correct it"
        )
    types = dict(zip(map(int, words[::2]), words[1::2], strict=True))
    header = Header(types, labels[:copies], labels[copies:], int(found["count"]))
    return header, _records(path, text, end, header, whole)


def _records(path: Path, text: str, start: int, header: Header, whole: bool) -> Records:
    marks = [found.span() for found in _START.finditer(text, start)]
    if not marks:
        return
    if other := re.search(r"obdef\s+(loc(?!3d\s)\w+)\s", text[marks[0][0] : marks[:2][-1][1] + 100_000]):
        raise InputError(
            f"{path}: its locations are `{other[1][:20]}`, not places on the globe; give a file with `loc3d`"
        )
    columns = header.value_copy(path), header.incoming_qc(), len(header.copies) + len(header.qc)
    ends = [mark[0] for mark in marks[1:]] + [len(text)]
    # In a file known to be short, a last number with nothing after it may have lost digits.
    if (not whole or len(marks) < header.count) and not text[-1].isspace():
        ends[-1] = 0
    for (first, body), end in zip(marks, ends, strict=True):
        try:
            yield first + 1, _record(text[body:end], *columns)
        except (ValueError, IndexError):
            yield first + 1, None


def _record(text: str, value: int, qc: int | None, width: int) -> Record:
    before, _, after = text.replace(",", " ").partition("obdef")
    copies = before.split()
    definition, time, variance = after.rstrip().rsplit("\n", 2)
    location, longitude, latitude, vertical, code, word, kind, *extra = definition.split()
    seconds, days = time.split()
    # After the copies come three links, which Fortran may shorten to `2*-1`.
    if location != "loc3d" or word != "kind" or not (len(copies) == width + 3 or "*" in before):
        raise ValueError(text)
    return Record(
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
    try:
        return float(word)
    except ValueError:  # Fortran also writes 1.0D-3 and 1.0-100.
        return float(re.sub(r"(?<=[\d.])(?:[dD]|(?=[+-]))", "e", word))
