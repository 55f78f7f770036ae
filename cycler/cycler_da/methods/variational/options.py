"""The options of an outer loop, for the main analysis and for an ensemble of data assimilations (EDA)."""

from typing import Annotated, Any, Literal

from pydantic import AfterValidator, Field, field_validator

from cycler_da.core.options import Options, listed, one_of
from cycler_da.models.primitive.physics.options import SCHEMES

_PHYSICS = (*SCHEMES, "all", "none")


class OuterLoop(Options):
    """One outer loop: a linearisation about the latest guess, and one minimisation (the inner loop)."""

    truncation: int | None = Field(
        None, ge=5, description="The spectral truncation of the increment. By default the model's."
    )
    model_truncation: int | None = Field(
        None,
        ge=5,
        description="The truncation of 4D-Var's tangent-linear model, if it is to be finer than the "
        "increment's.",
    )
    iterations: int = Field(40, ge=1, le=10000, description="The largest number of inner-loop iterations.")
    tolerance: float = Field(
        1e-6,
        ge=0,
        lt=1,
        description="The inner loop stops once the gradient's norm has fallen to this fraction of its first "
        "value.",
    )
    precision: Literal["double", "single"] = Field(
        "double",
        description="The floating-point precision of the inner loop's spectral transforms. `single` saves "
        "about an eighth of the inner loop's time.",
    )
    physics: tuple[Annotated[str, AfterValidator(lambda name: one_of(name, _PHYSICS))], ...] | None = Field(
        None,
        description="The linearised physics in the built-in tangent-linear model: a list of schemes, `all` "
        "or `none`. By default the boundary-layer schemes, the forcing and ozone; from the second loop on, "
        "also condensation and orographic drag.",
    )

    def truncation_within(self, full_truncation: int) -> int:
        """Return the increment's truncation, which is never finer than the state's `full_truncation`."""
        return min(self.truncation or full_truncation, full_truncation)

    @field_validator("physics", mode="before")
    @classmethod
    def _listed(cls, value: Any) -> Any:
        return None if value is None else listed(value)
