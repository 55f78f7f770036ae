"""The decorator that compiles every numba kernel."""

import functools
import os
import stat
import tempfile
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any

import numba

_compile = functools.partial(numba.njit, nogil=True, error_model="numpy")


def kernel(function: Callable[..., Any]) -> Callable[..., Any]:
    """Compile a function on first use, release the GIL while it runs, and cache its machine code on disk.

    The cache goes beside the source, or else in the user's cache, or else in a private temporary folder.
    Numba notices changes to a kernel's own file only, so a kernel must call no kernel of another file.
    """
    with suppress(RuntimeError):
        return _compile(function, cache=True)
    with suppress(RuntimeError, OSError):
        numba.config.CACHE_DIR = str(_private_folder())  # type: ignore[attr-defined]
        return _compile(function, cache=True)
    return _compile(function)


def _private_folder() -> Path:
    """Return a temporary folder that only this user can write to, since its contents get executed."""
    folder = Path(tempfile.gettempdir(), f"cycler-kernels-{os.getuid()}")
    folder.mkdir(0o700, exist_ok=True)
    status = folder.lstat()
    if status.st_uid != os.getuid() or not stat.S_ISDIR(status.st_mode) or status.st_mode & 0o077:
        raise PermissionError(folder)
    return folder
