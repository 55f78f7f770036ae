"""What a run remembers of its recent cycles, to tell the usual from the unusual. The restart holds it."""

from pydantic import BaseModel

# The age of a background that no observation has corrected, as after a cold start.
UNKNOWN_AGE = 1000
REMEMBERED_CYCLES = 8


class GroupStatistics(BaseModel):
    """The innovations of one source, type, variable and channel, in units of σo. The newest come last."""

    sizes: list[float] = []
    biases: list[float] = []
    cycles_absent: int = 0
    # If the group is set aside: for how many cycles in a row, and its size and bias in the last of them.
    cycles_aside: int = 0
    faulty_size: float = 0
    faulty_bias: float = 0


class StationStatistics(BaseModel):
    """A sample of one source's stations of one type."""

    places: dict[str, tuple[float, float]] = {}  # Latitude and longitude, by name.
    is_fixed: bool | None = None  # Whether they stay where they are, once two cycles have shown that.
    ground_fit: float | None = None  # The correlation of their elevations with the model's orography.
    cycles_aside: int = 0


class RunningStatistics(BaseModel):
    """All that the source check and the alarms carry from one cycle to the next."""

    is_own_forecast: bool = True  # Whether each background follows from the run's own last analysis.
    background_age: int = UNKNOWN_AGE  # Cycles since the last analysis that had its usual observations.
    variable_ages: dict[str, int] = {}  # The same count for each observed variable.
    groups: dict[str, GroupStatistics] = {}
    stations: dict[str, StationStatistics] = {}
    used: list[int] = []  # How many values the recent cycles assimilated.
    counts: dict[str, dict[str, list[int]]] = {}  # Of sound values, by time of day, then source and type.
    scales: list[dict[str, float]] = []  # B's fitted amplitudes and lengths in the recent cycles.
    misfit: float | None = None  # A running mean of 2J/p, or of a filter's normalised innovations.
    spin_up_cycles: int | None = 0  # Cycles since a cold start, or None once its errors have stopped falling.

    def with_new_background(self) -> "RunningStatistics":
        """For a background that does not follow from the last analysis, and so may be of any quality."""
        return self.model_copy(
            update={
                "background_age": UNKNOWN_AGE,
                "used": [],
                "scales": [],
                "misfit": None,
                "spin_up_cycles": 0,
            }
        )


def with_newest(values: list, newest: object) -> list:
    """A list of recent values, with one more and without those that are too old."""
    return [*values, newest][-REMEMBERED_CYCLES:]
