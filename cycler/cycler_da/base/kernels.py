"""The one way that loops are compiled."""

from collections.abc import Callable
from typing import Any

import numba


def kernel(function: Callable[..., Any]) -> Callable[..., Any]:
    """Compile on first use, release the interpreter's lock, and keep the machine code on disk.

    Numba notices changes to a kernel's own file only, so a kernel calls no kernel of another file.
    """
    try:
        return numba.njit(nogil=True, cache=True, error_model="numpy")(function)
    except RuntimeError:  # Neither the package's folder nor a home folder is writable.
        return numba.njit(nogil=True, error_model="numpy")(function)
