"""Notes on keys that are valid but do not do what a user would expect. No numerical library is imported here.

A key may have no effect with the chosen method or model, or its section may lose defaults because it was
written. Other methods' sections and `outer_loops` are never called idle, so that changing only the method
leaves a config as good as it was. A key at its default gets no note, since a stored config has every key.
"""

from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

from cycler_da.config.config import Config, SharedConfig
from cycler_da.core.options import Options
from cycler_da.covariance.options import USUAL_LENGTH_KM
from cycler_da.methods.ensemble.options import HybridOptions, InflationOptions
from cycler_da.methods.method_options import METHODS, FieldByFieldOptions, KalmanOptions
from cycler_da.models.primitive.options import PrimitiveOptions
from cycler_da.models.primitive.physics.options import PhysicsOptions


def option_notes(config: SharedConfig) -> list[str]:
    """One message for each key that has no effect, or that changes the default of another."""
    setup, notes = _Setup(config), dict[str, str]()
    for rule in _IDLE:
        for pattern in rule.keys.split() if rule.applies(setup) else ():
            for key in _changed(config, pattern.format_map(setup.words).split(".")):
                reason, mend = (text.format_map(setup.words) for text in (rule.reason, rule.mend))
                notes.setdefault(key, f"{key}: has no effect {reason}; remove it{mend and ', or '}{mend}")
    # Of a section that is idle as a whole, the keys need no notes.
    idle = [note for key, note in notes.items() if not any(key.startswith(f"{own}.") for own in notes)]
    return idle + [note for find in _LOST_DEFAULTS for note in find(setup)]


class _Setup:
    """The facts of a config that the rules ask about. One analysis has no `run` and no `model`."""

    def __init__(self, config: SharedConfig) -> None:
        self.config, self.analysis = config, config.analysis
        self.method, self.section = config.analysis.method, config.analysis.method_options
        self.run = config if isinstance(config, Config) else None
        self.model = self.run.model if self.run else None
        self.is_small = bool(self.model and self.model.is_small)
        self.physics = self.model.physics if isinstance(self.model, PrimitiveOptions) else None
        self.ensemble = config.analysis.ensemble
        self.hybrid = self.ensemble if isinstance(self.ensemble, HybridOptions) else None
        self.has_member_files = bool(self.ensemble and self.ensemble.files)
        self.model_error = getattr(self.section, "model_error", None)
        section = f"analysis.{self.method if self.method in METHODS else 'external'}"
        self.words = {
            "method": self.method,
            "section": section,
            "ensemble": config.analysis.ensemble_key,
            "B": f"{section}.background_error" if self.section.background_error else "background_error",
            "Q": f"{section}.model_error",
            "kind": self.model.kind if self.model else "",
            "variational": ", ".join(name for name, own in METHODS.items() if own.is_variational),
        }

    @property
    def has_long_window(self) -> bool:
        return bool(self.run and self.run.window_length > self.run.cycles.interval)

    @property
    def has_filter(self) -> bool:
        """Whether an LETKF or an EnKF updates the members."""
        if not self.hybrid:
            return bool(self.ensemble)
        return not self.hybrid.files and not METHODS[self.hybrid.update].is_variational

    @property
    def repeats_hybrid(self) -> bool:
        """Whether `hybrid` only repeats the section of 4DEnVar, as when one YAML anchor serves both."""
        hybrid = self.analysis.hybrid
        return bool(hybrid and hybrid.model_dump().items() <= self.section.model_dump().items())


class _Idle(NamedTuple):
    """`keys` have no effect where it `applies`. `*` is every item of a list, and `{…}` a word of `_Setup`."""

    keys: str
    applies: Callable[[_Setup], object]
    reason: str
    mend: str = ""


def _under(sections: str, names: str) -> str:
    return " ".join(f"{section}.{name}" for section in sections.split() for name in names.split())


_UNBALANCED = "divergent_fraction temperature surface_pressure"
_VARQC = "quality_control.variational"

# Of two rules that name a key, the first gives its note.
_IDLE = (
    # By the method.
    _Idle(
        "analysis.hybrid",
        lambda setup: not setup.section.is_variational,
        "with {method}",
        "choose 3dvar, fgat or 4dvar",
    ),
    _Idle(
        "analysis.hybrid",
        lambda setup: setup.method == "4denvar" and not setup.repeats_hybrid,
        "with 4denvar",
        "move its keys to analysis.4denvar",
    ),
    _Idle(
        _under("analysis", "solver minimiser precondition constraints.digital_filter constraints.balance")
        + " {B}.transforms",
        lambda setup: not setup.section.is_variational,
        "with {method}",
        "choose a variational method ({variational})",
    ),
    _Idle(
        "analysis.minimiser",
        lambda setup: setup.analysis.solver == "dual",
        "with `solver: dual`, which has its own",
        "choose `primal`",
    ),
    _Idle(
        "analysis.incremental_update",
        lambda setup: isinstance(setup.section, KalmanOptions) or setup.method == "none",
        "with {method}",
        "choose a variational method or oi",
    ),
    _Idle(
        "observation_correlations",
        lambda setup: isinstance(setup.section, FieldByFieldOptions) or setup.method == "none",
        "with {method}, which has no R",
        "choose a variational method, a filter or oi",
    ),
    _Idle(
        "analysis.window.observations",
        lambda setup: setup.has_long_window and not setup.section.needs_model,
        "with {method}, which takes only the last interval of a long window",
        "choose 4dvar",
    ),
    _Idle(
        "analysis.window.length",
        # A centred window's length also says when it ends.
        lambda setup: (
            setup.has_long_window and not setup.section.needs_model and setup.analysis.window.align == "end"
        ),
        "with {method}, which takes only the last interval of a long window",
        "choose 4dvar",
    ),
    _Idle(
        "analysis.window.observations",
        lambda setup: setup.run and not setup.has_long_window,
        "unless the window is longer than cycles.interval",
        "raise analysis.window.length",
    ),
    _Idle(
        "analysis.incremental_update analysis.window.observations",
        lambda setup: not setup.run,
        "in one analysis, which has no cycle before or after it",
        "use `cycler run`",
    ),
    _Idle(
        "{section}.inflation",
        lambda setup: not setup.run and isinstance(setup.section, KalmanOptions),
        "in one analysis, which starts from B",
        "use `cycler run`",
    ),
    _Idle(
        "{Q}.memory",
        lambda setup: getattr(setup.model_error, "form", None) == "intervals",
        "with `form: intervals`",
        "choose `forcing`",
    ),
    _Idle(
        "{section}.sites",
        lambda setup: getattr(setup.section, "fit", None) == "exact",
        "with `fit: exact`, which takes as many sites as it has terms",
        "choose `least_squares`",
    ),
    _Idle(
        "analysis.linear_model",
        lambda setup: not setup.analysis.needs_tangent,
        "with {method}, which has no tangent-linear model",
        "choose 4dvar",
    ),
    _Idle(
        _under("{B}", f"height {_UNBALANCED} humidity ozone length_km vertical_scale balance climate_share"),
        lambda setup: setup.config.chosen_background_error.object,
        "when `object` gives B",
    ),
    # By the model.
    _Idle(
        _under("{B} {Q}", f"height {_UNBALANCED} humidity ozone length_km vertical_scale balance"),
        lambda setup: setup.is_small,
        "with {kind}, whose errors come from its climate",
        "set `scale` and `climate_share`",
    ),
    _Idle(
        "{B}.climate_share {Q}.climate_share",
        lambda setup: not setup.is_small,
        "except with a small model",
    ),
    _Idle(
        "{section}.depth {ensemble}.localisation.vertical observations.*.levels_hpa verification.levels_hpa",
        lambda setup: setup.is_small,
        "with {kind}, which has no levels",
    ),
    _Idle(
        "cyclones " + _under("quality_control", "station_height station_rain land_winds"),
        lambda setup: setup.is_small,
        "with {kind}, which is not on the Earth",
    ),
    _Idle(
        "nature.lag nature.cache",
        lambda setup: setup.is_small,
        "with {kind}, which makes its start and its nature run anew",
    ),
    _Idle(
        "nature.seed",
        lambda setup: not setup.is_small,
        "on the global nature run",
        "change nature.spin_up for other weather",
    ),
    _Idle(
        "initial.file",
        lambda setup: setup.model and not setup.model.needs_start,
        "with a model of the kind `{kind}`, which reads every background",
    ),
    _Idle(
        "{B}.ozone {Q}.ozone",
        lambda setup: setup.physics and not setup.physics.ozone.enabled,
        "while the model has no ozone",
        "set `model.physics.ozone: on`",
    ),
    _Idle(
        "model.physics.ozone_file",
        lambda setup: setup.physics and setup.physics.enabled.keys().isdisjoint({"ozone", "radiation"}),
        "while neither `ozone` nor `radiation` runs",
        "switch one of them on",
    ),
    _Idle(
        "model.physics.subgrid_orography_file",
        lambda setup: setup.physics and not setup.physics.orographic_drag.enabled,
        "while `orographic_drag` is off",
        "switch that on",
    ),
    _Idle(
        "model.physics.regularise",
        lambda setup: not setup.analysis.needs_tangent,
        "with {method}, which has no tangent-linear model",
        "choose 4dvar",
    ),
    # By another key of the same section.
    _Idle(
        _under("{B}", _UNBALANCED),
        lambda setup: setup.config.chosen_background_error.balance == "strong",
        "with `balance: strong`",
        "choose `partial`",
    ),
    _Idle(
        _under("{Q}", _UNBALANCED),
        lambda setup: setup.model_error and setup.model_error.balance == "strong",
        "with `balance: strong`",
        "choose `partial`",
    ),
    _Idle(
        _under("{ensemble}", "members initial initial_scale update"),
        lambda setup: setup.has_member_files,
        "when `files` gives every cycle's members",
    ),
    _Idle(
        _under("{ensemble}", "members initial initial_scale"),
        lambda setup: setup.ensemble and setup.ensemble.initial_files,
        "when `initial_files` gives the first members",
    ),
    _Idle(
        "{ensemble}.rotate",
        lambda setup: setup.ensemble and setup.ensemble.files and not setup.ensemble.inflation,
        "on members from files that have no `inflation`",
    ),
    _Idle(
        "{ensemble}.spacing",
        lambda setup: setup.hybrid and not setup.has_filter,
        "unless letkf or enkf updates the members",
    ),
    _Idle(
        _under("{ensemble}.localisation", "horizontal_km horizontal_points vertical"),
        lambda setup: setup.hybrid and not (setup.has_filter or setup.hybrid.ensemble_weight),
        "with `ensemble_weight: 0`, unless letkf or enkf updates the members",
    ),
    _Idle(
        "{ensemble}.variance_weight",
        lambda setup: setup.hybrid and not setup.hybrid.static,
        "while the static B has no weight",
        "give a `static_weight`",
    ),
    _Idle(
        _under(_VARQC, "gross_probability half_width"),
        lambda setup: setup.config.quality_control.variational.distribution == "huber",
        "with `distribution: huber`",
        "choose `gaussian_flat`",
    ),
    _Idle(
        f"{_VARQC}.transition",
        lambda setup: setup.config.quality_control.variational.distribution != "huber",
        "with `distribution: gaussian_flat`",
        "choose `huber`",
    ),
    _Idle(
        _under("retrieval", "method iterations temperature_error humidity_error vertical_scale radius_km"),
        lambda setup: not setup.config.retrieval.types,
        "while nothing is retrieved",
        "name the observations in retrieval.types",
    ),
    _Idle(
        _under("retrieval", "iterations temperature_error humidity_error vertical_scale"),
        lambda setup: setup.config.retrieval.method != "1dvar",
        "with `method: physical_initialisation`",
        "choose `1dvar`",
    ),
    _Idle(
        "retrieval.radius_km",
        lambda setup: setup.config.retrieval.method == "1dvar",
        "with `method: 1dvar`",
        "choose `physical_initialisation`",
    ),
)


def _changed(section: Any, path: list[str], above: str = "") -> Iterator[str]:
    """The dotted keys at `path` that exist and differ from their defaults."""
    name, *rest = path
    if name == "*":
        for index, item in enumerate(section):
            yield from _changed(item, rest, f"{above}{index}.")
    elif isinstance(section, Options) and name in type(section).model_fields:
        if rest:
            yield from _changed(getattr(section, name), rest, f"{above}{name}.")
        elif getattr(section, name) != _default(section, name):
            yield above + name


def _default(section: Options, name: str) -> Any:
    return type(section).model_fields[name].get_default(call_default_factory=True)


def _lost(usual: Options, given: Options) -> dict[str, Any]:
    """The values of `usual` that `given` replaces without having been told to."""
    return {
        name: value
        for name, value in usual
        if name not in given.model_fields_set and value != getattr(given, name)
    }


def _as_yaml(section: Options, names: dict[str, Any]) -> str:
    """Those keys of the section, as a user would write them."""
    values = section.model_dump(mode="json", include=set(names))
    return ", ".join(f"`{name}: {value}`" for name, value in values.items())


def _inflation(setup: _Setup) -> Iterator[str]:
    if not (setup.ensemble and (given := setup.ensemble.inflation)) or setup.has_member_files:
        return
    lost = _lost(usual := InflationOptions.usual(setup.is_small), given)
    if given.relax_perturbations:  # It is the alternative to relaxing the spread.
        lost.pop("relax_spread", None)
    if lost:
        yield (
            f"{setup.words['ensemble']}.inflation: replaces the whole default inflation, and so switches off "
            f"{' and '.join(lost)}; add {_as_yaml(usual, lost)} to keep the default, or write 0 to do without"
        )


def _background_error(setup: _Setup) -> Iterator[str]:
    if not (given := setup.section.background_error):
        return
    lost = _lost(usual := setup.config.background_error, given)
    if setup.physics and usual.length_km == USUAL_LENGTH_KM:  # That is what `auto` means there.
        lost.pop("length_km", None)
    if lost:
        yield (
            f"{setup.words['B']}: replaces the whole top-level background_error, so {setup.method} does "
            f"without {_as_yaml(usual, lost)}; give {' and '.join(lost)} in {setup.words['B']} too"
        )


def _outer_loops(setup: _Setup) -> Iterator[str]:
    """A loop that gives its `iterations` is taken to want them all."""
    sections: dict[str, Any] = {"analysis": setup.analysis} if setup.section.is_variational else {}
    if setup.hybrid and not (setup.has_filter or setup.has_member_files):
        sections[setup.words["ensemble"]] = setup.hybrid
    for key, section in sections.items():
        usual = _default(section, "outer_loops")[0].tolerance
        for index, loop in enumerate(section.outer_loops):
            if loop.model_fields_set.isdisjoint({"iterations", "tolerance"}):
                yield (
                    f"{key}.outer_loops.{index}: lacks the default loops' `tolerance: {usual}`, so it makes "
                    f"up to {loop.iterations} iterations toward {loop.tolerance:g}; give its `tolerance` or "
                    "its `iterations`"
                )


def _nature(setup: _Setup) -> Iterator[str]:
    if not (setup.is_small and setup.run and setup.run.nature):
        return
    model, nature = setup.run.model, setup.run.nature.model
    # With `kind` alone it asks for the standard model.
    if nature.model_fields_set - {"kind"} and (lost := _lost(model, nature)):
        yield (
            f"nature.model: takes no key from `model` once it is given, so nature does without "
            f"{_as_yaml(model, lost)}; give {' and '.join(lost)} in nature.model too"
        )


# Each scheme of the simple suite, and the one of the full suite that does its work.
_COUNTERPARTS = (("forcing", "radiation"), ("boundary_layer", "vertical_diffusion"))


def _physics(setup: _Setup) -> Iterator[str]:
    nature = setup.run.nature.model if setup.run and setup.run.nature else None
    for key, model in (("model", setup.model), ("nature.model", nature)):
        if not isinstance(model, PrimitiveOptions):
            continue
        physics, suite = model.physics, PhysicsOptions(suite=model.physics.suite).enabled
        for pair in (pair for pair in _COUNTERPARTS if physics.enabled.keys() >= set(pair)):
            added, usual = sorted(pair, key=suite.__contains__)
            if "enabled" not in getattr(physics, added).model_fields_set:
                yield (
                    f"{key}.physics.{added}: is switched on by its keys, and runs beside `{usual}`, which "
                    f"does the same work in the {physics.suite} suite; write `{usual}: off`, or add "
                    "`enabled: true` to have both"
                )


_LOST_DEFAULTS = (_inflation, _background_error, _outer_loops, _nature, _physics)
