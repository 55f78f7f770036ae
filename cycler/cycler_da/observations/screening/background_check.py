"""The background check and the buddy check, which test each innovation's size."""

import numpy as np

from cycler_da.core.arrays import Array
from cycler_da.observations.options import QualityOptions
from cycler_da.observations.screening.buddy import Innovations, buddy_check
from cycler_da.observations.status import QCFlags, Status
from cycler_da.observations.table import Observations

# Neighbours can vouch for an innovation of up to this many times the background check's limit.
_MOST_OVERRULED = 2


def check_innovations(
    observations: Observations,
    innovations: Innovations,
    pressure: Array,
    options: QualityOptions,
    flags: QCFlags,
) -> None:
    """Flag innovations that are too large for their expected spread, or that their neighbours refute.

    An observation that its neighbours confirm escapes the background check. Bogus cyclones are not checked.
    """
    if not options.enabled:
        return
    is_judged = ~observations.is_bogus
    size = np.abs(innovations.normalised) * is_judged
    limit = options.background_check.threshold if options.background_check.enabled else np.inf
    refuted = confirmed = np.zeros(len(observations), bool)
    if options.buddy_check.enabled:
        plausible = is_judged & flags.used & (size <= _MOST_OVERRULED * limit)
        refuted, confirmed = buddy_check(observations, innovations, pressure, plausible, options.buddy_check)
    flags.reject((size > limit) & ~confirmed, Status.BACKGROUND_CHECK)
    flags.reject(refuted, Status.BUDDY_CHECK)
