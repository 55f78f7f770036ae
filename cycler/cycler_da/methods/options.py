"""The config's `analysis` section, and the other sections that one analysis needs."""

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
    """The assimilation window: the period whose observations an analysis uses."""

    length: Duration | None = Field(
        None,
        description="The window's length. By default `cycles.interval`. If it is longer, methods other than "
        "4D-Var use only its last interval.",
    )
    align: Literal["centre", "end"] = Field(
        "centre", description="Whether the analysis time is at the window's `centre` or at its `end`."
    )
    offset: Offset = Field(
        timedelta(0), description="A shift of the window from the position that `align` gives it."
    )
    include: Literal["start", "end"] = Field(
        "start", description="Which boundary belongs to the window, for an observation exactly on it."
    )
    slot: Duration = Field(
        timedelta(hours=1),
        description="The length of a time slot: the spacing of model states in the window, and of 4D "
        "thinning.",
    )
    observations: Literal["new", "all"] = Field(
        "new",
        description="Which observations overlapping windows use: `new` for those that no earlier cycle has "
        "used, or `all`.",
    )

    def closing(self, length: timedelta) -> timedelta:
        """Return the time from the analysis to the end of a window of this length."""
        return self.offset + (self.align == "centre") * length / 2


class FilterConstraintOptions(Options):
    """A digital-filter constraint (Jc-DFI) on the increment's fast waves. It needs the model's adjoint."""

    weight: float = Field(
        1,
        gt=0,
        description="Jc is 10,000 times this weight for each J/kg of energy that the filter removes from the "
        "increment.",
    )
    span: Duration = Field(
        timedelta(hours=6),
        description="The length of the digital filter, which is also the longest period that it removes.",
    )


class BalanceConstraintOptions(Options):
    """A balance constraint: Jc penalises the increment's imbalance at the analysis time."""

    kind: Literal["linear", "geostrophic"] = Field(
        "linear",
        description="`linear` is linear balance, ∇²Φ = ∇·(f∇ψ). `geostrophic` is f k × v = −∇Φ, outside the "
        "tropics.",
    )
    weight: float = Field(
        1, gt=0, description="Jc is 10,000 times this weight for each J/kg of unbalanced energy."
    )


class ConstraintOptions(Options):
    """Penalty terms Jc in the variational cost function. Write `{}` to turn one on with its defaults."""

    digital_filter: FilterConstraintOptions | None = None
    balance: BalanceConstraintOptions | None = None


if TYPE_CHECKING:
    _MethodSections = Options
else:  # The fields are made from the registry, because `3dvar` is not a valid name in a class body.
    _MethodSections = create_model(
        "MethodSections",
        __base__=Options,
        **{name: (section, section()) for name, section in METHODS.items()},
    )


def _read_method(name: Any) -> str:
    """Validate `analysis.method`: a built-in method, an entry point, or a reference to a user's class."""
    if not isinstance(name, str):
        raise ValueError(
            "has no value; give it one, or remove the key" if name is None else "should be a name"
        )
    if name.lower() in METHODS:
        return name.lower()
    installed = entry_points("cycler.methods")
    return read_reference(name) if ":" in name or name in installed else one_of(name, [*METHODS, *installed])


def _read_linear_model(value: Any) -> str | PluginOptions:
    """Validate `analysis.linear_model`: a built-in choice, or a user's plugin."""
    if isinstance(value, str) and ":" not in value and value not in entry_points("cycler.linear_models"):
        return one_of(value, ("auto", "model", "identity"))
    return PluginOptions.model_validate({"object": value} if isinstance(value, str) else value)


class AnalysisOptions(_MethodSections):
    """The analysis method, its window and its minimisation."""

    method: Annotated[str, BeforeValidator(_read_method)] = Field(
        "3dvar",
        description=f"One of {', '.join(f'`{name}`' for name in METHODS)}. `cycler analyse` takes `fgat` by "
        "default if its file has several times. Your own `cycler_da.Method` is given as `file.py:name`, "
        "`module:name` or the name of an entry point.",
    )
    solver: Annotated[str, AfterValidator(lambda name: one_of(name, SOLVERS))] = Field(
        "primal",
        description="`primal` minimises in control space. `dual` minimises in observation space: PSAS, or "
        "the representer method in 4D-Var.",
    )
    minimiser: Annotated[str, AfterValidator(lambda name: one_of(name, MINIMISERS))] = Field(
        "lanczos",
        description="The minimiser of the `primal` solver: `lanczos` (conjugate gradients) or `lbfgs` "
        "(quasi-Newton L-BFGS).",
    )
    precondition: bool = Field(
        True,
        description="Whether the Hessian's Ritz pairs from `lanczos` precondition the later outer loops.",
    )
    outer_loops: OneOrMore[OuterLoop] = Field(
        (OuterLoop(iterations=40, tolerance=0.01), OuterLoop(iterations=30, tolerance=0.01)),
        min_length=1,
        description="The outer loops of a variational method. By default two at the model's truncation, of "
        "40 and 30 iterations, with tolerance 0.01.",
    )
    incremental_update: bool = Field(
        False,
        description="Incremental analysis update (IAU; also spelt `iau`): the increment is added to the next "
        "forecast gradually over the window, in place of digital-filter initialisation (DFI).",
    )
    window: WindowOptions = WindowOptions()
    constraints: ConstraintOptions = ConstraintOptions()
    hybrid: HybridOptions | None = None
    external: ExternalMethodOptions = ExternalMethodOptions()
    linear_model: Annotated[str | PluginOptions, BeforeValidator(_read_linear_model)] = Field(
        "auto",
        description="The linear model that evolves increments through the window: `auto` or `model` for the "
        "forecast model's tangent-linear, `identity`, or your own `cycler_da.LinearModel` as `file.py:name` "
        "or `{object: …, arguments: …}`.",
    )

    _read_abbreviations = second_spellings(iau="incremental_update")

    @property
    def method_options(self) -> Any:
        """The chosen method's section of the config."""
        return getattr(self, self.method) if self.method in METHODS else self.external

    @property
    def needs_tangent(self) -> bool:
        """Whether the analysis, its Jc or its ensemble of data assimilations (EDA) needs a linear model."""
        ensemble = self.ensemble
        if isinstance(ensemble, HybridOptions) and ensemble.update == "4dvar" and not ensemble.files:
            return True
        return self.method_options.needs_tangent or self.runs_model_for_jc

    @property
    def runs_model_for_jc(self) -> bool:
        """Whether the linear model runs only for the digital-filter constraint, as in 3D-Var and FGAT."""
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
        """The options of the ensemble that the chosen method uses, or None if it uses none."""
        if self.method not in METHODS:
            return self.external.ensemble
        section = self.method_options
        if isinstance(section, EnsembleOptions):
            return section
        return self.hybrid if section.is_variational else None

    @property
    def ensemble_key(self) -> str:
        """The config key of the ensemble's section, for messages."""
        if self.method not in METHODS:
            return "analysis.external.ensemble"
        return f"analysis.{self.method if isinstance(self.method_options, EnsembleOptions) else 'hybrid'}"

    def too_large(self, unknowns: int | None) -> str | None:
        """Return a message if a state of this size is too large for the method, and otherwise None."""
        limit = self.method_options.max_unknowns
        if not (unknowns and limit and unknowns > limit):
            return None
        return (
            f"{self.method} keeps the whole covariance, which for {unknowns:,} unknowns is "
            f"{8e-9 * unknowns**2:,.1f} GB and takes as many runs of the linear model in every cycle; it "
            f"takes at most {limit:,}, so choose a variational method or oi"
        )


class AssimilationOptions(Options):
    """The sections of a config that one analysis needs."""

    seed: int = Field(0, ge=0, description="The seed of every random number.")
    observation_errors: Annotated[ErrorTables, BeforeValidator(lambda value: value or {})] = Field(
        default_factory=dict,
        description="Observation-error standard deviations σo in SI units, by type and then by variable or "
        "`wind`. Each is a number, or numbers by pressure in hPa. They override the errors in the files and "
        "the defaults.",
    )
    observation_correlations: Annotated[
        dict[TypeName, CorrelatedErrorOptions], BeforeValidator(lambda value: value or {})
    ] = Field(
        default_factory=dict,
        description="Correlated observation errors, by type. The errors of every other type are "
        "uncorrelated.",
    )
    deny: OneOrMore[TypeName] = Field(
        (),
        description="A deny list of observation types. They are made passive, whichever source they come "
        "from.",
    )
    observation_operators: dict[str, OperatorOptions] = Field(
        default_factory=dict,
        description="Your own observation operators H, each under the name of the variable that it computes.",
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
        """The options of B: the method's own `background_error` if it has one, or else the top-level one."""
        return self.analysis.method_options.background_error or self.background_error
