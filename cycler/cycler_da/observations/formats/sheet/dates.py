"""Parsing dates and times of day in their common spellings.

Cells of one shape, such as `00/00/0000 0:00 PM`, are parsed together: one regular-expression match finds
where the fields lie in all of them.
"""

import re
import unicodedata
from datetime import datetime
from typing import NamedTuple, SupportsInt

import numpy as np
import pandas as pd

from cycler_da.core.arrays import Array, Indices, Mask
from cycler_da.core.compute.groups import split_by_group
from cycler_da.core.limits import LONGEST_WORD
from cycler_da.core.times import as_utc, parse_time
from cycler_da.observations.formats.times import DAY, midnight

# Hours east of UTC. CST, IST and BST are left out, since each names several zones.
_ZONES = {
    **dict.fromkeys(["Z", "UT", "UTC", "GMT", "WET"], 0),
    "WEST": 1,
    "CET": 1,
    "CEST": 2,
    "EET": 2,
    "EEST": 3,
    "JST": 9,
    "AEST": 10,
    "AEDT": 11,
    "EST": -5,
    "EDT": -4,
    "CDT": -5,
    "MST": -7,
    "MDT": -6,
    "PST": -8,
    "PDT": -7,
}
_MONTHS = (
    *("JANUARY", "FEBRUARY", "MARCH", "APRIL", "MAY", "JUNE", "JULY"),
    *("AUGUST", "SEPTEMBER", "OCTOBER", "NOVEMBER", "DECEMBER"),
)
_NAME = f"(?P<name>{'|'.join([*_MONTHS, 'SEPT', *(month[:3] for month in _MONTHS)])})"
_DAY, _YEAR = "(?P<day>00?)(?:ST|ND|RD|TH)?", "(?P<year>0000|00)(?![0:])"
_DATES = (
    "(?P<year>0000)[-/.](?P<month>00?)[-/.](?P<day>00?)(?!0)",
    "(?P<year>0000)(?P<month>00)(?P<day>00)(?=(?:00)*(?!0))",
    f"(?P<first>00?)(?P<mark>[/.]|-(?=00?-0000)) ?(?P<next>00?)(?P=mark) ?{_YEAR}",
    f"{_DAY}[-/. ]*{_NAME}[-/., ]*{_YEAR}",
    f"{_NAME}[-/. ]*{_DAY}[-/, ]+{_YEAR}",
    f"(?P<year>0000)[-/ ]{_NAME}[-/ ](?P<day>00?)(?!0)",
)
_CLOCK = (
    r"(?P<hour>00?)(?::?(?P<minute>00)(?::?(?P<second>00)(?:[.,]0+)?)?)?(?: ?(?P<half>[AP])\.?M\.?)?"
    f" ?(?P<zone>{'|'.join(_ZONES)})? ?(?:(?P<sign>[+-])(?P<zone_hour>00?)(?::?(?P<zone_minute>00))?)?"
)
_WEEKDAY = "(?:(?:MON|TUE|WED|THU|FRI|SAT|SUN)[A-Z]*,? )?"
_SPELLINGS = [re.compile(f"{_WEEKDAY}{date}(?:(?:T|,? |_|:)?{_CLOCK})?") for date in _DATES]
_FIELDS = ("year", "month", "day", "first", "next", "hour", "minute", "second", "zone_hour", "zone_minute")
_AS_ZEROS = str.maketrans("123456789", "0" * 9)
_SERIAL_OF_1970 = 25569
_LOOKS_DATED = re.compile(rf"\d+[-/.] ?\d+[-/.]|\d{{5}}|{_WEEKDAY}(?:\d+\w{{0,2}}[-/. ]*)?{_NAME}\W*\d")
_COMPACT = re.compile(r"(18|19|20)\d\d(0[1-9]|1[0-2])[0-3]\d[0-2]\d(\d\d)?")
_REMEDY = "write it as 1989-01-01T06:00Z, or give the source a `time_format`"


class BadCellError(ValueError):
    """The cell at `index` is not a valid time, for the `reason` given."""

    def __init__(self, index: SupportsInt, reason: str) -> None:
        self.index, self.reason = int(index), reason


class ParsedTimes(NamedTuple):
    """Seconds since 1970, which are in UTC where `zoned` is true, and in local clock time elsewhere."""

    seconds: Array
    zoned: Mask


def looks_like_a_date(cell: str) -> bool:
    """Return whether a cell was meant as a date, even an invalid one."""
    return bool(_LOOKS_DATED.match(cell.strip().upper()[:LONGEST_WORD]))


def read_dates(cells: list[str], day_first: bool | None = None) -> ParsedTimes:
    """Parse dates, with or without a time of day. The order of day and month is inferred if not given."""
    if all(re.fullmatch(r"\d{1,13}([.,]\d+)?", cell) for cell in cells):
        if (counted := _from_counts(cells)) is not None:
            return counted
        cells = [re.sub(r"[.,]0+$", "", cell) for cell in cells]
    return _from_spellings(cells, day_first)


def read_clocks(cells: list[str], in_hours: bool) -> ParsedTimes:
    """Parse times of day: `6:00 PM`, `0600`, `6`, or a decimal, which counts days unless `in_hours`."""
    if all(re.fullmatch(r"\d{1,6}([.,]\d+)?", cell) for cell in cells):
        numbers = np.array([float(cell.replace(",", ".")) for cell in cells])
        if (numbers % 1).any() and numbers.max() <= (24 if in_hours else 1):
            seconds = np.round(numbers * (60 if in_hours else 1440)).astype(np.int64) * 60
            return ParsedTimes(seconds, np.zeros(len(cells), bool))
        if not (numbers % 1).any():
            width = 2 if numbers.max() <= 24 else 4 if numbers.max() <= 2400 else 6
            width = max(width, *(len(cell) for cell in cells if cell.isdigit() and cell[0] == "0"), 0)
            cells = [f"{number:0{width}.0f}" for number in numbers]
    try:
        return _from_spellings([f"1970-01-01 {cell or '?'}" for cell in cells], None)
    except BadCellError as error:
        raise BadCellError(error.index, "is not a time of day; write it as 06:00") from None


def read_formatted(cells: list[str], time_format: str) -> ParsedTimes:
    """Parse times in a strftime format."""
    times = []
    for index, cell in enumerate(cells):
        try:
            time = datetime.strptime(cell[: LONGEST_WORD + 1], time_format)
            times.append((as_utc(time), time.tzinfo is not None))
        except (ValueError, OverflowError):
            raise BadCellError(index, f"does not match `time_format`, {time_format}; correct one") from None
    seconds = np.array([time for time, _ in times], "datetime64[s]").astype(np.int64)
    return ParsedTimes(seconds, np.array([zoned for _, zoned in times], bool))


def _from_counts(cells: list[str]) -> ParsedTimes | None:
    """Parse a spreadsheet's days since 1900, or Unix seconds or milliseconds.

    Return None unless the numbers' range makes one of these readings the only likely one.
    """
    numbers = np.array([float(cell.replace(",", ".")) for cell in cells])
    if ((numbers >= 10_000) & (numbers < 55_000)).all():  # From 1927 to 2050.
        # Four decimals of a day are 9 s apart, and stand for a whole minute.
        step = 1 if max(map(len, cells)) > len("33469.2083") else 60
        seconds = np.round((numbers - _SERIAL_OF_1970) * DAY / step).astype(np.int64) * step
        return ParsedTimes(seconds, np.zeros(len(cells), bool))
    if np.mean([bool(_COMPACT.fullmatch(cell)) for cell in cells]) > 0.5:  # YYYYMMDDHH, not a count.
        return None
    for per_second in (1, 1000):
        if ((numbers >= 1e8 * per_second) & (numbers < 1.9e9 * per_second)).all():  # From 1973 to 2030.
            return ParsedTimes((numbers // per_second).astype(np.int64), np.ones(len(cells), bool))
    return None


def _from_spellings(cells: list[str], day_first: bool | None) -> ParsedTimes:
    """Parse written dates, grouping the cells by their shape."""
    joined = "\n".join(cells)
    if joined.count("\n") >= len(cells) or max(map(len, cells)) > LONGEST_WORD or "  " in joined:
        joined = "\n".join(" ".join(cell[: LONGEST_WORD + 1].split()) for cell in cells)
    joined = unicodedata.normalize("NFKC", joined).upper().replace("−", "-")
    plain = np.array(joined.split("\n"), object)
    codes, shapes = pd.factorize(np.array(joined.translate(_AS_ZEROS).split("\n"), object))
    fields = {name: np.zeros(len(cells), np.int64) for name in (*_FIELDS, "offset")}
    zoned, unordered, dotted = np.zeros((3, len(cells)), bool)
    for shape, rows in zip(shapes, split_by_group(codes), strict=True):
        match = next(filter(None, (spelling.fullmatch(shape) for spelling in _SPELLINGS)), None)
        if match is None:
            _read_singly(cells, rows, fields)
            zoned[rows] = True
            continue
        _read_shape(match, plain[rows], rows, fields)
        mark = match.groupdict().get("mark")
        zoned[rows] = bool(match["zone"] or match["sign"])
        unordered[rows] = bool(mark)
        dotted[rows] = mark == "."
    if unordered.any():
        first, second = fields["first"], fields["next"]
        if day_first is None:
            day_first = _is_day_first(first, second, bool(dotted[unordered].all()))
        fields["day"] += first if day_first else second
        fields["month"] += second if day_first else first
    return ParsedTimes(_seconds(fields), zoned)


def _read_shape(match: re.Match[str], cells: Array, rows: Indices, fields: dict[str, Array]) -> None:
    """Fill these rows of `fields` from cells that all have the shape that `match` matched."""
    digits = cells.astype(f"U{len(match[0])}").view(np.int32).reshape(len(cells), -1) - ord("0")
    groups = match.groupdict()
    for name in _FIELDS:
        if groups.get(name):
            start, end = match.span(name)
            fields[name][rows] = digits[:, start:end] @ 10 ** np.arange(end - start)[::-1]
    if len(groups["year"]) == 2:
        fields["year"][rows] = (fields["year"][rows] - 69) % 100 + 1969  # As strftime's %y.
    if name := groups.get("name", ""):
        fields["month"][rows] = 1 + [month[:3] for month in _MONTHS].index(name[:3])
    if groups["half"]:
        hour = fields["hour"][rows]
        fields["hour"][rows] = np.where(hour > 12, 99, hour % 12 + 12 * (groups["half"] == "P"))
    shift = 60 * fields["zone_hour"][rows] + fields["zone_minute"][rows]
    fields["offset"][rows] = 60 * _ZONES.get(groups["zone"], 0) + (-shift if groups["sign"] == "-" else shift)


def _read_singly(cells: list[str], rows: Indices, fields: dict[str, Array]) -> None:
    """Fill these rows of `fields` cell by cell, for ISO 8601's rarer forms, such as week dates."""
    for row in rows:
        try:
            time = parse_time(cells[row])
        except ValueError:
            reason = f"is not a time; {_REMEDY}" if cells[row] else "is empty; give every row a time"
            raise BadCellError(row, reason) from None
        for name in ("year", "month", "day", "hour", "minute", "second"):
            fields[name][row] = getattr(time, name)


def _is_day_first(first: Array, second: Array, dotted: bool) -> bool:
    """Infer whether the day comes before the month, and raise BadCellError if the dates do not show it."""
    if (first > 12).any() and (second > 12).any():
        later = max((first > 12).argmax(), (second > 12).argmax())
        raise BadCellError(later, "has day and month in another order than the rows above; correct it")
    if (first > 12).any() or (second > 12).any():
        return bool((first > 12).any())
    if dotted or (first == second).all():  # Nobody writes the month first with dots.
        return True
    reason = "could have the day or the month first; give the source `day_first: true` or `day_first: false`"
    raise BadCellError((first != second).argmax(), reason)


def _seconds(fields: dict[str, Array]) -> Array:
    """Combine the fields into seconds since 1970, and raise BadCellError for an impossible time."""
    date = midnight(fields["year"], fields["month"], fields["day"])
    clock = 3600 * fields["hour"] + 60 * fields["minute"] + fields["second"]
    valid = ~np.isnan(date)
    valid &= (clock <= DAY) & (fields["minute"] < 60) & (fields["second"] <= 60) & (fields["zone_hour"] < 24)
    if not valid.all():
        raise BadCellError(valid.argmin(), f"is not a time; {_REMEDY}")
    return date.astype(np.int64) + clock - 60 * fields["offset"]
