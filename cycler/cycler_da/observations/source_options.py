"""Options that every source of observations has. No numerical library is imported here."""

from typing import Literal

from pydantic import Field

from cycler_da.io.system.arrivals import ArrivalOptions
from cycler_da.observations.formats.options import ReadingOptions


class SourceOptions(ReadingOptions, ArrivalOptions):
    """One source of observations: `files`, or in an OSSE a synthetic `network`."""

    use: Literal["active", "passive"] = Field("active", description="Passive ones are only compared.")
    neighbours: bool = Field(
        True, description="Whether the files of the cycles on either side are searched for this window too."
    )
    network: str | None = Field(None, description="Observes the nature run; each has its own keys, below.")
    count: int | None = Field(
        None, ge=1, le=2_000_000, description="Its stations, its aircraft, or its reports in 6 h."
    )
    noise: float = Field(1, ge=0, le=100, description="Its noise, as a multiple of its errors.")
