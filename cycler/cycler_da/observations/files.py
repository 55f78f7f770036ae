"""Which observation files a cycle has. No numerical library is imported here."""

import logging
from collections.abc import Iterable, Sequence
from datetime import datetime
from pathlib import Path

from cycler_da.base.errors import InputError, TryLaterError
from cycler_da.base.paths import find_files
from cycler_da.base.times import fill_template, format_time
from cycler_da.observations.options import SourceOptions

log = logging.getLogger(__name__)


def own_files(options: SourceOptions, time: datetime) -> list[Path]:
    """The files for this analysis time, with the policy on missing ones applied."""
    paths = []
    for pattern in options.files:
        paths += (found := find_files(pattern, time))
        if not found:
            absent = f"{fill_template(pattern, time)}: no such file for the cycle of {format_time(time)}"
            if options.missing == "fail":
                raise InputError(f"{absent}; correct the path, or set `missing: skip` or `missing: wait`")
            if options.missing == "wait":
                raise TryLaterError(f"{absent} yet; run again once it has arrived")
            log.warning("%s; going on without it", absent)
    return paths


def require_files(sources: Sequence[SourceOptions], times: Iterable[datetime]) -> None:
    """Raise now for any file whose absence would stop the run later."""
    strict = [source for source in sources if source.files and source.missing == "fail"]
    for time in times if strict else ():
        for source in strict:
            own_files(source, time)
