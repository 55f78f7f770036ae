"""Finding files by a pattern, and telling whether they are complete. No numerical library is imported."""

import functools
import glob
import hashlib
import mmap
import os
import time
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path

# The suffixes that transfer programs give a file until it is complete.
_UNFINISHED = (".part", ".partial", ".filepart", ".crdownload", ".tmp")
# In seconds. A file older than this has no writer, and one dated this far ahead has a wrong date.
_LONGEST_PAUSE = 3600


def find_files(name: str) -> list[Path]:
    """Return the sorted files that match a pattern with `*` and `?`, leaving out unfinished transfers."""
    if Path(name).is_file():
        return [Path(name)]
    # Folders may have [ in their names.
    wildcards = glob.escape(name).replace("[*]", "*").replace("[?]", "?")
    matches = sorted(path for path in map(Path, glob.glob(wildcards)) if path.is_file())  # noqa: PTH207
    return [path for path in matches if path.suffix not in _UNFINISHED or name.endswith(path.suffix)]


def age(path: Path) -> float:
    """Return the seconds since a file was modified, by the system clock."""
    return time.time() - path.stat().st_mtime


def being_written(paths: Sequence[Path], settle: float) -> Path | None:
    """Return one of `paths` that is still being written, or None.

    A file counts if a local process has it open for writing, or if it changes before it is `settle` seconds
    old. This function sleeps until the newest file has reached that age.
    """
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
    """Return a file's size and modification time, which change whenever it is written."""
    status = path.stat()
    return status.st_size, status.st_mtime_ns


def _open_for_writing(names: set[str]) -> set[str]:
    """Return those of the real paths `names` that are open for writing, as far as /proc shows."""
    open_names = set()
    for link in glob.iglob("/proc/[0-9]*/fd/*"):  # noqa: PTH207 (Path's is slower, and raises as processes end)
        with suppress(OSError):
            # The link has the permissions with which the file was opened.
            if (name := os.readlink(link)) in names and os.lstat(link).st_mode & 0o200:  # noqa: PTH115
                open_names.add(name)
    return open_names


@contextmanager
def mapped(path: Path) -> Iterator[mmap.mmap]:
    """Map a file into memory for reading. The file must not be empty."""
    with path.open("rb") as file, mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ) as content:
        yield content


def checksum(path: Path) -> str:
    """Return a file's SHA-256, which is computed once for each version of the file."""
    return _checksum(path, file_version(path))


@functools.lru_cache(maxsize=64)
def _checksum(path: Path, version: tuple[int, int]) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()
