"""The registry of methods, each with its own section of the config. No numerical library is imported here."""

from contextlib import suppress
from typing import Annotated, Any, ClassVar, Literal

from pydantic import Field, field_validator

from cycler_da.core.options import Duration, OneOrMore, Options
from cycler_da.covariance.options import BackgroundErrorOptions
from cycler_da.io.system.plugins import Arguments
from cycler_da.methods.ensemble.options import EnsembleOptions, HybridOptions

_Radii = OneOrMore[Annotated[float, Field(gt=0, le=40000)]]
_RADII = "One for each pass. By default they shrink from a few times the distance between sites."


class MethodOptions(Options):
    """Each method has a section of its name, which counts only when it is chosen. All have this key."""

    method: ClassVar[str]  # As `module:name`, in this package.
    needs_tangent: ClassVar[bool] = False  # Of the model, in a run.
    needs_model: ClassVar[bool] = False  # Even for one analysis.
    is_variational: ClassVar[bool] = False
    evolves_increment: ClassVar[bool] = False  # Its increment differs from time to time in the window.
    is_filter: ClassVar[bool] = False  # It cycles its own background errors, and so can diverge.
    most_unknowns: ClassVar[int | None] = None
    background_error: BackgroundErrorOptions | None = Field(
        None, description="In place of the whole top-level section of that name."
    )


class FreeRunOptions(MethodOptions):
    """A free run."""

    method: ClassVar[str] = "free_run:FreeRun"


class ThreeDVarOptions(MethodOptions):
    """3D-Var."""

    method: ClassVar[str] = "variational.three_d_var:ThreeDVar"
    is_variational: ClassVar[bool] = True


class FgatOptions(ThreeDVarOptions):
    """3D-Var with the first guess at the appropriate time."""

    method: ClassVar[str] = "variational.three_d_var:Fgat"


class ModelErrorOptions(BackgroundErrorOptions):
    """Q, the covariance of the model's error in 6 hours. It has the keys of `background_error`."""

    scale: float = Field(0.2, gt=0, le=1e6, description="A factor on every error. It is never fitted.")

    @field_validator("scale", "transforms", mode="before")
    @classmethod
    def _check_plain(cls, given: Any) -> Any:
        if (isinstance(given, dict) and given) or str(given).lower() == "auto":
            raise ValueError("is for B alone; Q has a number for its scale, and no transforms")
        return given


class WeakConstraintOptions(ModelErrorOptions):
    """Makes the model a weak constraint, with the keys of `background_error` for its Q in 6 hours."""

    form: Literal["intervals", "forcing"] = Field(
        "intervals", description="Independent errors at regular times, or one constant forcing."
    )
    every: Duration | None = Field(None, description="Between those times. By default `window.slot`.")
    memory: float = Field(
        1, ge=0, le=1, description="The share of a forcing that the next cycle starts with."
    )


class FourDVarOptions(ThreeDVarOptions):
    """4D-Var."""

    method: ClassVar[str] = "variational.four_d_var:four_d_var"
    needs_tangent: ClassVar[bool] = True
    needs_model: ClassVar[bool] = True
    evolves_increment: ClassVar[bool] = True
    model_error: WeakConstraintOptions | None = None


class FourDEnVarOptions(HybridOptions, ThreeDVarOptions):
    """4DEnVar, in which the members carry the increment through the window. It has the keys of `hybrid`."""

    method: ClassVar[str] = "variational.four_d_envar:FourDEnVar"
    evolves_increment: ClassVar[bool] = True


class EnkfOptions(EnsembleOptions, MethodOptions):
    """The ensemble Kalman filter with perturbed observations."""

    method: ClassVar[str] = "ensemble.filters:Enkf"
    is_filter: ClassVar[bool] = True


class LetkfOptions(EnkfOptions):
    """The local ensemble transform Kalman filter. It has the keys of `enkf`."""

    method: ClassVar[str] = "ensemble.filters:Letkf"


class KalmanOptions(MethodOptions):
    """The Kalman filter, linearised about the background. It starts from B."""

    method: ClassVar[str] = "kalman:Kalman"
    is_filter: ClassVar[bool] = True
    needs_tangent: ClassVar[bool] = True
    most_unknowns: ClassVar[int] = 5000
    inflation: float = Field(1, ge=1, le=1e6, description="A factor on the covariance, once a cycle.")
    model_error: ModelErrorOptions | None = None


class ExtendedKalmanOptions(KalmanOptions):
    """The extended Kalman filter, linearised about each slot's analysis. It has the keys of `kf`."""

    method: ClassVar[str] = "kalman:ExtendedKalman"


class OptimalInterpolationOptions(MethodOptions):
    """Optimal interpolation."""

    method: ClassVar[str] = "classical.optimal_interpolation:OptimalInterpolation"
    values: int = Field(
        500,
        ge=1,
        le=20000,
        description="The most observations in one direct solve. More are solved for by iteration or, with "
        "`radius_km`, `box_km` or a small model, box by box.",
    )
    radius_km: float | None = Field(
        None, gt=0, description="A box takes no value from farther outside it than this."
    )
    box_km: float | None = Field(
        None,
        gt=0,
        description="Between the places that are solved for. By default half the radius, or else so that "
        "there are at most 400.",
    )
    variance: bool = Field(True, description="Whether error_variance.nc is written.")


class FieldByFieldOptions(MethodOptions):
    radii_km: _Radii = Field((), description=_RADII)
    depth: float = Field(0.2, ge=0, description="How far a value reaches up and down, in ln p.")
    background_weight: Literal["auto"] | float = Field(
        "auto",
        description="That of the background, beside a value at the grid point itself. `auto` is each "
        "value's σo² / σb², and 0 draws to the values alone.",
    )

    @field_validator("background_weight", mode="plain")
    @classmethod
    def _check_weight(cls, given: Any) -> str | float:
        if str(given).lower() == "auto":
            return "auto"
        with suppress(TypeError, ValueError):
            if 0 <= float(given) <= 1e6:
                return float(given)
        raise ValueError("give `auto`, or a number from 0 to a million")


class CressmanOptions(FieldByFieldOptions):
    """Successive corrections with the weights (R² − r²) / (R² + r²)."""

    method: ClassVar[str] = "classical.successive_corrections:Cressman"


class BarnesOptions(CressmanOptions):
    """Successive corrections with the weights exp(−4 r² / R²), out to R. It has the keys of `cressman`."""

    method: ClassVar[str] = "classical.successive_corrections:Barnes"


class PolynomialOptions(FieldByFieldOptions):
    """A polynomial in x and y, fitted to the innovations around each grid point."""

    method: ClassVar[str] = "classical.polynomial:Polynomial"
    radii_km: _Radii = Field(
        (), description="One for each pass. By default there is one, of 4 times the distance between sites."
    )
    degree: int = Field(2, ge=0, le=3, description="Its highest power.")
    fit: Literal["least_squares", "exact"] = Field(
        "least_squares", description="`exact` goes through as many of the nearest sites as it has terms."
    )
    sites: int = Field(20, ge=1, le=200, description="The most that a least-squares fit takes.")
    amplification: float = Field(
        2, ge=1, description="The degree is lowered where the weights' sizes add up to more than this."
    )


class ExternalMethodOptions(MethodOptions):
    """The settings of your own `cycler_da.Method`, when `analysis.method` names one."""

    method: ClassVar[str] = "external:ExternalMethod"
    arguments: Arguments = Field(default_factory=dict, description="Keywords for its class.")
    ensemble: EnsembleOptions | None = Field(
        None, description="The ensemble that it updates, with the keys of `enkf`. By default it has none."
    )


METHODS: dict[str, type[MethodOptions]] = {
    "none": FreeRunOptions,
    "3dvar": ThreeDVarOptions,
    "fgat": FgatOptions,
    "4dvar": FourDVarOptions,
    "4denvar": FourDEnVarOptions,
    "enkf": EnkfOptions,
    "letkf": LetkfOptions,
    "kf": KalmanOptions,
    "ekf": ExtendedKalmanOptions,
    "oi": OptimalInterpolationOptions,
    "cressman": CressmanOptions,
    "barnes": BarnesOptions,
    "polynomial": PolynomialOptions,
}
