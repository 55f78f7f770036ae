"""Atomic writes, folder locks, and errors for a lack of disk space."""

import errno
import json
import os
import resource
import shutil
import socket
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

import filelock

from cycler_da.core.errors import BusyError, CycleError, InputError

_NEARLY_FULL = 1_000_000  # A disk with fewer free bytes counts as full.
_NO_ROOM = (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)


class FileSizeLimitError(CycleError, OSError):
    """A file would be larger than the process or the file system allows.

    It is also an OSError, so code that tolerates a failed write, as for a cache, tolerates this one.
    """


def too_large(path: Path | str | None) -> FileSizeLimitError:
    """Make the error for a write to a file or folder that the system refused with EFBIG."""
    limit = resource.getrlimit(resource.RLIMIT_FSIZE)[0]
    if limit == resource.RLIM_INFINITY:
        cause = "a file would be larger than its file system allows; write to another disk"
    else:
        cause = (
            f"a file would pass this process's file size limit of {limit:,} bytes; raise the limit "
            "(`ulimit -f`) in the shell or job that starts cycler, and run it again"
        )
    error = FileSizeLimitError(f"{path}: {cause}" if path else cause)
    error.errno = errno.EFBIG
    return error


def size_limit_behind(error: BaseException | None) -> FileSizeLimitError | None:
    """Return a FileSizeLimitError if the file size limit is anywhere among an error's causes."""
    while error:
        if isinstance(error, FileSizeLimitError):
            return error
        if isinstance(error, OSError) and error.errno == errno.EFBIG:
            return too_large(error.filename)
        error = error.__cause__ or error.__context__
    return None


def why_cannot_grow(path: Path) -> OSError | None:
    """Append to a ruined file, and return the system's error if it lacks space. Otherwise return None."""
    try:
        with path.open("ab") as file:
            file.write(os.urandom(_NEARLY_FULL))  # A file system may store zeros in no room.
            file.flush()
            os.fsync(file.fileno())
    except OSError as error:
        if error.errno == errno.EFBIG:
            return too_large(path)
        if error.errno in _NO_ROOM:
            return OSError(error.errno, error.strerror, str(path))
    return None


@contextmanager
def replacing(path: Path, owner: str = "") -> Iterator[Path]:
    """Yield a temporary path to write, which atomically replaces `path` when the block succeeds.

    Writers that share no lock must each pass a different `owner`, which goes into the temporary name.
    """
    partial = path.with_name(f".{path.name}{owner}.partial")
    try:
        yield partial
        flush(partial)
        partial.replace(path)
    except OSError as error:
        if error.errno == errno.EFBIG:
            raise too_large(path) from error
        raise
    finally:
        partial.unlink(missing_ok=True)


def write_atomically(path: Path, text: str) -> None:
    """Write text atomically: readers see the old file or the new one, never a part."""
    with replacing(path) as partial:
        partial.write_text(text, "utf-8", "backslashreplace")


def write_json(path: Path, content: Any) -> None:
    """Write a JSON file atomically."""
    write_atomically(path, json.dumps(content, indent=1) + "\n")


def read_json(path: Path) -> dict[str, Any]:
    """Read a JSON object from a file. A missing or damaged file gives an empty dict."""
    with suppress(OSError, ValueError):
        if isinstance(content := json.loads(path.read_bytes()), dict):
            return content
    return {}


def flush(path: Path) -> None:
    """Force a file's content, or a folder's list of names, onto the disk with fsync."""
    try:
        descriptor = os.open(path, os.O_RDONLY if path.is_dir() else os.O_WRONLY)
        try:
            os.fsync(descriptor)
        finally:
            os.close(descriptor)
    except OSError:
        if not path.is_dir():  # Not every system can do it for a folder.
            raise


def remove(folder: Path) -> None:
    """Remove a folder and its content, ignoring any failure."""
    shutil.rmtree(folder, ignore_errors=True)


def is_out_of_space(error: BaseException, folder: Path) -> bool:
    """Whether a write into `folder` failed for a full disk, a quota or the file size limit."""
    if isinstance(error, OSError) and error.errno in _NO_ROOM:
        return True
    with suppress(OSError):  # HDF5's errors do not carry the system's error number.
        return isinstance(error, OSError | RuntimeError) and shutil.disk_usage(folder).free < _NEARLY_FULL
    return False


def full_disk(folder: Path, error: BaseException) -> CycleError:
    """Make the error to report for a lack of space: the file size limit, or else a full disk."""
    if size_limit_behind(error):
        return too_large(folder)
    return CycleError(f"{folder}: its disk is full (No space left on device); make room, or set `retention`")


def this_process() -> str:
    """Describe this process by its id and host, for messages."""
    return f"process {os.getpid()} on {socket.gethostname()}"


class FolderLock:
    """An exclusive lock on a folder. The operating system releases it however its process ends."""

    def __init__(self, folder: Path) -> None:
        self._folder = folder
        self._lock = folder / ".lock"
        self._holder = folder / ".holder"

    @contextmanager
    def held(self) -> Iterator[None]:
        """Hold the lock for a block, creating the folder if need be. Raise BusyError if it is taken."""
        lock = filelock.FileLock(self._lock)
        try:
            self._folder.mkdir(parents=True, exist_ok=True)
            lock.acquire(timeout=0.3)  # `status` holds it for an instant.
        except filelock.Timeout:
            raise BusyError(f"{self._folder}: is in use by {self._name()}; try again later") from None
        except OSError as error:
            if is_out_of_space(error, self._folder):
                raise full_disk(self._folder, error) from None
            raise InputError(
                f"{self._folder}: cannot be written ({error.strerror}); choose another --output"
            ) from None
        try:
            with suppress(OSError):  # On a full disk, retention must still get its turn.
                self._holder.write_text(this_process(), "utf-8")
            yield
        finally:
            with suppress(OSError):
                self._holder.unlink()
            lock.release()

    def holder(self) -> str | None:
        """Describe the process that holds the lock, or return None if the lock is free."""
        try:
            with filelock.FileLock(self._lock, blocking=False):
                return None
        except filelock.Timeout:
            return self._name()
        except OSError:  # This user may not open the lock file.
            return self._name() if self._holder.exists() else None

    def _name(self) -> str:
        with suppress(OSError):
            return self._holder.read_text("utf-8") or "another run"
        return "another run"
