"""Options of the global primitive-equation model."""

import itertools
from datetime import timedelta
from typing import Annotated, Any, ClassVar, Literal, Self

from pydantic import BeforeValidator, Field, field_validator, model_validator

from cycler_da.core.options import Duration, Options, absolute_path, wrong_key
from cycler_da.models.kind import ModelOptions
from cycler_da.models.primitive.physics.options import SCHEMES, PhysicsOptions

_SURFACES = ("auto", "idealised", "flat")
_MOST_LEVELS = 200
# Keeps the Courant number of the shortest wave under 1 in winds of 100 m/s.
_STEP_TIMES_TRUNCATION = 55800.0


def _read_surface(value: Any) -> str:
    name = str(value).lower().replace("idealized", "idealised")
    return name if name in _SURFACES else absolute_path(value)


class DiffusionOptions(Options):
    """Horizontal diffusion."""

    enabled: bool = Field(True, description="Whether horizontal diffusion is applied.")
    order: int = Field(8, ge=2, le=16, multiple_of=2, description="The power of ∇ in the hyperdiffusion.")
    time_scale: Duration = Field(timedelta(hours=4), description="The e-folding time of the shortest wave.")
    sponge_time_scale: Duration = Field(
        timedelta(hours=4),
        description="The shortest wave's e-folding time at the model top, in a ∇² sponge that grows from "
        "zero at σ = 0.1.",
    )


class InitialisationOptions(Options):
    """Digital-filter initialisation (DFI), which removes gravity waves before a forecast."""

    enabled: bool = Field(True, description="Whether a cold start and the analyses are filtered.")
    analyses: Literal["incremental", "full", "none"] = Field(
        "incremental", description="Filter the analysis increment only, the whole analysis, or nothing."
    )
    span: Duration = Field(
        timedelta(hours=6), description="The filter's length, which is also its cut-off period."
    )


class PrimitiveOptions(ModelOptions):
    """The global spectral primitive-equation model."""

    builder: ClassVar[str] = "cycler_da.models.primitive.builder:PrimitiveBuilder"
    restarts_from_grids: ClassVar[bool] = False
    kind: Literal["primitive"] = Field("primitive", description="The model.")
    truncation: int = Field(
        42, ge=5, le=255, description="The triangular truncation. It is tested from 21 to 106."
    )
    levels: int | tuple[float, ...] = Field(
        16, description="A number of layers, or a list of the σ at their interfaces from 0 to 1."
    )
    time_step: Duration | None = Field(
        None, description="The longest time step. By default 15.5 h divided by the truncation: 30 min at T31."
    )
    surface: Annotated[str, BeforeValidator(_read_surface)] = Field(
        "auto",
        description="A NetCDF file with orography and a land mask, `idealised` or `flat`. `auto` takes them "
        "from the initial file or run, or else is `idealised`.",
    )
    dry: bool = Field(
        False,
        description="Dry dynamics alone: humidity is held fixed, and no physics runs.",
    )
    diffusion: DiffusionOptions = DiffusionOptions()
    physics: PhysicsOptions = PhysicsOptions()
    initialisation: InitialisationOptions = InitialisationOptions()

    @model_validator(mode="before")
    @classmethod
    def _dry_has_no_physics(cls, raw: Any) -> Any:
        if isinstance(raw, dict) and str(raw.get("dry")).lower() in ("true", "yes", "on", "1"):
            return {"physics": dict.fromkeys(SCHEMES, "off")} | raw
        return raw

    @model_validator(mode="after")
    def _check_dry(self) -> Self:
        if self.dry and self.physics.enabled:
            raise wrong_key("physics", "cannot go with `dry`; remove one of them")
        return self

    def longest_step(self, truncation: int) -> timedelta:
        """Return the longest time step at the model's own truncation or an inner loop's."""
        if self.time_step:
            return self.time_step * self.truncation / truncation
        return timedelta(seconds=min(_STEP_TIMES_TRUNCATION / truncation, 3600))

    def with_shorter_step(self, divisor: int) -> Self:
        return self.model_copy(update={"time_step": self.longest_step(self.truncation) / divisor})

    @property
    def level_count(self) -> int:
        return self.levels if isinstance(self.levels, int) else len(self.levels) - 1

    @property
    def unknowns(self) -> int:
        rows = (4 + self.physics.ozone.enabled) * self.level_count + 1
        return rows * (self.truncation + 1) * (self.truncation + 2)

    @field_validator("levels", mode="plain")
    @classmethod
    def _check_levels(cls, raw: Any) -> int | tuple[float, ...]:
        """Accept a number of layers, or their interfaces' σ in rising or falling order."""
        try:
            if not isinstance(raw, list | tuple):
                if 2 <= int(str(raw)) <= _MOST_LEVELS:
                    return int(raw)
            elif 3 <= len(raw) <= _MOST_LEVELS + 1:
                sigma = tuple(map(float, raw))
                sigma = sigma[::-1] if sigma[0] > sigma[-1] else sigma
                if sigma[0] == 0 and sigma[-1] == 1 and all(a < b for a, b in itertools.pairwise(sigma)):
                    return sigma
        except (TypeError, ValueError):
            pass
        raise ValueError(
            f"give a number of layers from 2 to {_MOST_LEVELS}, or their interfaces in order, "
            "as in [0, 0.3, 0.7, 1]"
        )
