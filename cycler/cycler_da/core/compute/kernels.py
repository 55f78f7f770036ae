"""The one way that loops are compiled."""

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
    """Compile on first use, release the interpreter's lock, and keep the machine code on disk.

    That goes beside the source, or else in the user's cache, or else in a private temporary folder.
    Numba notices changes to a kernel's own file only, so a kernel calls no kernel of another file.
    """
    with suppress(RuntimeError):
        return _compile(function, cache=True)
    with suppress(RuntimeError, OSError):
        numba.config.CACHE_DIR = str(_private_folder())  # type: ignore[attr-defined]
        return _compile(function, cache=True)
    return _compile(function)


def _private_folder() -> Path:
    """What is in it gets run, so no one else may have made it."""
    (folder := Path(tempfile.gettempdir(), f"cycler-kernels-{os.getuid()}")).mkdir(0o700, exist_ok=True)
    found = folder.lstat()
    if found.st_uid != os.getuid() or not stat.S_ISDIR(found.st_mode) or found.st_mode & 0o077:
        raise PermissionError(folder)
    return folder
