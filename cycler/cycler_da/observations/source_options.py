"""Options that every source of observations has. No numerical library is imported here."""

from typing import Literal

from pydantic import Field

from cycler_da.io.system.arrivals import ArrivalOptions
from cycler_da.observations.formats.options import ReadingOptions


class SourceOptions(ReadingOptions, ArrivalOptions):
    """One source of observations: `files`, or in an OSSE a synthetic `network`."""

    use: Literal["active", "passive"] = Field(
        "active",
        description="`active` observations are assimilated. `passive` ones are only compared with the model.",
    )
    neighbours: bool = Field(
        True, description="Whether the files of the cycles on either side are searched for this window too."
    )
    network: str | None = Field(
        None, description="The synthetic network that observes the nature run. Each network has further keys."
    )
    count: int | None = Field(
        None,
        ge=1,
        le=2_000_000,
        description="The network's number of stations, of aircraft, or of reports in 6 h.",
    )
    noise: float = Field(
        1,
        ge=0,
        le=100,
        description="The size of the network's noise, as a multiple of its observation errors.",
    )
