"""Finding a cycle's place in scores.csv from its end, so that the cost does not grow with the run."""

import csv
import io
import mmap
import os
import re
from collections.abc import Iterator
from contextlib import suppress
from datetime import datetime, timedelta
from pathlib import Path

from cycler_da.io.system.paths import mapped
from cycler_da.io.system.storage import replacing
from cycler_da.core.times import parse_time

HEADER = (
    "time,stage,lead_hours,reference,type,variable,pressure,region,count,bias,rmse,status,"
    "anomaly_correlation,spread,crps,ranks"
)
_ROW = re.compile(rb"(\d{4}-[-\dT:]+Z),(\w+),([\d.e+]+),(\w+),")


def cut_after(path: Path, time: datetime | None) -> None:
    """Remove the rows that later cycles wrote, and any row that is cut short."""
    if path.exists() and (end := _end_of(path, time)) < path.stat().st_size:
        os.truncate(path, end)


def has_header(path: Path) -> bool:
    """Whether it begins as the scores.csv of any release does."""
    with suppress(OSError), path.open("rb") as file:
        return file.read(40) == HEADER.encode()[:40]
    return False


def analysis_times(path: Path, after: datetime | None = None) -> list[datetime]:
    """The times of the cycles that it has scored, oldest first."""
    scored = (row["time"] for row in rows_after(path, after) if row["stage"] == "analysis" and row["rmse"])
    return [parse_time(time) for time in dict.fromkeys(scored)]


def add_new_columns(path: Path) -> None:
    """A file that an earlier release began has fewer, and gets the rest, empty."""
    if not path.exists():
        return
    with path.open(encoding="utf-8", errors="replace", newline="") as file:
        rows, names = csv.reader(file), HEADER.split(",")
        if not 0 < len(old := next(rows, [])) < len(names):
            return
        with replacing(path) as partial, partial.open("w", encoding="utf-8", newline="") as output:
            writer = csv.writer(output, lineterminator="\n")
            writer.writerow(names)
            writer.writerows(row + [""] * (len(names) - len(old)) for row in rows)


def rows_after(path: Path, time: datetime | None) -> Iterator[dict[str, str]]:
    if path.exists():
        with path.open("rb") as file:
            file.seek(_end_of(path, time))
            yield from csv.DictReader(io.TextIOWrapper(file, "utf-8", "replace", ""), HEADER.split(","))


def _end_of(path: Path, time: datetime | None) -> int:
    """The byte after the rows of the cycle at `time` and of those before it."""
    if not path.stat().st_size:
        return 0
    with mapped(path) as content:
        end = start = content.rfind(b"\n") + 1
        while start:
            start = content.rfind(b"\n", 0, start - 1) + 1
            if row := _ROW.match(content[start : start + 80]):
                # A forecast meets the truth in the cycle that it starts from, and the rest when it is valid.
                is_early = row[2] == b"forecast" and row[4] == b"truth"
                lead = timedelta(minutes=round(60 * float(row[3])) * is_early)
                if time and parse_time(row[1].decode()) - lead <= time:
                    break
                end = start
        return end
