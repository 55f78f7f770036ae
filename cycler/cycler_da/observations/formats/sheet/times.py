"""Reading each row's time from one column or several."""

import re
import zoneinfo
from collections.abc import Callable, Sequence

import numpy as np
import pandas as pd

from cycler_da.core.arrays import Array
from cycler_da.core.compute.groups import group_numbers
from cycler_da.core.text import excerpt
from cycler_da.core.times import parse_duration, parse_time
from cycler_da.observations.formats.sheet import cells, dates
from cycler_da.observations.formats.sheet.columns import Sheet, mapping_text
from cycler_da.observations.formats.sheet.dates import BadCellError, ParsedTimes
from cycler_da.observations.formats.sheet.names import MAPPED
from cycler_da.observations.formats.times import DAY

_CALENDAR = ("year", "month", "day")
_EARLIEST, _LATEST = np.array(["0001-01-02", "9999-12-31"], "datetime64[s]").astype(np.int64)


def read_times(sheet: Sheet) -> Array:
    """Return each row's time in UTC, as datetime64[s]."""
    columns, options = sheet.columns, sheet.content.options
    if not len(sheet):
        return np.array([], "datetime64[s]")
    if "time" in columns and columns["time"].values.dtype.kind == "M":
        if (missing := columns["time"].values.isna().to_numpy()).any():
            raise sheet.refuse("time", missing, "is missing; give every row a time")
        return columns["time"].values.to_numpy("datetime64[s]")
    date, clock = _time_columns(sheet)
    time_format = options.time_format
    if time_format and date != _CALENDAR:
        if clock and re.search("%[HIXc]", time_format) and _includes_clock(sheet, date[0], time_format):
            date, clock = (*date, clock), None
        times = _read(sheet, date, lambda texts: dates.read_formatted(texts, time_format))
    elif date == _CALENDAR:
        times = _read(sheet, date, lambda texts: dates.read_dates(list(map(_calendar_date, texts))))
    elif since := re.fullmatch(r"(\w+) since (.+)", columns[date[0]].unit):
        times = _from_cf_units(sheet, date[0], *since.groups())
    else:
        times = _read(sheet, date, lambda texts: dates.read_dates(texts, options.day_first))
    if clock and not (times.seconds % DAY).any():  # Else the date has its time of day already.
        times = _with_clock(sheet, times, clock)
    seconds = _in_utc(sheet, times, [name for name in (clock, *date) if name])
    if (outside := (seconds < _EARLIEST) | (seconds > _LATEST)).any():
        raise sheet.refuse(date[0], outside, "is outside the years 1 to 9999; correct it")
    return seconds.astype("datetime64[s]")


def _time_columns(sheet: Sheet) -> tuple[tuple[str, ...], str | None]:
    """Return the columns that give the date, and the column that gives the time of day if there is one."""
    columns = sheet.columns
    other = ("date",) if "date" in columns else _CALENDAR if columns.keys() >= set(_CALENDAR) else None
    hour = "hour" if "hour" in columns else None
    if "time" not in columns:
        return other or (), hour
    first = cells.distinct(columns["time"].values[:1])[1][0]
    is_clock = re.fullmatch(
        r"\d{1,6}([.,]\d+)?|\d\d?(:\d\d|\d\d)*([.,]\d+)? ?[A-Za-z][A-Za-z. ]*|\d\d?:.*", first
    )
    if other and is_clock and not re.match(r"\d{5}[.,]", first):
        return other, "time"
    is_date = len(first) <= len("19 Aug 1991") and not re.search(r"\dT|\d{9}", first)
    return ("time",), hour if is_date else None  # Beside a whole time, an hour is something else.


def _read(sheet: Sheet, names: Sequence[str], read: Callable[[list[str]], ParsedTimes]) -> ParsedTimes:
    """Parse each distinct text once with `read`. The cells of several columns are joined with spaces."""
    codes, texts = cells.distinct(sheet.columns[names[0]].values)
    for name in names[1:]:
        more, more_texts = cells.distinct(sheet.columns[name].values)
        both = group_numbers(codes, more)
        firsts = pd.Series(both).drop_duplicates().index
        codes, texts = both, [f"{texts[codes[row]]} {more_texts[more[row]]}" for row in firsts]
    try:
        times = read(texts)
    except BadCellError as error:
        reason = f"'{excerpt(texts[error.index])}' {error.reason}"
        raise sheet.refuse(names[0], codes == error.index, reason) from None
    return ParsedTimes(times.seconds.take(codes), times.zoned.take(codes))


def _includes_clock(sheet: Sheet, name: str, time_format: str) -> bool:
    """Return whether `time_format` covers the time of day too, because it misfits the date column alone."""
    try:
        dates.read_formatted(cells.distinct(sheet.columns[name].values[:1])[1], time_format)
    except BadCellError:
        return True
    return False


def _calendar_date(text: str) -> str:
    """Convert `year month day` to `year-month-day`, expanding a two-digit year as strftime's %y does."""
    parts = [re.sub(r"[.,]0+$", "", part) for part in text.split(" ")]
    if re.fullmatch(r"\d\d?", parts[0]):
        parts[0] = str((int(parts[0]) - 69) % 100 + 1969)
    return "-".join(parts)


def _from_cf_units(sheet: Sheet, name: str, step: str, start: str) -> ParsedTimes:
    """Read times that are counted in CF units, such as `hours since 1970-01-01`."""
    try:
        length = parse_duration(f"1 {step}")
        origin = np.datetime64(parse_time(start), "s")
    except ValueError as error:
        raise sheet.refuse_column(name, str(error)) from None
    counts = cells.numbers(sheet, name)[0]
    if (bad := ~(np.abs(counts) < 1e12)).any():
        raise sheet.refuse(name, bad, "is missing; give every row a time")
    seconds = origin.astype(np.int64) + np.round(counts * length.total_seconds()).astype(np.int64)
    return ParsedTimes(seconds, np.ones(len(sheet), bool))


def _with_clock(sheet: Sheet, days: ParsedTimes, name: str) -> ParsedTimes:
    """Add the time of day in column `name` to the dates, with any columns of minutes and seconds."""
    clock = _read(sheet, [name], lambda texts: dates.read_clocks(texts, in_hours=name == "hour"))
    seconds = days.seconds + clock.seconds
    for part, length in (("minute", 60), ("second", 1)):
        if name == "hour" and part in sheet.columns and not (clock.seconds % 3600).any():
            counts = np.nan_to_num(cells.numbers(sheet, part)[0], nan=0, posinf=-1, neginf=-1)
            if (bad := (counts < 0) | (counts > 60)).any():
                raise sheet.refuse(part, bad, "is not from 0 to 60; correct it")
            seconds += (counts * length).astype(np.int64)
    return ParsedTimes(seconds, days.zoned | clock.zoned)


def _in_utc(sheet: Sheet, times: ParsedTimes, names: list[str]) -> Array:
    """Convert times with no zone to UTC by the zone in their label, as in `time [UTC+1]`.

    UTC is the default.
    """
    name = next((name for name in names if sheet.columns[name].unit), None)
    if name is None or times.zoned.all():
        return times.seconds
    column = sheet.columns[name]
    try:
        shift = dates.read_clocks([f"00:00 {column.unit}"], in_hours=False).seconds[0]
        return times.seconds + np.where(times.zoned, 0, shift)
    except BadCellError:
        pass
    if "/" in column.unit and column.unit in zoneinfo.available_timezones():
        clocks = pd.DatetimeIndex(times.seconds.clip(-5e9, 8e9).astype(np.int64).astype("datetime64[s]"))
        placed = clocks.tz_localize(column.unit, ambiguous="NaT", nonexistent="NaT")
        if (bad := placed.isna() & ~times.zoned).any():
            raise sheet.refuse(name, bad, "falls in a change of the clocks; give its offset, as in +01:00")
        return np.where(times.zoned, times.seconds, placed.tz_convert(None).as_unit("s").astype(np.int64))
    if column.rank == MAPPED or re.fullmatch(r"(?i:local.*|l[sd]?t)|[A-Z]{1,3}[SD]T", column.unit):
        mapping = mapping_text({column.label: f"{name} [UTC+1]"})
        raise sheet.refuse_column(
            name, f"its zone is unclear; give the source one such as Europe/Oslo, or as in {mapping}"
        )
    return times.seconds  # The brackets hold something else, such as `yyyy-mm-dd`.
