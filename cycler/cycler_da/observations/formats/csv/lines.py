"""Where the table is in a CSV file: under any titles, its header and units, and above any notes."""

import csv
import logging
import re
from dataclasses import dataclass
from itertools import islice

from cycler_da.core.errors import InputError
from cycler_da.core.limits import LONGEST_LINE, MOST_COLUMNS
from cycler_da.core.units import is_everyday
from cycler_da.io.system.spreadsheet import from_text
from cycler_da.observations.formats.compression import Content
from cycler_da.observations.formats.sheet import columns
from cycler_da.observations.formats.sheet.dates import looks_like_a_date
from cycler_da.observations.formats.sheet.names import STANDARD, TIME_PARTS, Meaning, si_unit

log = logging.getLogger(__name__)

BLANKS = " "
_DELIMITERS = (",", ";", "\t", "|", BLANKS)
_MOST_TITLE_LINES, _MOST_NOTE_LINES, _MOST_UNIT_LINES = 200, 200, 3
_WORD = re.compile(r'"[^"]*"|[^\s"]+(?: ?[\[(][^][()]*[\])])?')
_DATE_AND_CLOCK = re.compile(r"(?<!\S)(\d+[-/.]\w+[-/.]\d+ \d\d?:\S+(?: (?:[AP]M|UTC|GMT)\b)?)")
_SUMMARY = re.compile(r"[\s,;|\"]*(?:grand )?(?:totals?|sum|mean|average|count|minimum|maximum)\b", re.I)


@dataclass
class Header:
    """`line` is its number in the file, and `chosen` has the index of the column to read for each name."""

    line: int
    delimiter: str
    labels: list[str]
    meanings: list[Meaning | None]

    def __post_init__(self) -> None:
        self.chosen = columns.choose(self.meanings)
        self.dated_by = next((self.chosen[name] for name in TIME_PARTS if name in self.chosen), 0)

    def fields(self, line: str) -> list[str]:
        if self.delimiter == BLANKS and len(_fields(line, BLANKS)) > len(self.labels):
            line = _DATE_AND_CLOCK.sub(r'"\1"', line)
        return _fields(line, self.delimiter)

    def is_record(self, line: str) -> bool:
        """Whether the line was meant as one. A damaged record must be refused, and not taken for a note."""
        fields = dict(enumerate(self.fields(line)))
        if any(looks_like_a_date(fields.get(self.chosen.get(name, -1), "")) for name in ("time", "date")):
            return True
        places = (fields.get(self.chosen[name], "") for name in ("latitude", "longitude"))
        return any(re.match(r"\W{0,3}[NSEW]? ?\d", place) for place in places) and not _SUMMARY.match(line)


def _fields(line: str, delimiter: str) -> list[str]:
    if delimiter == BLANKS:
        return [word.strip('"') for word in _WORD.findall(line.removeprefix("#"))]
    try:
        return next(csv.reader([line], delimiter=delimiter, skipinitialspace=True), [])
    except csv.Error:
        return []


def find_header(content: Content, text: str) -> tuple[Header, int]:
    """The header, and where the text after it starts."""
    matches = re.finditer(r".*\n?", text[: 2 * LONGEST_LINE])
    lines = [match[0] for match in islice(matches, _MOST_TITLE_LINES)]
    stated = re.fullmatch(r'"?sep=(.)"?[,;\s]*', lines[0], re.I)  # As Excel is told the delimiter.
    delimiters = [stated[1]] if stated and stated[1].isascii() and stated[1] != '"' else _DELIMITERS
    found: list[tuple[bool, Header]] = []
    for number, line in enumerate(lines, 1):
        if content.options.columns or "lat" in line.lower():
            for delimiter in delimiters:
                header = _as_header(content, number, line, delimiter)
                if not columns.absent(set(header.chosen)):
                    found.append((delimiter == BLANKS or not _is_standard(header), header))
            if found and not found[-1][0]:
                break
    if not found:
        raise _refuse(content, lines, delimiters)
    # A title may name the columns too, so a standard header wins, and else the one nearest to the records.
    header = min(found, key=lambda entry: (entry[0], -entry[1].line, entry[1].delimiter == BLANKS))[1]
    header = next(entry for _, entry in found if entry.labels == header.labels)  # Joined files repeat it.
    where = f"{content.path}, line {header.line}"
    if name := columns.repeated(header.meanings):
        raise InputError(
            f"{where}: has two columns for {name}; remove one, or map it to `ignore` in `columns`"
        )
    return header, sum(map(len, lines[: header.line]))


def _as_header(content: Content, number: int, line: str, delimiter: str) -> Header:
    labels = [from_text(label.strip()) for label in _fields(line, delimiter)]
    if len(labels) > MOST_COLUMNS and delimiter != BLANKS:
        raise InputError(
            f"{content.path}, line {number}: has {len(labels):,} columns, past the limit of "
            f"{MOST_COLUMNS:,}; give each report a line of its own"
        )
    labels = labels[:MOST_COLUMNS]
    return Header(number, delimiter, labels, [columns.meaning_of(label, content) for label in labels])


def _is_standard(header: Header) -> bool:
    sure = {meaning.name for meaning in header.meanings if meaning and meaning.rank <= STANDARD}
    return sure.issuperset(columns.REQUIRED)


def _refuse(content: Content, lines: list[str], delimiters: list[str] | tuple[str, ...]) -> InputError:
    """Speaks of the line that is most like a header."""
    headers = (
        _as_header(content, number, line[:2000], delimiter)
        for number, line in enumerate(lines[:50], 1)
        for delimiter in delimiters
    )
    header = max(headers, key=lambda one: (len(one.chosen), one.delimiter != BLANKS and len(one.labels)))
    spare = [label for label, meaning in zip(header.labels, header.meanings, strict=True) if not meaning]
    lacking = columns.absent(set(header.chosen)) or list(columns.REQUIRED)
    below = header.fields(lines[header.line]) if header.line < len(lines) else []
    dated = [label for label, cell in zip(header.labels, below, strict=False) if looks_like_a_date(cell)]
    spare.sort(key=lambda label: (label in dated) != ("time" in lacking))
    return columns.refuse_absent(f"{content.path}, line {header.line}", lacking, spare)


def take_units(header: Header, text: str, start: int) -> int:
    """Gives the header the units in any rows under it, and returns where the records start."""
    for _ in range(_MOST_UNIT_LINES):
        end = text.find("\n", start) + 1
        line = text[start:end]
        cells = [cell.strip().strip("#[]()").strip() for cell in header.fields(line)]
        has_numbers = any(re.match(r"[+-]?\d", cell) for cell in cells if cell not in ("1", "1/1"))
        if not end or has_numbers or header.is_record(line):
            break
        known = {name: (index, cells[index]) for name, index in header.chosen.items() if index < len(cells)}
        if any(is_everyday(cell, si_unit(name)) for name, (_, cell) in known.items()):
            for name, (index, cell) in known.items():
                meaning = header.meanings[index]
                is_unit = is_everyday(cell, si_unit(name)) or not line.startswith("#")
                if meaning and not meaning.unit and is_unit and re.search(r"[^-–— ]", cell):
                    header.meanings[index] = meaning._replace(unit=cell)
        start = end
    return start


def records_end(content: Content, header: Header, text: str, start: int) -> int:
    """Where the last whole record ends: before any totals and notes, or a line that is cut short."""
    end = len(text)
    last = text[max(start, text.rfind("\n") + 1) :]
    is_partial = last.strip() and len(header.fields(last)) < len(header.labels)
    if not content.whole or (is_partial and (re.match(r"\S*\d", last) or header.is_record(last))):
        end -= len(last)
        line = text.count("\n", 0, end)
        log.warning("%s: cut short after line %d; the whole records before that are used", content.path, line)
        return end
    notes = 0
    while end > start and notes < _MOST_NOTE_LINES:
        line_start = max(start, text.rfind("\n", 0, end - 1) + 1)
        last = text[line_start:end]
        if not last.strip(" \t\n,;|"):  # A spreadsheet may leave thousands of empty rows.
            window = text[max(start, end - 1000) : end]
            blank = window[len(window.rstrip(" \t\n,;|")) :]
            line_start = min(line_start, end - len(blank.partition("\n")[2]))
        elif header.is_record(last) or last.count('"') % 2:
            break
        elif not last.startswith(("#", "```")):
            notes += 1
        end = line_start
    if notes:
        line = text.count("\n", 0, end) + (end > 0 and text[end - 1] != "\n")
        log.warning(
            "%s: the records end at line %d; what follows is passed over as notes", content.path, line
        )
    return end


def without_comments(header: Header, body: str) -> str:
    """They become blank lines, so that every line keeps its number. A station's name may start with # too."""

    def kept(line: re.Match[str]) -> str:
        return line[0] if header.dated_by and header.is_record(line[0]) and header.delimiter != BLANKS else ""

    return re.sub(r"(?m)^#.*", kept, body) if "#" in body else body


def with_tabs(content: Content, header: Header, body: str, first_line: int) -> str:
    """Columns with blanks between them, where an empty cell would silently move the rest of its row."""
    rows = [header.fields(line) for line in body.split("\n")]
    for number, row in enumerate(rows, first_line):
        if row and len(row) != len(header.labels):
            raise InputError(
                f"{content.path}, line {number}: has {len(row)} fields, but the header has "
                f"{len(header.labels)}; write NA in each empty cell, and quote any value that holds a space"
            )
    return "\n".join("\t".join(cell.replace("\t", " ") for cell in row) for row in rows)
