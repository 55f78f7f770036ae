"""Downloading inputs from http(s) URLs, with retries, into a cache folder."""

import hashlib
import logging
import os
import re
import time as clock
import urllib.parse
from collections.abc import Iterator
from contextlib import closing, suppress
from datetime import datetime
from pathlib import Path
from typing import Any, NamedTuple

import filelock

from cycler_da import __version__
from cycler_da.core.limits import LARGEST_UNPACKED
from cycler_da.core.times import format_time, now, parse_time
from cycler_da.io.system.storage import read_json, remove, replacing, write_json

log = logging.getLogger(__name__)

_RECORD = ".record.json"
_LONGEST_SILENCE = 60  # Seconds without a byte from the server.
_LONGEST_BACKOFF = 30  # Seconds between attempts.
_LONGEST_RETRY_AFTER = 60  # Seconds of a server's Retry-After that are waited within one call.
_CHUNK = 1 << 20  # Bytes read at a time.
_LONGEST_NOTICE = 16_000  # Bytes. A longer body is never taken for a message from the server.
_MOST_REDIRECTS = 10
_SAFE_IN_URL = "%/:=&?~#+!$,;'@()*[]"
_WHOLE, _PERMANENT, _TEMPORARY = (200, 203), (301, 308), (302, 303, 307)  # HTTP's status codes.
_WEB_PAGE = re.compile(rb"(\xef\xbb\xbf)?\s*<[a-z!?][^\0]*\Z", re.IGNORECASE)
_RATE_LIMIT = re.compile(rb"rate.?limit|too many requests|throttl|slow.?down", re.IGNORECASE)
_PLAIN_WORD = re.compile(rb"[A-Za-z'-]+[.:!?]*")


class AbsentError(Exception):
    """An input is not available. The message says why."""


class RefusedError(AbsentError):
    """The server answers 401 or 403: access is denied, or an object store has no such key yet."""


class UnreachableError(AbsentError):
    """The server or the network failed, so the input may well exist.

    `retry_after` is how many seconds the server asked to be left alone.
    """

    def __init__(self, message: str, retry_after: float = 0) -> None:
        super().__init__(message)
        self.retry_after = retry_after


class ArrivingError(AbsentError):
    """The input exists, but is not yet complete."""


class UndeliveredError(UnreachableError, ArrivingError):
    """The server throttled the request, or sent less than the file. It is retried, and then waited for."""


class _DownloadRecord(NamedTuple):
    """What is stored beside a download.

    `fetched` is when it was downloaded, `cycle` the last cycle that used it, `refused` the last cycle for
    which the server refused it, and `size` its length in bytes.
    """

    fetched: datetime = datetime.min
    cycle: datetime = datetime.min
    refused: datetime = datetime.min
    size: int | None = None


class _Reply(NamedTuple):
    """An open HTTP response. `redirect` describes the redirect that led to it, if there was one."""

    response: Any
    redirect: str
    retry_after: float


class Downloads:
    """The download cache: a folder for each URL, with its file and a record of when it was fetched."""

    def __init__(self, folder: Path) -> None:
        self._folder = folder

    def path(self, url: str) -> Path:
        """Return where the cache keeps a URL's file."""
        name = re.sub(r"[^\w.-]", "_", urllib.parse.urlsplit(url).path.rpartition("/")[2], flags=re.ASCII)
        key = hashlib.sha256(url.encode(errors="replace")).hexdigest()[:16]
        return self._folder / key / (name[-100:].lstrip(".") or "file")

    def fetch(
        self, url: str, cycle: datetime, due: datetime, timeout: float, retries: int, settle: float
    ) -> Path:
        """Return the cached copy of a URL for a cycle that is `due` at that time, downloading it if need be.

        A copy serves only the cycles that were due when it was made, or that have used it already, so a file
        that grows under one name is fetched again. `timeout` and `settle` are in seconds.
        """
        path = self.path(url)
        self._folder.mkdir(parents=True, exist_ok=True)
        with filelock.FileLock(self._folder / ".lock"):  # A campaign's experiments share the folder.
            record = _read_record(path.parent)
            if path.exists() and not _is_whole_copy(path, record):
                path.unlink()
            if not (path.exists() and (record.fetched >= due or record.cycle >= cycle)):
                record = record._replace(fetched=now())
                _download(url, path, timeout, retries, settle)
            record = record._replace(cycle=max(cycle, record.cycle), size=path.stat().st_size)
            _write_record(path.parent, url, record)
        return path

    def note_refusal(self, url: str, cycle: datetime) -> bool:
        """Record that the server refused this URL for this cycle. Returns whether that is the first time."""
        folder = self.path(url).parent
        with filelock.FileLock(self._folder / ".lock"):
            if (record := _read_record(folder)).refused == cycle:
                return False
            folder.mkdir(exist_ok=True)
            _write_record(folder, url, record._replace(refused=cycle))
        return True

    def discard(self, path: Path) -> None:
        """Remove a file from the cache. A path outside the cache is left alone."""
        if path.parent.parent == self._folder:
            remove(path.parent)

    def prune(self, before: datetime) -> None:
        """Remove the downloads that no cycle from `before` onward has asked for."""
        for folder in self._folder.glob("[0-9a-f]" * 16):
            record = _read_record(folder)
            if max(record.cycle, record.refused) < before:
                remove(folder)


def _read_record(folder: Path) -> _DownloadRecord:
    stored = read_json(folder / _RECORD)
    with suppress(ValueError):
        times = {key: parse_time(stored[key]) for key in ("fetched", "cycle", "refused") if key in stored}
        return _DownloadRecord(**times, size=stored.get("bytes"))
    return _DownloadRecord()


def _write_record(folder: Path, url: str, record: _DownloadRecord) -> None:
    times = {"fetched": record.fetched, "cycle": record.cycle, "refused": record.refused}
    stored = {key: format_time(time) for key, time in times.items() if time != datetime.min}
    write_json(folder / _RECORD, {"url": url, **stored, "bytes": record.size})


def _is_whole_copy(path: Path, record: _DownloadRecord) -> bool:
    """Whether a cached file is complete.

    A file with a recorded size was checked when it arrived, so it need not be decompressed again.
    """
    size = path.stat().st_size
    return size == record.size if record.size else size > 0 and not _is_cut_short(path)


def _download(url: str, path: Path, timeout: float, retries: int, settle: float) -> None:
    """Download a URL to `path`, retrying with exponential back-off if the server or network fails."""
    for attempt in range(retries + 1):
        try:
            return _attempt(url, path, timeout, settle)
        except UnreachableError as error:
            # Asking sooner than the server allows may prolong its ban, so a long pause is left to cron.
            if attempt == retries or error.retry_after > _LONGEST_RETRY_AFTER:
                raise
            log.info("%s: %s; trying again", url, error)
            clock.sleep(max(min(2**attempt, _LONGEST_BACKOFF), error.retry_after))
    return None


def _attempt(url: str, path: Path, timeout: float, settle: float) -> None:
    """Download a URL once. `path` is replaced only by a complete file that has stopped changing."""
    from email.utils import parsedate_to_datetime  # Loading the network's modules would slow an idle call.

    reply = _request(url, "GET", timeout)
    with closing(reply.response) as response:
        headers = response.headers
        path.parent.mkdir(exist_ok=True)
        with replacing(path) as partial:
            with partial.open("wb") as file:
                file.writelines(_chunks(response, timeout))
            _require_file(partial, reply)
            age = float("inf")
            with suppress(ValueError):  # By the server's own clock, if it says.
                modified, sent = (parsedate_to_datetime(headers[name]) for name in ("Last-Modified", "Date"))
                age = max(0, (sent - modified).total_seconds())
                os.utime(partial, (clock.time() - age,) * 2)
            if age < settle:
                clock.sleep(settle - age)
                _require_unchanged(url, headers, timeout)
    log.info("fetched %s (%d bytes)", url, path.stat().st_size)


def _require_file(path: Path, reply: _Reply) -> None:
    """Raise if the body saved at `path` is empty, cut short, or a message in place of the file."""
    with path.open("rb") as file:
        start = file.read(_LONGEST_NOTICE)
    is_page = _WEB_PAGE.match(start[:200])
    if not start:
        raise UndeliveredError("the server sent an empty file", reply.retry_after)
    if reply.redirect and (is_page or _is_notice(start)):
        sent = "a web page" if is_page else "a notice"
        raise _throttled(f"{reply.redirect}, which is {sent}", reply.retry_after)
    if is_page:
        raise UnreachableError("the server sent a web page in its place", reply.retry_after)
    if _is_cut_short(path):
        raise UndeliveredError(f"its compressed data is cut short at {path.stat().st_size:,} bytes")


def _is_notice(body: bytes) -> bool:
    """Whether a body is a short message for people: it mentions a rate limit, or is mostly plain words."""
    if len(body) >= _LONGEST_NOTICE or b"\0" in body:
        return False
    lines = [line for line in body.splitlines() if not line.startswith(b"#")]  # A table may have comments.
    text = b" ".join(lines or [body])
    tokens = [word for word in text.split(b" ") if word]
    word_count = sum(bool(_PLAIN_WORD.fullmatch(word)) for word in tokens)
    return bool(_RATE_LIMIT.search(text)) or 2 * word_count >= len(tokens)


def _is_cut_short(path: Path) -> bool:
    """Whether a file is gzip, bzip2, xz or zip, and ends too soon. Its reader reports other damage."""
    import bz2
    import gzip
    import lzma
    import zipfile
    import zlib

    with path.open("rb") as file:
        start = file.read(6)
    if b"PK\x03\x04".startswith(start[:4]):
        return not zipfile.is_zipfile(path)  # Its directory comes last.
    openers: dict[bytes, Any] = {b"\x1f\x8b": gzip.open, b"BZh": bz2.open, b"\xfd7zXZ": lzma.open}
    for signature, opener in openers.items():
        if signature.startswith(start):
            return True
        if start.startswith(signature):
            with suppress(OSError, zlib.error, lzma.LZMAError), opener(path) as unpacked:
                try:
                    while unpacked.read(_CHUNK) and unpacked.tell() <= LARGEST_UNPACKED:
                        pass
                except EOFError:
                    return True
    return False


def _request(url: str, method: str, timeout: float) -> _Reply:
    """Follow redirects to a response that promises the whole file, or raise an AbsentError.

    NCEP throttles with a 302 that leads nowhere, to itself, or to a page of another name. A mirror keeps the
    file's name. So a 403 or 404 is believed only if no temporary redirect has changed the name.
    """
    visited = [urllib.parse.quote(url, safe=_SAFE_IN_URL)]
    redirect = ""
    retry_after = 0.0
    is_temporary = False
    while True:
        response = _open(visited[-1], method, timeout)
        code = response.status
        retry_after = max(retry_after, _retry_after(response.headers))
        if code in _WHOLE:
            return _Reply(response, redirect, retry_after)
        response.close()
        status = f"{code} {response.reason}".strip()
        if code not in _PERMANENT + _TEMPORARY:
            break
        target = _redirect_target(visited[-1], response.headers)
        if not target or target in visited or len(visited) > _MOST_REDIRECTS:
            raise _throttled(f"the server answers {status}, which leads to no file", retry_after)
        visited.append(target)
        is_temporary |= code in _TEMPORARY
        # A signed query is a secret, and differs with each call.
        redirect = f"the server answers {status} and points to {target.partition('?')[0]}"
    message = f"{redirect}, which answers {status}" if redirect else f"the server answers {status}"
    is_diverted = is_temporary and _file_name(visited[-1]) != _file_name(visited[0])
    if code == 429 or (is_diverted and code != 401):
        raise _throttled(message, retry_after)
    if code < 400:
        raise UndeliveredError(f"{message}, and not with the whole file", retry_after)
    if code >= 500 or code == 408:
        raise UnreachableError(message, retry_after)
    raise (RefusedError if code in (401, 403) else AbsentError)(message)


def _open(address: str, method: str, timeout: float) -> Any:
    """Send one request and return its response, whatever the status. No redirect is followed."""
    import http.client
    import urllib.request

    opener = urllib.request.OpenerDirector()
    for handler in (
        urllib.request.ProxyHandler(),
        urllib.request.HTTPHandler(),
        urllib.request.HTTPSHandler(),
        urllib.request.UnknownHandler(),
    ):
        opener.add_handler(handler)
    try:
        request = urllib.request.Request(
            address, None, {"User-Agent": f"cycler/{__version__}"}, method=method
        )
        return opener.open(request, timeout=min(timeout, _LONGEST_SILENCE))
    except (OSError, http.client.HTTPException, ValueError) as error:
        raise UnreachableError(f"cannot be fetched ({getattr(error, 'reason', error)})") from None


def _redirect_target(address: str, headers: Any) -> str | None:
    """Return the http(s) URL that a redirect from `address` points to, or None if it names none."""
    with suppress(ValueError):
        location = urllib.parse.quote(headers.get("Location", "").strip(), _SAFE_IN_URL, "latin-1")
        target = urllib.parse.urljoin(address, location)
        if location and urllib.parse.urlsplit(target).scheme in ("http", "https"):
            return target
    return None


def _file_name(url: str) -> str:
    return urllib.parse.unquote(urllib.parse.urlsplit(url).path.rpartition("/")[2])


def _retry_after(headers: Any) -> float:
    """Return the seconds that a Retry-After header asks for, or 0. A date is by the server's clock."""
    from email.utils import parsedate_to_datetime

    header = headers.get("Retry-After", "").strip()
    if header.isdecimal():
        return float(header)
    with suppress(ValueError, OverflowError):
        sent = parsedate_to_datetime(headers["Date"]).timestamp() if headers["Date"] else clock.time()
        return max(0.0, parsedate_to_datetime(header).timestamp() - sent)
    return 0


def _throttled(message: str, retry_after: float) -> UndeliveredError:
    return UndeliveredError(f"{message}, so it may be limiting the rate of requests", retry_after)


def _chunks(response: Any, timeout: float) -> Iterator[bytes]:
    """Yield a response's body in chunks, within `timeout` seconds and the size limit.

    Network failures become UndeliveredError here, so that they are not mistaken for failures of the disk.
    """
    import http.client

    deadline = clock.monotonic() + timeout
    size = 0
    try:
        while chunk := response.read1(_CHUNK):
            size += len(chunk)
            if size > LARGEST_UNPACKED:
                raise AbsentError(f"is past the limit of {LARGEST_UNPACKED:,} bytes")
            if clock.monotonic() > deadline:
                raise TimeoutError("timed out")
            yield chunk
    except (OSError, http.client.HTTPException, ValueError) as error:
        raise UndeliveredError(f"broke off after {size:,} bytes ({error})") from None
    if response.length:  # The bytes that Content-Length promised and that never came.
        raise UndeliveredError(f"broke off after {size:,} of {size + response.length:,} bytes")


def _require_unchanged(url: str, headers: Any, timeout: float) -> None:
    """Raise ArrivingError if a HEAD request shows that the file has changed since `headers` were sent."""
    try:
        with closing(_request(url, "HEAD", timeout).response) as later:
            names = [name for name in ("Content-Length", "Last-Modified") if later.headers[name]]
    except AbsentError:  # Not every server answers HEAD.
        return
    if any(headers[name] not in (None, later.headers[name]) for name in names):
        raise ArrivingError("is still being written")
