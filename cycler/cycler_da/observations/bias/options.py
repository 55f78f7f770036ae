"""Options of the bias correction."""

from typing import Annotated, Literal, get_args

from pydantic import BeforeValidator, Field

from cycler_da.core.options import FilePath, OneOrMore, Options
from cycler_da.observations.options import TypeName, VariableName

# Stored coefficients are in this order, so a new one goes at the end.
Predictor = Literal[
    "constant", "troposphere", "stratosphere", "column_water", "scan", "scan_squared", "scan_cubed"
]
PREDICTORS: tuple[Predictor, ...] = get_args(Predictor)


class BiasRule(Options):
    """How one type is corrected. Each variable and channel has its own coefficients."""

    enabled: bool = Field(True, description="Whether it is.")
    variables: OneOrMore[VariableName] = Field((), description="Those that are corrected. By default all.")
    predictors: OneOrMore[Predictor] = Field(
        ("constant", "troposphere", "stratosphere", "scan", "scan_squared", "scan_cubed"),
        min_length=1,
        description="Any of these, and `column_water`.",
    )
    anchor_channels: OneOrMore[int] = Field((), description="Channels that are left uncorrected.")
    by_station: bool | None = Field(
        None, description="Whether each station or satellite has its own too. By default only for radiances."
    )


class BiasOptions(Options):
    """Variational bias correction. Whatever is not corrected anchors it."""

    enabled: bool = Field(True, description="Whether anything is corrected.")
    types: Annotated[dict[TypeName, BiasRule], BeforeValidator(lambda given: given or {})] = Field(
        default_factory=dict, description="Rules by type. Radiances that have none get the default rule."
    )
    inertia: float = Field(
        2, gt=0, le=1e6, description="For how many cycles' observations the carried coefficients count."
    )
    first_error: float = Field(4, gt=0, le=1000, description="Of a coefficient that is not yet known, in σo.")
    initial: FilePath | None = Field(
        None, description="A summary.json whose coefficients to start from, where none are carried."
    )
