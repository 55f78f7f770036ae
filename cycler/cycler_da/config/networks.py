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


def _by_variable(value: Any) -> Any:
    if value is not None and not isinstance(value, dict):
        raise ValueError("give it by variable, in SI units, as in {air_temperature: 0.5, wind: 1}")
    return value or {}


_Period = Annotated[Duration, AfterValidator(_whole_minutes)]


class NoiseCorrelationOptions(Options):
    """Makes part of the noise correlated, with Gaussian correlations. The analysis is not told."""

    share: float = Field(
        0.5, ge=0, le=1, description="The fraction of the noise variance that is correlated."
    )
    km: float = Field(300, gt=0, description="The horizontal correlation scale.")
    vertical: float = Field(0.3, gt=0, description="The vertical correlation scale, in ln p.")
    time: Duration = Field(timedelta(hours=6), description="The correlation scale in time.")


class GrossErrorOptions(Options):
    """Replaces the noise of some observations by a gross error, drawn from a uniform distribution."""

    probability: float = Field(
        0.01, ge=0, le=1, description="The probability that an observation has a gross error."
    )
    size: float = Field(10, gt=0, description="The largest gross error, as a multiple of σo.")


class NetworkOptions(SourceOptions):
    """A conventional network, shaped like the real one of 1989. Every other network has these keys too."""

    # The module in `osse.networks` that has a function named after the network.
    module: ClassVar[str] = "conventional"
    reads_files: ClassVar[bool] = False
    takes_count: ClassVar[bool] = True
    error: Annotated[dict[VariableName, Annotated[float, Field(gt=0)]], BeforeValidator(_by_variable)] = (
        Field(
            default_factory=dict,
            description="Error standard deviations by variable or `wind`, in place of the defaults. The "
            "analysis uses them too.",
        )
    )
    bias: Annotated[dict[VariableName, float], BeforeValidator(_by_variable)] = Field(
        default_factory=dict, description="A bias added to each value, by variable or `wind`, in SI units."
    )
    correlation: NoiseCorrelationOptions | None = None
    gross: GrossErrorOptions | None = None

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
        ("surface_air_pressure",),
        min_length=1,
        description="The variables measured: standard names, or `wind`.",
    )
    levels_hpa: _Levels = Field((), description="The pressure levels observed. By default the surface.")
    every: _Period = Field(timedelta(hours=6), description="The time between reports, counted from 00 UTC.")
    latitudes: tuple[_Latitude, _Latitude] = Field(
        (-90, 90), description="The stations are scattered between these latitudes."
    )
    longitudes: tuple[_Longitude, _Longitude] = Field(
        (0, 360),
        description="The stations are scattered from the first of these longitudes east to the second.",
    )
    over: _Surface = Field(
        "anywhere", description="The surface that the stations stand on: `anywhere`, `land` or `sea`."
    )
    places: tuple[tuple[_Latitude, _Longitude], ...] = Field(
        (),
        description="Each station's latitude and longitude, in place of scattering them, as in `[[50, "
        "-20], [45, -30]]`.",
    )


class FlightOptions(NetworkOptions):
    """Aircraft, by default 40 of the type `aircraft`, that fly to and fro on great circles."""

    module: ClassVar[str] = "flights"
    variables: OneOrMore[VariableName] = Field(
        ("wind", "air_temperature"), min_length=1, description="The variables measured."
    )
    levels_hpa: _Levels = Field(
        (300, 250, 200), min_length=1, description="The cruising levels. Each aircraft keeps to one."
    )
    every: _Period = Field(
        timedelta(minutes=10), description="The time between reports, which go on during climb and descent."
    )
    routes: tuple[tuple[_Latitude, _Longitude, _Latitude, _Longitude], ...] = Field(
        (),
        description="The latitude and longitude of both ends of each route. By default the main long-haul"
        " routes.",
    )

    @model_validator(mode="after")
    def _check_routes(self) -> Self:
        for index, (south, west, north, east) in enumerate(self.routes):
            turn, at_pole = (east - west) % 360, abs(south) == 90
            if (south == north and (at_pole or turn == 0)) or (south == -north and (at_pole or turn == 180)):
                raise wrong_key(f"routes.{index}", "its ends are the same or opposite, so it has no one way")
        return self


class SwathOptions(NetworkOptions):
    """The keys shared by all scanners in a sun-synchronous orbit."""

    takes_count: ClassVar[bool] = False
    over: _Surface = Field("anywhere", description="The surface observed: `anywhere`, `land` or `sea`.")
    altitude_km: float = Field(
        830, ge=100, le=10000, description="The orbit's altitude, which sets its period."
    )
    inclination: float = Field(98.7, ge=0, le=180, description="The orbit's inclination, in degrees.")
    crossing_hour: float = Field(
        13.5, ge=0, le=24, description="The local time at which the satellite crosses the equator northward."
    )
    swath_km: float = Field(2000, ge=0, le=10000, description="The width of a scan.")
    spacing_km: float = Field(
        400, ge=10, description="The distance between scans, and between the spots of a scan."
    )


class DiskOptions(NetworkOptions):
    """The keys shared by all geostationary imagers."""

    takes_count: ClassVar[bool] = False
    longitudes: OneOrMore[_Longitude] = Field(
        (0,), min_length=1, description="The longitude of each satellite."
    )
    radius: float = Field(55, gt=0, le=81, description="The radius of the disk observed, in degrees of arc.")
    spacing_km: float = Field(400, ge=10, description="The distance between spots.")
    every: _Period = Field(timedelta(hours=3), description="The time between images, counted from 00 UTC.")


class OrbitOptions(SwathOptions):
    """A scanner in a sun-synchronous orbit, by default of the type `sounder`."""

    module: ClassVar[str] = "satellites"
    variables: OneOrMore[VariableName] = Field(
        ("air_temperature",), min_length=1, description="The variables measured."
    )
    levels_hpa: _Levels = Field(
        (700, 500, 300, 150), description="The pressure levels observed; `[]` is the surface."
    )


class GeostationaryOptions(DiskOptions):
    """Geostationary imagers, by default of the type `amv`."""

    module: ClassVar[str] = "satellites"
    variables: OneOrMore[VariableName] = Field(("wind",), min_length=1, description="The variables measured.")
    levels_hpa: _Levels = Field(
        (850, 500, 250), description="The pressure levels observed; `[]` is the surface."
    )
    one_level: bool = Field(
        True,
        description="Whether each spot reports only one level, chosen at random, as a tracked cloud does.",
    )


class RadianceBiasOptions(NetworkOptions):
    """The keys shared by all networks that can give brightness temperatures."""

    channel_bias: dict[int, FiniteFloat] = Field(
        default_factory=dict,
        description="A bias added to each channel's brightness temperatures, in K, as in `{5: 0.8}`.",
    )
    scan_bias: FiniteFloat = Field(
        0,
        description="A bias in K that varies linearly across the scan, from minus this at the first "
        "position to plus this at the last.",
    )


class RadiometerOptions(RadianceBiasOptions):
    """The keys shared by all networks that are named after an instrument."""

    module: ClassVar[str] = "radiometers"
    channels: OneOrMore[int] = Field(
        (),
        description="The channels measured. By default the ones that are assimilated or that cloud "
        "screening needs.",
    )
    satellite: str | None = Field(
        None,
        min_length=1,
        description="The satellite's name, which becomes `station`. By default a name made from its orbit.",
    )

    @property
    def selected_channels(self) -> tuple[int, ...]:
        return tuple(dict.fromkeys(self.channels)) or INSTRUMENTS[str(self.network)].default_channels

    @model_validator(mode="after")
    def _check_channels(self) -> Self:
        if self.type not in (None, self.network):
            raise wrong_key("type", "is the instrument's name; tell two apart by `satellite`")
        for key, listed, allowed in (
            ("channels", self.channels, tuple(INSTRUMENTS[str(self.network)].channels)),
            ("channel_bias", self.channel_bias, self.selected_channels),
        ):
            for number in sorted(set(listed) - set(allowed)):
                raise wrong_key(key, f"{number} is not among the channels {', '.join(map(str, allowed))}")
        return self


class SounderOptions(RadiometerOptions, SwathOptions):
    """A microwave sounder that scans across the track of a sun-synchronous orbit."""

    spacing_km: float = Field(
        300, ge=10, description="The distance between scans, and between the spots of a scan."
    )


class ImagerOptions(SounderOptions):
    """A microwave imager that scans on a cone, in a sun-synchronous orbit."""

    over: _Surface = Field("sea", description="The surface observed: `anywhere`, `land` or `sea`.")
    crossing_hour: float = Field(
        18, ge=0, le=24, description="The local time at which the satellite crosses the equator northward."
    )
    swath_km: float = Field(1400, ge=0, le=1400, description="The width of a scan.")


class WaterVapourOptions(RadiometerOptions, DiskOptions):
    """The 6.7 µm water-vapour channel of geostationary imagers."""

    radius: float = Field(55, gt=0, le=61, description="The radius of the disk observed, in degrees of arc.")


class OccultationOptions(NetworkOptions):
    """Radio occultations, by default 200 in 6 hours of the type `gnssro`, anywhere on the globe."""

    module: ClassVar[str] = "occultations"
    variables: OneOrMore[Literal["bending_angle", "refractivity"]] = Field(
        ("bending_angle",), min_length=1, description="The variables measured."
    )
    heights_km: OneOrMore[Annotated[float, Field(gt=0, le=80)]] = Field(
        (3, 4, 5, 6, 7, 8, 9, 10, 12, 14, 16, 18, 20, 22),
        min_length=1,
        description="The heights observed, above sea level. For a bending angle they are impact heights.",
    )


class GridOptions(NetworkOptions):
    """Points of the nature run's grid, by default of the type `grid`. Small models have no other network."""

    module: ClassVar[str] = "stations"
    takes_count: ClassVar[bool] = False
    variables: OneOrMore[VariableName] = Field(
        (), description="The variables measured. By default the model's first field."
    )
    levels_hpa: _Levels = Field(
        (500,), description="The pressure levels observed in the global model; `[]` is the surface."
    )
    stride: int = Field(
        1, ge=1, description="The step between observed points: 1 is every point, 2 is every second point."
    )
    every: _Period | None = Field(
        None,
        description="The time between reports, counted from 00 UTC. By default once a cycle, at the "
        "analysis time.",
    )


class LikeFilesOptions(RadianceBiasOptions):
    """Copies the places, times and types in real `files`. Files with no `{time:…}` in their names repeat."""

    module: ClassVar[str] = "like_files"
    reads_files: ClassVar[bool] = True
    takes_count: ClassVar[bool] = False
    variables: OneOrMore[VariableName] = Field(
        (),
        description="The variables to measure at each place, in place of what the files measured, such as"
        " radiances.",
    )
    levels_hpa: _Levels = Field((), description="The pressure levels of `variables`. By default the surface.")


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


def _by_network(value: Any) -> Any:
    """Validate a source with the options class of its `network`. A source of files passes through."""
    if not (isinstance(value, dict) and value.get("network")):
        for key in value.keys() & NetworkOptions.__annotations__.keys() if isinstance(value, dict) else ():
            raise wrong_key(key, "applies to a `network` only; remove it")
        return value
    if (name := str(value["network"]).lower()) not in NETWORKS:
        raise wrong_key("network", f"'{name}' is not known; {suggest(name, NETWORKS)}")
    return NETWORKS[name].model_validate(value | {"network": name})


AnySource = Annotated[SerializeAsAny[SourceOptions], BeforeValidator(_by_network)]
