"""An outer loop's options, which an ensemble of analyses has too."""

from pydantic import Field

from cycler_da.base.options import Options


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
