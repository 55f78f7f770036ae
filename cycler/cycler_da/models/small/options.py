"""Options of the small models. No numerical library is imported here."""

from datetime import timedelta
from typing import ClassVar, Literal, Self

from pydantic import Field, model_validator

from cycler_da.core.options import Duration, wrong_key
from cycler_da.models.kind import ModelOptions

_TIME_UNIT = "The real time that one unit of the equations' time stands for."
_TIME_STEP = "The longest time step, in the equations' units of time."


class SmallOptions(ModelOptions):
    """Options that every small model has."""

    builder: ClassVar[str] = "cycler_da.models.small.cycling:SmallBuilder"
    is_small: ClassVar[bool] = True
    restarts_from_grids: ClassVar[bool] = False
    model: ClassVar[str]  # As `module:name`.
    variables: ClassVar[tuple[str, ...]] = ("x",)
    time_unit: Duration
    time_step: float

    def with_shorter_step(self, divisor: int) -> Self:
        return self.model_copy(update={"time_step": self.time_step / divisor})


class Lorenz63Options(SmallOptions):
    """Lorenz's (1963) model of convection. Its x, y and z are the three points of the variable `x`."""

    model: ClassVar[str] = "cycler_da.models.small.lorenz:Lorenz63"
    kind: Literal["lorenz63"] = Field("lorenz63", description="The model.")
    sigma: float = Field(10, gt=0, description="σ in dx/dt = σ (y − x).")
    rho: float = Field(28, description="ρ in dy/dt = x (ρ − z) − y.")
    beta: float = Field(8 / 3, gt=0, description="β in dz/dt = x y − β z.")
    time_unit: Duration = Field(timedelta(days=1), description=_TIME_UNIT)
    time_step: float = Field(0.01, ge=1e-5, description=_TIME_STEP)


class Lorenz96Options(SmallOptions):
    """Lorenz's (1996) ring: dxᵢ/dt = (xᵢ₊₁ − xᵢ₋₂) xᵢ₋₁ − xᵢ + F."""

    model: ClassVar[str] = "cycler_da.models.small.lorenz:Lorenz96"
    kind: Literal["lorenz96"] = Field("lorenz96", description="The model.")
    size: int = Field(40, ge=4, le=10_000_000, description="The number of variables.")
    forcing: float = Field(8, description="The forcing F.")
    time_unit: Duration = Field(timedelta(days=5), description=_TIME_UNIT)
    time_step: float = Field(0.05, ge=1e-5, description=_TIME_STEP)

    @property
    def unknowns(self) -> int:
        return self.size


class BarotropicOptions(SmallOptions):
    """Barotropic flow on a periodic square of side 2π: ∂ζ/∂t = −J(ψ, ζ + βy) + F − Eζ − ν(−∇²)ᵖζ."""

    model: ClassVar[str] = "cycler_da.models.small.barotropic:Barotropic"
    variables: ClassVar[tuple[str, ...]] = ("vorticity", "x_wind", "y_wind", "large_scale_vorticity")
    kind: Literal["barotropic"] = Field("barotropic", description="The model.")
    truncation: int = Field(21, ge=5, le=341, description="The largest wavenumber K.")
    points: int | None = Field(
        None,
        le=2048,
        description="Points along a side of the stored and observed grid. By default 3 × truncation + 1.",
    )
    beta: float = Field(0.5, description="The northward gradient β of the Coriolis parameter.")
    forcing: float = Field(0.04, description="The amplitude a of the forcing F = 2a (cos kx + cos ky).")
    forcing_wavenumber: int = Field(3, ge=1, description="The wavenumber k of the forcing.")
    friction: float = Field(0.02, ge=0, description="The rate E of linear (Ekman) friction.")
    order: int = Field(8, ge=1, le=16, description="The power p of ∇² in the hyperviscosity.")
    viscosity: float = Field(
        8.8, ge=0, description="The hyperviscosity's damping rate at the largest wavenumber."
    )
    large_scales: int = Field(5, ge=1, description="The largest wavenumber in `large_scale_vorticity`.")
    time_unit: Duration = Field(timedelta(hours=6), description=_TIME_UNIT)
    time_step: float = Field(
        0.125, ge=1e-5, description="The longest time step at truncation 21, in the equations' units of time."
    )

    @property
    def unknowns(self) -> int:
        waves = range(-self.truncation, self.truncation + 1)
        return sum(2 * int((self.truncation**2 - wave**2) ** 0.5) + 1 for wave in waves) - 1

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.points is not None and self.points <= 2 * self.truncation:
            raise wrong_key("points", f"cannot hold the shortest wave; give over {2 * self.truncation}")
        if self.forcing_wavenumber > self.truncation:
            raise wrong_key("forcing_wavenumber", "is above the truncation; lower it")
        return self
