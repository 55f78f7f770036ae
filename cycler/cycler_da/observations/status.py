"""Quality-control flags, which record whether each observation was used and, if not, why."""

from enum import IntEnum

import numpy as np
import pandas as pd

from cycler_da.core.arrays import Mask
from cycler_da.observations.table import Observations


class Status(IntEnum):
    """The outcome of quality control for one observation. Files store the lower-case name, not the number."""

    USED = 0
    PASSIVE = 1
    MISSING = 2
    UNSUPPORTED = 3
    BOUNDS = 4
    OUTSIDE_DOMAIN = 5
    BLACKLIST = 6
    DUPLICATE = 7
    ABOVE_MODEL_TOP = 8
    BELOW_GROUND = 9
    STATION_HEIGHT = 10
    LAND_WIND = 11
    BACKGROUND_CHECK = 12
    BUDDY_CHECK = 13
    REDUNDANT = 14
    THINNED = 15
    SUPEROBBED = 16
    VARIATIONAL_QC = 17
    FLAGGED = 18
    CHANNEL = 19
    SURFACE_TYPE = 20
    CLOUDY = 21
    SUPER_REFRACTION = 22
    RETRIEVED = 23
    FROZEN = 24
    SOURCE_CHECK = 25


_NAMES = pd.CategoricalDtype(pd.Index([status.name.lower() for status in Status], dtype=object))


class QCFlags:
    """A `Status` for each observation of a table. The first reason for a rejection is the one that stays."""

    def __init__(self, observations: Observations) -> None:
        self._partner = observations.partner
        self.codes = np.where(observations.passive, Status.PASSIVE, Status.USED).astype(np.int8)

    @property
    def used(self) -> Mask:
        return self.codes == Status.USED.value

    @property
    def accepted(self) -> Mask:
        """The observations that are not rejected: either used or passive."""
        return self.codes <= Status.PASSIVE.value

    def mark(self, rows: Mask, status: Status) -> None:
        """Set the status of the given rows, except where they are already rejected."""
        self.codes[rows & self.accepted] = status

    def reject(self, rows: Mask, status: Status) -> None:
        """Mark the rows, and the other component of any wind among them, as both are one measurement."""
        if np.count_nonzero(rows):
            rows = rows & self.accepted
            self.mark(rows | rows[self._partner], status)

    def names(self) -> pd.Categorical:
        """Return each observation's status as the lower-case name that files store."""
        return pd.Categorical.from_codes(self.codes, dtype=_NAMES, validate=False)
