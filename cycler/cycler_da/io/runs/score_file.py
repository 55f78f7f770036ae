"""Reading and truncating a run's scores.csv from its end, so that the cost does not grow with the run."""

import csv
import io
import os
import re
from collections.abc import Iterator
from contextlib import suppress
from datetime import datetime, timedelta
from pathlib import Path

from cycler_da.core.times import parse_time
from cycler_da.io.system.paths import mapped
from cycler_da.io.system.storage import replacing

HEADER = (
    "time,stage,lead_hours,reference,type,variable,pressure,region,count,bias,rmse,status,"
    "anomaly_correlation,spread,crps,ranks"
)
_ROW = re.compile(rb"(\d{4}-[-\dT:]+Z),(\w+),([\d.e+]+),(\w+),")


def cut_after(path: Path, time: datetime | None) -> None:
    """Remove the rows that cycles after `time` wrote, and any row that is cut short."""
    if path.exists() and (end := _end_of(path, time)) < path.stat().st_size:
        os.truncate(path, end)


def has_header(path: Path) -> bool:
    """Whether a file begins with the header that scores.csv has had in every release."""
    with suppress(OSError), path.open("rb") as file:
        return file.read(40) == HEADER.encode()[:40]
    return False


def analysis_times(path: Path, after: datetime | None = None) -> list[datetime]:
    """Return the times of the scored analyses that are later than `after`, oldest first."""
    scored = (row["time"] for row in rows_after(path, after) if row["stage"] == "analysis" and row["rmse"])
    return [parse_time(time) for time in dict.fromkeys(scored)]


def add_new_columns(path: Path) -> None:
    """Add, empty, the columns that a scores.csv from an earlier release lacks."""
    if not path.exists():
        return
    with path.open(encoding="utf-8", errors="replace", newline="") as file:
        names = HEADER.split(",")
        rows = csv.reader(file)
        old_names = next(rows, [])
        if not 0 < len(old_names) < len(names):
            return
        with replacing(path) as partial, partial.open("w", encoding="utf-8", newline="") as output:
            writer = csv.writer(output, lineterminator="\n")
            writer.writerow(names)
            writer.writerows(row + [""] * (len(names) - len(old_names)) for row in rows)


def rows_after(path: Path, time: datetime | None) -> Iterator[dict[str, str]]:
    """Yield the rows that cycles after `time` wrote, or every row if `time` is None."""
    if path.exists():
        with path.open("rb") as file:
            file.seek(_end_of(path, time))
            yield from csv.DictReader(io.TextIOWrapper(file, "utf-8", "replace", ""), HEADER.split(","))


def _end_of(path: Path, time: datetime | None) -> int:
    """Return the offset at which the rows of the cycles up to and including `time` end."""
    if not path.stat().st_size:
        return 0
    with mapped(path) as content:
        end = start = content.rfind(b"\n") + 1
        while start:
            start = content.rfind(b"\n", 0, start - 1) + 1
            if row := _ROW.match(content[start : start + 80]):
                # A forecast's score against the truth is written by the cycle that launches the forecast.
                # Every other score is written by the cycle at its valid time.
                is_written_at_launch = row[2] == b"forecast" and row[4] == b"truth"
                lead = timedelta(minutes=round(60 * float(row[3])) * is_written_at_launch)
                if time and parse_time(row[1].decode()) - lead <= time:
                    break
                end = start
        return end
