"""The options of ensembles, inflation and hybrids. This module imports no numerical library."""

from typing import Any, Literal, Self

from pydantic import Field, field_validator, model_validator

from cycler_da.core.options import OneOrMore, Options, wrong_key
from cycler_da.core.spellings import second_spellings
from cycler_da.covariance.options import LocalisationOptions, auto_or_number
from cycler_da.io.system.arrivals import Location
from cycler_da.methods.variational.options import OuterLoop

MAX_MEMBERS = 5000


class InflationOptions(Options):
    """Covariance inflation after each analysis, in this order. A number alone means `multiplicative`."""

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
    multiplicative: float = Field(
        1, gt=0, le=100, description="Multiplicative inflation: a factor on the analysis perturbations."
    )
    additive: float = Field(
        0,
        ge=0,
        le=100,
        description="Additive inflation: each member gets a random draw from the static B, times this "
        "factor.",
    )

    _read_abbreviations = second_spellings(rtpp="relax_perturbations", rtps="relax_spread")

    @model_validator(mode="before")
    @classmethod
    def _read_number(cls, value: Any) -> Any:
        """Read a bare number as multiplicative inflation, with every other kind turned off."""
        others = {"relax_perturbations": 0, "relax_spread": 0, "additive": 0}
        return others | {"multiplicative": value} if isinstance(value, str | float | int) else value

    @classmethod
    def usual(cls, is_small: bool) -> Self:
        """Return the default inflation, for an ensemble that has no `inflation` section."""
        return cls(relax_spread=0.65, additive=0 if is_small else 0.5)


class EnsembleOptions(Options):
    """The keys that every ensemble has."""

    members: int = Field(
        20,
        ge=2,
        le=MAX_MEMBERS,
        description="The ensemble size. If members are read from files, the files set the size.",
    )
    localisation: LocalisationOptions = LocalisationOptions()
    inflation: InflationOptions | None = Field(
        None,
        description="Covariance inflation. By default RTPS with `relax_spread: 0.65`, and `additive: 0.5`; "
        "for a small model, `relax_spread` alone. Giving any key replaces both defaults, so give both.",
    )
    spacing: float | None = Field(
        None,
        ge=0,
        le=2,
        description="The distance between the columns where a filter solves its local analyses, in "
        "localisation half-widths. The weights are interpolated between them. By default 0.45; for a small "
        "model, 0.",
    )
    rotate: bool = Field(
        False,
        description="Whether to apply a random, mean-preserving rotation to the analysis perturbations.",
    )
    initial: Literal["auto", "forecast", "draws"] = Field(
        "auto",
        description="The source of the first perturbations: `forecast` takes states of one long forecast, "
        "which have the shapes of real weather, and `draws` samples B. `auto` is `forecast` for the global "
        "model, and otherwise `draws`.",
    )
    initial_scale: Literal["auto"] | float = Field(
        "auto",
        description="The size of the first perturbations, relative to B's standard deviations. `auto` fits "
        "it to the first innovations.",
    )
    initial_files: OneOrMore[Location] = Field(
        (),
        description="Files of members that give the first perturbations, in place of `initial`. They are "
        "read at the time of the initial state.",
    )
    files: OneOrMore[Location] = Field(
        (),
        description="Files that hold each cycle's members, so that none are run: one member to a file, or "
        "several along a dimension. A name may hold `{time:…}` and wildcards. Only the members' "
        "perturbations are used.",
    )
    write_members: bool = Field(
        False,
        description="Whether to write the members as gridded files. Members that your own model runs are "
        "always written.",
    )

    _check_scale = field_validator("initial_scale", mode="plain")(auto_or_number)

    @model_validator(mode="after")
    def _check_files(self) -> Self:
        if self.files and self.initial_files:
            raise wrong_key("initial_files", "cannot go with `files`; keep one of them")
        return self


class HybridOptions(EnsembleOptions):
    """Hybrid EnVar: B is the static B plus a localised ensemble covariance. `{}` gives the defaults."""

    ensemble_weight: float = Field(
        0.5, ge=0, le=100, description="The weight βe² of the localised ensemble covariance in the hybrid B."
    )
    static_weight: float | None = Field(
        None,
        ge=0,
        le=100,
        description="The weight βs² of the static B in the hybrid B. By default 1 − `ensemble_weight`, or 0 "
        "if that is negative.",
    )
    variance_weight: float = Field(
        0,
        ge=0,
        le=1,
        description="The weight of the ensemble's filtered variances (the errors of the day) in the static "
        "B's variances.",
    )
    update: Literal["letkf", "enkf", "3dvar", "fgat", "4dvar"] = Field(
        "letkf",
        description="The method that updates the members. `3dvar`, `fgat` and `4dvar` make an ensemble of "
        "data assimilations (EDA), with the static B and perturbed observations.",
    )
    outer_loops: OneOrMore[OuterLoop] = Field(
        (OuterLoop(iterations=20, tolerance=0.01),),
        min_length=1,
        description="The outer loops of each EDA member's analysis. By default one of 20 iterations.",
    )
    truncation: int | None = Field(
        None,
        ge=5,
        description="The spectral truncation of a built-in model's members. By default the model's.",
    )
    recentre: bool = Field(True, description="Whether to recentre the members on each hybrid analysis.")

    @property
    def static(self) -> float:
        """The weight of the static B, with its default filled in."""
        return max(0.0, 1 - self.ensemble_weight) if self.static_weight is None else self.static_weight

    @model_validator(mode="after")
    def _check_weights(self) -> Self:
        if not (self.static or self.ensemble_weight):
            raise wrong_key("static_weight", "cannot be zero when `ensemble_weight` is; raise one of them")
        return self
