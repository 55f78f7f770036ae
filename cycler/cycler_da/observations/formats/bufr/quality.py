"""Finding the values that a BUFR message marks as bad, in associated fields or through a bitmap."""

from collections.abc import Callable
from itertools import pairwise

import numpy as np

from cycler_da.core.arrays import Array, Indices, Mask
from cycler_da.observations.formats.bufr.layout import ASSOCIATED_FIELD
from cycler_da.observations.formats.bufr.reports import ANNOTATIONS, ReportMatrix

_FIELD_MEANING = 31021
_QUALITY_FOLLOWS, _CANCEL, _DEFINE_BITMAP, _REUSE_BITMAP, _BIT = 222000, 235000, 236000, 237000, 31031


def is_unlikely(confidence: Array) -> Mask:
    """Return whether a confidence, in per cent, says that a value is more likely wrong than right."""
    return confidence < 50


# By code table 0 31 021.
_BAD_FIELDS: dict[int, Callable[[Array], Mask]] = {
    1: lambda mark: mark == 1,  # Suspect or bad.
    2: lambda mark: mark >= 2,  # Highly suspect; bad.
    6: lambda mark: (mark == 3) | (mark == 4),  # Probably bad; bad.
    7: is_unlikely,
    8: lambda mark: mark == 1,  # Suspected.
}
_BAD_ELEMENTS: dict[int, Callable[[Array], Mask]] = {
    33002: _BAD_FIELDS[1],
    33003: _BAD_FIELDS[2],
    33007: is_unlikely,
}


def has_bit(flags: Array, width: int, *bits: int | Array) -> Mask:
    """Return whether any of these bits is set. Flag tables number their `width` bits from 1 at the left."""
    wanted = sum(1 << (width - bit) for bit in bits)
    return np.clip(np.nan_to_num(flags), 0, 2.0**62).astype(np.int64) & wanted != 0


def marked_bad(reports: ReportMatrix) -> Mask:
    """Return a mask of the values that the provider marked as bad, in the shape of `reports.numbers`."""
    bad = np.zeros(reports.numbers.shape, bool)
    if (fields := reports.columns(ASSOCIATED_FIELD)).size:
        meaning, marks = reports.before(fields, _FIELD_MEANING), reports.numbers[:, fields]
        for significance, is_bad in _BAD_FIELDS.items():
            bad[:, fields + 1] |= (meaning == significance) & is_bad(marks)
    _apply_bitmaps(reports, bad)
    return bad


def _apply_bitmaps(reports: ReportMatrix, bad: Mask) -> None:
    """Add to `bad` the values that quality information (operator 2 22 000) marks as bad.

    A bitmap covers the last elements before the first annotation. Each 0 in the bitmap selects an element,
    and the quality marks follow in the order of the selected elements.
    """
    codes = reports.codes
    elements = np.flatnonzero(codes[: reports.end] < 100_000)
    edges = np.append(np.flatnonzero(np.isin(codes, (*ANNOTATIONS, _CANCEL))), len(codes))
    defined: Indices = np.empty(0, int)
    for start, stop in pairwise(edges):
        block = codes[start:stop]
        if block[0] == _CANCEL and start >= reports.end:  # Later bitmaps refer to other elements.
            return
        bits = defined if _REUSE_BITMAP in block else start + np.flatnonzero(block == _BIT)
        if _DEFINE_BITMAP in block:
            defined = bits
        if block[0] != _QUALITY_FOLLOWS or not 0 < len(bits) <= len(elements):
            continue
        covered = reports.numbers[:, bits] == 0
        for code, is_bad in _BAD_ELEMENTS.items():
            if (marks := start + np.flatnonzero(block == code)).size:
                mark_index = np.cumsum(covered, axis=1) - 1
                flags = is_bad(reports.numbers[:, marks])
                flags = np.take_along_axis(flags, np.clip(mark_index, 0, len(marks) - 1), axis=1)
                bad[:, elements[-len(bits) :]] |= covered & (mark_index < len(marks)) & flags
