"""The table that every writer is given, and the record of what a format cannot hold."""

from collections import Counter
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from cycler_da.core.arrays import Array, Mask
from cycler_da.observations.table import Observations, rows_by_name


@dataclass(frozen=True, eq=False)
class OutputTable:
    """Observations to write, with any feedback from a cycle.

    `feedback` holds columns such as `background` and `status`, with one row for each observation. It has no
    columns if no input was a feedback file. If only some inputs were, the other rows have an empty status.
    """

    observations: Observations
    feedback: pd.DataFrame = field(default_factory=pd.DataFrame)

    @property
    def has_feedback(self) -> bool:
        return "status" in self.feedback

    @property
    def provider_marks(self) -> Array:
        """The incoming quality mark of each row: 15 if the provider flagged the value, and otherwise 0."""
        return np.where(self.observations.column("flagged") > 0, 15.0, 0.0)

    def __getitem__(self, rows: Array) -> "OutputTable":
        feedback = self.feedback.iloc[rows] if self.has_feedback else self.feedback
        return OutputTable(self.observations[rows], feedback)

    def numbers(self, name: str) -> Array:
        """Return a feedback column as floats, or NaN throughout if it is absent."""
        absent = np.full(len(self.observations), np.nan)
        return self.feedback[name].to_numpy(float) if name in self.feedback else absent

    def status_codes(self, codes: dict[int, tuple[str, ...]], other_reason: int, no_status: float) -> Array:
        """Translate each row's status to a format's QC code.

        `codes` lists the statuses of each code. An unlisted status gets `other_reason`, and an empty one gets
        `no_status`.
        """
        by_name = {"": no_status} | {name: code for code, names in codes.items() for name in names}
        rows, names = pd.factorize(self.feedback["status"])
        return np.array([by_name.get(name, other_reason) for name in names], float)[rows]


class Losses:
    """What a format could not hold.

    `written` marks the rows that are written. `values` counts the dropped values by variable and reason, and
    `details` counts the values that were written without some detail, such as their station.
    """

    def __init__(self, observations: Observations) -> None:
        self._observations = observations
        self.written = np.ones(len(observations), bool)
        self.values: Counter[str] = Counter()
        self.details: Counter[str] = Counter()

    def drop_rows(self, rows: Mask, why: str = "") -> None:
        """Leave these rows out of the file, and count them with the reason."""
        for variable, among in rows_by_name(self._observations.variable, rows & self.written):
            self.values[f"{variable} {why}".strip()] += among.size
        self.written &= ~rows

    def drop_detail(self, rows: Mask, detail: str) -> None:
        """Count these rows as written without the named detail."""
        if count := int((rows & self.written).sum()):
            self.details[detail] += count
