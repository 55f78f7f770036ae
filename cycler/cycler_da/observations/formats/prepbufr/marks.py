"""NCEP's quality marks. Its analysis uses nothing marked 4 or more, but not all of that is bad."""

from typing import NamedTuple

import numpy as np

from cycler_da.core.arrays import Array, Mask
from cycler_da.observations.formats.prepbufr.levels import Events, Levels

_LOWEST_REJECTION = 4
_NO_ERROR_ASSIGNED = 9
_NEAR_A_BOGUS_STORM = 10  # From SYNDATA. The checks on aircraft use the same mark for a failure.
_WITHHELD = 15
# Reasons for withholding that are settings of NCEP's system: a region, a type or a layer is switched off.
_SWITCHED_OFF = (138, 139, 140, 141, 157, 159, 168)


class Verdict(NamedTuple):
    """By level. Withheld is mark 15, which NCEP gives to impossible pressures and to sound values alike."""

    failed: Mask
    withheld: Mask


def judge(levels: Levels, events: Events, bogus_program: int | None) -> Verdict:
    """By the newest mark that says something about the value. The others may hide an older one."""
    mark = events.mark
    silent = (
        np.isnan(mark)
        | (mark == _NO_ERROR_ASSIGNED)
        | (mark == _NEAR_A_BOGUS_STORM) & (events.program == bogus_program)
        | (mark == _WITHHELD) & np.isin(events.reason, _SWITCHED_OFF)
    )
    return Verdict(
        failed=levels.first(events.level, mark, ~silent & (mark != _WITHHELD)) >= _LOWEST_REJECTION,
        withheld=levels.first(events.level, mark, ~silent) == _WITHHELD,
    )


def is_bad_pressure(mark: Array) -> Mask:
    """For sea-level pressure, which has one mark and no history."""
    return (mark >= _LOWEST_REJECTION) & (mark != _NO_ERROR_ASSIGNED)
