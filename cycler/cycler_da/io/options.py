"""Options that supply what a gridded file does not state. No numerical library is imported here."""

from typing import Literal, Self

from pydantic import Field, model_validator

from cycler_da.core.options import Options, wrong_key


class AxisOptions(Options):
    """The names of coordinate variables that cannot be recognised by CF attributes or common names."""

    latitude: str | None = Field(None, description="The latitude variable: 1-D or 2-D, in degrees.")
    longitude: str | None = Field(None, description="The longitude variable: 1-D or 2-D, in degrees.")
    level: str | None = Field(None, description="The variable that holds the pressure or sigma levels.")
    time: str | None = Field(None, description="The variable that holds the valid time.")


class BackgroundOptions(Options):
    """How to read gridded files: a background, an initial file, or a model's forecasts."""

    variables: dict[str, str] = Field(
        default_factory=dict,
        description="The field that each named variable holds, with its unit if the file's is absent or "
        "wrong, as in `T: air_temperature [K]`. `ignore` leaves a variable out of the analysis.",
    )
    axes: AxisOptions = AxisOptions()
    time_units: str | None = Field(
        None, description="The units of the time axis, as in `hours since 1996-01-05`."
    )
    level_units: Literal["Pa", "hPa", "sigma"] | None = Field(
        None, description="The units of the level axis."
    )
    pressure_hpa: float | None = Field(
        None,
        gt=0,
        le=1100,
        description="The pressure of fields that have no vertical coordinate. By default they are taken to "
        "be at the surface.",
    )
    select: dict[str, int] = Field(
        default_factory=dict,
        description="The index, from 0, to read along each extra dimension, such as an ensemble's. By "
        "default 0.",
    )
    group: str | None = Field(
        None, description="The NetCDF group to read. By default the first that holds a known field."
    )
    projection: str | None = Field(
        None, description="A PROJ string or an EPSG code, for x and y axes with no grid mapping."
    )
    winds: Literal["auto", "earth", "grid"] = Field(
        "auto",
        description="Whether wind components point east and north (`earth`) or along the grid's axes "
        "(`grid`). `auto` follows the file's attributes.",
    )

    @property
    def group_path(self) -> str:
        """The absolute path of `group` in the file, which is `/` if no group is set."""
        return "/" + (self.group or "").strip("/")


class RegionOptions(Options):
    """A regional latitude-longitude grid, in degrees, to which each background is interpolated."""

    south: float = Field(ge=-90, le=90, description="The latitude of the southernmost row.")
    north: float = Field(ge=-90, le=90, description="The latitude of the northernmost row.")
    west: float = Field(ge=-360, le=360, description="The longitude of the westernmost column.")
    east: float = Field(ge=-360, le=360, description="The longitude of the easternmost column.")
    degrees: float = Field(ge=0.01, le=90, description="The grid spacing in latitude and longitude.")

    @property
    def width(self) -> float:
        """The region's extent in longitude, going east from `west`."""
        return (self.east - self.west) % 360

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.north - self.south < self.degrees:
            raise wrong_key("north", "must be at least one spacing north of `south`")
        if self.width < self.degrees:
            raise wrong_key("east", "must be at least one spacing, and under 360°, east of `west`")
        return self
