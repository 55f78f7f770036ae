"""Options of the background-error covariance."""

from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Field, ValidationInfo, field_validator, model_validator

from cycler_da.core.options import FilePath, Options, wrong_key
from cycler_da.io.system.plugins import Arguments, Reference

DEFAULT_LENGTH_KM = 800.0


def auto_or_number(value: Any, info: ValidationInfo) -> str | float:
    """Validate an option that is either `auto` or a positive number."""
    if str(value).lower() == "auto":
        return "auto"
    maximum = 20000 if info.field_name == "length_km" else 1e6
    try:
        if 0 < float(value) <= maximum:
            return float(value)
    except (TypeError, ValueError):
        pass
    raise ValueError(f"give `auto`, or a number above zero and at most {maximum:.0f}")


class BackgroundErrorOptions(Options):
    """The background-error covariance B. Errors are standard deviations at `scale: 1`."""

    scale: Literal["auto"] | float = Field(
        "auto",
        description="A factor on every standard deviation of B, or on a small model's climatological "
        "one; or `auto` to fit the factor to each cycle's innovations.",
    )
    statistics: FilePath | None = Field(
        None,
        description="A file of estimated errors from `cycler estimate`. The errors that the other keys "
        "set then apply only to fields that the file lacks.",
    )
    object: Reference | None = Field(
        None,
        description="Your own `cycler_da.Covariance`, as `file.py:name`, `module:name` or an entry point. It "
        "replaces the built-in B; `scale` and `transforms` still apply.",
    )
    arguments: Arguments = Field(
        default_factory=dict, description="Keyword arguments for the class in `object`."
    )
    height: float = Field(
        20, gt=0, description="The error of the balanced 500 hPa height at 45° latitude, in m."
    )
    divergent_fraction: float = Field(
        0.12,
        ge=0,
        le=10,
        description="The error of the velocity potential, before its column mean is removed, as a "
        "fraction of the stream function's error.",
    )
    temperature: float = Field(0.5, ge=0, description="The error of the unbalanced temperature, in K.")
    surface_pressure: float = Field(
        50, ge=0, description="The error of the unbalanced surface pressure, in Pa."
    )
    humidity: float = Field(
        0.15, ge=0, le=2, description="The error of humidity, as a fraction of saturation."
    )
    ozone: float = Field(
        0.1, ge=0, le=2, description="The error of any ozone, as a fraction of the background's ozone."
    )
    length_km: Literal["auto"] | float = Field(
        "auto",
        description="The horizontal length scale of the stream function. `auto` is 800 for the built-in "
        "model. On a file's grid, `auto` suits the grid, and is fitted along with `scale`.",
    )
    vertical_scale: float = Field(
        0.8, gt=0, le=100, description="The vertical length scale of the stream function, in ln p."
    )
    balance: Literal["partial", "strong"] = Field(
        "partial",
        description="`strong` leaves only the stream function and humidity as controls, so that every "
        "increment is in balance.",
    )
    transforms: Annotated[
        dict[str, Literal["log", "relative_humidity"]], BeforeValidator(lambda transforms: transforms or {})
    ] = Field(
        default_factory=dict,
        description="For the variational methods, the control variable of fields whose errors are not "
        "Gaussian, as in `{specific_humidity: log}`.",
    )
    climate_share: float = Field(
        1,
        ge=0,
        le=1,
        description="For a small model, the share of B's variance that has the climatological "
        "correlations. The rest is uncorrelated.",
    )

    def __hash__(self) -> int:
        return hash(self.model_dump_json())

    @model_validator(mode="after")
    def _check(self) -> Self:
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
        """The length scale at which `height` holds. At any other length, the wind's error is kept instead."""
        return DEFAULT_LENGTH_KM if self.length_km == "auto" else self.length_km

    _check_auto = field_validator("scale", "length_km", mode="plain")(auto_or_number)


class LocalisationOptions(Options):
    """Localisation by Gaspari and Cohn's function: 0.21 at the half-width, and zero at twice it. Or `off`."""

    enabled: bool = Field(True, description="Whether the ensemble's covariances are localised.")
    horizontal_km: float | None = Field(
        None,
        gt=0,
        description="The horizontal half-width. By default 2,000 on the globe, a third of a region but at "
        "most 1,000, 7 points of a ring, and a quarter of a β-plane.",
    )
    horizontal_points: float | None = Field(
        None, gt=0, description="The horizontal half-width in grid spacings, in place of `horizontal_km`."
    )
    vertical: float = Field(2, gt=0, le=1e6, description="The vertical half-width, in ln p.")

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.horizontal_km and self.horizontal_points:
            raise wrong_key("horizontal_points", "cannot go with `horizontal_km`; keep one of them")
        return self
