"""An outer loop's options, which an ensemble of analyses has too."""

from typing import Annotated, Any, Literal

from pydantic import AfterValidator, Field, field_validator

from cycler_da.core.options import Options, listed, one_of
from cycler_da.models.primitive.physics.options import SCHEMES

_PHYSICS = (*SCHEMES, "all", "none")


class OuterLoop(Options):
    """One linearisation and one minimisation."""

    truncation: int | None = Field(None, ge=5, description="Of the increment. By default the model's.")
    model_truncation: int | None = Field(
        None, ge=5, description="Of 4D-Var's linear model, if it is to be finer than the increment."
    )
    iterations: int = Field(40, ge=1, le=10000, description="The most that are made.")
    tolerance: float = Field(
        1e-6, ge=0, lt=1, description="Stop once the gradient's norm has fallen to this fraction."
    )
    precision: Literal["double", "single"] = Field(
        "double",
        description="Of the inner loop's spectral transforms. `single` saves about an eighth of its time.",
    )
    physics: tuple[Annotated[str, AfterValidator(lambda name: one_of(name, _PHYSICS))], ...] | None = Field(
        None,
        description="The schemes in the built-in model's tangent: a list, `all` or `none`. By default those "
        "of the boundary layer, the forcing and ozone; from the second loop, condensation and orographic "
        "drag too.",
    )

    @field_validator("physics", mode="before")
    @classmethod
    def _listed(cls, given: Any) -> Any:
        return None if given is None else listed(given)
