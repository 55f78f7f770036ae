"""Options of the observations that reach the analysis through single columns."""

from typing import Literal

from pydantic import Field

from cycler_da.core.options import OneOrMore, Options
from cycler_da.observations.options import TypeName


class RetrievalOptions(Options):
    """Types that are not assimilated themselves, but column by column."""

    types: OneOrMore[TypeName] = Field((), description="Of radiances, rain, reflectivity or fluxes.")
    method: Literal["1dvar", "physical_initialisation"] = Field(
        "1dvar",
        description="`1dvar` gives the analysis each column's water. `physical_initialisation` adjusts the "
        "analysis's humidity to the rain.",
    )
    iterations: int = Field(8, ge=1, le=100, description="Of `1dvar`: the most Gauss-Newton steps.")
    temperature_error: float = Field(1, ge=0, le=20, description="Its background's, in K.")
    humidity_error: float = Field(0.15, gt=0, le=2, description="The same, as a fraction of saturation.")
    vertical_scale: float = Field(0.2, gt=0, le=10, description="Of their correlations, in ln p.")
    radius_km: float = Field(
        400, gt=0, le=5000, description="Of `physical_initialisation`: how far a column's change reaches."
    )
