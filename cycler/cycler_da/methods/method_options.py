"""The registry of methods, and each method's section of the config. It imports no numerical library."""

from contextlib import suppress
from typing import Annotated, Any, ClassVar, Literal

from pydantic import Field, field_validator

from cycler_da.core.options import Duration, OneOrMore, Options
from cycler_da.covariance.options import BackgroundErrorOptions
from cycler_da.io.system.plugins import Arguments
from cycler_da.methods.ensemble.options import EnsembleOptions, HybridOptions

_Radii = OneOrMore[Annotated[float, Field(gt=0, le=40000)]]


class MethodOptions(Options):
    """Each method has a section under its name, which applies only when it is chosen. All have this key."""

    method: ClassVar[str]  # The implementation, as `module:name` relative to this package.
    needs_tangent: ClassVar[bool] = False  # A cycling run needs a tangent-linear model.
    needs_model: ClassVar[bool] = False  # Even a single analysis needs the forecast model.
    is_variational: ClassVar[bool] = False
    evolves_increment: ClassVar[bool] = False  # The increment varies with time through the window.
    is_filter: ClassVar[bool] = False  # The method cycles its own background errors, and so can diverge.
    max_unknowns: ClassVar[int | None] = None
    background_error: BackgroundErrorOptions | None = Field(
        None,
        description="The background-error covariance B for this method. It replaces the whole top-level "
        "`background_error` section.",
    )


class FreeRunOptions(MethodOptions):
    """A free run, which assimilates nothing and only monitors the observations."""

    method = "free_run:FreeRun"


class ThreeDVarOptions(MethodOptions):
    """3D-Var, which takes every observation as valid at the analysis time."""

    method = "variational.three_d_var:ThreeDVar"
    is_variational = True


class FgatOptions(ThreeDVarOptions):
    """3D-Var with the first guess at the appropriate time (FGAT)."""

    method = "variational.three_d_var:Fgat"


class ModelErrorOptions(BackgroundErrorOptions):
    """The model-error covariance Q, for 6 hours of forecast. It has the keys of `background_error`."""

    scale: float = Field(
        0.2,
        gt=0,
        le=1e6,
        description="A factor on every standard deviation of Q. It is never fitted to the innovations.",
    )

    @field_validator("scale", "transforms", mode="before")
    @classmethod
    def _refuse_auto_and_transforms(cls, value: Any) -> Any:
        if (isinstance(value, dict) and value) or str(value).lower() == "auto":
            raise ValueError("is for B alone; Q has a number for its scale, and no transforms")
        return value


class WeakConstraintOptions(ModelErrorOptions):
    """Weak-constraint 4D-Var. The keys of `background_error` set its model-error covariance Q for 6 hours."""

    form: Literal["intervals", "forcing"] = Field(
        "intervals",
        description="The form of the model error: `intervals` for independent errors at regular times, or "
        "`forcing` for one constant forcing through the window.",
    )
    every: Duration | None = Field(
        None, description="The interval at which model error is added to the state. By default `window.slot`."
    )
    memory: float = Field(
        1,
        ge=0,
        le=1,
        description="With `form: forcing`, the fraction of the estimated forcing that the next cycle starts "
        "with.",
    )


class FourDVarOptions(ThreeDVarOptions):
    """Incremental 4D-Var. The model is a strong constraint unless `model_error` is given."""

    method = "variational.four_d_var:four_d_var"
    needs_tangent = True
    needs_model = True
    evolves_increment = True
    model_error: WeakConstraintOptions | None = None


class FourDEnVarOptions(HybridOptions, ThreeDVarOptions):
    """4DEnVar, in which an ensemble evolves the increment, with no adjoint. It has the keys of `hybrid`."""

    method = "variational.four_d_envar:FourDEnVar"
    evolves_increment = True


class EnkfOptions(EnsembleOptions, MethodOptions):
    """The stochastic ensemble Kalman filter (EnKF), with perturbed observations."""

    method = "ensemble.filters:Enkf"
    is_filter = True


class LetkfOptions(EnkfOptions):
    """The local ensemble transform Kalman filter (LETKF). It has the keys of `enkf`."""

    method = "ensemble.filters:Letkf"


class KalmanOptions(MethodOptions):
    """The Kalman filter (KF), linearised about the background. Its covariance P starts from B."""

    method = "kalman:Kalman"
    is_filter = True
    needs_tangent = True
    max_unknowns = 5000
    inflation: float = Field(
        1,
        ge=1,
        le=1e6,
        description="Multiplicative inflation: a factor on the covariance P, applied once a cycle.",
    )
    model_error: ModelErrorOptions | None = None


class ExtendedKalmanOptions(KalmanOptions):
    """The extended Kalman filter (EKF), linearised about each slot's analysis. It has the keys of `kf`."""

    method = "kalman:ExtendedKalman"


class OptimalInterpolationOptions(MethodOptions):
    """Optimal interpolation (OI), with the B of 3D-Var."""

    method = "classical.optimal_interpolation:OptimalInterpolation"
    values: int = Field(
        500,
        ge=1,
        le=20000,
        description="The largest number of observations in one direct solve. A larger problem is solved by "
        "conjugate gradients or, with `radius_km`, `box_km` or a small model, box by box.",
    )
    radius_km: float | None = Field(
        None,
        gt=0,
        description="The radius of local data selection: a box uses no observation that lies farther than "
        "this outside it.",
    )
    box_km: float | None = Field(
        None,
        gt=0,
        description="The distance between the centres of the analysis boxes. By default half of `radius_km`, "
        "or without a radius, large enough to make at most 400 boxes.",
    )
    variance: bool = Field(
        True, description="Whether to write the background and analysis error variances to error_variance.nc."
    )


class FieldByFieldOptions(MethodOptions):
    """The keys that successive corrections and polynomial fitting share."""

    radii_km: _Radii = Field(
        (),
        description="The radius of influence of each pass. By default the radii shrink from a few times the "
        "distance between observation sites.",
    )
    depth: float = Field(
        0.2, ge=0, description="The vertical radius of influence of an observation, in ln p."
    )
    background_weight: Literal["auto"] | float = Field(
        "auto",
        description="The weight ε² of the background, relative to an observation at the grid point itself. "
        "`auto` uses each observation's σo² / σb², and 0 fits the observations alone.",
    )

    @field_validator("background_weight", mode="plain")
    @classmethod
    def _check_weight(cls, value: Any) -> str | float:
        if str(value).lower() == "auto":
            return "auto"
        with suppress(TypeError, ValueError):
            if 0 <= float(value) <= 1e6:
                return float(value)
        raise ValueError("give `auto`, or a number from 0 to a million")


class CressmanOptions(FieldByFieldOptions):
    """Cressman's successive corrections, with the weights (R² − r²) / (R² + r²) at distance r < R."""

    method = "classical.successive_corrections:Cressman"


class BarnesOptions(CressmanOptions):
    """Barnes's successive corrections, with weights exp(−4 r² / R²) to R. It has the keys of `cressman`."""

    method = "classical.successive_corrections:Barnes"


class PolynomialOptions(FieldByFieldOptions):
    """Function fitting: a polynomial in x and y is fitted to the innovations around each grid point."""

    method = "classical.polynomial:Polynomial"
    radii_km: _Radii = Field(
        (),
        description="The radius of influence of each pass. By default there is one pass, with 4 times the "
        "distance between observation sites.",
    )
    degree: int = Field(2, ge=0, le=3, description="The degree of the polynomial.")
    fit: Literal["least_squares", "exact"] = Field(
        "least_squares",
        description="`least_squares` makes a weighted fit. `exact` passes through the nearest sites, as many "
        "as the polynomial has terms.",
    )
    sites: int = Field(
        20, ge=1, le=200, description="The largest number of observation sites in one least-squares fit."
    )
    amplification: float = Field(
        2,
        ge=1,
        description="The limit on error amplification. The degree is lowered wherever the absolute weights "
        "of the observations add up to more than this.",
    )


class ExternalMethodOptions(MethodOptions):
    """The settings of your own `cycler_da.Method`, when `analysis.method` names one."""

    method = "external:ExternalMethod"
    arguments: Arguments = Field(
        default_factory=dict, description="Keyword arguments for your method's class."
    )
    ensemble: EnsembleOptions | None = Field(
        None,
        description="The ensemble that your method updates, with the keys of `enkf`. By default there is "
        "none.",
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
