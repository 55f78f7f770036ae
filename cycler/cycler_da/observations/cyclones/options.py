"""A tropical cyclone as a warning centre reports it. No numerical library is imported here."""

from typing import Self

from pydantic import Field, model_validator

from cycler_da.core.options import Options, Time, wrong_key

KNOT = 1852 / 3600  # In m/s.
GALE_KT = 34.0
AIR_DENSITY = 1.15  # Over a tropical sea, in kg/m³.

_SURROUNDING_HPA = (995.0, 1025.0)  # The range of environmental pressure assumed if none is given.
# The range of a storm's pressure deficit, in units of ρV². A Rankine vortex has 1, half of it in its core.
# Wide storms have more.
_DEPTHS = (0.5, 12.0)


class CycloneOptions(Options):
    """A bogus tropical cyclone: synthetic pressures and winds, made from the numbers of an advisory."""

    name: str = Field("cyclone", min_length=1, description="The station name of the synthetic observations.")
    time: Time = Field(description="The time at which the advisory is valid.")
    latitude: float = Field(ge=-60, le=60, description="The latitude of the storm's centre.")
    longitude: float = Field(ge=-360, le=360, description="The longitude of the storm's centre.")
    central_pressure_hpa: float = Field(ge=860, le=1020, description="The sea-level pressure at the centre.")
    radius_of_maximum_wind_km: float = Field(
        ge=3, le=400, description="The distance from the centre to the strongest wind."
    )
    maximum_wind_kt: float = Field(ge=15, le=200, description="The maximum sustained wind at 10 m.")
    gale_radius_km: float | None = Field(
        None,
        gt=0,
        le=1200,
        description="The mean radius of 34-knot winds. Leave it out only for a storm that has none.",
    )
    environmental_pressure_hpa: float | None = Field(
        None,
        ge=980,
        le=1035,
        description="The sea-level pressure outside the storm. By default the background's.",
    )
    motion_kt: float | None = Field(
        None,
        ge=0,
        le=70,
        description="The storm's speed of travel. By default it moves with the background's flow.",
    )
    motion_degrees: float | None = Field(
        None, ge=0, le=360, description="The direction that the storm moves toward, clockwise from north."
    )

    @model_validator(mode="after")
    def _check_shape(self) -> Self:
        if abs(self.latitude) < 1:
            raise wrong_key("latitude", "is on the equator, where a cyclone has no sense of rotation")
        if self.gale_radius_km is None:
            if self.maximum_wind_kt > GALE_KT:
                raise wrong_key("gale_radius_km", "is missing; give the radius of 34-knot winds")
        elif self.maximum_wind_kt <= GALE_KT:
            raise wrong_key("gale_radius_km", "does not apply, as the wind never passes 34 knots; remove it")
        elif self.gale_radius_km <= self.radius_of_maximum_wind_km:
            raise wrong_key("gale_radius_km", "must be larger than `radius_of_maximum_wind_km`")
        if self.motion_kt and self.motion_degrees is None:
            raise wrong_key("motion_degrees", "is missing; give the direction that the storm moves toward")
        if self.motion_kt is None and self.motion_degrees is not None:
            raise wrong_key("motion_kt", "is missing; give the storm's speed, or remove `motion_degrees`")
        if (self.motion_kt or 0) >= self.maximum_wind_kt:
            raise wrong_key("motion_kt", "must be less than `maximum_wind_kt`, which includes it")
        return self

    @model_validator(mode="after")
    def _check_depth(self) -> Self:
        """Refuse a central pressure that could not be in gradient balance with the maximum wind."""
        outside, centre = self.environmental_pressure_hpa, self.central_pressure_hpa
        if outside is not None and outside <= centre:
            raise wrong_key("central_pressure_hpa", "must be lower than `environmental_pressure_hpa`")
        dynamic = AIR_DENSITY * (KNOT * self.maximum_wind_kt) ** 2 / 100
        lowest = (outside or _SURROUNDING_HPA[0]) - _DEPTHS[1] * dynamic
        highest = (outside or _SURROUNDING_HPA[1]) - _DEPTHS[0] * dynamic
        if not lowest <= centre <= highest:
            side, limit = ("below", highest) if centre > highest else ("above", lowest)
            raise wrong_key(
                "central_pressure_hpa",
                f"cannot balance a wind of {self.maximum_wind_kt:g} knots, which needs one {side} "
                f"{limit:.0f} hPa; check both, and their units",
            )
        return self
