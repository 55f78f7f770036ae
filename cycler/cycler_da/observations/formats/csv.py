"""Observations in CSV, with a header such as `time,latitude,longitude,air_temperature [degC]`."""

import csv
import io
import logging
import re
import warnings
from pathlib import Path

import pandas as pd

from cycler_da.base.errors import InputError
from cycler_da.base.text import decode
from cycler_da.observations.formats import sheet
from cycler_da.observations.formats.compression import Content
from cycler_da.observations.table import Observations

log = logging.getLogger(__name__)

_DELIMITERS = ",;\t|"
_MOST_TITLE_LINES = 200


def recognises(content: Content) -> bool:
    return "\0" not in decode(content.data[:4096]).partition("\n")[0]


def read(content: Content) -> Observations:
    path, text = content.path, decode(content.data, content.path)
    if not text or text.isspace() or not (content.whole or "\n" in text):
        log.warning("%s: %s", path, "is empty" if content.whole else "cut short before its first record")
        return Observations.build(value=[])
    if "\0" in text:  # pandas would end the field there, and say nothing.
        line = text.count("\n", 0, text.index("\0")) + 1
        raise InputError(
            f"{path}, line {line}: holds a zero byte, so it is damaged or is not CSV; copy it again"
        )
    header_line, delimiter, labels, body = _find_header(path, text)
    names, units = zip(*map(_split_label, labels), strict=True)
    for index, name in enumerate(names):
        if sheet.is_known(name) and name in names[:index]:
            raise InputError(f"{path}, line {header_line}: has two columns for {name}; remove one")
    body = _whole_records(content, body, delimiter, len(labels), header_line)
    frame = _parse(path, body, delimiter, names, header_line)
    frame = frame[~_is_filler(frame, names.index("time"), labels[names.index("time")])]
    columns = {
        name: sheet.Column(labels[index].strip(), units[index], frame[index])
        for index, name in enumerate(names)
        if name
    }
    lines = frame.index.to_numpy() + header_line + 1
    return sheet.tabulate(sheet.Sheet(path, columns, lambda row: f"line {lines[row]}", delimiter != ","))


def _split_label(label: str) -> tuple[str, str]:
    """`air_temperature [degC]` as its name and unit."""
    name, bracket, unit = re.split(r"([\[(]|$)", label.strip().lstrip("#"), maxsplit=1)
    return sheet.standard_name(name), unit.strip().rstrip("])").strip() if bracket else ""


def _fields(line: str, delimiter: str) -> list[str]:
    try:
        return next(csv.reader([line], delimiter=delimiter, skipinitialspace=True), [])
    except csv.Error:
        return []


def _find_header(path: Path, text: str) -> tuple[int, str, list[str], str]:
    """The header's line number, delimiter and labels, and the text after it. Titles may come before it."""
    start, nearest = 0, set[str]()
    for number in range(1, _MOST_TITLE_LINES + 1):
        end = text.find("\n", start) + 1 or len(text)
        for delimiter in _DELIMITERS:
            labels = _fields(text[start:end], delimiter)
            found = {_split_label(label)[0] for label in labels} & set(sheet.REQUIRED)
            if len(found) == len(sheet.REQUIRED):
                return number, delimiter, labels, text[end:]
            nearest = max(nearest, found, key=len)
        start = end
    absent = " or ".join(name for name in sheet.REQUIRED if name not in nearest)
    raise InputError(f"{path}: has no {absent} column; its header needs {', '.join(sheet.REQUIRED)}")


def _whole_records(content: Content, body: str, delimiter: str, width: int, header_line: int) -> str:
    start = body.rfind("\n") + 1
    last = body[start:]
    if content.whole and (not last.strip() or len(_fields(last, delimiter)) >= width):
        return body
    line = header_line + body.count("\n")
    log.warning("%s: cut short after line %d; the whole records before that are used", content.path, line)
    return body[:start]


def _parse(path: Path, body: str, delimiter: str, names: tuple[str, ...], header_line: int) -> pd.DataFrame:
    """Columns by number, with a row for every line. One column more takes any delimiter that ends a line."""
    text = [index for index, name in enumerate(names) if name in sheet.TEXT]
    spare = len(names)
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", pd.errors.DtypeWarning)
            warnings.simplefilter("error", pd.errors.ParserWarning)
            frame = pd.read_csv(
                io.StringIO(body),
                sep=delimiter,
                names=range(spare + 1),
                index_col=False,
                dtype=dict.fromkeys(text, object),
                na_values={
                    index: [""] if index in text else sheet.MISSING_MARKS for index in range(spare + 1)
                },
                keep_default_na=False,
                skip_blank_lines=False,
                skipinitialspace=True,
            )
        if frame[spare].isna().all():
            return frame
    except (pd.errors.ParserError, pd.errors.ParserWarning):
        pass
    for number, line in enumerate(body.split("\n"), header_line + 1):
        if line.count('"') % 2:
            raise InputError(f"{path}, line {number}: has a quotation mark that is not closed; close it")
        if len(fields := _fields(line, delimiter)) > spare and (fields[spare:] != [""]):
            raise InputError(
                f"{path}, line {number}: has {len(fields)} fields, but the header has {spare}; "
                f"quote any value that holds '{delimiter}'"
            )
    raise InputError(f"{path}: cannot be split into columns; save it again as plain CSV")


def _is_filler(frame: pd.DataFrame, time: int, label: str) -> pd.Series:
    """Blank lines, comments, and the header again where files were joined."""
    first = frame[0].dropna().unique() if frame[0].dtype.kind == "O" else []
    comments = [entry for entry in first if str(entry).startswith("#")] if time == 0 else []
    filler = frame[time].isin([label, *comments])
    if (timeless := frame[time].isna()).any():
        filler |= timeless & frame.isna().all(axis=1)
    return filler
