"""Options of the analysis."""

from datetime import timedelta
from typing import TYPE_CHECKING, Annotated, Any, Literal

from pydantic import AfterValidator, BeforeValidator, Field, create_model

from cycler_da.core.options import Duration, Offset, OneOrMore, Options, one_of
from cycler_da.core.spellings import second_spellings
from cycler_da.covariance.options import BackgroundErrorOptions
from cycler_da.io.system.plugins import PluginOptions, entry_points, read_reference
from cycler_da.methods.ensemble.options import EnsembleOptions, HybridOptions
from cycler_da.methods.method_options import METHODS, ExternalMethodOptions, MethodOptions
from cycler_da.methods.retrieval.options import RetrievalOptions
from cycler_da.methods.variational.options import OuterLoop
from cycler_da.observations.bias.options import BiasOptions
from cycler_da.observations.cyclones.options import CycloneOptions
from cycler_da.observations.options import (
    CorrelatedErrorOptions,
    ErrorTables,
    OperatorOptions,
    QualityOptions,
    ThinningOptions,
    TypeName,
)

SOLVERS = {
    "primal": "cycler_da.core.minimisers.least_squares:primal",
    "dual": "cycler_da.core.minimisers.dual:dual",
}
MINIMISERS = {
    "lanczos": "cycler_da.core.minimisers.lanczos:lanczos",
    "lbfgs": "cycler_da.core.minimisers.lbfgs:lbfgs",
}


class WindowOptions(Options):
    """The stretch of time whose observations an analysis takes."""

    length: Duration | None = Field(
        None,
        description="By default `cycles.interval`. Of a longer one, other methods than 4D-Var take the "
        "last interval.",
    )
    align: Literal["centre", "end"] = Field("centre", description="Which of its times is the analysis time.")
    offset: Offset = Field(timedelta(0), description="Moves it from there.")
    include: Literal["start", "end"] = Field("start", description="The end that belongs to the window.")
    slot: Duration = Field(timedelta(hours=1), description="The spacing of model states, and of 4D thinning.")
    observations: Literal["new", "all"] = Field(
        "new", description="Of a window longer than the interval: those that no cycle has used yet, or all."
    )

    def closing(self, length: timedelta) -> timedelta:
        """From the analysis time to the end of a window of this length."""
        return self.offset + (self.align == "centre") * length / 2


class FilterConstraintOptions(Options):
    """Jc on the energy of what a digital filter takes out of the increment. It needs the model's adjoint."""

    weight: float = Field(1, gt=0, description="Jc is this times 10,000 for each J/kg.")
    span: Duration = Field(timedelta(hours=6), description="The filter's length, and the longest period cut.")


class BalanceConstraintOptions(Options):
    """Jc on the increment's departure from balance, at the analysis time."""

    kind: Literal["linear", "geostrophic"] = Field(
        "linear", description="∇²Φ = ∇·(f∇ψ), or f k × v = −∇Φ outside the tropics."
    )
    weight: float = Field(1, gt=0, description="Jc is this times 10,000 for each J/kg.")


class ConstraintOptions(Options):
    """Weak constraints, for the variational methods. Write `{}` to have one with its defaults."""

    digital_filter: FilterConstraintOptions | None = None
    balance: BalanceConstraintOptions | None = None


if TYPE_CHECKING:
    _MethodSections = Options
else:  # Made from the registry, and because `3dvar` is no name in Python.
    _MethodSections = create_model(
        "MethodSections", __base__=Options, **{name: (own, own()) for name, own in METHODS.items()}
    )


def _read_method(name: Any) -> str:
    if not isinstance(name, str):
        raise ValueError("should be a method's name")
    if name.lower() in METHODS:
        return name.lower()
    installed = entry_points("cycler.methods")
    return read_reference(name) if ":" in name or name in installed else one_of(name, [*METHODS, *installed])


def _read_linear_model(given: Any) -> str | PluginOptions:
    if isinstance(given, str) and ":" not in given and given not in entry_points("cycler.linear_models"):
        return one_of(given, ("auto", "model", "identity"))
    return PluginOptions.model_validate({"object": given} if isinstance(given, str) else given)


class AnalysisOptions(_MethodSections):
    """The analysis."""

    method: Annotated[str, BeforeValidator(_read_method)] = Field(
        "3dvar",
        description=f"One of {', '.join(f'`{name}`' for name in METHODS)}. `cycler analyse` takes `fgat` by "
        "default if its file has several times. Your own `cycler_da.Method` is given as `file.py:name`, "
        "`module:name` or the name of an entry point.",
    )
    solver: Annotated[str, AfterValidator(lambda name: one_of(name, SOLVERS))] = Field(
        "primal", description="`dual` minimises in the observations' space: PSAS, or representers in 4D-Var."
    )
    minimiser: Annotated[str, AfterValidator(lambda name: one_of(name, MINIMISERS))] = Field(
        "lanczos", description="`lanczos` (conjugate gradients) or `lbfgs` (quasi-Newton), for `primal`."
    )
    precondition: bool = Field(True, description="Whether Lanczos's Ritz pairs precondition later loops.")
    outer_loops: OneOrMore[OuterLoop] = Field(
        (OuterLoop(iterations=40, tolerance=0.01), OuterLoop(iterations=30, tolerance=0.01)),
        min_length=1,
        description="By default two at the model's truncation, of 40 and 30 iterations with tolerance 0.01.",
    )
    incremental_update: bool = Field(
        False,
        description="Incremental analysis update (IAU; also spelt `iau`): the next background gets the "
        "increment bit by bit over the window, in place of digital-filter initialisation.",
    )
    window: WindowOptions = WindowOptions()
    constraints: ConstraintOptions = ConstraintOptions()
    hybrid: HybridOptions | None = None
    external: ExternalMethodOptions = ExternalMethodOptions()
    linear_model: Annotated[str | PluginOptions, BeforeValidator(_read_linear_model)] = Field(
        "auto",
        description="What carries increments through the window: `auto` or `model` for the model's own "
        "tangent-linear, `identity`, or your own `cycler_da.LinearModel` as `file.py:name` or `{object: …, "
        "arguments: …}`.",
    )

    _read_abbreviations = second_spellings(iau="incremental_update")

    @property
    def method_options(self) -> Any:
        """The chosen method's section."""
        return getattr(self, self.method) if self.method in METHODS else self.external

    @property
    def needs_tangent(self) -> bool:
        own: MethodOptions = self.method_options
        if (
            isinstance(ensemble := self.ensemble, HybridOptions)
            and ensemble.update == "4dvar"
            and not ensemble.files
        ):
            return True
        return own.needs_tangent or self.runs_model_for_jc

    @property
    def runs_model_for_jc(self) -> bool:
        """Whether the digital-filter constraint must evolve an increment that the method holds still."""
        section: MethodOptions = self.method_options
        return (
            section.is_variational and not section.evolves_increment and bool(self.constraints.digital_filter)
        )

    @property
    def needs_model_adjoint(self) -> bool:
        """Whether the linear model that the analysis needs is the forecast model's own."""
        return self.needs_tangent and self.linear_model in ("auto", "model")

    @property
    def is_filter(self) -> bool:
        """Whether the method cycles its own background errors, and so can diverge."""
        return bool(self.method_options.is_filter or (self.method not in METHODS and self.ensemble))

    @property
    def ensemble(self) -> EnsembleOptions | None:
        """The section that counts, if the method has an ensemble."""
        if self.method not in METHODS:
            return self.external.ensemble
        if isinstance(own := self.method_options, EnsembleOptions):
            return own
        return self.hybrid if own.is_variational else None

    @property
    def ensemble_key(self) -> str:
        if self.method not in METHODS:
            return "analysis.external.ensemble"
        return f"analysis.{self.method if isinstance(self.method_options, EnsembleOptions) else 'hybrid'}"

    def too_large(self, unknowns: int | None) -> str | None:
        """Why the method cannot take a state of this size, if it cannot."""
        if not (unknowns and (most := self.method_options.most_unknowns) and unknowns > most):
            return None
        return (
            f"{self.method} keeps the whole covariance, which for {unknowns:,} unknowns is "
            f"{8e-9 * unknowns**2:,.1f} GB and takes as many runs of the linear model in every cycle; it "
            "takes "
            f"at most {most:,}, so choose a variational method or oi"
        )


class AssimilationOptions(Options):
    """The sections of a config that one analysis needs."""

    seed: int = Field(0, ge=0, description="Of every random number.")
    observation_errors: Annotated[ErrorTables, BeforeValidator(lambda given: given or {})] = Field(
        default_factory=dict,
        description="Standard deviations in SI units, by type and then variable or `wind`: a number, or "
        "numbers by hPa. They override the files' and the defaults.",
    )
    observation_correlations: Annotated[
        dict[TypeName, CorrelatedErrorOptions], BeforeValidator(lambda given: given or {})
    ] = Field(default_factory=dict, description="By type. Errors of any other type are uncorrelated.")
    deny: OneOrMore[TypeName] = Field(
        (), description="Types of observation that are made passive, whichever source they come from."
    )
    observation_operators: dict[str, OperatorOptions] = Field(
        default_factory=dict, description="Users' own operators, by the name of the variable that each gives."
    )
    cyclones: OneOrMore[CycloneOptions] = Field(
        (), description="Bogus tropical cyclones. Each is assimilated in the window that holds its time."
    )
    quality_control: QualityOptions = QualityOptions()
    thinning: ThinningOptions = ThinningOptions()
    bias_correction: BiasOptions = BiasOptions()
    retrieval: RetrievalOptions = RetrievalOptions()
    background_error: BackgroundErrorOptions = BackgroundErrorOptions()
    analysis: AnalysisOptions = AnalysisOptions()

    @property
    def chosen_background_error(self) -> BackgroundErrorOptions:
        return self.analysis.method_options.background_error or self.background_error
