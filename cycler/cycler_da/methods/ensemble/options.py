"""Options of the ensembles. No numerical library is imported here."""

from typing import Any, Literal, Self

from pydantic import Field, field_validator, model_validator

from cycler_da.core.options import OneOrMore, Options, wrong_key
from cycler_da.core.spellings import second_spellings
from cycler_da.covariance.options import LocalisationOptions, auto_or_number
from cycler_da.io.system.arrivals import Location
from cycler_da.methods.variational.options import OuterLoop

MOST_MEMBERS = 5000


class InflationOptions(Options):
    """Done to the perturbations after an analysis, in this order. A number alone is `multiplicative`."""

    relax_perturbations: float = Field(
        0,
        ge=0,
        le=1,
        description="Relaxation to prior perturbations (RTPP; also spelt `rtpp`): each analysis "
        "perturbation xa becomes (1 − α) xa + α xb.",
    )
    relax_spread: float = Field(
        0,
        ge=0,
        le=2,
        description="Relaxation to prior spread (RTPS; Whitaker and Hamill 2012; also spelt `rtps`): the "
        "analysis spread σa becomes (1 − α) σa + α σb.",
    )
    multiplicative: float = Field(1, gt=0, le=100, description="A factor on them.")
    additive: float = Field(0, ge=0, le=100, description="Each gets a draw from B, times this.")

    _read_abbreviations = second_spellings(rtpp="relax_perturbations", rtps="relax_spread")

    @model_validator(mode="before")
    @classmethod
    def _read_number(cls, given: Any) -> Any:
        """A number is the whole inflation, so it counts as giving the other keys too."""
        others = {"relax_perturbations": 0, "relax_spread": 0, "additive": 0}
        return others | {"multiplicative": given} if isinstance(given, str | float | int) else given

    @classmethod
    def usual(cls, is_small: bool) -> Self:
        """The inflation of an ensemble that has no `inflation` section."""
        return cls(relax_spread=0.65, additive=0 if is_small else 0.5)


class EnsembleOptions(Options):
    """What every ensemble has."""

    members: int = Field(
        20, ge=2, le=MOST_MEMBERS, description="How many are run. Files give their own number."
    )
    localisation: LocalisationOptions = LocalisationOptions()
    inflation: InflationOptions | None = Field(
        None,
        description="By default `relax_spread: 0.65` and `additive: 0.5`; for a small model, "
        "`relax_spread` alone. To give any key replaces both defaults, so give both.",
    )
    spacing: float | None = Field(
        None,
        ge=0,
        le=2,
        description="Between the columns that a filter solves for, in half-widths. Its weights are "
        "interpolated. By default 0.45; for a small model, 0.",
    )
    rotate: bool = Field(
        False, description="Whether the perturbations are mixed at random after an analysis."
    )
    initial: Literal["auto", "forecast", "draws"] = Field(
        "auto",
        description="The first perturbations: the states of one long forecast, which have the weather's "
        "shapes, or draws from B. `auto` is the first for the global model alone.",
    )
    initial_scale: Literal["auto"] | float = Field(
        "auto",
        description="Their size over that of B. `auto` fits it to the first innovations.",
    )
    initial_files: OneOrMore[Location] = Field(
        (), description="Or those of the members in these files, at the time of the initial state."
    )
    files: OneOrMore[Location] = Field(
        (),
        description="Each cycle's members, in place of running any: one to a file, or along a dimension. A "
        "name "
        "may hold `{time:…}` and wildcards. Only their perturbations are taken.",
    )
    write_members: bool = Field(
        False,
        description="Whether the members are written as grids. Those that a user's model runs always are.",
    )

    _check_scale = field_validator("initial_scale", mode="plain")(auto_or_number)

    @model_validator(mode="after")
    def _check_files(self) -> Self:
        if self.files and self.initial_files:
            raise wrong_key("initial_files", "cannot go with `files`; keep one of them")
        return self


class HybridOptions(EnsembleOptions):
    """The static B plus that of a localised ensemble, which cycles alongside. `{}` has the defaults."""

    ensemble_weight: float = Field(0.5, ge=0, le=100, description="A factor on the ensemble's covariance.")
    static_weight: float | None = Field(
        None, ge=0, le=100, description="That on the static B. By default what makes their sum one."
    )
    variance_weight: float = Field(
        0, ge=0, le=1, description="How far the static B takes the ensemble's filtered variances of the day."
    )
    update: Literal["letkf", "enkf", "3dvar", "fgat", "4dvar"] = Field(
        "letkf",
        description="The members' own method. A variational one has the static B and perturbed observations.",
    )
    outer_loops: OneOrMore[OuterLoop] = Field(
        (OuterLoop(iterations=20, tolerance=0.01),),
        min_length=1,
        description="Of such an update. By default one of 20 iterations.",
    )
    truncation: int | None = Field(
        None, ge=5, description="Of a built-in model's members. By default the model's own."
    )
    recentre: bool = Field(True, description="Whether their mean is put at each hybrid analysis.")

    @property
    def static(self) -> float:
        return max(0.0, 1 - self.ensemble_weight) if self.static_weight is None else self.static_weight

    @model_validator(mode="after")
    def _check_weights(self) -> Self:
        if not (self.static or self.ensemble_weight):
            raise wrong_key("static_weight", "cannot be zero when `ensemble_weight` is; raise one of them")
        return self
