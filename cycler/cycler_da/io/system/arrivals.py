"""Inputs that may be late, half written, or on a server. No numerical library is imported here."""

import logging
import urllib.parse
from collections.abc import Sequence
from contextlib import suppress
from datetime import datetime, timedelta
from pathlib import Path
from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Field, model_validator

from cycler_da.core.errors import InputError, TryLaterError
from cycler_da.core.options import Duration, Offset, OneOrMore, Options, absolute_path, listed, wrong_key
from cycler_da.core.times import fill_template, format_time, now
from cycler_da.io.system.downloads import (
    AbsentError,
    ArrivingError,
    Downloads,
    RefusedError,
    UndeliveredError,
    UnreachableError,
)
from cycler_da.io.system.paths import being_written, checksum, find_files

log = logging.getLogger(__name__)

_USUAL_SETTLE = timedelta(seconds=3)
_LONGEST_THROTTLE = timedelta(hours=6)  # For which `missing: skip` waits on a server that does not deliver.
_ON_REFUSAL = (
    "check the URL and that it needs no login, though an object store such as S3 also answers 403 for a file "
    "that is not there yet"
)


def is_url(name: Any) -> bool:
    return str(name).lower().startswith(("http://", "https://"))


def _read_location(given: Any) -> str:
    if not is_url(given):
        return absolute_path(given)
    if "@" in (host := urllib.parse.urlsplit(given).netloc) or not host:
        raise ValueError("should have a server's name, and no user or password")
    return str(given)


Location = Annotated[str, BeforeValidator(_read_location)]


class FetchOptions(Options):
    timeout: Duration = Field(timedelta(minutes=10), description="For one attempt to download a URL.")
    retries: int = Field(2, ge=0, le=100, description="Further attempts, if the server or the network fails.")


class ArrivalOptions(FetchOptions):
    """When a cycle's files count as there, and what happens if they do not."""

    files: OneOrMore[Location] = Field(
        (), description="Paths, which may hold `*`, or URLs; with the analysis time as in `{time:%Y%m%d%H}`."
    )
    missing: Literal["fail", "wait", "skip"] = Field(
        "fail",
        description="If a cycle has no such file: exit 2, exit 75, or go on without it. With a URL or a "
        "`deadline` the default is `wait`.",
    )
    deadline: Offset | None = Field(
        None, description="How long after the analysis time to stop waiting. By default never."
    )
    after_deadline: Literal["skip", "fail"] = Field("skip", description="What happens then.")
    settle: Offset | None = Field(
        None,
        description="How long a file must have stood unchanged. By default 3s if the run follows the clock "
        "or "
        "waits for it. `0s` also reads a file that is open for writing.",
    )

    @model_validator(mode="before")
    @classmethod
    def _wait_by_default(cls, given: Any) -> Any:
        if not isinstance(given, dict):
            return given
        waits = given.get("deadline") or any(map(is_url, listed(given.get("files"))))
        return {"missing": "wait"} | given if waits else given

    @model_validator(mode="after")
    def _check_settle(self) -> Self:
        if self.settle and not timedelta(0) <= self.settle <= timedelta(hours=1):
            raise wrong_key("settle", "must be from 0s to 1h")
        return self


def _precedence(error: AbsentError) -> int:
    """Of several failures the lowest decides, so that a file on its way is never skipped with the rest."""
    kinds = (ArrivingError, UnreachableError, RefusedError, AbsentError)
    return next(rank for rank, kind in enumerate(kinds) if isinstance(error, kind))


class Arrivals:
    """Finds each cycle's inputs, and notes what it was given.

    A cycle is due `cutoff` after its time. `is_live` says that the run follows the clock.
    """

    def __init__(self, downloads: Path, cutoff: timedelta = timedelta(0), is_live: bool = False) -> None:
        self.downloads, self._cutoff, self._is_live = Downloads(downloads), cutoff, is_live
        self.begin_cycle()

    def begin_cycle(self) -> None:
        self._required: dict[tuple[str, ...], list[Path]] = {}
        self._taken: dict[Path, str] = {}
        self._missing: list[str] = []

    def provenance(self) -> dict[str, Any]:
        inputs = [
            {"name": name, "bytes": path.stat().st_size, "sha256": checksum(path)}
            for path, name in sorted(self._taken.items(), key=lambda item: item[1])
        ]
        return {"inputs": inputs, "missing": self._missing}

    def note(self, path: Path) -> None:
        self._taken.setdefault(path, str(path))

    def pass_over(self, path: Path) -> None:
        """It could not be read. The server may have a better copy next time."""
        self._taken.pop(path, None)
        self.downloads.discard(path)

    def unreadable(self, path: Path, error: Exception, time: datetime, options: ArrivalOptions) -> None:
        """Raise for one of the cycle's own files, unless its deadline has passed and it is to be skipped."""
        is_overdue = options.deadline is not None and now() >= time + options.deadline
        if isinstance(error, ArrivingError):
            self._follow_policy(str(path), error, time, options)
        elif is_overdue and options.missing != "fail" and options.after_deadline == "skip":
            log.warning("%s; its deadline has passed, so the cycle goes on without it", error)
            self._missing.append(str(path))
        else:
            raise error

    def is_watched(self, options: ArrivalOptions) -> bool:
        """Whether its files may be arriving as the run looks for them."""
        return options.settle != timedelta(0) and (self._is_live or options.missing == "wait")

    def require(self, patterns: Sequence[str], time: datetime, options: ArrivalOptions) -> list[Path]:
        """What any of these match, with the policy applied if that is nothing. A cycle gets one answer."""
        names = tuple(fill_template(pattern, time) for pattern in patterns)
        if names not in self._required:
            paths, failures = [], []
            for name in names:
                try:
                    paths += self._find(name, time, options)
                except AbsentError as error:
                    failures.append((name, error))
            coming = any(isinstance(error, ArrivingError | UnreachableError) for _, error in failures)
            if coming or not paths:
                try:
                    self._follow_policy(*min(failures, key=lambda pair: _precedence(pair[1])), time, options)
                except TryLaterError:
                    self._warn_of_refusals(failures, time)
                    raise
            self._required[names] = paths
        return self._required[names]

    def optional(self, pattern: str, time: datetime, options: ArrivalOptions, cycle: datetime) -> list[Path]:
        """What it matches at `time`, if that is whole. A server is asked only once `cycle` is due."""
        name = fill_template(pattern, time)
        if (name,) in self._required:
            return self._required[name,]
        if not is_url(name) or cycle + self._cutoff <= now():
            with suppress(AbsentError):
                return self._find(name, cycle, options)
        return []

    def _find(self, name: str, cycle: datetime, options: ArrivalOptions) -> list[Path]:
        settle = (options.settle or _USUAL_SETTLE * self.is_watched(options)).total_seconds()
        if is_url(name):
            limits = options.timeout.total_seconds(), options.retries, settle
            path = self.downloads.fetch(name, cycle, cycle + self._cutoff, *limits)
            self._taken[path] = name
            return [path]
        if not (paths := find_files(name)):
            raise AbsentError("no such file")
        try:
            growing = options.settle != timedelta(0) and being_written(paths, settle)
        except FileNotFoundError as error:  # It was renamed, as by a program that has just finished it.
            growing = error.filename
        if growing:
            raise ArrivingError(f"{Path(growing).name} is still being written")
        for path in paths:
            self.note(path)
        return paths

    def _warn_of_refusals(self, failures: Sequence[tuple[str, AbsentError]], time: datetime) -> None:
        """Warn once for each URL and cycle: waiting is silent under cron, which mails every warning."""
        for name, error in failures:
            if isinstance(error, RefusedError) and self.downloads.note_refusal(name, time):
                log.warning(
                    "%s: %s, for the cycle of %s; the run waits for it; %s",
                    name, error, format_time(time), _ON_REFUSAL,
                )  # fmt: skip

    def _follow_policy(self, name: str, error: AbsentError, time: datetime, options: ArrivalOptions) -> None:
        absent, policy = f"{name}: {error}, for the cycle of {format_time(time)}", options.missing
        if isinstance(error, ArrivingError) or (isinstance(error, UnreachableError) and policy == "fail"):
            policy = "wait"
        if policy == "wait":
            deadline = None if options.deadline is None else time + options.deadline
            if not deadline and options.missing == "skip" and isinstance(error, UndeliveredError):
                deadline = time + self._cutoff + _LONGEST_THROTTLE
            if not deadline or now() < deadline:
                until = f", or after its deadline, {format_time(deadline)}" if deadline else ""
                advice = f"; {_ON_REFUSAL}" if isinstance(error, RefusedError) else ""
                raise TryLaterError(f"{absent}{advice}; run again once it has arrived{until}")
            absent += f", whose deadline passed at {format_time(deadline)}"
            policy = options.after_deadline if options.missing == "wait" else options.missing
        if policy == "fail":
            mend = "after_deadline: skip" if options.missing == "wait" else "missing: skip` or `missing: wait"
            raise InputError(f"{absent}; correct the path, or set `{mend}`")
        log.warning("%s; going on without it", absent)
        self._missing.append(name)
