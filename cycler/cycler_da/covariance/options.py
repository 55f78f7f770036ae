"""Options of the background-error covariance."""

from typing import Any, Literal

from pydantic import Field, field_validator

from cycler_da.base.options import Options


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
    length_km: float = Field(800, gt=0, le=20000, description="The horizontal scale of the stream function.")
    vertical_scale: float = Field(0.8, gt=0, le=100, description="Its vertical scale, in ln p.")

    @field_validator("scale", mode="plain")
    @classmethod
    def _check_scale(cls, given: Any) -> str | float:
        if str(given).lower() == "auto":
            return "auto"
        try:
            if 0 < float(given) < 1e6:
                return float(given)
        except (TypeError, ValueError):
            pass
        raise ValueError("give `auto`, or a number above zero")
