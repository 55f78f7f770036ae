"""Options of the analysis, and the registry of methods."""

from datetime import timedelta
from typing import Annotated, Literal

from pydantic import AfterValidator, BeforeValidator, Field

from cycler_da.base.options import Duration, Offset, OneOrMore, Options, one_of
from cycler_da.covariance.options import BackgroundErrorOptions
from cycler_da.observations.options import (
    ErrorTables,
    OperatorOptions,
    QualityOptions,
    ThinningOptions,
    TypeName,
)

METHODS = {
    "none": "cycler_da.analysis.free_run:FreeRun",
    "3dvar": "cycler_da.analysis.variational_methods:ThreeDVar",
    "fgat": "cycler_da.analysis.variational_methods:Fgat",
    "4dvar": "cycler_da.analysis.variational_methods:FourDVar",
}
ADJOINT_METHODS = ("4dvar",)  # These need the model's adjoint.
MINIMISERS = {
    "lanczos": "cycler_da.linear.lanczos:lanczos",
    "lbfgs": "cycler_da.linear.lbfgs:lbfgs",
}


class WindowOptions(Options):
    """The stretch of time whose observations an analysis takes."""

    length: Duration | None = Field(None, description="At most `cycles.interval`, which is the default.")
    offset: Offset = Field(timedelta(0), description="From the analysis time to the window's centre.")
    include: Literal["start", "end"] = Field("start", description="The end that belongs to the window.")
    slot: Duration = Field(timedelta(hours=1), description="The spacing of model states, and of 4D thinning.")


class OuterLoop(Options):
    """One linearisation and one minimisation."""

    truncation: int | None = Field(None, ge=5, description="Of the increment. By default the model's.")
    iterations: int = Field(40, ge=1, le=10000, description="The most that are made.")
    tolerance: float = Field(
        1e-6, ge=0, lt=1, description="Stop once the gradient's norm has fallen to this fraction."
    )


class AnalysisOptions(Options):
    """The analysis."""

    method: Annotated[str, AfterValidator(lambda name: one_of(name, METHODS))] = Field(
        "3dvar",
        description="`3dvar`, `fgat`, `4dvar`, or `none` for a free run. `cycler analyse` takes "
        "`fgat` by default if its file has several times.",
    )
    solver: Literal["primal"] = Field("primal", description="The space in which the cost is minimised.")
    minimiser: Annotated[str, AfterValidator(lambda name: one_of(name, MINIMISERS))] = Field(
        "lanczos", description="`lanczos` (conjugate gradients) or `lbfgs` (quasi-Newton)."
    )
    precondition: bool = Field(True, description="Whether Lanczos's Ritz pairs precondition later loops.")
    outer_loops: OneOrMore[OuterLoop] = Field(
        (OuterLoop(iterations=40, tolerance=0.01), OuterLoop(iterations=30, tolerance=0.01)),
        min_length=1,
        description="By default two at the model's truncation, of 40 and 30 iterations with tolerance 0.01.",
    )
    window: WindowOptions = WindowOptions()


class AssimilationOptions(Options):
    """The sections of a config that one analysis needs."""

    seed: int = Field(0, ge=0, description="Of every random number.")
    observation_errors: Annotated[ErrorTables, BeforeValidator(lambda given: given or {})] = Field(
        default_factory=dict,
        description="Standard deviations in SI units, by type and then variable or `wind`: a number, or "
        "numbers by hPa. They override the files' and the defaults.",
    )
    deny: OneOrMore[TypeName] = Field(
        (), description="Types of observation that are made passive, whichever source they come from."
    )
    observation_operators: dict[str, OperatorOptions] = Field(
        default_factory=dict, description="Users' own operators, by the name of the variable that each gives."
    )
    quality_control: QualityOptions = QualityOptions()
    thinning: ThinningOptions = ThinningOptions()
    background_error: BackgroundErrorOptions = BackgroundErrorOptions()
    analysis: AnalysisOptions = AnalysisOptions()
