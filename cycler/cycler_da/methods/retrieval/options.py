"""The options of column retrievals: 1D-Var and physical initialisation."""

from typing import Literal

from pydantic import Field

from cycler_da.core.options import OneOrMore, Options
from cycler_da.observations.options import TypeName


class RetrievalOptions(Options):
    """Observation types that reach the analysis through a retrieval in each column, and not directly."""

    types: OneOrMore[TypeName] = Field(
        (), description="The observation types to retrieve from: radiances, rain, reflectivity or fluxes."
    )
    method: Literal["1dvar", "physical_initialisation"] = Field(
        "1dvar",
        description="`1dvar` retrieves total column water vapour, which the analysis then assimilates "
        "(1D+4D-Var). `physical_initialisation` adjusts the analysis's humidity to the observed rain.",
    )
    iterations: int = Field(
        8, ge=1, le=100, description="The largest number of Gauss-Newton steps in 1D-Var."
    )
    temperature_error: float = Field(
        1, ge=0, le=20, description="1D-Var's background error of temperature, in K."
    )
    humidity_error: float = Field(
        0.15, gt=0, le=2, description="1D-Var's background error of humidity, as a fraction of saturation."
    )
    vertical_scale: float = Field(
        0.2, gt=0, le=10, description="The vertical correlation scale of 1D-Var's background errors, in ln p."
    )
    radius_km: float = Field(
        400,
        gt=0,
        le=5000,
        description="The radius over which physical initialisation spreads a column's change of humidity.",
    )
