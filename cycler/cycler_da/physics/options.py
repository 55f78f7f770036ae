"""Options of the column schemes."""

from datetime import timedelta
from typing import ClassVar

from pydantic import Field

from cycler_da.base.options import Duration, Options


class SchemeOptions(Options):
    """`scheme` is where the class that these options configure is found."""

    scheme: ClassVar[str]
    enabled: bool = Field(True, description="Whether the scheme runs.")


class ForcingOptions(SchemeOptions):
    """Relaxation to a zonal climate, after Held and Suarez (1994)."""

    scheme = "cycler_da.physics.forcing:Forcing"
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

    scheme = "cycler_da.physics.boundary_layer:BoundaryLayer"
    diffusivity: float = Field(10, ge=0, le=1000, description="At the ground, in m²/s.")
    top: float = Field(0.75, gt=0, lt=1, description="The σ at which mixing has fallen to zero.")
    sea_drag: float = Field(0.012, ge=0, le=1, description="Drag coefficient times wind speed, in m/s.")
    land_drag: float = Field(0.04, ge=0, le=1, description="The same over land.")


class PhysicsOptions(Options):
    """The column schemes. Write `off` for a section to do without it."""

    forcing: ForcingOptions = ForcingOptions()
    boundary_layer: BoundaryLayerOptions = BoundaryLayerOptions()
