"""Options for observation errors, quality control (QC) and thinning."""

from typing import Annotated, Any, Literal, Self

from pydantic import AfterValidator, BeforeValidator, Field, field_validator, model_validator

from cycler_da.core.options import OneOrMore, Options, Time, one_of, wrong_key
from cycler_da.core.variables import SMALL_VARIABLES, VARIABLES
from cycler_da.io.system.plugins import PluginOptions

TypeName = Annotated[str, AfterValidator(lambda name: name.strip().lower())]
# `wind` stands for both components and the speed.
VariableName = Annotated[
    str, AfterValidator(lambda name: one_of(name, [*VARIABLES, *SMALL_VARIABLES, "wind"]))
]
_Positive = Annotated[float, Field(gt=0)]


class OperatorOptions(PluginOptions):
    """A user's observation operator, written in Python."""

    error: float = Field(
        gt=0, description="The error standard deviation of observations that state none, in their units."
    )


def _read_profile(value: Any) -> Any:
    """Read an error profile. A single number applies at every level."""
    if value == {}:
        raise ValueError("give a number, or numbers by pressure in hPa, as in {1000: 1.2, 500: 0.8}")
    return value if isinstance(value, dict) else {1000: value}


# Standard deviations in SI units, by type, variable and pressure in hPa.
ErrorTables = dict[
    TypeName, dict[VariableName, Annotated[dict[_Positive, _Positive], BeforeValidator(_read_profile)]]
]


class CorrelatedErrorOptions(Options):
    """Error correlations within one observation type: along each profile, and between channels."""

    variables: OneOrMore[str] = Field(
        (),
        description="The variables whose errors are correlated: standard names, or `wind`. By default all.",
    )
    vertical_scale: float | None = Field(
        None,
        gt=0,
        description="The correlation scale along a profile, in ln p. The correlation is exp(−distance / "
        "scale).",
    )
    adjacent_channels: float | None = Field(
        None, ge=0, lt=1, description="The correlation ρ of adjacent channels. Channels n apart have ρⁿ."
    )
    channels: tuple[int, ...] = Field(
        (), description="The channels that `matrix` covers. Other channels are uncorrelated."
    )
    matrix: tuple[tuple[float, ...], ...] = Field(
        (), description="The correlation matrix of `channels`, by rows. It replaces `adjacent_channels`."
    )
    share: float = Field(
        0.9,
        gt=0,
        le=0.999,
        description="The fraction of the variance that `vertical_scale` correlates. The rest is white.",
    )

    @model_validator(mode="after")
    def _check(self) -> Self:
        if not (self.vertical_scale or self.adjacent_channels is not None or self.matrix):
            raise ValueError("give `vertical_scale`, `adjacent_channels`, or `channels` with a `matrix`")
        if self.matrix and self.adjacent_channels is not None:
            raise wrong_key("matrix", "cannot go with `adjacent_channels`; keep one of them")
        size, matrix = len(self.channels), self.matrix
        if {len(set(self.channels)), len(matrix), *map(len, matrix)} != {size}:
            raise wrong_key("matrix", f"needs a row and a column for each of {size} distinct `channels`")
        if matrix != tuple(zip(*matrix, strict=True)) or any(matrix[at][at] != 1 for at in range(size)):
            raise wrong_key("matrix", "must be symmetric, with ones on its diagonal")
        if not _is_positive_definite([list(row) for row in matrix]):
            raise wrong_key("matrix", "is not positive definite; shrink it toward the identity")
        return self


def _is_positive_definite(matrix: list[list[float]]) -> bool:
    """Test the pivots of a Gaussian elimination. This is plain Python, so that options load without NumPy."""
    while matrix and matrix[0][0] > 1e-9:
        (pivot, *top), *rest = matrix
        matrix = [[a - first * b / pivot for a, b in zip(row, top, strict=True)] for first, *row in rest]
    return not matrix


class BlacklistEntry(Options):
    """Rejects the observations that match every key given. A bare name is taken as a station."""

    station: OneOrMore[str] = Field((), description="Station names, which may hold `*` and `?`.")
    type: OneOrMore[TypeName] = Field((), description="Observation types.")
    variable: OneOrMore[VariableName] = Field((), description="Standard names, or `wind`.")
    start: Time | None = Field(None, description="The first time that is rejected.")
    end: Time | None = Field(None, description="The last time that is rejected.")

    @model_validator(mode="after")
    def _check_not_empty(self) -> Self:
        if not (self.station or self.type or self.variable or self.start or self.end):
            raise ValueError("an empty entry would reject everything; name a station, type or variable")
        return self


class BackgroundCheckOptions(Options):
    """The background (first-guess) check, which rejects an observation far from the background."""

    enabled: bool = Field(True, description="Whether the background check runs.")
    threshold: float = Field(
        5, gt=0, description="The largest innovation accepted, in units of √(σo² + σb²)."
    )


class BuddyCheckOptions(Options):
    """The buddy check, which tests a suspect observation against what its neighbours predict.

    Neighbours that agree with an observation can also overrule the background check.
    """

    enabled: bool = Field(True, description="Whether the buddy check runs.")
    suspect: float = Field(
        2.5,
        ge=0,
        description="The innovation above which an observation is tested, in units of √(σo² + σb²).",
    )
    threshold: float = Field(
        4,
        gt=0,
        description="The largest misfit accepted, in units of the error of the neighbours' prediction.",
    )
    length_km: float = Field(
        300,
        gt=0,
        le=5000,
        description="The correlation length of background errors. Neighbours count up to twice this "
        "distance.",
    )


class VarQCOptions(Options):
    """Variational quality control (VarQC), which downweights an observation far from the analysis."""

    enabled: bool = Field(True, description="Whether VarQC runs.")
    distribution: Literal["huber", "gaussian_flat"] = Field(
        "huber",
        description="The distribution of observation errors: `huber`, or `gaussian_flat` (Gaussian plus "
        "flat).",
    )
    transition: float = Field(
        2, gt=0, description="For `huber`: the departure at which the cost turns linear, in σo."
    )
    gross_probability: float = Field(
        0.01, gt=0, lt=1, description="For `gaussian_flat`: the prior probability of a gross error."
    )
    half_width: float = Field(
        5, gt=0, description="For `gaussian_flat`: the half-width of the flat distribution, in σo."
    )


class SourceCheckOptions(Options):
    """Sets aside, for one cycle, a source, type, variable or channel that has gone wrong as a whole."""

    enabled: bool = Field(True, description="Whether the source check runs.")
    growth: float = Field(
        2, gt=1, description="The factor by which departures may exceed their usual size with no known cause."
    )


class QualityOptions(Options):
    """Quality control (QC). Write `off` for a section to do without it."""

    enabled: bool = Field(True, description="`off` leaves only the checks of bounds, domain and duplicates.")
    blacklist: OneOrMore[
        Annotated[
            BlacklistEntry,
            BeforeValidator(lambda entry: {"station": entry} if isinstance(entry, str) else entry),
        ]
    ] = Field(
        (), description="Observations never to use. The blacklist applies even when quality control is off."
    )
    station_height: float = Field(
        400,
        gt=0,
        description="The largest height difference between a surface station and the model's ground, in m.",
    )
    provider_flags: bool = Field(True, description="Whether values that a file marks as bad are rejected.")
    station_rain: bool = Field(
        False,
        description="Whether rain in the reports of land stations and ships is assimilated. Otherwise it "
        "is passive.",
    )
    land_winds: bool = Field(False, description="Whether surface winds over land are used.")
    source_check: SourceCheckOptions = SourceCheckOptions()
    background_check: BackgroundCheckOptions = BackgroundCheckOptions()
    buddy_check: BuddyCheckOptions = BuddyCheckOptions()
    variational: VarQCOptions = VarQCOptions()


_HORIZONTAL, _VERTICAL = ("km", "degrees"), ("hpa", "metres", "levels")


class ThinningRule(Options):
    """Keeps one value of each variable in each box. With neither `km` nor `degrees`, a station is a box."""

    enabled: bool = Field(True, description="Whether this observation type is thinned.")
    km: float | None = Field(None, ge=0.01, description="The width of boxes of nearly equal area.")
    degrees: float | None = Field(
        None, ge=1e-4, description="The width of boxes in latitude and longitude, in place of `km`."
    )
    hpa: float | None = Field(None, ge=0.01, description="The depth of boxes in pressure.")
    metres: float | None = Field(None, ge=0.1, description="The depth of boxes in height, in place of `hpa`.")
    levels: tuple[_Positive, ...] | None = Field(
        None,
        min_length=1,
        description="Pressures in hPa, in place of a depth. The observation nearest each level is kept.",
    )
    superob: bool = Field(
        False,
        description="Whether to make superobservations: the value that is kept takes its box's mean "
        "innovation.",
    )

    @model_validator(mode="after")
    def _check_one_measure(self) -> Self:
        for keys in (_HORIZONTAL, _VERTICAL):
            stated = [key for key in keys if getattr(self, key)]
            if len(stated) > 1:
                raise wrong_key(stated[1], f"cannot go with `{stated[0]}`; keep one of them")
        return self


_SONDE_LEVELS = (
    *range(1000, 899, -25),
    *range(850, 299, -50),
    250,
    225,
    200,
    175,
    150,
    100,
    70,
    50,
    30,
    20,
    10,
)
_SOUNDERS = ("amsua", "amsub", "mhs", "ssmi", "water_vapour", "seviri", "abi", "ozone")
_DEFAULT_RULES: dict[str, dict[str, Any]] = {
    **{name: {"levels": _SONDE_LEVELS} for name in ("radiosonde", "dropsonde", "pilot")},
    **{name: {"metres": 750} for name in ("profiler", "vad", "rass")},
    "aircraft": {"degrees": 1, "hpa": 50},
    "amv": {"degrees": 1.5, "hpa": 100},
    **{name: {} for name in ("synop", "metar", "mesonet", "ship", "buoy")},
    "scatterometer": {"km": 100},
    "gnssro": {"km": 250, "metres": 750},
    "gauge": {"km": 100, "superob": True},
    "radar": {"km": 100, "hpa": 100, "superob": True},
    **{name: {"km": 250} for name in _SOUNDERS},
}

KNOWN_TYPES = frozenset([*_DEFAULT_RULES, "bogus", "1dvar"])


class ThinningOptions(Options):
    """Thinning and superobbing, which reduce dense observations to one value in each box."""

    enabled: bool = Field(True, description="Whether anything is thinned.")
    time: Annotated[Literal["auto", "3d", "4d"], BeforeValidator(lambda value: str(value).lower())] = Field(
        "auto",
        description="`3d` keeps the report nearest the analysis time, and `4d` one in each time slot. "
        "`auto` is `4d` for 4D-Var.",
    )
    types: dict[TypeName, ThinningRule] = Field(
        default_factory=dict,
        validate_default=True,
        description="Rules by observation type. Each changes that type's default rule, if it has one.",
    )

    @field_validator("types", mode="before")
    @classmethod
    def _over_defaults(cls, configured: Any) -> Any:
        """Merge each configured rule into its type's default. A new width or depth replaces the default's."""
        if not isinstance(configured or {}, dict):
            return configured
        rules = dict(_DEFAULT_RULES)
        for name, rule in (configured or {}).items():
            default = rules.pop(str(name).strip().lower(), {})
            rule = {"enabled": rule} if isinstance(rule, str) else rule or {}
            if isinstance(rule, dict):
                replaced = [key for keys in (_HORIZONTAL, _VERTICAL) if rule.keys() & keys for key in keys]
                rule = {key: value for key, value in default.items() if key not in replaced} | rule
            rules[name] = rule
        return rules
