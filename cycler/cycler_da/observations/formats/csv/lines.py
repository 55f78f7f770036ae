"""Locating the table in a CSV file: its header and unit rows below any titles, and its last record."""

import csv
import logging
import re
from dataclasses import dataclass
from itertools import islice

from cycler_da.core.errors import InputError
from cycler_da.core.limits import LONGEST_LINE, MOST_COLUMNS
from cycler_da.core.units import is_everyday
from cycler_da.io.system.spreadsheet import from_text
from cycler_da.observations.formats.compression import FileContent
from cycler_da.observations.formats.sheet import columns
from cycler_da.observations.formats.sheet.dates import looks_like_a_date
from cycler_da.observations.formats.sheet.names import STANDARD, TIME_PARTS, ColumnMeaning, si_unit

log = logging.getLogger(__name__)

BLANKS = " "
_DELIMITERS = (",", ";", "\t", "|", BLANKS)
_MOST_TITLE_LINES, _MOST_NOTE_LINES, _MOST_UNIT_LINES = 200, 200, 3
_WORD = re.compile(r'"[^"]*"|[^\s"]+(?: ?[\[(][^][()]*[\])])?')
_DATE_AND_CLOCK = re.compile(r"(?<!\S)(\d+[-/.]\w+[-/.]\d+ \d\d?:\S+(?: (?:[AP]M|UTC|GMT)\b)?)")
_SUMMARY = re.compile(r"[\s,;|\"]*(?:grand )?(?:totals?|sum|mean|average|count|minimum|maximum)\b", re.I)


@dataclass
class CsvHeader:
    """A header line, with its line number in the file, its labels and their meanings.

    `chosen` holds the index of the column to read for each standard name.
    """

    line: int
    delimiter: str
    labels: list[str]
    meanings: list[ColumnMeaning | None]

    def __post_init__(self) -> None:
        self.chosen = columns.choose(self.meanings)
        self.time_column = next((self.chosen[name] for name in TIME_PARTS if name in self.chosen), 0)

    def fields(self, line: str) -> list[str]:
        """Split a line into cells. In a file delimited by blanks, a date and its time may share a cell."""
        if self.delimiter == BLANKS and len(_fields(line, BLANKS)) > len(self.labels):
            line = _DATE_AND_CLOCK.sub(r'"\1"', line)
        return _fields(line, self.delimiter)

    def is_record(self, line: str) -> bool:
        """Return whether a line was meant as a record, so that a damaged one is not taken for a note."""
        fields = dict(enumerate(self.fields(line)))
        if any(looks_like_a_date(fields.get(self.chosen.get(name, -1), "")) for name in ("time", "date")):
            return True
        positions = (fields.get(self.chosen[name], "") for name in ("latitude", "longitude"))
        return any(
            re.match(r"\W{0,3}[NSEW]? ?\d", position) for position in positions
        ) and not _SUMMARY.match(line)


def _fields(line: str, delimiter: str) -> list[str]:
    """Split a line at a delimiter, respecting quotes. A line that cannot be split gives no cells."""
    if delimiter == BLANKS:
        return [word.strip('"') for word in _WORD.findall(line.removeprefix("#"))]
    try:
        return next(csv.reader([line], delimiter=delimiter, skipinitialspace=True), [])
    except csv.Error:
        return []


def find_header(content: FileContent, text: str) -> tuple[CsvHeader, int]:
    """Find the header line and its delimiter. Return the header and the offset of the text after it."""
    matches = re.finditer(r".*\n?", text[: 2 * LONGEST_LINE])
    lines = [match[0] for match in islice(matches, _MOST_TITLE_LINES)]
    stated = re.fullmatch(r'"?sep=(.)"?[,;\s]*', lines[0], re.I)  # As Excel is told the delimiter.
    delimiters = [stated[1]] if stated and stated[1].isascii() and stated[1] != '"' else _DELIMITERS
    candidates: list[tuple[bool, CsvHeader]] = []
    for number, line in enumerate(lines, 1):
        if content.options.columns or "lat" in line.lower():
            for delimiter in delimiters:
                header = _as_header(content, number, line, delimiter)
                if not columns.missing_required(set(header.chosen)):
                    candidates.append((delimiter == BLANKS or not _is_standard(header), header))
            if candidates and not candidates[-1][0]:
                break
    if not candidates:
        raise _no_header_error(content, lines, delimiters)
    # A title may name the columns too, so a standard header wins, and else the one nearest to the records.
    header = min(candidates, key=lambda entry: (entry[0], -entry[1].line, entry[1].delimiter == BLANKS))[1]
    header = next(
        entry for _, entry in candidates if entry.labels == header.labels
    )  # Joined files repeat it.
    where = f"{content.path}, line {header.line}"
    if name := columns.repeated(header.meanings):
        raise InputError(
            f"{where}: has two columns for {name}; remove one, or map it to `ignore` in `columns`"
        )
    return header, sum(map(len, lines[: header.line]))


def _as_header(content: FileContent, number: int, line: str, delimiter: str) -> CsvHeader:
    """Split a line into labels and identify them, as if it were the header."""
    labels = [from_text(label.strip()) for label in _fields(line, delimiter)]
    if len(labels) > MOST_COLUMNS and delimiter != BLANKS:
        raise InputError(
            f"{content.path}, line {number}: has {len(labels):,} columns, past the limit of "
            f"{MOST_COLUMNS:,}; give each report a line of its own"
        )
    labels = labels[:MOST_COLUMNS]
    return CsvHeader(number, delimiter, labels, [columns.meaning_of(label, content) for label in labels])


def _is_standard(header: CsvHeader) -> bool:
    """Return whether time, latitude and longitude all have standard names, or are mapped by the config."""
    certain = {meaning.name for meaning in header.meanings if meaning and meaning.rank <= STANDARD}
    return certain.issuperset(columns.REQUIRED)


def _no_header_error(
    content: FileContent, lines: list[str], delimiters: list[str] | tuple[str, ...]
) -> InputError:
    """Return the error for a file with no usable header, about the line that is most like one."""
    headers = (
        _as_header(content, number, line[:2000], delimiter)
        for number, line in enumerate(lines[:50], 1)
        for delimiter in delimiters
    )
    header = max(headers, key=lambda one: (len(one.chosen), one.delimiter != BLANKS and len(one.labels)))
    unidentified = [
        label for label, meaning in zip(header.labels, header.meanings, strict=True) if not meaning
    ]
    missing = columns.missing_required(set(header.chosen)) or list(columns.REQUIRED)
    below = header.fields(lines[header.line]) if header.line < len(lines) else []
    dated = [label for label, cell in zip(header.labels, below, strict=False) if looks_like_a_date(cell)]
    unidentified.sort(key=lambda label: (label in dated) != ("time" in missing))
    return columns.missing_columns_error(f"{content.path}, line {header.line}", missing, unidentified)


def take_units(header: CsvHeader, text: str, start: int) -> int:
    """Add the units in any rows below the header to its meanings, and return where the records start."""
    for _ in range(_MOST_UNIT_LINES):
        end = text.find("\n", start) + 1
        line = text[start:end]
        cells = [cell.strip().strip("#[]()").strip() for cell in header.fields(line)]
        has_numbers = any(re.match(r"[+-]?\d", cell) for cell in cells if cell not in ("1", "1/1"))
        if not end or has_numbers or header.is_record(line):
            break
        unit_cells = {
            name: (index, cells[index]) for name, index in header.chosen.items() if index < len(cells)
        }
        if any(is_everyday(cell, si_unit(name)) for name, (_, cell) in unit_cells.items()):
            for name, (index, cell) in unit_cells.items():
                meaning = header.meanings[index]
                is_unit = is_everyday(cell, si_unit(name)) or not line.startswith("#")
                if meaning and not meaning.unit and is_unit and re.search(r"[^-–— ]", cell):
                    header.meanings[index] = meaning._replace(unit=cell)
        start = end
    return start


def records_end(content: FileContent, header: CsvHeader, text: str, start: int) -> int:
    """Return where the last whole record ends: before any totals and notes, or a truncated line."""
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


def without_comments(header: CsvHeader, body: str) -> str:
    """Replace comments by blank lines, so that every line keeps its number.

    A record whose station name starts with # is kept.
    """

    def kept(line: re.Match[str]) -> str:
        return (
            line[0] if header.time_column and header.is_record(line[0]) and header.delimiter != BLANKS else ""
        )

    return re.sub(r"(?m)^#.*", kept, body) if "#" in body else body


def with_tabs(content: FileContent, header: CsvHeader, body: str, first_line: int) -> str:
    """Convert blank-delimited lines to tab-delimited ones.

    A line with the wrong number of cells is refused, because an empty cell would silently shift the rest.
    """
    rows = [header.fields(line) for line in body.split("\n")]
    for number, row in enumerate(rows, first_line):
        if row and len(row) != len(header.labels):
            raise InputError(
                f"{content.path}, line {number}: has {len(row)} fields, but the header has "
                f"{len(header.labels)}; write NA in each empty cell, and quote any value that holds a space"
            )
    return "\n".join("\t".join(cell.replace("\t", " ") for cell in row) for row in rows)
