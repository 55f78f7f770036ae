"""Options of the background-error covariance."""

from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Field, ValidationInfo, field_validator, model_validator

from cycler_da.core.options import FilePath, Options, wrong_key
from cycler_da.io.system.plugins import Arguments, Reference

USUAL_LENGTH_KM = 800.0


def auto_or_number(given: Any, info: ValidationInfo) -> str | float:
    if str(given).lower() == "auto":
        return "auto"
    most = 20000 if info.field_name == "length_km" else 1e6
    try:
        if 0 < float(given) <= most:
            return float(given)
    except (TypeError, ValueError):
        pass
    raise ValueError(f"give `auto`, or a number above zero and at most {most:.0f}")


class BackgroundErrorOptions(Options):
    """The background-error covariance B. Errors are standard deviations at `scale: 1`."""

    scale: Literal["auto"] | float = Field(
        "auto",
        description="A factor on every error below, or on a small model's climate; or `auto` to fit it to "
        "each cycle's innovations.",
    )
    statistics: FilePath | None = Field(
        None,
        description="A file from `cycler estimate`. The errors below are then only for fields that it lacks.",
    )
    object: Reference | None = Field(
        None,
        description="Your own `cycler_da.Covariance`, as `file.py:name`, `module:name` or an entry point. It "
        "replaces the errors below; `scale` and `transforms` still apply.",
    )
    arguments: Arguments = Field(default_factory=dict, description="Keywords for the class in `object`.")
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
    ozone: float = Field(0.1, ge=0, le=2, description="Of any ozone, as a fraction of the background's.")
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
        if self.object and self.statistics:
            raise wrong_key("object", "cannot go with `statistics`; keep one of them")
        if self.arguments and not self.object:
            raise wrong_key("arguments", "go with `object`, which is not given")
        for name, kind in self.transforms.items():
            if kind == "relative_humidity" and name != "specific_humidity":
                raise wrong_key(f"transforms.{name}", "only specific_humidity can be taken as relative")
        return self

    @property
    def reference_length_km(self) -> float:
        """The length at which `height` holds. At another, the errors of the wind stay the same."""
        return USUAL_LENGTH_KM if self.length_km == "auto" else self.length_km

    _check_auto = field_validator("scale", "length_km", mode="plain")(auto_or_number)


class LocalisationOptions(Options):
    """Gaspari and Cohn's function, which is 0.21 at its half-width and zero at twice that. Or `off`."""

    enabled: bool = Field(True, description="Whether there is any.")
    horizontal_km: float | None = Field(
        None,
        gt=0,
        description="The half-width. By default 2,000 on the globe, a third of a region but at most 1,000, "
        "7 points of a ring, and a quarter of a β-plane.",
    )
    horizontal_points: float | None = Field(None, gt=0, description="Or the same in the grid's spacings.")
    vertical: float = Field(2, gt=0, le=1e6, description="The half-width in ln p.")

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.horizontal_km and self.horizontal_points:
            raise wrong_key("horizontal_points", "cannot go with `horizontal_km`; keep one of them")
        return self
