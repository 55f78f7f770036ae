"""Options of the background-error covariance."""

from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Field, ValidationInfo, field_validator, model_validator

from cycler_da.base.options import Options, wrong_key

USUAL_LENGTH_KM = 800.0


class BackgroundErrorOptions(Options):
    """The background-error covariance B. Errors are standard deviations at `scale: 1`."""

    scale: Literal["auto"] | float = Field(
        "auto",
        description="A factor on every error below, or on a small model's climate; or `auto` to fit it to "
        "each cycle's innovations.",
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
    balance: Literal["partial", "strong"] = Field(
        "partial",
        description="`strong` leaves only the stream function and humidity as controls, so that every "
        "increment is in balance.",
    )
    transforms: Annotated[
        dict[str, Literal["log", "relative_humidity"]], BeforeValidator(lambda given: given or {})
    ] = Field(
        default_factory=dict,
        description="For the variational methods, the control variable of fields whose errors are not "
        "Gaussian, as in `{specific_humidity: log}`.",
    )
    climate_share: float = Field(
        1,
        ge=0,
        le=1,
        description="For a small model, the share of B that has its climate's correlations. The rest has "
        "none.",
    )

    def __hash__(self) -> int:
        return hash(self.model_dump_json())

    @model_validator(mode="after")
    def _check_transforms(self) -> Self:
        for name, kind in self.transforms.items():
            if kind == "relative_humidity" and name != "specific_humidity":
                raise wrong_key(f"transforms.{name}", "only specific_humidity can be taken as relative")
        return self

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
