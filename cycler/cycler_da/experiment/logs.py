"""Log files. No numerical library is imported here."""

import logging
import time as clock
import traceback
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from cycler_da.base.errors import CycleError, CyclerError


@contextmanager
def logging_to(path: Path) -> Iterator[None]:
    handler = logging.FileHandler(path, encoding="utf-8", errors="replace")
    logger = logging.getLogger("cycler_da")
    formatter = logging.Formatter("%(asctime)s %(levelname)s %(message)s", "%Y-%m-%dT%H:%M:%SZ")
    formatter.converter = clock.gmtime
    handler.setFormatter(formatter)
    logger.addHandler(handler)
    logger.setLevel(logging.INFO)
    try:
        yield
    finally:
        logger.removeHandler(handler)
        with suppress(OSError):
            handler.close()


@contextmanager
def recording_failure(path: Path) -> Iterator[None]:
    """For a command that keeps no log: a failure that nothing foresaw leaves its traceback in `path`."""
    try:
        yield
    except (CyclerError, OSError):
        raise
    except Exception as error:
        with suppress(OSError):
            path.parent.mkdir(parents=True, exist_ok=True)
            path.write_text(traceback.format_exc(), "utf-8")
        raise CycleError(f"the command failed ({type(error).__name__}: {error}); see {path}") from None
