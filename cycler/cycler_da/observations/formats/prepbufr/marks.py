"""Interpreting NCEP's quality marks. NCEP uses no value marked 4 or more, but not every such value is bad."""

from typing import NamedTuple

import numpy as np

from cycler_da.core.arrays import Array, Mask
from cycler_da.observations.formats.prepbufr.levels import EventStacks, ReportLevels

_LOWEST_REJECTION = 4
_NO_ERROR_ASSIGNED = 9
_NEAR_A_BOGUS_STORM = 10  # From SYNDATA. The checks on aircraft use the same mark for a failure.
_WITHHELD = 15
# Reasons for withholding that are settings of NCEP's system: a region, a type or a layer is switched off.
_SWITCHED_OFF = (138, 139, 140, 141, 157, 159, 168)


class QualityMarks(NamedTuple):
    """For each level, whether its value failed a check, and whether NCEP withheld it.

    Withheld is mark 15, which NCEP gives to impossible pressures and to sound values alike.
    """

    failed: Mask
    withheld: Mask


def interpret(levels: ReportLevels, events: EventStacks, bogus_program: int | None) -> QualityMarks:
    """Judge each level by its newest mark that concerns the value's quality.

    Marks that only reflect NCEP's settings are skipped, because they may hide an older rejection.
    """
    mark = events.mark
    uninformative = (
        np.isnan(mark)
        | (mark == _NO_ERROR_ASSIGNED)
        | (mark == _NEAR_A_BOGUS_STORM) & (events.program == bogus_program)
        | (mark == _WITHHELD) & np.isin(events.reason, _SWITCHED_OFF)
    )
    return QualityMarks(
        failed=levels.first(events.level, mark, ~uninformative & (mark != _WITHHELD)) >= _LOWEST_REJECTION,
        withheld=levels.first(events.level, mark, ~uninformative) == _WITHHELD,
    )


def is_bad_pressure(mark: Array) -> Mask:
    """Return whether a sea-level pressure is rejected. It has a single mark and no event stack."""
    return (mark >= _LOWEST_REJECTION) & (mark != _NO_ERROR_ASSIGNED)
