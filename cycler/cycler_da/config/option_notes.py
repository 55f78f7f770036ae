"""Notes on keys that are valid but do not do what a user would expect. No numerical library is imported here.

There are two kinds of note. A key may have no effect with the chosen method or model. Or writing a section
may replace defaults that the user probably wanted to keep.

Other methods' sections and `outer_loops` are never reported as having no effect, so that a user can change
only the method and get no notes. A key at its default gets no note, since a stored config has every key.
"""

from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

from cycler_da.config.config import Config, SharedConfig
from cycler_da.core.options import Options
from cycler_da.covariance.options import DEFAULT_LENGTH_KM
from cycler_da.methods.ensemble.options import HybridOptions, InflationOptions
from cycler_da.methods.method_options import METHODS, FieldByFieldOptions, KalmanOptions
from cycler_da.models.primitive.options import PrimitiveOptions
from cycler_da.models.primitive.physics.options import PhysicsOptions


def option_notes(config: SharedConfig) -> list[str]:
    """Return one message for each key that has no effect, or that changes the default of another key."""
    facts = _ConfigFacts(config)
    notes: dict[str, str] = {}
    for rule in _NO_EFFECT_RULES:
        for pattern in rule.keys.split() if rule.applies(facts) else ():
            for key in _non_default_keys(config, pattern.format_map(facts.placeholders).split(".")):
                reason, alternative = (
                    text.format_map(facts.placeholders) for text in (rule.reason, rule.alternative)
                )
                notes.setdefault(
                    key, f"{key}: has no effect {reason}; remove it{alternative and ', or '}{alternative}"
                )
    # If a whole section has no effect, its keys need no notes of their own.
    no_effect = [
        note for key, note in notes.items() if not any(key.startswith(f"{section}.") for section in notes)
    ]
    return no_effect + [note for check in _LOST_DEFAULT_CHECKS for note in check(facts)]


class _ConfigFacts:
    """The facts about a config that the rules ask for. A single analysis has no `run` and no `model`."""

    def __init__(self, config: SharedConfig) -> None:
        self.config, self.analysis = config, config.analysis
        self.method, self.method_options = config.analysis.method, config.analysis.method_options
        self.run = config if isinstance(config, Config) else None
        self.model = self.run.model if self.run else None
        self.is_small = bool(self.model and self.model.is_small)
        self.physics = self.model.physics if isinstance(self.model, PrimitiveOptions) else None
        self.ensemble = config.analysis.ensemble
        self.hybrid = self.ensemble if isinstance(self.ensemble, HybridOptions) else None
        self.has_member_files = bool(self.ensemble and self.ensemble.files)
        self.model_error = getattr(self.method_options, "model_error", None)
        section = f"analysis.{self.method if self.method in METHODS else 'external'}"
        self.placeholders = {
            "method": self.method,
            "section": section,
            "ensemble": config.analysis.ensemble_key,
            "B": f"{section}.background_error"
            if self.method_options.background_error
            else "background_error",
            "Q": f"{section}.model_error",
            "kind": self.model.kind if self.model else "",
            "variational": ", ".join(name for name, options in METHODS.items() if options.is_variational),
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
        return bool(hybrid and hybrid.model_dump().items() <= self.method_options.model_dump().items())


class _NoEffect(NamedTuple):
    """A rule that the space-separated `keys` have no effect whenever `applies` is true.

    In a key, `*` stands for every item of a list. In any of the texts, `{name}` is one of
    `_ConfigFacts.placeholders`. `alternative` says how to make the keys take effect.
    """

    keys: str
    applies: Callable[[_ConfigFacts], object]
    reason: str
    alternative: str = ""


def _keys_under(sections: str, names: str) -> str:
    """Return every `section.name`. The arguments and the result are space-separated lists."""
    return " ".join(f"{section}.{name}" for section in sections.split() for name in names.split())


_UNBALANCED = "divergent_fraction temperature surface_pressure"
_VARQC = "quality_control.variational"

# If several rules apply to a key, the first gives its note.
_NO_EFFECT_RULES = (
    # Keys that the method ignores.
    _NoEffect(
        "analysis.hybrid",
        lambda facts: not facts.method_options.is_variational,
        "with {method}",
        "choose 3dvar, fgat or 4dvar",
    ),
    _NoEffect(
        "analysis.hybrid",
        lambda facts: facts.method == "4denvar" and not facts.repeats_hybrid,
        "with 4denvar",
        "move its keys to analysis.4denvar",
    ),
    _NoEffect(
        _keys_under(
            "analysis", "solver minimiser precondition constraints.digital_filter constraints.balance"
        )
        + " {B}.transforms",
        lambda facts: not facts.method_options.is_variational,
        "with {method}",
        "choose a variational method ({variational})",
    ),
    _NoEffect(
        "analysis.minimiser",
        lambda facts: facts.analysis.solver == "dual",
        "with `solver: dual`, which has its own",
        "choose `primal`",
    ),
    _NoEffect(
        "analysis.incremental_update",
        lambda facts: isinstance(facts.method_options, KalmanOptions) or facts.method == "none",
        "with {method}",
        "choose a variational method or oi",
    ),
    _NoEffect(
        "observation_correlations",
        lambda facts: isinstance(facts.method_options, FieldByFieldOptions) or facts.method == "none",
        "with {method}, which has no R",
        "choose a variational method, a filter or oi",
    ),
    _NoEffect(
        "analysis.window.observations",
        lambda facts: facts.has_long_window and not facts.method_options.needs_model,
        "with {method}, which takes only the last interval of a long window",
        "choose 4dvar",
    ),
    _NoEffect(
        "analysis.window.length",
        # A centred window's length also says when it ends.
        lambda facts: (
            facts.has_long_window
            and not facts.method_options.needs_model
            and facts.analysis.window.align == "end"
        ),
        "with {method}, which takes only the last interval of a long window",
        "choose 4dvar",
    ),
    _NoEffect(
        "analysis.window.observations",
        lambda facts: facts.run and not facts.has_long_window,
        "unless the window is longer than cycles.interval",
        "raise analysis.window.length",
    ),
    _NoEffect(
        "analysis.incremental_update analysis.window.observations",
        lambda facts: not facts.run,
        "in one analysis, which has no cycle before or after it",
        "use `cycler run`",
    ),
    _NoEffect(
        "{section}.inflation",
        lambda facts: not facts.run and isinstance(facts.method_options, KalmanOptions),
        "in one analysis, which starts from B",
        "use `cycler run`",
    ),
    _NoEffect(
        "{Q}.memory",
        lambda facts: getattr(facts.model_error, "form", None) == "intervals",
        "with `form: intervals`",
        "choose `forcing`",
    ),
    _NoEffect(
        "{section}.sites",
        lambda facts: getattr(facts.method_options, "fit", None) == "exact",
        "with `fit: exact`, which takes as many sites as it has terms",
        "choose `least_squares`",
    ),
    _NoEffect(
        "analysis.linear_model",
        lambda facts: not facts.analysis.needs_tangent,
        "with {method}, which has no tangent-linear model",
        "choose 4dvar",
    ),
    _NoEffect(
        _keys_under(
            "{B}", f"height {_UNBALANCED} humidity ozone length_km vertical_scale balance climate_share"
        ),
        lambda facts: facts.config.chosen_background_error.object,
        "when `object` gives B",
    ),
    # Keys that the model makes irrelevant.
    _NoEffect(
        _keys_under("{B} {Q}", f"height {_UNBALANCED} humidity ozone length_km vertical_scale balance"),
        lambda facts: facts.is_small,
        "with {kind}, whose errors come from its climate",
        "set `scale` and `climate_share`",
    ),
    _NoEffect(
        "{B}.climate_share {Q}.climate_share",
        lambda facts: not facts.is_small,
        "except with a small model",
    ),
    _NoEffect(
        "{section}.depth {ensemble}.localisation.vertical observations.*.levels_hpa verification.levels_hpa",
        lambda facts: facts.is_small,
        "with {kind}, which has no levels",
    ),
    _NoEffect(
        "cyclones " + _keys_under("quality_control", "station_height station_rain land_winds"),
        lambda facts: facts.is_small,
        "with {kind}, which is not on the Earth",
    ),
    _NoEffect(
        "nature.lag nature.cache",
        lambda facts: facts.is_small,
        "with {kind}, which makes its start and its nature run anew",
    ),
    _NoEffect(
        "nature.seed",
        lambda facts: not facts.is_small,
        "on the global nature run",
        "change nature.spin_up for other weather",
    ),
    _NoEffect(
        "initial.file",
        lambda facts: facts.model and not facts.model.needs_start,
        "with a model of the kind `{kind}`, which reads every background",
    ),
    _NoEffect(
        "{B}.ozone {Q}.ozone",
        lambda facts: facts.physics and not facts.physics.ozone.enabled,
        "while the model has no ozone",
        "set `model.physics.ozone: on`",
    ),
    _NoEffect(
        "model.physics.ozone_file",
        lambda facts: facts.physics and facts.physics.enabled.keys().isdisjoint({"ozone", "radiation"}),
        "while neither `ozone` nor `radiation` runs",
        "switch one of them on",
    ),
    _NoEffect(
        "model.physics.subgrid_orography_file",
        lambda facts: facts.physics and not facts.physics.orographic_drag.enabled,
        "while `orographic_drag` is off",
        "switch that on",
    ),
    _NoEffect(
        "model.physics.regularise",
        lambda facts: not facts.analysis.needs_tangent,
        "with {method}, which has no tangent-linear model",
        "choose 4dvar",
    ),
    # Keys that another key of their section overrides.
    _NoEffect(
        _keys_under("{B}", _UNBALANCED),
        lambda facts: facts.config.chosen_background_error.balance == "strong",
        "with `balance: strong`",
        "choose `partial`",
    ),
    _NoEffect(
        _keys_under("{Q}", _UNBALANCED),
        lambda facts: facts.model_error and facts.model_error.balance == "strong",
        "with `balance: strong`",
        "choose `partial`",
    ),
    _NoEffect(
        _keys_under("{ensemble}", "members initial initial_scale update"),
        lambda facts: facts.has_member_files,
        "when `files` gives every cycle's members",
    ),
    _NoEffect(
        _keys_under("{ensemble}", "members initial initial_scale"),
        lambda facts: facts.ensemble and facts.ensemble.initial_files,
        "when `initial_files` gives the first members",
    ),
    _NoEffect(
        "{ensemble}.rotate",
        lambda facts: facts.ensemble and facts.ensemble.files and not facts.ensemble.inflation,
        "on members from files that have no `inflation`",
    ),
    _NoEffect(
        "{ensemble}.spacing",
        lambda facts: (
            (facts.hybrid and not facts.has_filter) or (facts.ensemble and facts.method not in METHODS)
        ),
        "unless letkf or enkf updates the members",
    ),
    _NoEffect(
        _keys_under("{ensemble}.localisation", "horizontal_km horizontal_points vertical"),
        lambda facts: facts.hybrid and not (facts.has_filter or facts.hybrid.ensemble_weight),
        "with `ensemble_weight: 0`, unless letkf or enkf updates the members",
    ),
    _NoEffect(
        "{ensemble}.variance_weight",
        lambda facts: facts.hybrid and not facts.hybrid.static,
        "while the static B has no weight",
        "give a `static_weight`",
    ),
    _NoEffect(
        _keys_under(_VARQC, "gross_probability half_width"),
        lambda facts: facts.config.quality_control.variational.distribution == "huber",
        "with `distribution: huber`",
        "choose `gaussian_flat`",
    ),
    _NoEffect(
        f"{_VARQC}.transition",
        lambda facts: facts.config.quality_control.variational.distribution != "huber",
        "with `distribution: gaussian_flat`",
        "choose `huber`",
    ),
    _NoEffect(
        _keys_under(
            "retrieval", "method iterations temperature_error humidity_error vertical_scale radius_km"
        ),
        lambda facts: not facts.config.retrieval.types,
        "while nothing is retrieved",
        "name the observations in retrieval.types",
    ),
    _NoEffect(
        _keys_under("retrieval", "iterations temperature_error humidity_error vertical_scale"),
        lambda facts: facts.config.retrieval.method != "1dvar",
        "with `method: physical_initialisation`",
        "choose `1dvar`",
    ),
    _NoEffect(
        "retrieval.radius_km",
        lambda facts: facts.config.retrieval.method == "1dvar",
        "with `method: 1dvar`",
        "choose `physical_initialisation`",
    ),
)


def _non_default_keys(section: Any, path: list[str], above: str = "") -> Iterator[str]:
    """Yield the dotted keys that match `path`, exist, and differ from their defaults."""
    name, *rest = path
    if name == "*":
        for index, item in enumerate(section):
            yield from _non_default_keys(item, rest, f"{above}{index}.")
    elif isinstance(section, Options) and name in type(section).model_fields:
        if rest:
            yield from _non_default_keys(getattr(section, name), rest, f"{above}{name}.")
        elif getattr(section, name) != _default(section, name):
            yield above + name


def _default(section: Options, name: str) -> Any:
    return type(section).model_fields[name].get_default(call_default_factory=True)


def _lost_defaults(defaults: Options, written: Options) -> dict[str, Any]:
    """Return the values in `defaults` that the `written` section changes without naming them."""
    return {
        name: value
        for name, value in defaults
        if name not in written.model_fields_set and value != getattr(written, name)
    }


def _as_yaml(section: Options, names: dict[str, Any]) -> str:
    """Format the named keys of a section as a user would write them."""
    values = section.model_dump(mode="json", include=set(names))
    return ", ".join(f"`{name}: {value}`" for name, value in values.items())


def _inflation(facts: _ConfigFacts) -> Iterator[str]:
    """Note the default inflation that a written `inflation` section switches off."""
    if not (facts.ensemble and (written := facts.ensemble.inflation)) or facts.has_member_files:
        return
    defaults = InflationOptions.usual(facts.is_small)
    lost = _lost_defaults(defaults, written)
    if written.relax_perturbations:  # RTPP is the alternative to RTPS, so losing RTPS is intended.
        lost.pop("relax_spread", None)
    if lost:
        yield (
            f"{facts.placeholders['ensemble']}.inflation: replaces the whole default inflation, and so "
            f"switches off {' and '.join(lost)}; add {_as_yaml(defaults, lost)} to keep the default, or "
            "write 0 to do without"
        )


def _background_error(facts: _ConfigFacts) -> Iterator[str]:
    """Note the top-level `background_error` keys that a method's own `background_error` discards."""
    if not (written := facts.method_options.background_error):
        return
    defaults = facts.config.background_error
    lost = _lost_defaults(defaults, written)
    if facts.physics and defaults.length_km == DEFAULT_LENGTH_KM:  # The built-in model's value of `auto`.
        lost.pop("length_km", None)
    if lost:
        key = facts.placeholders["B"]
        yield (
            f"{key}: replaces the whole top-level background_error, so {facts.method} does without "
            f"{_as_yaml(defaults, lost)}; give {' and '.join(lost)} in {key} too"
        )


def _outer_loops(facts: _ConfigFacts) -> Iterator[str]:
    """Note each written outer loop that loses the default tolerance.

    A loop that gives its `iterations` is assumed to want all of them, and gets no note.
    """
    sections: dict[str, Any] = {"analysis": facts.analysis} if facts.method_options.is_variational else {}
    if facts.hybrid and not (facts.has_filter or facts.has_member_files):
        sections[facts.placeholders["ensemble"]] = facts.hybrid
    for key, section in sections.items():
        default_tolerance = _default(section, "outer_loops")[0].tolerance
        for index, loop in enumerate(section.outer_loops):
            if loop.model_fields_set.isdisjoint({"iterations", "tolerance"}):
                yield (
                    f"{key}.outer_loops.{index}: lacks the default loops' `tolerance: {default_tolerance}`, "
                    f"so it makes up to {loop.iterations} iterations toward {loop.tolerance:g}; give its "
                    "`tolerance` or its `iterations`"
                )


def _nature(facts: _ConfigFacts) -> Iterator[str]:
    """Note the keys of a small model that a written `nature.model` does not inherit."""
    if not (facts.is_small and facts.run and facts.run.nature):
        return
    model, nature = facts.run.model, facts.run.nature.model
    # A `nature.model` with only `kind` asks for the standard model.
    if nature.model_fields_set - {"kind"} and (lost := _lost_defaults(model, nature)):
        yield (
            f"nature.model: takes no key from `model` once it is given, so nature does without "
            f"{_as_yaml(model, lost)}; give {' and '.join(lost)} in nature.model too"
        )


# Each scheme of the simple suite, and the one of the full suite that does its work.
_COUNTERPARTS = (("forcing", "radiation"), ("boundary_layer", "vertical_diffusion"))


def _physics(facts: _ConfigFacts) -> Iterator[str]:
    """Note a physics scheme that its keys switch on beside the suite's scheme for the same process."""
    nature = facts.run.nature.model if facts.run and facts.run.nature else None
    for key, model in (("model", facts.model), ("nature.model", nature)):
        if not isinstance(model, PrimitiveOptions):
            continue
        physics, suite = model.physics, PhysicsOptions(suite=model.physics.suite).enabled
        for pair in (pair for pair in _COUNTERPARTS if physics.enabled.keys() >= set(pair)):
            added, standard = sorted(pair, key=suite.__contains__)
            if "enabled" not in getattr(physics, added).model_fields_set:
                yield (
                    f"{key}.physics.{added}: is switched on by its keys, and runs beside `{standard}`, which "
                    f"does the same work in the {physics.suite} suite; write `{standard}: off`, or add "
                    "`enabled: true` to have both"
                )


_LOST_DEFAULT_CHECKS = (_inflation, _background_error, _outer_loops, _nature, _physics)
