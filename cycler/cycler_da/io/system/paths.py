"""Finding files by a pattern, once they are whole. No numerical library is imported here."""

import functools
import glob
import hashlib
import mmap
import os
import time
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path

# What transfer programs call a file until it is whole.
_UNFINISHED = (".part", ".partial", ".filepart", ".crdownload", ".tmp")
# In seconds. An older file is taken to have no writer, and one further ahead to have a wrong date.
_LONGEST_PAUSE = 3600


def find_files(name: str) -> list[Path]:
    if Path(name).is_file():
        return [Path(name)]
    # Folders may have [ in their names.
    wildcards = glob.escape(name).replace("[*]", "*").replace("[?]", "?")
    found = sorted(path for path in map(Path, glob.glob(wildcards)) if path.is_file())  # noqa: PTH207
    return [path for path in found if path.suffix not in _UNFINISHED or name.endswith(path.suffix)]


def age(path: Path) -> float:
    """In seconds, by the machine's own clock."""
    return time.time() - path.stat().st_mtime


def being_written(paths: Sequence[Path], settle: float) -> Path | None:
    """One that is open for writing here, or that changes before it has stood for `settle` seconds."""
    recent = {
        path: file_version(path) for path in paths if -_LONGEST_PAUSE < age(path) < _LONGEST_PAUSE + settle
    }
    if not recent:
        return None
    writers = _open_for_writing({os.path.realpath(path) for path in recent})
    for path in recent:
        if os.path.realpath(path) in writers:
            return path
    time.sleep(max(0, settle - max(0, min(map(age, recent)))))
    return next((path for path, version in recent.items() if file_version(path) != version), None)


def file_version(path: Path) -> tuple[int, int]:
    status = path.stat()
    return status.st_size, status.st_mtime_ns


def _open_for_writing(names: set[str]) -> set[str]:
    """As far as Linux shows it to this user."""
    found = set()
    for link in glob.iglob("/proc/[0-9]*/fd/*"):  # noqa: PTH207 (Path's is slower, and raises as processes end)
        with suppress(OSError):
            # The link has the permissions with which the file was opened.
            if (name := os.readlink(link)) in names and os.lstat(link).st_mode & 0o200:  # noqa: PTH115
                found.add(name)
    return found


@contextmanager
def mapped(path: Path) -> Iterator[mmap.mmap]:
    """Map a file into memory for reading. The file must not be empty."""
    with path.open("rb") as file, mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ) as content:
        yield content


def checksum(path: Path) -> str:
    return _checksum(path, file_version(path))


@functools.lru_cache(maxsize=64)
def _checksum(path: Path, version: tuple[int, int]) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()
