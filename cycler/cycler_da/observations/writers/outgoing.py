"""What every writer is given, and where it notes what its format has no place for."""

from collections import Counter
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from cycler_da.core.arrays import Array, Mask
from cycler_da.observations.table import Observations, rows_by_name


@dataclass(frozen=True, eq=False)
class OutputTable:
    """`feedback` holds a cycle's own columns, such as `background` and `status`, in step with the table.

    It has no columns if no input was a feedback file. Where one was, other inputs' rows have an empty status.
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
        absent = np.full(len(self.observations), np.nan)
        return self.feedback[name].to_numpy(float) if name in self.feedback else absent

    def status_codes(self, codes: dict[int, tuple[str, ...]], other_reason: int, no_status: float) -> Array:
        """A format's own numbers for the statuses, from the statuses that each number stands for."""
        by_name = {"": no_status} | {name: code for code, names in codes.items() for name in names}
        rows, names = pd.factorize(self.feedback["status"])
        return np.array([by_name.get(name, other_reason) for name in names], float)[rows]


class Losses:
    """`held` is the rows that are written. The counters are of values, by what became of them."""

    def __init__(self, observations: Observations) -> None:
        self._observations = observations
        self.held = np.ones(len(observations), bool)
        self.values: Counter[str] = Counter()
        self.details: Counter[str] = Counter()

    def leave_out(self, rows: Mask, why: str = "") -> None:
        for variable, among in rows_by_name(self._observations.variable, rows & self.held):
            self.values[f"{variable} {why}".strip()] += among.size
        self.held &= ~rows

    def strip(self, rows: Mask, detail: str) -> None:
        """These rows are written, but without this of theirs."""
        if count := int((rows & self.held).sum()):
            self.details[detail] += count
