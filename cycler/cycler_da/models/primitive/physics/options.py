"""Options of the physical parametrisations."""

from collections.abc import Sequence
from datetime import timedelta
from math import inf
from pathlib import Path
from typing import Annotated, Any, ClassVar, Literal

from pydantic import Field, model_validator

from cycler_da.core.options import Duration, FilePath, Options


class SchemeOptions(Options):
    """Options that every scheme has. `scheme` names the scheme's class, as `module:name`."""

    scheme: ClassVar[str]
    first_linear_loop: ClassVar[int | None] = 1  # The first outer loop that linearises it by default.
    enabled: bool = Field(True, description="Whether the scheme runs.")


class ForcingOptions(SchemeOptions):
    """Relaxation to a zonal climate, after Held and Suarez (1994)."""

    scheme = "cycler_da.models.primitive.physics.schemes.forcing:Forcing"
    equator_temperature: float = Field(
        302, ge=200, le=400, description="The equilibrium temperature at the equator's surface, in K."
    )
    pole_contrast: float = Field(55, ge=0, le=150, description="How much colder the poles are, in K.")
    stability: float = Field(
        32, ge=0, le=100, description="The tropics' gain in potential temperature per unit of ln p, in K."
    )
    stratosphere_temperature: float = Field(
        205, ge=150, le=300, description="The lowest equilibrium temperature, in K."
    )
    relative_humidity: float = Field(
        0.75,
        ge=0,
        le=1,
        description="The equilibrium relative humidity at the surface. It falls with height.",
    )
    time_scale: Duration = Field(
        timedelta(days=40), description="The relaxation time in the free atmosphere."
    )
    surface_time_scale: Duration = Field(
        timedelta(days=4), description="The relaxation time at the tropical surface."
    )


class BoundaryLayerOptions(SchemeOptions):
    """Surface drag, and vertical mixing near the ground."""

    scheme = "cycler_da.models.primitive.physics.schemes.boundary_layer:BoundaryLayer"
    diffusivity: float = Field(10, ge=0, le=1000, description="The eddy diffusivity at the ground, in m²/s.")
    top: float = Field(0.75, gt=0, lt=1, description="The σ at which mixing has fallen to zero.")
    sea_drag: float = Field(
        0.012, ge=0, le=1, description="Drag coefficient times wind speed at sea, in m/s."
    )
    land_drag: float = Field(
        0.04, ge=0, le=1, description="Drag coefficient times wind speed over land, in m/s."
    )


class VerticalDiffusionOptions(SchemeOptions):
    """Turbulent mixing by the Richardson number, with the surface's stress and the sea's heat and vapour."""

    scheme = "cycler_da.models.primitive.physics.schemes.vertical_diffusion:VerticalDiffusion"
    mixing_length: float = Field(
        150, gt=0, le=2000, description="The asymptotic mixing length far from the ground, in m."
    )
    sea_drag: float = Field(1.2e-3, ge=0, le=0.1, description="The neutral drag coefficient at sea.")
    land_drag: float = Field(4e-3, ge=0, le=0.1, description="The neutral drag coefficient over land.")
    gust: float = Field(
        3, gt=0, le=20, description="The gustiness: the surface wind speed in a calm, in m/s."
    )


class CondensationOptions(SchemeOptions):
    """Large-scale condensation, which falls as rain at once."""

    scheme = "cycler_da.models.primitive.physics.schemes.condensation:Condensation"
    first_linear_loop = 2
    onset: float = Field(
        0.8, ge=0.3, le=0.99, description="The relative humidity at which condensation begins."
    )
    time_scale: Duration = Field(
        timedelta(hours=3), description="The time in which the excess humidity condenses."
    )


class ConvectionOptions(SchemeOptions):
    """Moist convection, as a relaxation toward an entraining plume."""

    scheme = "cycler_da.models.primitive.physics.schemes.convection:Convection"
    first_linear_loop = None
    time_scale: Duration = Field(
        timedelta(hours=6), description="The time in which convection removes the plume's buoyancy."
    )
    entrainment: float = Field(0.05, ge=0, le=2, description="The plume's entrainment rate, per km.")
    relative_humidity: float = Field(
        0.7, ge=0, le=1, description="The relative humidity toward which convecting layers relax."
    )


class RadiationOptions(SchemeOptions):
    """Long-wave radiation in four bands, and each day's mean sunlight."""

    scheme = "cycler_da.models.primitive.physics.schemes.radiation:Radiation"
    first_linear_loop = None
    solar_constant: float = Field(1361, ge=0, le=3000, description="The solar constant, in W/m².")
    albedo: float = Field(
        0.3, ge=0, le=1, description="The albedo of ground and clouds together, away from the poles."
    )
    evaporation: float = Field(
        0.35, ge=0, le=1, description="The share of the sunlight absorbed by land that goes into evaporation."
    )


class OrographicDragOptions(SchemeOptions):
    """The drag of gravity waves from mountains that the model does not resolve."""

    scheme = "cycler_da.models.primitive.physics.schemes.orographic_drag:OrographicDrag"
    first_linear_loop = 2
    wavenumber: float = Field(
        1e-5,
        ge=0,
        le=1e-3,
        description="The waves' horizontal wavenumber times their efficiency, in 1/m. It scales the stress.",
    )
    froude_number: float = Field(
        0.7, gt=0, le=2, description="The critical Froude number N h / U, at which a wave breaks."
    )
    source_top: float = Field(
        0.85, gt=0, lt=1, description="The σ at the top of the layers whose wind launches the waves."
    )


class NonOrographicDragOptions(SchemeOptions):
    """The drag of a spectrum of gravity waves from the troposphere's weather."""

    scheme = "cycler_da.models.primitive.physics.schemes.non_orographic_drag:NonOrographicDrag"
    first_linear_loop = None
    stress: float = Field(
        4e-3, ge=0, le=0.1, description="The stress launched eastward, and equally westward, in Pa."
    )
    phase_speeds: tuple[Annotated[float, Field(gt=0, le=200)], ...] = Field(
        (12, 30),
        min_length=1,
        description="The phase speeds in m/s. Each has an eastward and a westward wave.",
    )
    launch_level: float = Field(0.45, gt=0, lt=1, description="The σ from which the waves are launched.")


class OzoneOptions(SchemeOptions):
    """Ozone as a tracer that relaxes to its climatology. The state has ozone only if this scheme is on."""

    scheme = "cycler_da.models.primitive.physics.schemes.ozone:Ozone"
    time_scale: Duration = Field(
        timedelta(days=100), description="The relaxation time in the lower stratosphere."
    )


_SIMPLE = ("forcing", "boundary_layer")


class PhysicsOptions(Options):
    """The physics schemes. Write `on` or `off` for a section, or give any of its keys to switch it on."""

    suite: Literal["simple", "full"] = Field(
        "simple",
        description="The schemes that run unless their sections say otherwise: `simple` is `forcing` and "
        "`boundary_layer`, and `full` is all the others. `physics: full` is short for `suite: full`.",
    )
    regularise: bool = Field(
        True, description="Whether the linearised schemes are smoothed and damped. If not, they are exact."
    )
    sea_temperature_file: FilePath | None = Field(
        None,
        description="A file of sea-surface temperature: one field or twelve months. By default a zonal "
        "climatology.",
    )
    ozone_file: FilePath | None = Field(
        None,
        description="A file of ozone on pressure levels: one field or twelve months. By default a zonal "
        "climatology.",
    )
    subgrid_orography_file: FilePath | None = Field(
        None,
        description="A file of the subgrid orography's standard deviation, or of a fine orography. By "
        "default it is estimated from the resolved orography.",
    )
    forcing: ForcingOptions = ForcingOptions()
    boundary_layer: BoundaryLayerOptions = BoundaryLayerOptions()
    vertical_diffusion: VerticalDiffusionOptions = VerticalDiffusionOptions(enabled=False)
    condensation: CondensationOptions = CondensationOptions(enabled=False)
    convection: ConvectionOptions = ConvectionOptions(enabled=False)
    radiation: RadiationOptions = RadiationOptions(enabled=False)
    orographic_drag: OrographicDragOptions = OrographicDragOptions(enabled=False)
    non_orographic_drag: NonOrographicDragOptions = NonOrographicDragOptions(enabled=False)
    ozone: OzoneOptions = OzoneOptions(enabled=False)

    @model_validator(mode="before")
    @classmethod
    def _fill_suite(cls, raw: Any) -> Any:
        raw = {"suite": raw} if isinstance(raw, str) else raw
        if isinstance(raw, dict) and raw.get("suite") == "full":
            return {name: {"enabled": name not in _SIMPLE} for name in SCHEMES} | raw
        return raw

    @property
    def enabled(self) -> dict[str, SchemeOptions]:
        """The options of the schemes that run, by name."""
        return {name: section for name in SCHEMES if (section := getattr(self, name)).enabled}

    @property
    def files(self) -> dict[str, Path]:
        """The boundary-condition files that are given, by their keys without `_file`."""
        names = ("sea_temperature", "ozone", "subgrid_orography")
        return {name: path for name in names if (path := getattr(self, f"{name}_file"))}

    @property
    def is_seasonal(self) -> bool:
        """Whether any scheme outside the simple suite runs, so that the date may matter."""
        return not self.enabled.keys() <= set(_SIMPLE)

    def linear(self, named: Sequence[str] | None, loop: int) -> tuple[str, ...]:
        """Return the schemes to linearise in an outer loop, counted from 1.

        `named` is the loop's own list, which may hold `all`. With None, each scheme's `first_linear_loop`
        decides.
        """
        if named is None:
            named = [
                name for name, section in self.enabled.items() if (section.first_linear_loop or inf) <= loop
            ]
        return tuple(name for name in self.enabled if name in named or "all" in named)


SCHEMES = tuple(
    name for name, field in PhysicsOptions.model_fields.items() if isinstance(field.default, SchemeOptions)
)
