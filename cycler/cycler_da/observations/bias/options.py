"""Options of variational bias correction (VarBC)."""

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
    """How one observation type is bias-corrected. Each variable and channel has separate coefficients."""

    enabled: bool = Field(True, description="Whether this type is corrected.")
    variables: OneOrMore[VariableName] = Field(
        (), description="The variables that are corrected. By default all."
    )
    predictors: OneOrMore[Predictor] = Field(
        ("constant", "troposphere", "stratosphere", "scan", "scan_squared", "scan_cubed"),
        min_length=1,
        description="The bias predictors: any of the defaults, and `column_water`.",
    )
    anchor_channels: OneOrMore[int] = Field((), description="Channels that are left uncorrected.")
    by_station: bool | None = Field(
        None,
        description="Whether each station or satellite has separate coefficients. By default only for "
        "radiances.",
    )


class BiasOptions(Options):
    """Variational bias correction (VarBC). Observations that are not corrected act as its anchors."""

    enabled: bool = Field(True, description="Whether anything is corrected.")
    types: Annotated[dict[TypeName, BiasRule], BeforeValidator(lambda rules: rules or {})] = Field(
        default_factory=dict,
        description="Rules by observation type. Radiances with no rule get the default rule.",
    )
    inertia: float = Field(
        2,
        gt=0,
        le=1e6,
        description="The weight of the previous cycle's coefficients, as a number of cycles' worth of "
        "observations.",
    )
    first_error: float = Field(
        4,
        gt=0,
        le=1000,
        description="The prior standard deviation of a coefficient that has no estimate yet, in σo.",
    )
    initial: FilePath | None = Field(
        None, description="A summary.json whose coefficients are the start, if no earlier cycle has any."
    )
