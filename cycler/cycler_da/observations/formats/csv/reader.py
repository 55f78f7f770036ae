"""Observations in CSV, with a header such as `time,latitude,longitude,air_temperature [degC]`."""

import io
import logging
import re
import warnings
from dataclasses import dataclass

import numpy as np
import pandas as pd

from cycler_da.core.arrays import Array, Mask
from cycler_da.core.errors import InputError
from cycler_da.core.limits import MOST_CELLS
from cycler_da.core.text import decode
from cycler_da.observations.formats.compression import FileContent
from cycler_da.observations.formats.csv import lines as csv_lines
from cycler_da.observations.formats.csv.lines import BLANKS, CsvHeader
from cycler_da.observations.formats.sheet.cells import MISSING_MARKS, distinct
from cycler_da.observations.formats.sheet.columns import Sheet, SheetColumn
from cycler_da.observations.formats.sheet.layouts import tabulate
from cycler_da.observations.formats.sheet.names import IGNORE, TEXT, TIME_PARTS
from cycler_da.observations.table import Observations

log = logging.getLogger(__name__)


_LARGE = 20_000_000  # Above this many bytes, the compiled reader saves more time than it takes to load.


@dataclass(frozen=True)
class _Body:
    """The records of a CSV file as UTF-8 bytes, with their first line's number and their count of lines."""

    content: FileContent
    header: CsvHeader
    data: Array
    first_line: int
    line_count: int

    @property
    def delimiter(self) -> str:
        return "\t" if self.header.delimiter == BLANKS else self.header.delimiter

    def lines(self, size: int | None = None) -> list[str]:
        return self.data[:size].tobytes().decode(errors="replace").split("\n")


def recognises(content: FileContent) -> bool:
    """Accept any file whose first line is text, since CSV is the last format to be tried."""
    return "\0" not in decode(content.data[:4096], None, content.options.encoding).partition("\n")[0]


def read(content: FileContent) -> Observations:
    """Read a CSV file in the wide or the long layout."""
    path = content.path
    text = decode(content.data, path, content.options.encoding, "give the source its `encoding`")
    if not text or text.isspace() or not (content.whole or "\n" in text):
        log.warning("%s: %s", path, "is empty" if content.whole else "cut short before its first record")
        return Observations.build(value=[])
    if "\0" in text:  # pandas would end the field there, and say nothing.
        line = text.count("\n", 0, text.index("\0")) + 1
        raise InputError(
            f"{path}, line {line}: holds a zero byte, so it is damaged or is not CSV; copy it again"
        )
    return tabulate(_as_sheet(_find_body(content, text)))


def _find_body(content: FileContent, text: str) -> _Body:
    """Find the header, and cut the records out of the text, without titles, comments or notes."""
    header, start = csv_lines.find_header(content, text)
    start = csv_lines.take_units(header, text, start)
    end = csv_lines.records_end(content, header, text, start)
    first_line = text.count("\n", 0, start) + 1
    width = len(header.labels)
    if header.delimiter == BLANKS or text.find("#", start, end) >= 0:
        records = csv_lines.without_comments(header, text[start:end])
        if header.delimiter == BLANKS:
            records = csv_lines.with_tabs(content, header, records, first_line)
        data = np.frombuffer(records.encode(errors="replace"), np.uint8)
    elif _is_verbatim(content, text):
        data = np.frombuffer(content.data, np.uint8)[start:end]
    else:
        data = np.frombuffer(text[start:end].encode(errors="replace"), np.uint8)
    pieces = np.array_split(data, 1 + data.size // 250_000)
    lines = int(
        sum(np.count_nonzero(piece == ord("\n")) for piece in pieces) + (data[-1:] != ord("\n")).sum()
    )
    if lines * width > MOST_CELLS:  # Short lines are filled out, so a small file can make a huge table.
        raise InputError(
            f"{content.path}: has {lines:,} lines of {width:,} columns, past the limit of "
            f"{MOST_CELLS:,} cells; split it"
        )
    return _Body(content, header, data, first_line, lines)


def _is_verbatim(content: FileContent, text: str) -> bool:
    """Return whether the text equals the file's bytes, which can then be parsed without a copy."""
    is_plain = text.isascii() and b"\r" not in content.data and not content.options.encoding
    return is_plain and len(text) == len(content.data)


def _as_sheet(body: _Body) -> Sheet:
    """Parse the records into columns by standard name, and count the other columns as unread."""
    content, header = body.content, body.header
    frame, decimal_marks = _read_columns(body)
    filler = _is_filler(frame, header)
    if filler.any():
        frame = frame[~filler]
    columns = {}
    for index, (label, meaning) in enumerate(zip(header.labels, header.meanings, strict=True)):
        if meaning and header.chosen.get(meaning.name) == index:
            columns[meaning.name] = SheetColumn(label, meaning.unit, meaning.rank, frame[index])
        elif label and not (meaning and meaning.name in (IGNORE, *TIME_PARTS)):
            content.unread[label] += int(frame[index].count())
    return Sheet(
        content,
        columns,
        header=f"{content.path}, line {header.line}",
        where=lambda row: f"line {frame.index[row] + body.first_line}",
        decimal_marks=decimal_marks,
        # Where semicolons delimit, 50.000 often means 50000.
        default_decimal_mark="" if header.delimiter == ";" else ".",
    )


def _read_columns(body: _Body) -> tuple[pd.DataFrame, str]:
    """Return the columns, and the file's decimal mark or an empty string if it is unclear.

    A column is numeric where pandas is sure to read it right, and text otherwise. Latitude and longitude
    never have thousands separators, so their decimal mark is taken as the file's.
    """
    chosen = body.header.chosen
    text = [index for name, index in chosen.items() if name in TEXT]
    numeric = [index for name, index in chosen.items() if name not in TEXT]
    position = [chosen["latitude"], chosen["longitude"]]
    rows = [body.header.fields(line) for line in body.lines(20_000)[:20]]
    sample = " ".join(row[index] for row in rows for index in position if index < len(row))
    mark = "," if "," in sample and body.delimiter != "," else "."
    frame = _scan(body, text, numeric, mark) if body.data.size > _LARGE else None
    if frame is None:
        frame = _parse(body, text, mark)
    doubtful = [index for index in numeric if frame[index].dtype.kind not in "fiu"]
    is_plain = not set(position) & set(doubtful)
    is_known = is_plain and (mark in sample or any((frame[index] % 1 > 0).any() for index in position))
    if not (is_known or (body.delimiter != ";" and not doubtful)):
        doubtful = numeric
    return _parse(body, text + doubtful, mark) if doubtful else frame, mark if is_known else ""


def _missing_marks(body: _Body) -> list[str]:
    """Return the words that mark a missing value.

    Numeric marks from `missing_values` are applied later, because they may also be valid positions.
    """
    configured = [mark for mark in body.content.options.missing_values if not re.search(r"\d", mark)]
    return [*MISSING_MARKS, *configured]


def _scan(body: _Body, text: list[int], numeric: list[int], decimal_mark: str) -> pd.DataFrame | None:
    """Parse with the compiled reader, which is imported only for large files. None means that it gave up."""
    from cycler_da.observations.formats.csv.scan import scan

    shape = body.line_count, len(body.header.labels)
    return scan(body.data, shape, body.delimiter, decimal_mark, text, numeric, _missing_marks(body))


def _parse(body: _Body, text: list[int], decimal_mark: str) -> pd.DataFrame:
    """Parse with pandas, into numbered columns with a row for every line.

    One spare column absorbs a delimiter at the end of a line.
    """
    spare = len(body.header.labels)
    marks = _missing_marks(body)
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", pd.errors.DtypeWarning)
            warnings.simplefilter("error", pd.errors.ParserWarning)
            frame = pd.read_csv(
                io.BytesIO(body.data.tobytes()),
                sep=body.delimiter,
                decimal=decimal_mark,
                names=range(spare + 1),
                index_col=False,
                dtype=dict.fromkeys(text, object),
                na_values={index: [""] if index in text else marks for index in range(spare + 1)},
                keep_default_na=False,
                skip_blank_lines=False,
                skipinitialspace=True,
            )
        if frame[spare].isna().all():
            return frame
    except (pd.errors.ParserError, pd.errors.ParserWarning, OverflowError):
        pass
    raise _ragged_error(body)


def _ragged_error(body: _Body) -> InputError:
    """Return the error that names the first line with an open quote or too many cells."""
    path, width = body.content.path, len(body.header.labels)
    for number, line in enumerate(body.lines(), body.first_line):
        if line.count('"') % 2:
            return InputError(f"{path}, line {number}: has a quotation mark that is not closed; close it")
        if len(fields := body.header.fields(line)) > width and fields[width:] != [""]:
            return InputError(
                f"{path}, line {number}: has {len(fields)} fields, but the header has {width}; "
                f"quote any value that holds '{body.delimiter}'"
            )
    return InputError(f"{path}: cannot be split into columns; save it again as plain CSV")


def _is_filler(frame: pd.DataFrame, header: CsvHeader) -> Mask:
    """Return a mask of blank lines, and of headers repeated where files were concatenated."""
    latitude = frame[header.chosen["latitude"]]
    label = header.labels[header.chosen["latitude"]]
    filler = latitude.isna().to_numpy(copy=True)
    if filler.any():
        columns = (distinct(column) for _, column in frame[filler].items())
        filler[filler] = np.all([np.array(cells, object)[codes] == "" for codes, cells in columns], axis=0)
    if latitude.dtype.kind == "O":
        filler |= latitude.isin([label, f"{label} ", f"\ufeff{label}"]).to_numpy()
    return filler
