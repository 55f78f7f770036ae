"""Options that say what a gridded file leaves unsaid. No numerical library is imported here."""

from typing import Literal, Self

from pydantic import Field, model_validator

from cycler_da.core.options import Options, wrong_key


class AxisOptions(Options):
    """The names of coordinate variables that neither CF attributes nor their usual names give away."""

    latitude: str | None = Field(None, description="In degrees, with one dimension or two.")
    longitude: str | None = Field(None, description="Likewise.")
    level: str | None = Field(None, description="Of pressure or sigma.")
    time: str | None = Field(None, description="Of the valid time.")


class BackgroundOptions(Options):
    """How to read gridded files: a background, an initial file, or a model's forecasts."""

    variables: dict[str, str] = Field(
        default_factory=dict,
        description="What a variable holds, with its unit if the file's is absent or wrong, as in "
        "`T: air_temperature [K]`. `ignore` leaves it as it is.",
    )
    axes: AxisOptions = AxisOptions()
    time_units: str | None = Field(None, description="Of the time axis, as in `hours since 1996-01-05`.")
    level_units: Literal["Pa", "hPa", "sigma"] | None = Field(None, description="Of the level axis.")
    pressure_hpa: float | None = Field(
        None, gt=0, le=1100, description="The level of fields that have none. By default the surface."
    )
    select: dict[str, int] = Field(
        default_factory=dict,
        description="The position, from 0, along a further dimension such as a member's. By default the "
        "first.",
    )
    group: str | None = Field(None, description="The NetCDF group. By default the first that holds a field.")
    projection: str | None = Field(
        None, description="A PROJ string or an EPSG code, for x and y axes with no grid mapping."
    )
    winds: Literal["auto", "earth", "grid"] = Field(
        "auto", description="Whether winds point east and north, or along the grid. `auto` believes the file."
    )

    @property
    def group_path(self) -> str:
        """The absolute path of `group` in the file, which is `/` if no group is set."""
        return "/" + (self.group or "").strip("/")


class RegionOptions(Options):
    """A latitude-longitude grid to interpolate each background to, from a larger one. All in degrees."""

    south: float = Field(ge=-90, le=90, description="Its first row.")
    north: float = Field(ge=-90, le=90, description="Its last.")
    west: float = Field(ge=-360, le=360, description="Its first column.")
    east: float = Field(ge=-360, le=360, description="Its last, going east from there.")
    degrees: float = Field(ge=0.01, le=90, description="Its spacing.")

    @property
    def width(self) -> float:
        return (self.east - self.west) % 360

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.north - self.south < self.degrees:
            raise wrong_key("north", "must be at least one spacing north of `south`")
        if self.width < self.degrees:
            raise wrong_key("east", "must be at least one spacing, and under 360°, east of `west`")
        return self
