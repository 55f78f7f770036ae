"""The config of a run or a single analysis: each package's options, assembled and cross-checked."""

import fnmatch
import json
import re
from collections.abc import Sequence
from datetime import datetime, timedelta
from pathlib import Path
from typing import Any, Literal, Self

from pydantic import Field, model_validator

from cycler_da.config.networks import AnySource
from cycler_da.config.sections import (
    DEFAULT_INTERVAL,
    MINUTE,
    CycleOptions,
    ForecastOptions,
    HookOptions,
    InitialOptions,
    LogOptions,
    NatureOptions,
    RetentionOptions,
)
from cycler_da.config.verification import VerificationOptions
from cycler_da.core import times
from cycler_da.core.errors import InputError, suggest
from cycler_da.core.options import FilePath, OneOrMore, absolute_path, wrong_key
from cycler_da.covariance.options import DEFAULT_LENGTH_KM
from cycler_da.io.options import BackgroundOptions
from cycler_da.io.system.arrivals import ArrivalOptions
from cycler_da.methods.ensemble.options import HybridOptions
from cycler_da.methods.method_options import METHODS
from cycler_da.methods.options import AssimilationOptions
from cycler_da.models.options import AnyModel
from cycler_da.models.primitive.options import PrimitiveOptions
from cycler_da.models.small.options import SmallOptions
from cycler_da.observations.source_options import SourceOptions


class SharedConfig(AssimilationOptions):
    """The options that a run and a single analysis have in common."""

    workers: int | None = Field(
        None, ge=1, le=1024, description="The number of Dask threads. By default one for each core."
    )
    memory_gb: float | None = Field(
        None,
        gt=0,
        description="The memory limit in GB. Work that needs more is refused. By default the memory of the "
        "machine, or of its container.",
    )
    background: BackgroundOptions = BackgroundOptions()

    @property
    def window_length(self) -> timedelta:
        return self.analysis.window.length or DEFAULT_INTERVAL

    @model_validator(mode="after")
    def _check_window(self) -> Self:
        window = self.analysis.window
        if not timedelta(0) <= window.closing(self.window_length) <= self.window_length:
            raise wrong_key("analysis.window.offset", "puts the analysis time outside the window")
        for key, duration in (
            ("length", self.window_length),
            ("offset", window.offset),
            ("slot", window.slot),
        ):
            if duration % MINUTE:
                raise wrong_key(f"analysis.window.{key}", "must be whole minutes")
        return self


class AnalyseConfig(SharedConfig):
    """The config of one analysis or conversion. A run's config is accepted, and its run-only keys ignored."""

    observations: OneOrMore[AnySource] = ()

    @model_validator(mode="before")
    @classmethod
    def _check_keys(cls, document: Any) -> Any:
        """Drop the keys that only a run has, and refuse unknown keys with a suggestion."""
        only_for_runs = Config.model_fields.keys() - cls.model_fields.keys()
        relevant = {key: value for key, value in document.items() if key not in only_for_runs}
        for key in relevant.keys() - cls.model_fields.keys():
            if key in SourceOptions.model_fields:
                raise wrong_key(
                    key, f"is a source's key; write observations.0.{key}, which holds for every file"
                )
            raise wrong_key(key, f"unknown key; {suggest(str(key), Config.model_fields)}")
        return relevant

    def source_of(self, path: Path) -> SourceOptions:
        """Return the first source whose `files` match `path`, or else the first source without `files`."""
        for source in sorted(self.observations, key=lambda source: not source.files):
            patterns = [
                re.sub(r"\{time:[^{}]*\}", "*", pattern.replace("[", "[[]")) for pattern in source.files
            ]
            if not source.network and any(
                fnmatch.fnmatchcase(absolute_path(path), pattern) for pattern in patterns or ["*"]
            ):
                return source
        return SourceOptions()


def ensemble_setting(config: AnalyseConfig, files: Sequence[str], argument: str) -> str:
    """Return the KEY=VALUE that gives the method its member files. A variational method becomes a hybrid."""
    analysis = config.analysis
    if analysis.method in METHODS and not (analysis.ensemble or analysis.method_options.is_variational):
        raise InputError(
            f"{argument}: is not for {analysis.method}; choose 3dvar, letkf or another that has one"
        )
    return f"{analysis.ensemble_key}.files={json.dumps(files)}"


class Config(SharedConfig):
    """The config of a run."""

    output: FilePath = Field(description="The run's directory. By default `runs/` and the config's own name.")
    cycles: CycleOptions
    model: AnyModel = PrimitiveOptions()
    initial: InitialOptions = InitialOptions()
    nature: NatureOptions | None = None
    observations: OneOrMore[AnySource] = Field((), description="The sources of observations.")
    forecasts: OneOrMore[ForecastOptions] = ()
    verification: VerificationOptions = VerificationOptions()
    retention: RetentionOptions = RetentionOptions()
    log: LogOptions = LogOptions()
    hooks: HookOptions = HookOptions()
    on_blow_up: Literal["recover", "fail"] | None = Field(
        None,
        description="What to do when the model blows up. `recover` tries a shorter time step, then an "
        "earlier restart, then a cold start. By default `recover` with `cycles.end: now`, and otherwise "
        "`fail`.",
    )

    @property
    def recovers(self) -> bool:
        """Whether the run goes on by itself after a blow-up."""
        return self.on_blow_up == "recover" if self.on_blow_up else self.follows_clock

    @property
    def window_length(self) -> timedelta:
        return self.analysis.window.length or self.cycles.interval

    @property
    def follows_clock(self) -> bool:
        """Whether this is a real-time run (`cycles.end: now`), whose cycles fall due as time passes."""
        return self.cycles.end == "now"

    @property
    def cutoff(self) -> timedelta:
        """How long after its analysis time a real-time cycle falls due. By default at its window's end."""
        closing = self.analysis.window.closing(self.window_length)
        return closing if self.cycles.cutoff is None else self.cycles.cutoff

    @property
    def member_arrivals(self) -> ArrivalOptions:
        """What to do about missing member files: wait or fail, since no analysis can do without them."""
        return ArrivalOptions(missing="wait" if self.follows_clock else "fail")

    def leads(self, time: datetime) -> list[timedelta]:
        """Return the lead times of the long forecast from the cycle at `time`, in rising order."""
        return sorted({lead for forecast in self.forecasts for lead in forecast.leads(time, self.cycles)})

    def cycle_index(self, time: datetime) -> int:
        """Return the index of the last cycle at or before `time`. The first cycle has index 0."""
        return (time - self.cycles.start) // self.cycles.interval

    def cycle_time(self, index: int) -> datetime:
        """Return the analysis time of the cycle at `index`."""
        return self.cycles.start + index * self.cycles.interval

    def cycle_count(self, until: datetime | None = None) -> int:
        """Return how many cycles are due, up to and including `until`."""
        end = self.cycles.end or self.cycle_time((self.cycles.count or 0) - 1)
        if not isinstance(end, datetime):
            end = times.now() - self.cutoff
        return max(0, self.cycle_index(min(end, until or end)) + 1)

    @model_validator(mode="after")
    def _check_analysis(self) -> Self:
        """Refuse analysis options that the model or the cycle interval cannot support."""
        analysis, kind = self.analysis, f"a model of the kind `{self.model.kind}`"
        if self.window_length > self.cycles.interval:
            if analysis.window.closing(self.window_length) > self.cycles.interval:
                reason = (
                    "ends over an interval after the analysis time; set `align: end`, or a negative offset"
                )
                raise wrong_key("analysis.window.length", reason)
            if analysis.incremental_update:
                raise wrong_key("analysis.incremental_update", "needs a window of at most cycles.interval")
        if not self.model.can_have_adjoint:
            if analysis.method_options.needs_tangent:
                raise wrong_key("analysis.method", f"needs an adjoint, which {kind} has not; choose fgat")
            if analysis.runs_model_for_jc and analysis.needs_model_adjoint:
                raise wrong_key(
                    "analysis.constraints.digital_filter", f"needs an adjoint, which {kind} has not"
                )
            if analysis.incremental_update:
                raise wrong_key(
                    "analysis.incremental_update", f"must step the model, which {kind} does not allow"
                )
        if refusal := analysis.too_large(self.model.unknowns):
            raise wrong_key("analysis.method", refusal)
        model_error = getattr(analysis, "4dvar").model_error
        if (
            model_error
            and model_error.every
            and (model_error.every % analysis.window.slot or model_error.every > self.window_length)
        ):
            raise wrong_key("analysis.4dvar.model_error.every", "must be whole slots, and within the window")
        digital_filter = analysis.constraints.digital_filter
        if digital_filter and min(digital_filter.span, self.window_length) < 4 * analysis.window.slot:
            raise wrong_key(
                "analysis.constraints.digital_filter", "needs a span and a window of four slots or more"
            )
        if not isinstance(self.model, PrimitiveOptions):
            return self
        for index, loop in enumerate(self.analysis.outer_loops):
            if (loop.truncation or 0) > self.model.truncation:
                reason = f"is above the model's, {self.model.truncation}; lower it"
                raise wrong_key(f"analysis.outer_loops.{index}.truncation", reason)
            for name in set(loop.physics or ()) - {*self.model.physics.enabled, "all", "none"}:
                reason = f"has {name}, which the model does not run; switch it on under model.physics"
                raise wrong_key(f"analysis.outer_loops.{index}.physics", reason)
        if (
            self.background_error.length_km == "auto"
        ):  # Stored configs hold the number, and must compare equal.
            self.__dict__["background_error"] = self.background_error.model_copy(
                update={"length_km": DEFAULT_LENGTH_KM}
            )
        return self

    @model_validator(mode="after")
    def _check_members(self) -> Self:
        """Refuse ensemble options that the model cannot support."""
        analysis, key, model = self.analysis, self.analysis.ensemble_key, self.model
        if not (ensemble := analysis.ensemble):
            return self
        if not (model.needs_start or ensemble.files):
            raise wrong_key(
                f"{key}.files", f"is needed, since a model of the kind `{model.kind}` runs no members"
            )
        if model.is_small and (ensemble.files or ensemble.initial_files):
            raise wrong_key(
                f"{key}.{'files' if ensemble.files else 'initial_files'}",
                "is not for a small model; remove it",
            )
        if not isinstance(ensemble, HybridOptions):
            return self
        if ensemble.update == "4dvar" and not (model.can_have_adjoint or ensemble.files):
            raise wrong_key(f"{key}.update", f"needs an adjoint, which `{model.kind}` has not; choose fgat")
        model_truncation = getattr(model, "truncation", 0)
        if (ensemble.truncation or 0) > model_truncation:
            reason = (
                f"is above the model's, {model_truncation}; lower it"
                if model_truncation
                else "is for a spectral model; remove it"
            )
            raise wrong_key(f"{key}.truncation", reason)
        return self

    @model_validator(mode="after")
    def _check_inputs(self) -> Self:
        """Refuse observation sources and initial conditions that are incomplete or do not suit the run."""
        for index, source in enumerate(self.observations):
            if not (source.network or source.files):
                raise wrong_key(f"observations.{index}", "give either `files` or `network`")
            if not source.network and (source.count or source.noise != 1):
                key = f"observations.{index}.{'count' if source.count else 'noise'}"
                raise wrong_key(key, "applies to a `network` only; remove it")
            if source.network and not self.nature:
                raise wrong_key(f"observations.{index}.network", "needs a `nature` section to observe")
            if source.network and isinstance(self.model, SmallOptions):
                if source.network != "grid":
                    raise wrong_key(
                        f"observations.{index}.network", "is the globe's; a small model has `grid`"
                    )
                for name in sorted(set(getattr(source, "variables", ())) - set(self.model.variables)):
                    reason = f"{self.model.kind} has no '{name}'; {suggest(name, self.model.variables)}"
                    raise wrong_key(f"observations.{index}.variables", reason)
        if self.model.needs_start and not (self.initial.is_given or self.nature):
            raise wrong_key("initial", "is missing; give its `file` or `run`, or add `nature` for an OSSE")
        if self.initial.idealised and not isinstance(self.model, PrimitiveOptions | SmallOptions):
            raise wrong_key("initial", "`idealised` is for the built-in models; give a `file` or `run`")
        for key, time in (("initial.time", self.initial.time), ("initial.cycle", self.initial.cycle)):
            if time and time > self.cycles.start:
                raise wrong_key(key, "is after cycles.start")
        if self.nature and self.nature.start and self.nature.start > self.cycle_time(-1):
            raise wrong_key("nature.start", "must be at least one interval before cycles.start")
        return self

    @model_validator(mode="after")
    def _check_nature(self) -> Self:
        """Refuse a nature run that the model cannot be compared with. A small model is its own default."""
        if not self.nature:
            return self
        if self.model.is_small and "model" not in self.nature.model_fields_set:
            self.__dict__["nature"] = self.nature.model_copy(update={"model": self.model})
        model, nature_model = self.model, self.nature.model
        if (model.is_small or nature_model.is_small) and model.kind != nature_model.kind:
            raise wrong_key(
                "nature.model.kind",
                f"is `{nature_model.kind}`, and the run's model `{model.kind}`; make them the same",
            )
        if getattr(model, "size", 0) != getattr(nature_model, "size", 0):
            raise wrong_key("nature.model.size", "must be that of the run's model")
        return self

    @model_validator(mode="after")
    def _check_schedule(self) -> Self:
        """Refuse storage, cutoff and long-forecast options that the run cannot follow."""
        if self.cycles.store_every > 1 and not self.model.needs_start:
            raise wrong_key("cycles.store_every", "is for a model that runs; set `retention` instead")
        if abs(self.cutoff) > timedelta(days=3660):
            raise wrong_key("cycles.cutoff", "must be ten years at most")
        for index, forecast in enumerate(self.forecasts):
            if not self.model.needs_start:
                raise wrong_key("forecasts", f"need a model that runs, which `{self.model.kind}` does not")
            forecast.check(self.cycles, f"forecasts.{index}")
        return self
