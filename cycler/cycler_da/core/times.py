"""Times and durations as users write them. Inside the product a time is a naive datetime in UTC."""

import re
import unicodedata
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from datetime import UTC, datetime, timedelta

from cycler_da.core.limits import LONGEST_WORD
from cycler_da.core.text import excerpt

_SECONDS = {"d": 86400, "h": 3600, "min": 60, "s": 1}
_SPELLINGS = {
    **dict.fromkeys(["d", "day", "days"], "d"),
    **dict.fromkeys(["h", "hr", "hrs", "hour", "hours"], "h"),
    **dict.fromkeys(["m", "min", "mins", "minute", "minutes"], "min"),
    **dict.fromkeys(["s", "sec", "secs", "second", "seconds"], "s"),
}
_TERM = r"(\d+(?:\.\d*)?)\s*([a-z]+)\s*"
_simulated_now: ContextVar[datetime | None] = ContextVar("simulated_now", default=None)


def _normalise(text: str) -> str:
    """Replace typographic characters by plain ones. Overlong text becomes empty, which no parser accepts."""
    text = text.strip()
    return unicodedata.normalize("NFKC", text).replace("−", "-") if len(text) <= LONGEST_WORD else ""


def parse_time(text: str) -> datetime:
    """Read an ISO 8601 time, or the YYYYMMDDHH[MM] of file names. With no zone it is UTC."""
    cleaned = re.sub(r"\s*(UTC|GMT|Z)$", "Z", _normalise(text).upper())
    cleaned = re.sub(r"^(\d{8})(\d{2}|\d{4}|\d{6})(Z?)$", r"\1T\2\3", cleaned)
    cleaned = re.sub(r"^(\d{4})/(\d\d)/(\d\d)", r"\1-\2-\3", cleaned)
    cleaned = re.sub(r"[T ](\d):", r"T0\1:", cleaned)
    try:
        return as_utc(datetime.fromisoformat(cleaned))
    except (ValueError, OverflowError):
        raise ValueError(f"'{excerpt(text)}' is not a time; write it as 1989-01-01T06:00Z") from None


def as_utc(time: datetime) -> datetime:
    """Convert to a naive datetime in UTC. A naive time is taken to be in UTC already."""
    return time.astimezone(UTC).replace(tzinfo=None) if time.tzinfo else time


def format_time(time: datetime) -> str:
    """Write a time as `1989-01-01T06:00Z`, with seconds only if it has any."""
    return time.isoformat(timespec="seconds" if time.second else "minutes") + "Z"


def now() -> datetime:
    """Return the present time in UTC to the second, or the time that `clock_at` has set."""
    return _simulated_now.get() or as_utc(datetime.now(UTC)).replace(microsecond=0)


@contextmanager
def clock_at(time: datetime | None) -> Iterator[None]:
    """Make `now` return `time` within the block. None leaves the clock as it is."""
    token = _simulated_now.set(time or _simulated_now.get())
    try:
        yield
    finally:
        _simulated_now.reset(token)


def parse_duration(text: str) -> timedelta:
    """Read `6h`, `-90min`, `1d 12h`, or ISO 8601's `PT6H`, to the nearest second."""
    cleaned = _normalise(text).lower()
    sign = -1 if cleaned.startswith("-") else 1
    cleaned = cleaned.lstrip("+-")
    if iso := re.fullmatch(r"p(\d+d)?(?:t([\d.hms]+))?", cleaned):
        cleaned = "".join(iso.groups(""))
    if cleaned == "0":
        return timedelta(0)
    terms = re.findall(_TERM, cleaned)
    if not re.fullmatch(f"(?:{_TERM})+", cleaned) or any(unit not in _SPELLINGS for _, unit in terms):
        raise ValueError(f"'{excerpt(text)}' is not a duration; give a unit, as in 6h, 20min or 30d")
    seconds = sum(float(number) * _SECONDS[_SPELLINGS[unit]] for number, unit in terms)
    if seconds > 1000 * 366 * 86400:
        raise ValueError(f"'{excerpt(text)}' is over a thousand years; give a shorter duration")
    return timedelta(seconds=sign * round(seconds))


def format_duration(duration: timedelta) -> str:
    """Write a duration in the largest unit that divides it, as in `36h`."""
    seconds = round(duration.total_seconds())
    unit = next(unit for unit, length in _SECONDS.items() if seconds % length == 0) if seconds else "h"
    return f"{seconds // _SECONDS[unit]}{unit}"


def fill_template(template: str, time: datetime) -> str:
    """Replace each `{time:FORMAT}` in `template` by `time`, with FORMAT as in strftime."""
    return re.sub(r"\{time:([^{}]*)\}", lambda match: time.strftime(match[1]), template)
