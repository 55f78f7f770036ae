"""Options of the observations: their errors, quality control and thinning."""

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
    """An observation operator in Python."""

    error: float = Field(gt=0, description="Of those of its observations that give none, in their units.")


def _read_profile(given: Any) -> Any:
    """A single number holds at every level."""
    if given == {}:
        raise ValueError("give a number, or numbers by pressure in hPa, as in {1000: 1.2, 500: 0.8}")
    return given if isinstance(given, dict) else {1000: given}


# Standard deviations in SI units, by type, variable and pressure in hPa.
ErrorTables = dict[
    TypeName, dict[VariableName, Annotated[dict[_Positive, _Positive], BeforeValidator(_read_profile)]]
]


class CorrelatedErrorOptions(Options):
    """Correlations between one type's errors: along each of its profiles, and between its channels."""

    variables: OneOrMore[str] = Field((), description="Those that have them, or `wind`. By default all.")
    vertical_scale: float | None = Field(
        None, gt=0, description="In ln p: the correlation along a profile is exp(−distance / scale)."
    )
    adjacent_channels: float | None = Field(
        None, ge=0, lt=1, description="Their correlation ρ; that of channels n apart is ρⁿ."
    )
    channels: tuple[int, ...] = Field((), description="Or the channels of `matrix`. Others are uncorrelated.")
    matrix: tuple[tuple[float, ...], ...] = Field((), description="Their correlations, by rows.")
    share: float = Field(
        0.9, gt=0, le=0.999, description="For `vertical_scale`: of the variance. The rest is white."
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
    """By elimination, since reading a config loads no numerical library."""
    while matrix and matrix[0][0] > 1e-9:
        (pivot, *top), *rest = matrix
        matrix = [[a - first * b / pivot for a, b in zip(row, top, strict=True)] for first, *row in rest]
    return not matrix


class BlacklistEntry(Options):
    """Rejects the values that match everything given. A bare name is a station."""

    station: OneOrMore[str] = Field((), description="Station names, which may hold `*` and `?`.")
    type: OneOrMore[TypeName] = Field((), description="Observation types.")
    variable: OneOrMore[VariableName] = Field((), description="Standard names, or `wind`.")
    start: Time | None = Field(None, description="From this time.")
    end: Time | None = Field(None, description="Up to and including this time.")

    @model_validator(mode="after")
    def _check_not_empty(self) -> Self:
        if not (self.station or self.type or self.variable or self.start or self.end):
            raise ValueError("an empty entry would reject everything; name a station, type or variable")
        return self


class BackgroundCheckOptions(Options):
    """Rejects a value that is far from the background."""

    enabled: bool = Field(True, description="Whether it runs.")
    threshold: float = Field(5, gt=0, description="The largest innovation, in units of √(σo² + σb²).")


class BuddyCheckOptions(Options):
    """Tests a suspect value against what its neighbours predict. They may also overrule the background."""

    enabled: bool = Field(True, description="Whether it runs.")
    suspect: float = Field(2.5, ge=0, description="The least innovation tested, in units of √(σo² + σb²).")
    threshold: float = Field(4, gt=0, description="The largest misfit, in units of the prediction's error.")
    length_km: float = Field(300, gt=0, le=5000, description="Neighbours count up to twice this distance.")


class VariationalOptions(Options):
    """Variational quality control: weights that fall as a value disagrees with the analysis."""

    enabled: bool = Field(True, description="Whether it runs.")
    distribution: Literal["huber", "gaussian_flat"] = Field("huber", description="Of observation errors.")
    transition: float = Field(2, gt=0, description="For `huber`: where the cost turns linear, in σo.")
    gross_probability: float = Field(0.01, gt=0, lt=1, description="For `gaussian_flat`: of a gross error.")
    half_width: float = Field(5, gt=0, description="For `gaussian_flat`: of the flat part, in σo.")


class SourceCheckOptions(Options):
    """Sets aside, for one cycle, a source, type, variable or channel that has gone wrong as a whole."""

    enabled: bool = Field(True, description="Whether it runs.")
    growth: float = Field(
        2, gt=1, description="The factor by which departures may exceed their usual size with no known cause."
    )


class QualityOptions(Options):
    """Quality control. Write `off` for a section to do without it."""

    enabled: bool = Field(True, description="`off` leaves only the checks of bounds, domain and duplicates.")
    blacklist: OneOrMore[
        Annotated[
            BlacklistEntry,
            BeforeValidator(lambda given: {"station": given} if isinstance(given, str) else given),
        ]
    ] = Field((), description="Values never to use. It holds even when the rest is off.")
    station_height: float = Field(
        400, gt=0, description="How far a surface station may be from the model's ground, in m."
    )
    provider_flags: bool = Field(True, description="Whether values that a file marks as bad are rejected.")
    station_rain: bool = Field(
        False, description="Whether the rain in land stations' and ships' own reports is used, or is passive."
    )
    land_winds: bool = Field(False, description="Whether surface winds over land are used.")
    source_check: SourceCheckOptions = SourceCheckOptions()
    background_check: BackgroundCheckOptions = BackgroundCheckOptions()
    buddy_check: BuddyCheckOptions = BuddyCheckOptions()
    variational: VariationalOptions = VariationalOptions()


_HORIZONTAL, _VERTICAL = ("km", "degrees"), ("hpa", "metres", "levels")


class ThinningRule(Options):
    """Keeps one value of each variable in each box. With neither `km` nor `degrees`, a station is a box."""

    enabled: bool = Field(True, description="Whether this type is thinned.")
    km: float | None = Field(None, ge=0.01, description="The width of boxes of nearly equal area.")
    degrees: float | None = Field(None, ge=1e-4, description="Their width in latitude and longitude.")
    hpa: float | None = Field(None, ge=0.01, description="Their depth in pressure.")
    metres: float | None = Field(None, ge=0.1, description="Their depth in height.")
    levels: tuple[_Positive, ...] | None = Field(
        None, min_length=1, description="Or pressures in hPa: the value nearest each is kept."
    )
    superob: bool = Field(False, description="Give the value that is kept its box's mean innovation.")

    @model_validator(mode="after")
    def _check_one_measure(self) -> Self:
        for keys in (_HORIZONTAL, _VERTICAL):
            if len(given := [key for key in keys if getattr(self, key)]) > 1:
                raise wrong_key(given[1], f"cannot go with `{given[0]}`; keep one of them")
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

USUAL_TYPES = frozenset([*_DEFAULT_RULES, "bogus", "1dvar"])


class ThinningOptions(Options):
    """Thinning."""

    enabled: bool = Field(True, description="Whether anything is thinned.")
    time: Annotated[Literal["auto", "3d", "4d"], BeforeValidator(lambda given: str(given).lower())] = Field(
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
    def _over_defaults(cls, given: Any) -> Any:
        if not isinstance(given or {}, dict):
            return given
        rules = dict(_DEFAULT_RULES)
        for name, rule in (given or {}).items():
            default = rules.pop(str(name).strip().lower(), {})
            rule = {"enabled": rule} if isinstance(rule, str) else rule or {}
            if isinstance(rule, dict):
                replaced = [key for keys in (_HORIZONTAL, _VERTICAL) if rule.keys() & keys for key in keys]
                rule = {key: value for key, value in default.items() if key not in replaced} | rule
            rules[name] = rule
        return rules
