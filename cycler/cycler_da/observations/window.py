"""The assimilation window: the span of time whose observations one analysis takes."""

from dataclasses import dataclass
from datetime import datetime, timedelta

import numpy as np

from cycler_da.core.arrays import Array, Mask


@dataclass(frozen=True)
class Window:
    """An assimilation window around the analysis `time`, divided into time slots of length `slot`.

    It includes only one of its two ends, so that a report on the edge belongs to exactly one cycle.
    """

    time: datetime
    start: datetime
    end: datetime
    slot: timedelta
    includes_start: bool = True

    def holds(self, times: Array) -> Mask:
        """Test which times lie in the window."""
        start, end = np.datetime64(self.start), np.datetime64(self.end)
        return (times >= start) & (times < end) if self.includes_start else (times > start) & (times <= end)

    @property
    def slots(self) -> tuple[datetime, ...]:
        """The times at which the model is sampled: both ends, and whole slots from the analysis time."""
        counts = range(-((self.time - self.start) // self.slot), (self.end - self.time) // self.slot + 1)
        return tuple(sorted({self.start, self.end, *(self.time + count * self.slot for count in counts)}))


def seconds_after(origin: datetime, times: Array | tuple[datetime, ...]) -> Array:
    """Convert times to seconds after `origin`."""
    return (np.asarray(times, "datetime64[s]") - np.datetime64(origin, "s")).astype(float)
