"""Giving one key of a section must not change what the others are by default."""

import importlib
import pkgutil
from contextlib import suppress
from typing import get_args

from pydantic import Field, ValidationError, model_validator

import cycler_da
from cycler_da.core.options import Options

_SCHEMES = "vertical_diffusion condensation convection radiation orographic_drag non_orographic_drag ozone"

# Each is in docs/reference/configuration.md. Add no more: give the keys the section's defaults instead.
RELEASED = {
    "AnalysisOptions.outer_loops",
    "HybridOptions.outer_loops",
    *(f"PhysicsOptions.{scheme}" for scheme in _SCHEMES.split()),
    "PhysicsOptions.suite",
    "PrimitiveOptions.dry",
    "ArrivalOptions.deadline",
    "FilesOptions.run",
    # These are absent by default, and then stand for other values than their keys' defaults.
    "EnsembleOptions.inflation",
    "MethodOptions.background_error",
}
# These are absent by default, which only means that there is no such thing.
OFF_UNLESS_GIVEN = {
    "AnalysisOptions.hybrid",
    "Config.nature",
    "ConstraintOptions.balance",
    "ConstraintOptions.digital_filter",
    "ExternalMethodOptions.ensemble",
    "FilesOptions.region",
    "FourDVarOptions.model_error",
    "KalmanOptions.model_error",
    "NetworkOptions.correlation",
    "NetworkOptions.gross",
}
# The least that a section must be given.
_CYCLES = {"start": "2000-01-01T00:00Z", "count": 1}
REQUIRED = {
    "BlacklistEntry": {"station": "A"},
    "CampaignOptions": {"base": "base.yaml", "output": "runs"},
    "CommandOptions": {"command": ["model"]},
    "Config": {"output": "run", "cycles": _CYCLES, "initial": "idealised"},
    "CorrelatedErrorOptions": {"vertical_scale": 1},
    "CycleOptions": _CYCLES,
    "CycloneOptions": {
        "time": "2000-01-01T00:00Z",
        "latitude": 20,
        "longitude": 0,
        "central_pressure_hpa": 1005,
        "radius_of_maximum_wind_km": 50,
        "maximum_wind_kt": 30,
    },
    "FilesOptions": {"files": "background.nc"},
    "ForecastOptions": {"length": "1d"},
    "LikeFilesOptions": {"files": "obs.csv"},
    "OperatorOptions": {"object": "module:name", "error": 1},
    "PluginOptions": {"object": "module:name"},
    "PythonOptions": {"object": "module:name"},
    "RegionOptions": {"south": 0, "north": 10, "west": 0, "east": 10, "degrees": 1},
    "SmallOptions": {"kind": "small", "time_unit": "1d", "time_step": 0.1},
    "ModelOptions": {"kind": "any"},
    **{name: {"network": "amsua"} for name in ("RadiometerOptions", "SounderOptions")},
    "ImagerOptions": {"network": "ssmi"},
    "WaterVapourOptions": {"network": "water_vapour"},
}
VALUES = (True, False, 0.3, 6, 30, "2h", "name", "2000-01-01T00:00Z", {})


def parts(annotation):
    yield annotation
    for inner in get_args(annotation):
        yield from parts(inner)


def is_section(kind):
    return isinstance(kind, type) and issubclass(kind, Options)


def sections():
    for module in pkgutil.walk_packages(cycler_da.__path__, "cycler_da."):
        if module.name.endswith(("options", ".config")):
            importlib.import_module(module.name)
    found, left = set(), [Options]
    while left:
        found |= (new := set(left.pop().__subclasses__()) - found)
        left += new
    return [kind for kind in found if kind.__module__.startswith("cycler_da.")]


def traps(kind):
    """The keys of a section that, once given, change a default: inside themselves, or beside them."""
    least = REQUIRED.get(kind.__name__, {})
    usual = kind.model_validate(least).model_dump()
    for name, field in kind.model_fields.items():
        owner = next(own for own in reversed(kind.__mro__) if name in getattr(own, "model_fields", ()))
        key, inside = f"{owner.__name__}.{name}", list(parts(field.annotation))
        if field.default is None and any(map(is_section, inside)):
            yield key
        for item in field.default if isinstance(field.default, tuple) else [field.default]:
            if isinstance(item, Options) and item.model_dump() != type(item)().model_dump():
                yield key
        choices = [choice for choice in inside if isinstance(choice, str)]
        for value in (*VALUES, *choices) if name != "network" else ():  # That key picks the class.
            # A key may be the alternative to `files`.
            for rest in (least, {own: least[own] for own in least.keys() - {"files"}}):
                with suppress(ValidationError):
                    given = kind.model_validate(rest | {name: value}).model_dump(warnings=False)
                    if any(given[other] != usual[other] for other in usual.keys() - {name, *least}):
                        yield key


def test_no_new_section_changes_its_defaults_when_a_key_is_given():
    assert {key for kind in sections() for key in traps(kind)} == RELEASED | OFF_UNLESS_GIVEN


def test_the_walk_finds_each_kind_of_trap():
    class Inner(Options):
        size: float = 0

    class Outer(Options):
        sound: Inner = Inner()
        other_default: Inner = Inner(size=1)
        items: tuple[Inner, ...] = (Inner(size=1),)
        absent: Inner | None = None
        preset: bool = False
        length: float = Field(1, gt=0)

        @model_validator(mode="before")
        @classmethod
        def _fill(cls, given):
            return {"length": 2} | given if given.get("preset") else given

    assert set(traps(Outer)) == {"Outer.other_default", "Outer.items", "Outer.absent", "Outer.preset"}
