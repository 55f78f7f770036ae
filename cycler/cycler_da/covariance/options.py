"""Options of the background-error covariance."""

from typing import Any, Literal

from pydantic import Field, ValidationInfo, field_validator

from cycler_da.base.options import Options

USUAL_LENGTH_KM = 800.0


class BackgroundErrorOptions(Options):
    """The background-error covariance B. Errors are standard deviations at `scale: 1`."""

    scale: Literal["auto"] | float = Field(
        "auto", description="A factor on every error below, or `auto` to fit it to each cycle's innovations."
    )
    height: float = Field(20, gt=0, description="Of the balanced 500 hPa height at 45° latitude, in m.")
    divergent_fraction: float = Field(
        0.12,
        ge=0,
        le=10,
        description="Of the velocity potential with its column mean, as a fraction of the stream function's.",
    )
    temperature: float = Field(0.5, ge=0, description="Of the unbalanced temperature, in K.")
    surface_pressure: float = Field(50, ge=0, description="Of the unbalanced surface pressure, in Pa.")
    humidity: float = Field(0.15, ge=0, le=2, description="Of humidity, as a fraction of saturation.")
    length_km: Literal["auto"] | float = Field(
        "auto",
        description="The horizontal scale of the stream function. `auto` is 800 for the built-in model. On a "
        "file's grid it suits that grid, and is fitted along with `scale`.",
    )
    vertical_scale: float = Field(0.8, gt=0, le=100, description="Its vertical scale, in ln p.")

    @property
    def reference_length_km(self) -> float:
        """The length at which `height` holds. At another, the errors of the wind stay the same."""
        return USUAL_LENGTH_KM if self.length_km == "auto" else self.length_km

    @field_validator("scale", "length_km", mode="plain")
    @classmethod
    def _check_auto(cls, given: Any, info: ValidationInfo) -> str | float:
        if str(given).lower() == "auto":
            return "auto"
        most = 1e6 if info.field_name == "scale" else 20000
        try:
            if 0 < float(given) <= most:
                return float(given)
        except (TypeError, ValueError):
            pass
        raise ValueError(f"give `auto`, or a number above zero and at most {most:.0f}")
