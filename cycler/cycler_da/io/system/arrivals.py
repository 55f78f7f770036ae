"""Waiting for inputs that may be late, half written, or on a server. No numerical library is imported."""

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

_DEFAULT_SETTLE = timedelta(seconds=3)
_LONGEST_THROTTLE = timedelta(hours=6)  # How long `missing: skip` waits for a throttling server.
_REFUSAL_ADVICE = (
    "check the URL and that it needs no login, though an object store such as S3 also answers 403 for a file "
    "that is not there yet"
)


def is_url(name: Any) -> bool:
    """Whether a location is an http or https URL, rather than a path."""
    return str(name).lower().startswith(("http://", "https://"))


def _read_location(location: Any) -> str:
    """Validate a location in the config: make a path absolute, and refuse a URL with credentials."""
    if not is_url(location):
        return absolute_path(location)
    host = urllib.parse.urlsplit(location).netloc
    if "@" in host or not host:
        raise ValueError("should have a server's name, and no user or password")
    return str(location)


Location = Annotated[str, BeforeValidator(_read_location)]


class FetchOptions(Options):
    timeout: Duration = Field(
        timedelta(minutes=10), description="The time limit of one attempt to download a URL."
    )
    retries: int = Field(
        2, ge=0, le=100, description="How many times to retry a download if the server or the network fails."
    )


class ArrivalOptions(FetchOptions):
    """When a cycle's files count as having arrived, and what happens if they have not."""

    files: OneOrMore[Location] = Field(
        (),
        description="Paths, which may contain `*`, or URLs. A template such as `{time:%Y%m%d%H}` stands for "
        "the analysis time.",
    )
    missing: Literal["fail", "wait", "skip"] = Field(
        "fail",
        description="What to do if a cycle has no file: `fail` exits with status 2, `wait` with 75, and "
        "`skip` goes on without it. With a URL or a `deadline` the default is `wait`.",
    )
    deadline: Offset | None = Field(
        None, description="How long after the analysis time to stop waiting. By default never."
    )
    after_deadline: Literal["skip", "fail"] = Field(
        "skip", description="What to do if a file is still missing at the `deadline`."
    )
    settle: Offset | None = Field(
        None,
        description="How long a file must have been unchanged before it is read. By default 3s if the run "
        "follows the clock or waits for the file. `0s` also reads a file that is open for writing.",
    )

    @model_validator(mode="before")
    @classmethod
    def _wait_by_default(cls, settings: Any) -> Any:
        if not isinstance(settings, dict):
            return settings
        waits = settings.get("deadline") or any(map(is_url, listed(settings.get("files"))))
        return {"missing": "wait"} | settings if waits else settings

    @model_validator(mode="after")
    def _check_settle(self) -> Self:
        if self.settle and not timedelta(0) <= self.settle <= timedelta(hours=1):
            raise wrong_key("settle", "must be from 0s to 1h")
        return self


def _precedence(error: AbsentError) -> int:
    """Rank a failure. The lowest rank decides, so a file on its way is never skipped with absent ones."""
    kinds = (ArrivingError, UnreachableError, RefusedError, AbsentError)
    return next(rank for rank, kind in enumerate(kinds) if isinstance(error, kind))


class Arrivals:
    """Finds each cycle's input files, and records them for the cycle's provenance.

    A cycle is due `cutoff` after its analysis time. `is_live` says that the run follows the clock.
    """

    def __init__(self, downloads: Path, cutoff: timedelta = timedelta(0), is_live: bool = False) -> None:
        self.downloads = Downloads(downloads)
        self._cutoff = cutoff
        self._is_live = is_live
        self.begin_cycle()

    def begin_cycle(self) -> None:
        """Forget the inputs of the previous cycle."""
        self._required: dict[tuple[str, ...], list[Path]] = {}
        self._inputs: dict[Path, str] = {}
        self._missing: list[str] = []

    def provenance(self) -> dict[str, Any]:
        """Return the name, size and checksum of each of the cycle's inputs, and the names of missing ones."""
        inputs = [
            {"name": name, "bytes": path.stat().st_size, "sha256": checksum(path)}
            for path, name in sorted(self._inputs.items(), key=lambda item: item[1])
        ]
        return {"inputs": inputs, "missing": self._missing}

    def note(self, path: Path) -> None:
        """Record a file as one of the cycle's inputs."""
        self._inputs.setdefault(path, str(path))

    def pass_over(self, path: Path) -> None:
        """Forget an unreadable file, and delete it if it is a download, so that it is fetched afresh."""
        self._inputs.pop(path, None)
        self.downloads.discard(path)

    def unreadable(self, path: Path, error: Exception, time: datetime, options: ArrivalOptions) -> None:
        """Handle a required file that cannot be read: raise, or skip it if its deadline allows that."""
        is_overdue = options.deadline is not None and now() >= time + options.deadline
        if isinstance(error, ArrivingError):
            self._follow_policy(str(path), error, time, options)
        elif is_overdue and options.missing != "fail" and options.after_deadline == "skip":
            log.warning("%s; its deadline has passed, so the cycle goes on without it", error)
            self._missing.append(str(path))
        else:
            raise error

    def is_watched(self, options: ArrivalOptions) -> bool:
        """Whether a source's files may still be arriving while the run looks for them."""
        return options.settle != timedelta(0) and (self._is_live or options.missing == "wait")

    def require(self, patterns: Sequence[str], time: datetime, options: ArrivalOptions) -> list[Path]:
        """Return the files that match any of `patterns` for the cycle at `time`.

        The `missing` policy applies if nothing matches, or if a file is on its way. The answer is cached, so
        it cannot change within a cycle.
        """
        names = tuple(fill_template(pattern, time) for pattern in patterns)
        if names not in self._required:
            paths, failures = [], []
            for name in names:
                try:
                    paths += self._find(name, time, options)
                except AbsentError as error:
                    failures.append((name, error))
            is_on_its_way = any(isinstance(error, ArrivingError | UnreachableError) for _, error in failures)
            if is_on_its_way or not paths:
                try:
                    self._follow_policy(*min(failures, key=lambda pair: _precedence(pair[1])), time, options)
                except TryLaterError:
                    self._warn_of_refusals(failures, time)
                    raise
            self._required[names] = paths
        return self._required[names]

    def optional(self, pattern: str, time: datetime, options: ArrivalOptions, cycle: datetime) -> list[Path]:
        """Return the complete files that match `pattern` at `time`, or none, without applying a policy.

        A server is asked only once the cycle at `cycle` is due.
        """
        name = fill_template(pattern, time)
        if (name,) in self._required:
            return self._required[name,]
        if not is_url(name) or cycle + self._cutoff <= now():
            with suppress(AbsentError):
                return self._find(name, cycle, options)
        return []

    def _find(self, name: str, cycle: datetime, options: ArrivalOptions) -> list[Path]:
        """Download a URL or match a path, and record the files. Raise AbsentError unless all are complete."""
        settle = (options.settle or _DEFAULT_SETTLE * self.is_watched(options)).total_seconds()
        if is_url(name):
            limits = options.timeout.total_seconds(), options.retries, settle
            path = self.downloads.fetch(name, cycle, cycle + self._cutoff, *limits)
            self._inputs[path] = name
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
                    name, error, format_time(time), _REFUSAL_ADVICE,
                )  # fmt: skip

    def _follow_policy(self, name: str, error: AbsentError, time: datetime, options: ArrivalOptions) -> None:
        """Apply the `missing` and `deadline` options to an absent input.

        Raises TryLaterError to wait, or InputError to fail. To skip, it warns and records the input as
        missing.
        """
        message = f"{name}: {error}, for the cycle of {format_time(time)}"
        policy = options.missing
        if isinstance(error, ArrivingError) or (isinstance(error, UnreachableError) and policy == "fail"):
            policy = "wait"
        if policy == "wait":
            deadline = None if options.deadline is None else time + options.deadline
            if not deadline and options.missing == "skip" and isinstance(error, UndeliveredError):
                deadline = time + self._cutoff + _LONGEST_THROTTLE
            if not deadline or now() < deadline:
                until = f", or after its deadline, {format_time(deadline)}" if deadline else ""
                advice = f"; {_REFUSAL_ADVICE}" if isinstance(error, RefusedError) else ""
                raise TryLaterError(f"{message}{advice}; run again once it has arrived{until}")
            message += f", whose deadline passed at {format_time(deadline)}"
            policy = options.after_deadline if options.missing == "wait" else options.missing
        if policy == "fail":
            remedy = (
                "after_deadline: skip" if options.missing == "wait" else "missing: skip` or `missing: wait"
            )
            raise InputError(f"{message}; correct the path, or set `{remedy}`")
        log.warning("%s; going on without it", message)
        self._missing.append(name)
