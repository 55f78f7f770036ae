"""The registry of synthetic networks, and their options. No numerical library is imported here."""

from datetime import timedelta
from typing import Annotated, Any, ClassVar, Literal, Self

from pydantic import AfterValidator, BeforeValidator, Field, FiniteFloat, SerializeAsAny, model_validator

from cycler_da.core.errors import suggest
from cycler_da.core.options import Duration, OneOrMore, Options, wrong_key
from cycler_da.observations.operators.radiative_transfer.instruments import INSTRUMENTS
from cycler_da.observations.options import VariableName
from cycler_da.observations.source_options import SourceOptions

_Latitude = Annotated[float, Field(ge=-90, le=90)]
_Longitude = Annotated[float, Field(ge=-360, le=360)]
_Levels = OneOrMore[Annotated[float, Field(gt=0, le=1100)]]
_Surface = Literal["anywhere", "land", "sea"]


def _whole_minutes(duration: timedelta) -> timedelta:
    if duration % timedelta(minutes=1):
        raise ValueError("must be whole minutes")
    return duration


def _by_variable(given: Any) -> Any:
    if given is not None and not isinstance(given, dict):
        raise ValueError("give it by variable, in SI units, as in {air_temperature: 0.5, wind: 1}")
    return given or {}


_Period = Annotated[Duration, AfterValidator(_whole_minutes)]


class CorrelationOptions(Options):
    """Makes part of the noise smooth, with Gaussian correlations. The analysis is not told."""

    share: float = Field(0.5, ge=0, le=1, description="Of the variance.")
    km: float = Field(300, gt=0, description="Its horizontal scale.")
    vertical: float = Field(0.3, gt=0, description="Its vertical scale, in ln p.")
    time: Duration = Field(timedelta(hours=6), description="Its scale in time.")


class GrossOptions(Options):
    """Replaces some values' noise by a blunder, evenly spread up to a size."""

    probability: float = Field(0.01, ge=0, le=1, description="For each value.")
    size: float = Field(10, gt=0, description="The largest, as a multiple of the error.")


class NetworkOptions(SourceOptions):
    """Shaped like the network of 1989. Every other network has these keys too."""

    module: ClassVar[str] = "conventional"  # Of this package. It has a function of each network's name.
    reads_files: ClassVar[bool] = False
    takes_count: ClassVar[bool] = True
    error: Annotated[dict[VariableName, Annotated[float, Field(gt=0)]], BeforeValidator(_by_variable)] = (
        Field(
            default_factory=dict,
            description="Standard deviations by variable or `wind`, in place of the defaults. The analysis "
            "is told.",
        )
    )
    bias: Annotated[dict[VariableName, float], BeforeValidator(_by_variable)] = Field(
        default_factory=dict, description="Added to each value, by variable or `wind`, in SI units."
    )
    correlation: CorrelationOptions | None = None
    gross: GrossOptions | None = None

    @model_validator(mode="after")
    def _check_network(self) -> Self:
        if self.reads_files and not self.files:
            raise wrong_key("files", "is missing; name the observations whose places and times to take")
        if self.files and not self.reads_files:
            raise ValueError("give either `files` or `network`; `network: files` takes places from files")
        if self.count and not self.takes_count:
            raise wrong_key("count", f"does not apply to the network `{self.network}`; remove it")
        return self


class StationOptions(NetworkOptions):
    """Fixed stations, by default 500 of the type `station`."""

    module: ClassVar[str] = "stations"
    variables: OneOrMore[VariableName] = Field(
        ("surface_air_pressure",), min_length=1, description="What they measure: standard names, or `wind`."
    )
    levels_hpa: _Levels = Field((), description="On these levels. By default at the surface.")
    every: _Period = Field(timedelta(hours=6), description="Between reports, from 00 UTC.")
    latitudes: tuple[_Latitude, _Latitude] = Field((-90, 90), description="They are scattered between these.")
    longitudes: tuple[_Longitude, _Longitude] = Field(
        (0, 360), description="And from the first of these east."
    )
    over: _Surface = Field("anywhere", description="Or `land`, or `sea`.")
    places: tuple[tuple[_Latitude, _Longitude], ...] = Field(
        (), description="Or each one's latitude and longitude, as in `[[50, -20], [45, -30]]`."
    )


class FlightOptions(NetworkOptions):
    """Aircraft, by default 40 of the type `aircraft`, that fly to and fro on great circles."""

    module: ClassVar[str] = "flights"
    variables: OneOrMore[VariableName] = Field(
        ("wind", "air_temperature"), min_length=1, description="Measured."
    )
    levels_hpa: _Levels = Field((300, 250, 200), min_length=1, description="Each cruises at one of these.")
    every: _Period = Field(
        timedelta(minutes=10), description="Between reports, which go on in the climb too."
    )
    routes: tuple[tuple[_Latitude, _Longitude, _Latitude, _Longitude], ...] = Field(
        (), description="The latitude and longitude of both ends of each. By default the main long-haul ones."
    )

    @model_validator(mode="after")
    def _check_routes(self) -> Self:
        for index, (south, west, north, east) in enumerate(self.routes):
            turn, at_pole = (east - west) % 360, abs(south) == 90
            if (south == north and (at_pole or turn == 0)) or (south == -north and (at_pole or turn == 180)):
                raise wrong_key(f"routes.{index}", "its ends are the same or opposite, so it has no one way")
        return self


class SwathOptions(NetworkOptions):
    """What scanners in a sun-synchronous orbit share."""

    takes_count: ClassVar[bool] = False
    over: _Surface = Field("anywhere", description="Or `land`, or `sea`.")
    altitude_km: float = Field(830, ge=100, le=10000, description="Of the orbit, which sets its period.")
    inclination: float = Field(98.7, ge=0, le=180, description="Of the orbit, in degrees.")
    crossing_hour: float = Field(13.5, ge=0, le=24, description="The local time of its northward crossing.")
    swath_km: float = Field(2000, ge=0, le=10000, description="The width of a scan.")
    spacing_km: float = Field(400, ge=10, description="Between scans, and between the spots of one.")


class DiskOptions(NetworkOptions):
    """What imagers over the equator share."""

    takes_count: ClassVar[bool] = False
    longitudes: OneOrMore[_Longitude] = Field((0,), min_length=1, description="Of each satellite.")
    radius: float = Field(55, gt=0, le=81, description="Of its disk, in degrees of arc.")
    spacing_km: float = Field(400, ge=10, description="Between spots.")
    every: _Period = Field(timedelta(hours=3), description="Between images, from 00 UTC.")


class OrbitOptions(SwathOptions):
    """A scanner in a sun-synchronous orbit, by default of the type `sounder`."""

    module: ClassVar[str] = "satellites"
    variables: OneOrMore[VariableName] = Field(("air_temperature",), min_length=1, description="Measured.")
    levels_hpa: _Levels = Field((700, 500, 300, 150), description="On these levels; `[]` is the surface.")


class GeostationaryOptions(DiskOptions):
    """Imagers over the equator, by default of the type `amv`."""

    module: ClassVar[str] = "satellites"
    variables: OneOrMore[VariableName] = Field(("wind",), min_length=1, description="Measured.")
    levels_hpa: _Levels = Field((850, 500, 250), description="On these levels; `[]` is the surface.")
    one_level: bool = Field(True, description="Whether each spot sees one of them at random, as of a cloud.")


class RadianceBiasOptions(NetworkOptions):
    """What networks that can give brightness temperatures share."""

    channel_bias: dict[int, FiniteFloat] = Field(
        default_factory=dict, description="Added to brightness temperatures, in K, as in `{5: 0.8}`."
    )
    scan_bias: FiniteFloat = Field(
        0,
        description="Added to them too: this many K at the scan's last position, and minus it at the first.",
    )


class RadiometerOptions(RadianceBiasOptions):
    """What the networks that are named after an instrument share."""

    module: ClassVar[str] = "radiometers"
    channels: OneOrMore[int] = Field(
        (), description="Measured. By default those that are used, and those that cloud screening needs."
    )
    satellite: str | None = Field(
        None, min_length=1, description="Its name, as `station`. By default one made from its orbit."
    )

    @property
    def measured(self) -> tuple[int, ...]:
        return tuple(dict.fromkeys(self.channels)) or INSTRUMENTS[str(self.network)].usual_channels

    @model_validator(mode="after")
    def _check_channels(self) -> Self:
        if self.type not in (None, self.network):
            raise wrong_key("type", "is the instrument's name; tell two apart by `satellite`")
        for key, given, known in (
            ("channels", self.channels, tuple(INSTRUMENTS[str(self.network)].channels)),
            ("channel_bias", self.channel_bias, self.measured),
        ):
            for number in sorted(set(given) - set(known)):
                raise wrong_key(key, f"{number} is not among the channels {', '.join(map(str, known))}")
        return self


class SounderOptions(RadiometerOptions, SwathOptions):
    """A microwave sounder that scans across the track of a sun-synchronous orbit."""

    spacing_km: float = Field(300, ge=10, description="Between scans, and between the spots of one.")


class ImagerOptions(SounderOptions):
    """A microwave imager that scans on a cone, in a sun-synchronous orbit."""

    over: _Surface = Field("sea", description="Or `land`, or `anywhere`.")
    crossing_hour: float = Field(18, ge=0, le=24, description="The local time of its northward crossing.")
    swath_km: float = Field(1400, ge=0, le=1400, description="The width of a scan.")


class WaterVapourOptions(RadiometerOptions, DiskOptions):
    """The 6.7 µm channel of imagers over the equator."""

    radius: float = Field(55, gt=0, le=61, description="Of its disk, in degrees of arc.")


class OccultationOptions(NetworkOptions):
    """Radio occultations, by default 200 in 6 hours of the type `gnssro`, anywhere on the globe."""

    module: ClassVar[str] = "occultations"
    variables: OneOrMore[Literal["bending_angle", "refractivity"]] = Field(
        ("bending_angle",), min_length=1, description="Measured."
    )
    heights_km: OneOrMore[Annotated[float, Field(gt=0, le=80)]] = Field(
        (3, 4, 5, 6, 7, 8, 9, 10, 12, 14, 16, 18, 20, 22),
        min_length=1,
        description="Above sea level; for a bending angle, its impact height.",
    )


class GridOptions(NetworkOptions):
    """Points of nature's own grid, by default of the type `grid`. Small models have no other network."""

    module: ClassVar[str] = "stations"
    takes_count: ClassVar[bool] = False
    variables: OneOrMore[VariableName] = Field((), description="Measured. By default the model's first.")
    levels_hpa: _Levels = Field((500,), description="For the global model; `[]` is the surface.")
    stride: int = Field(1, ge=1, description="Every point, every second one, and so on.")
    every: _Period | None = Field(
        None, description="Between reports, from 00 UTC. By default once a cycle, at the analysis time."
    )


class LikeFilesOptions(RadianceBiasOptions):
    """The places, times and types in real `files`. With no `{time:…}` in their names, they repeat."""

    module: ClassVar[str] = "like_files"
    reads_files: ClassVar[bool] = True
    takes_count: ClassVar[bool] = False
    variables: OneOrMore[VariableName] = Field(
        (), description="To measure at each place, and not what the files did, such as radiances."
    )
    levels_hpa: _Levels = Field((), description="On these levels. By default at the surface.")


NETWORKS: dict[str, type[NetworkOptions]] = {
    **dict.fromkeys(("radiosonde", "synop", "ship", "aircraft", "amv"), NetworkOptions),
    "stations": StationOptions,
    "flights": FlightOptions,
    "polar_orbit": OrbitOptions,
    "geostationary": GeostationaryOptions,
    **dict.fromkeys(("amsua", "amsub", "mhs"), SounderOptions),
    "ssmi": ImagerOptions,
    "water_vapour": WaterVapourOptions,
    "gnssro": OccultationOptions,
    "grid": GridOptions,
    "files": LikeFilesOptions,
}


def _by_network(given: Any) -> Any:
    if not (isinstance(given, dict) and given.get("network")):
        for key in given.keys() & NetworkOptions.__annotations__.keys() if isinstance(given, dict) else ():
            raise wrong_key(key, "applies to a `network` only; remove it")
        return given
    if (name := str(given["network"]).lower()) not in NETWORKS:
        raise wrong_key("network", f"'{name}' is not known; {suggest(name, NETWORKS)}")
    return NETWORKS[name].model_validate(given | {"network": name})


AnySource = Annotated[SerializeAsAny[SourceOptions], BeforeValidator(_by_network)]
