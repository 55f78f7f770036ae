"""Options of the column schemes."""

from collections.abc import Sequence
from datetime import timedelta
from math import inf
from pathlib import Path
from typing import Annotated, Any, ClassVar, Literal

from pydantic import Field, model_validator

from cycler_da.core.options import Duration, FilePath, Options


class SchemeOptions(Options):
    """`scheme` is where the class that these options configure is found."""

    scheme: ClassVar[str]
    first_linear_loop: ClassVar[int | None] = 1  # The first outer loop that has its tangent by default.
    enabled: bool = Field(True, description="Whether the scheme runs.")


class ForcingOptions(SchemeOptions):
    """Relaxation to a zonal climate, after Held and Suarez (1994)."""

    scheme = "cycler_da.models.primitive.physics.schemes.forcing:Forcing"
    equator_temperature: float = Field(302, ge=200, le=400, description="At the equator's surface, in K.")
    pole_contrast: float = Field(55, ge=0, le=150, description="How much colder the poles are, in K.")
    stability: float = Field(
        32, ge=0, le=100, description="The tropics' gain in potential temperature per unit of ln p, in K."
    )
    stratosphere_temperature: float = Field(205, ge=150, le=300, description="The floor, in K.")
    relative_humidity: float = Field(0.75, ge=0, le=1, description="At the surface; it falls with height.")
    time_scale: Duration = Field(timedelta(days=40), description="Of relaxation in the free atmosphere.")
    surface_time_scale: Duration = Field(timedelta(days=4), description="At the tropical surface.")


class BoundaryLayerOptions(SchemeOptions):
    """Surface drag, and vertical mixing near the ground."""

    scheme = "cycler_da.models.primitive.physics.schemes.boundary_layer:BoundaryLayer"
    diffusivity: float = Field(10, ge=0, le=1000, description="At the ground, in m²/s.")
    top: float = Field(0.75, gt=0, lt=1, description="The σ at which mixing has fallen to zero.")
    sea_drag: float = Field(0.012, ge=0, le=1, description="Drag coefficient times wind speed, in m/s.")
    land_drag: float = Field(0.04, ge=0, le=1, description="The same over land.")


class VerticalDiffusionOptions(SchemeOptions):
    """Turbulent mixing by the Richardson number, with the surface's stress and the sea's heat and vapour."""

    scheme = "cycler_da.models.primitive.physics.schemes.vertical_diffusion:VerticalDiffusion"
    mixing_length: float = Field(150, gt=0, le=2000, description="Its limit far from the ground, in m.")
    sea_drag: float = Field(1.2e-3, ge=0, le=0.1, description="The neutral drag coefficient at sea.")
    land_drag: float = Field(4e-3, ge=0, le=0.1, description="The same over land.")
    gust: float = Field(3, gt=0, le=20, description="The surface wind that a calm still has, in m/s.")


class CondensationOptions(SchemeOptions):
    """Large-scale condensation, which falls as rain at once."""

    scheme = "cycler_da.models.primitive.physics.schemes.condensation:Condensation"
    first_linear_loop = 2
    onset: float = Field(0.8, ge=0.3, le=0.99, description="The relative humidity at which it begins.")
    time_scale: Duration = Field(timedelta(hours=3), description="In which the excess is removed.")


class ConvectionOptions(SchemeOptions):
    """Moist convection, as a relaxation toward an entraining plume."""

    scheme = "cycler_da.models.primitive.physics.schemes.convection:Convection"
    first_linear_loop = None
    time_scale: Duration = Field(timedelta(hours=6), description="In which the plume's buoyancy is removed.")
    entrainment: float = Field(0.05, ge=0, le=2, description="The plume's, for each km.")
    relative_humidity: float = Field(0.7, ge=0, le=1, description="Toward which it takes the layers in it.")


class RadiationOptions(SchemeOptions):
    """Long-wave radiation in four bands, and each day's mean sunlight."""

    scheme = "cycler_da.models.primitive.physics.schemes.radiation:Radiation"
    first_linear_loop = None
    solar_constant: float = Field(1361, ge=0, le=3000, description="In W/m².")
    albedo: float = Field(0.3, ge=0, le=1, description="Of ground and clouds together, away from the poles.")
    evaporation: float = Field(
        0.35, ge=0, le=1, description="The share of the sunlight that land absorbs which evaporates water."
    )


class OrographicDragOptions(SchemeOptions):
    """The drag of gravity waves from mountains that the model does not resolve."""

    scheme = "cycler_da.models.primitive.physics.schemes.orographic_drag:OrographicDrag"
    first_linear_loop = 2
    wavenumber: float = Field(
        1e-5, ge=0, le=1e-3, description="The waves', times their efficiency, in 1/m. It scales the stress."
    )
    froude_number: float = Field(0.7, gt=0, le=2, description="The N h / U at which a wave breaks.")
    source_top: float = Field(0.85, gt=0, lt=1, description="The σ under which the wind launches the waves.")


class NonOrographicDragOptions(SchemeOptions):
    """The drag of a spectrum of gravity waves from the troposphere's weather."""

    scheme = "cycler_da.models.primitive.physics.schemes.non_orographic_drag:NonOrographicDrag"
    first_linear_loop = None
    stress: float = Field(4e-3, ge=0, le=0.1, description="Launched eastward, and as much westward, in Pa.")
    phase_speeds: tuple[Annotated[float, Field(gt=0, le=200)], ...] = Field(
        (12, 30), min_length=1, description="In m/s. Each has an eastward and a westward wave."
    )
    launch_level: float = Field(0.45, gt=0, lt=1, description="The σ that they start from.")


class OzoneOptions(SchemeOptions):
    """Ozone as a tracer, which relaxes to its climatology. The state has it only with this."""

    scheme = "cycler_da.models.primitive.physics.schemes.ozone:Ozone"
    time_scale: Duration = Field(timedelta(days=100), description="In the lower stratosphere.")


_SIMPLE = ("forcing", "boundary_layer")


class PhysicsOptions(Options):
    """The column schemes. Write `on` or `off` for a section, or give any of its keys to switch it on."""

    suite: Literal["simple", "full"] = Field(
        "simple",
        description="Which schemes run unless their sections say: `forcing` and `boundary_layer`, or all the "
        "others. `physics: full` is short for this.",
    )
    regularise: bool = Field(
        True, description="Whether the linearised schemes are smoothed and damped. If not, they are exact."
    )
    sea_temperature_file: FilePath | None = Field(
        None, description="One field or twelve months. By default a zonal climatology."
    )
    ozone_file: FilePath | None = Field(None, description="The same of ozone, on pressure levels.")
    subgrid_orography_file: FilePath | None = Field(
        None, description="Its standard deviation, or a fine orography. By default from the resolved one."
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
    def _fill_suite(cls, given: Any) -> Any:
        given = {"suite": given} if isinstance(given, str) else given
        if isinstance(given, dict) and given.get("suite") == "full":
            return {name: {"enabled": name not in _SIMPLE} for name in SCHEMES} | given
        return given

    @property
    def enabled(self) -> dict[str, SchemeOptions]:
        return {name: own for name in SCHEMES if (own := getattr(self, name)).enabled}

    @property
    def files(self) -> dict[str, Path]:
        """The boundary conditions that are given, by their keys less `_file`."""
        names = ("sea_temperature", "ozone", "subgrid_orography")
        return {name: path for name in names if (path := getattr(self, f"{name}_file"))}

    @property
    def is_seasonal(self) -> bool:
        return not self.enabled.keys() <= set(_SIMPLE)

    def linear(self, named: Sequence[str] | None, loop: int) -> tuple[str, ...]:
        """The schemes linearised in an outer loop, counted from 1, which may have `named` its own."""
        if named is None:
            named = [name for name, own in self.enabled.items() if (own.first_linear_loop or inf) <= loop]
        return tuple(name for name in self.enabled if name in named or "all" in named)


SCHEMES = tuple(
    name for name, field in PhysicsOptions.model_fields.items() if isinstance(field.default, SchemeOptions)
)
