"""Log files. No numerical library is imported here."""

import logging
import time as clock
import traceback
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from logging.handlers import RotatingFileHandler
from pathlib import Path

from cycler_da.config.sections import LogOptions
from cycler_da.core.errors import CycleError, CyclerError


@contextmanager
def logging_to(path: Path, options: LogOptions) -> Iterator[None]:
    """Write the package's log to a rotating file, with times in UTC, while the block runs."""
    size = max(1, round(1e6 * options.megabytes))
    handler = RotatingFileHandler(path, "a", size, options.copies, "utf-8", delay=True, errors="replace")
    logger = logging.getLogger("cycler_da")
    formatter = logging.Formatter("%(asctime)s %(levelname)s %(message)s", "%Y-%m-%dT%H:%M:%SZ")
    formatter.converter = clock.gmtime
    handler.setFormatter(formatter)
    logger.addHandler(handler)
    level = logger.level
    logger.setLevel(logging.INFO)
    try:
        yield
    finally:
        logger.setLevel(level)
        logger.removeHandler(handler)
        with suppress(OSError):
            handler.close()


@contextmanager
def recording_failure(path: Path) -> Iterator[None]:
    """Turn an unforeseen exception into a CycleError, and leave its traceback in `path`.

    It serves the commands that keep no log.
    """
    try:
        yield
    except (CyclerError, OSError):
        raise
    except Exception as error:
        with suppress(OSError):
            path.parent.mkdir(parents=True, exist_ok=True)
            path.write_text(traceback.format_exc(), "utf-8")
        raise CycleError(f"the command failed ({type(error).__name__}: {error}); see {path}") from None
