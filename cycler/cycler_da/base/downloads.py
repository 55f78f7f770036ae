"""Inputs at http(s) URLs, and the folder that keeps them."""

import hashlib
import json
import logging
import os
import re
import time as clock
import urllib.parse
from collections.abc import Iterator
from contextlib import closing, suppress
from datetime import datetime
from pathlib import Path
from typing import Any

import filelock

from cycler_da import __version__
from cycler_da.base.limits import LARGEST_UNPACKED
from cycler_da.base.storage import remove, replacing, write_json
from cycler_da.base.times import format_time, now, parse_time

log = logging.getLogger(__name__)

_RECORD = ".record.json"
_WEB_PAGE = re.compile(rb"\s*<(!doctype|html|head|body|\?xml)", re.IGNORECASE)
_LONGEST_SILENCE, _LONGEST_BACKOFF = 60, 30  # Seconds.


class AbsentError(Exception):
    """The message says why an input cannot be had."""


class UnreachableError(AbsentError):
    """The server or the network failed, so the input may well exist."""


class ArrivingError(AbsentError):
    """It is there, but not yet whole."""


class Downloads:
    """A folder for each URL, with its file and a record of when that was fetched, and for which cycle."""

    def __init__(self, folder: Path) -> None:
        self._folder = folder

    def path(self, url: str) -> Path:
        name = re.sub(r"[^\w.-]", "_", urllib.parse.urlsplit(url).path.rpartition("/")[2], flags=re.ASCII)
        key = hashlib.sha256(url.encode(errors="replace")).hexdigest()[:16]
        return self._folder / key / (name[-100:].lstrip(".") or "file")

    def fetch(
        self, url: str, cycle: datetime, due: datetime, timeout: float, retries: int, settle: float
    ) -> Path:
        """A copy serves the cycles that were `due` when it was made, so a growing file is fetched again."""
        path = self.path(url)
        self._folder.mkdir(parents=True, exist_ok=True)
        with filelock.FileLock(self._folder / ".lock"):  # A campaign's experiments share the folder.
            fetched, last = _read_record(path.parent)
            if not (path.exists() and path.stat().st_size and (fetched >= due or last >= cycle)):
                fetched = now()
                _download(url, path, timeout, retries, settle)
            record = {"url": url, "fetched": format_time(fetched), "cycle": format_time(max(cycle, last))}
            write_json(path.parent / _RECORD, record)
        return path

    def discard(self, path: Path) -> None:
        if path.parent.parent == self._folder:
            remove(path.parent)

    def prune(self, before: datetime) -> None:
        """Remove those that only earlier cycles used."""
        for folder in self._folder.glob("[0-9a-f]" * 16):
            if _read_record(folder)[1] < before:
                remove(folder)


def _read_record(folder: Path) -> tuple[datetime, datetime]:
    with suppress(OSError, ValueError, KeyError):
        record = json.loads((folder / _RECORD).read_bytes())
        return parse_time(record["fetched"]), parse_time(record["cycle"])
    return datetime.min, datetime.min


def _download(url: str, path: Path, timeout: float, retries: int, settle: float) -> None:
    for attempt in range(retries + 1):
        try:
            return _attempt(url, path, timeout, settle)
        except UnreachableError as error:
            if attempt == retries:
                raise
            log.info("%s: %s; trying again", url, error)
            clock.sleep(min(2**attempt, _LONGEST_BACKOFF))
    return None


def _attempt(url: str, path: Path, timeout: float, settle: float) -> None:
    from email.utils import parsedate_to_datetime  # Loading the network's modules would slow an idle call.

    with closing(_request(url, "GET", timeout)) as response:
        headers = response.headers
        path.parent.mkdir(exist_ok=True)
        with replacing(path) as partial:
            with partial.open("wb") as file:
                file.writelines(_pieces(response, timeout))
            with partial.open("rb") as file:
                if _WEB_PAGE.match(file.read(200)):
                    raise UnreachableError("the server sent a web page in its place")
            age = float("inf")
            with suppress(ValueError):  # By the server's own clock, if it says.
                modified, sent = (parsedate_to_datetime(headers[name]) for name in ("Last-Modified", "Date"))
                age = max(0, (sent - modified).total_seconds())
                os.utime(partial, (clock.time() - age,) * 2)
            if age < settle:
                clock.sleep(settle - age)
                _require_unchanged(url, headers, timeout)
    log.info("fetched %s (%d bytes)", url, path.stat().st_size)


def _request(url: str, method: str, timeout: float) -> Any:
    import http.client
    import urllib.error
    import urllib.request

    address = urllib.parse.quote(url, safe="%/:=&?~#+!$,;'@()*[]")
    try:
        request = urllib.request.Request(
            address, None, {"User-Agent": f"cycler/{__version__}"}, method=method
        )
        return urllib.request.urlopen(request, timeout=min(timeout, _LONGEST_SILENCE))
    except urllib.error.HTTPError as error:
        error.close()
        kind = UnreachableError if error.code >= 500 or error.code in (408, 429) else AbsentError
        raise kind(f"the server answers {error.code} {error.reason}") from None
    except (OSError, http.client.HTTPException, ValueError) as error:
        raise UnreachableError(f"cannot be fetched ({getattr(error, 'reason', error)})") from None


def _pieces(response: Any, timeout: float) -> Iterator[bytes]:
    """The network's failures are raised here, so that they are not taken for the disk's."""
    import http.client

    end, size = clock.monotonic() + timeout, 0
    try:
        while piece := response.read1(1 << 20):
            if (size := size + len(piece)) > LARGEST_UNPACKED:
                raise AbsentError(f"is past the limit of {LARGEST_UNPACKED:,} bytes")
            if clock.monotonic() > end:
                raise TimeoutError("timed out")
            yield piece
    except (OSError, http.client.HTTPException) as error:
        raise UnreachableError(f"broke off after {size:,} bytes ({error})") from None
    if response.length:  # What it promised, and has not sent.
        raise UnreachableError(f"broke off after {size:,} of {size + response.length:,} bytes")


def _require_unchanged(url: str, headers: Any, timeout: float) -> None:
    try:
        with closing(_request(url, "HEAD", timeout)) as later:
            names = [name for name in ("Content-Length", "Last-Modified") if later.headers[name]]
    except AbsentError:  # Not every server answers HEAD.
        return
    if any(headers[name] not in (None, later.headers[name]) for name in names):
        raise ArrivingError("is still being written")
