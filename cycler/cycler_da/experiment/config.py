"""The config of a run: the packages' own options, assembled and checked against each other."""

import fnmatch
import re
from datetime import datetime, timedelta
from pathlib import Path
from typing import Any, Literal, Self

from pydantic import Field, field_serializer, field_validator, model_validator

from cycler_da.analysis.options import ADJOINT_METHODS, AssimilationOptions
from cycler_da.base import times
from cycler_da.base.errors import suggest
from cycler_da.base.options import (
    Duration,
    FilePath,
    OneOrMore,
    Options,
    Time,
    absolute_path,
    read_time,
    wrong_key,
)
from cycler_da.covariance.options import USUAL_LENGTH_KM
from cycler_da.grids.files.options import BackgroundOptions
from cycler_da.models.options import AnyModel
from cycler_da.models.primitive.options import PrimitiveOptions
from cycler_da.observations.options import FileOptions, SourceOptions

_MINUTE, _USUAL_INTERVAL = timedelta(minutes=1), timedelta(hours=6)


class CycleOptions(Options):
    """The analysis times."""

    start: Time = Field(description="The first.")
    end: datetime | Literal["now"] | None = Field(
        None, description="The last, or `now` for every cycle whose window has closed."
    )
    count: int | None = Field(None, ge=1, le=10_000_000, description="Their number, in place of `end`.")
    interval: Duration = Field(_USUAL_INTERVAL, description="From each to the next.")

    @field_validator("end", mode="plain")
    @classmethod
    def _read_end(cls, given: Any) -> datetime | str | None:
        return given and ("now" if str(given).lower() == "now" else read_time(given))

    @field_serializer("end", when_used="json")
    def _write_end(self, end: datetime | str | None) -> str | None:
        return times.format_time(end) if isinstance(end, datetime) else end

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.end and self.count:
            raise wrong_key("count", "cannot go with `end`; keep one of them")
        if not (self.end or self.count):
            raise ValueError("give `end` or `count`")
        if isinstance(self.end, datetime) and self.end < self.start:
            raise wrong_key("end", f"is before the start, {times.format_time(self.start)}")
        if self.interval % _MINUTE or self.interval > timedelta(days=366):
            raise wrong_key("interval", "must be whole minutes, and a year at most")
        if self.count and self.count > (datetime(2250, 1, 1) - self.start) / self.interval:
            raise wrong_key("count", "goes on past the year 2249")
        return self


class InitialOptions(Options):
    """The state that the first forecast starts from. An OSSE may leave this out."""

    file: FilePath | None = Field(
        None, description="A NetCDF or GRIB file: for the built-in model, a global one on pressure levels."
    )
    time: Time | None = Field(
        None, description="When that state is valid. By default its own time, or else one interval early."
    )
    run: FilePath | None = Field(None, description="Or another run's directory, for a warm start.")
    cycle: Time | None = Field(
        None, description="That run's cycle. By default its last before this run's first."
    )

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.file and self.run:
            raise wrong_key("run", "cannot go with `file`; keep one of them")
        for key, needed in (("time", "file"), ("cycle", "run")):
            if getattr(self, key) and not getattr(self, needed):
                raise wrong_key(key, f"goes with `{needed}`, which is not given")
        return self


class NatureOptions(Options):
    """The nature run, whose presence makes the run an OSSE."""

    model: PrimitiveOptions = PrimitiveOptions()
    spin_up: Duration = Field(
        timedelta(days=45),
        description="From two zonal jets to weather. All but its last ten days are at T31.",
    )
    start: Time | None = Field(
        None, description="When the spin-up ends. By default one interval early, or as in `initial.run`."
    )
    lag: Duration = Field(
        timedelta(days=8),
        description="With no `initial`, the run starts from nature's weather of this long before, "
        "or else from nature's first state.",
    )
    cache: FilePath | None = Field(
        None, description="Where its daily states are kept. By default ~/.cache/cycler."
    )

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.spin_up % timedelta(days=1) or self.spin_up.days > 3660:
            raise wrong_key("spin_up", "must be whole days, and ten years at most")
        return self


class SharedConfig(AssimilationOptions):
    """What a run and a single analysis both have."""

    workers: int | None = Field(
        None, ge=1, le=1024, description="Dask threads. By default one for each core."
    )
    background: BackgroundOptions = BackgroundOptions()

    @property
    def window_length(self) -> timedelta:
        return self.analysis.window.length or _USUAL_INTERVAL

    @model_validator(mode="after")
    def _check_window(self) -> Self:
        window = self.analysis.window
        if abs(window.offset) > self.window_length / 2:
            raise wrong_key("analysis.window.offset", "puts the analysis time outside the window")
        for key, duration in (
            ("length", self.window_length),
            ("offset", window.offset),
            ("slot", window.slot),
        ):
            if duration % _MINUTE:
                raise wrong_key(f"analysis.window.{key}", "must be whole minutes")
        return self


class AnalyseConfig(SharedConfig):
    """One analysis, or a conversion. A run's config will do: the keys that only a run has are passed over."""

    observations: OneOrMore[FileOptions] = ()

    @model_validator(mode="before")
    @classmethod
    def _check_keys(cls, given: Any) -> Any:
        only_for_runs = Config.model_fields.keys() - cls.model_fields.keys()
        own = {key: value for key, value in given.items() if key not in only_for_runs}
        for key in own.keys() - cls.model_fields.keys():
            raise wrong_key(key, f"unknown key; {suggest(str(key), Config.model_fields)}")
        return own

    def source_of(self, path: Path) -> FileOptions:
        """The first entry whose `files` match this one, or else the first that names none."""
        for source in sorted(self.observations, key=lambda source: not source.files):
            patterns = [
                re.sub(r"\{time:[^{}]*\}", "*", pattern.replace("[", "[[]")) for pattern in source.files
            ]
            if not source.network and any(
                fnmatch.fnmatchcase(absolute_path(path), pattern) for pattern in patterns or ["*"]
            ):
                return source
        return FileOptions()


class Config(SharedConfig):
    """A run."""

    output: FilePath = Field(description="The run's directory. By default `runs/` and the config's own name.")
    cycles: CycleOptions
    model: AnyModel = PrimitiveOptions()
    initial: InitialOptions = InitialOptions()
    nature: NatureOptions | None = None
    observations: OneOrMore[SourceOptions] = Field((), description="The sources of observations.")

    @property
    def window_length(self) -> timedelta:
        return self.analysis.window.length or self.cycles.interval

    def cycle_time(self, index: int) -> datetime:
        return self.cycles.start + index * self.cycles.interval

    def cycle_count(self, until: datetime | None = None) -> int:
        """How many cycles are due, of those up to and including `until`."""
        end = self.cycles.end or self.cycle_time((self.cycles.count or 0) - 1)
        if not isinstance(end, datetime):
            end = times.now() - self.analysis.window.offset - self.window_length / 2
        return max(0, (min(end, until or end) - self.cycles.start) // self.cycles.interval + 1)

    @model_validator(mode="after")
    def _check_analysis(self) -> Self:
        if self.window_length > self.cycles.interval:
            raise wrong_key(
                "analysis.window.length", "is over cycles.interval, so reports would be used twice"
            )
        if self.analysis.method in ADJOINT_METHODS and not self.model.can_have_adjoint:
            reason = f"needs an adjoint, which a model of the kind `{self.model.kind}` has not; choose fgat"
            raise wrong_key("analysis.method", reason)
        if not isinstance(self.model, PrimitiveOptions):
            return self
        for index, loop in enumerate(self.analysis.outer_loops):
            if (loop.truncation or 0) > self.model.truncation:
                reason = f"is above the model's, {self.model.truncation}; lower it"
                raise wrong_key(f"analysis.outer_loops.{index}.truncation", reason)
        if self.background_error.length_km == "auto":  # Stored runs have the number, and are compared by it.
            self.__dict__["background_error"] = self.background_error.model_copy(
                update={"length_km": USUAL_LENGTH_KM}
            )
        return self

    @model_validator(mode="after")
    def _check_inputs(self) -> Self:
        has_start = self.initial.file or self.initial.run
        for index, source in enumerate(self.observations):
            if source.network and not self.nature:
                raise wrong_key(f"observations.{index}.network", "needs a `nature` section to observe")
        if self.model.needs_start and not (has_start or self.nature):
            raise wrong_key("initial", "is missing; give its `file` or `run`, or add `nature` for an OSSE")
        for key, time in (("initial.time", self.initial.time), ("initial.cycle", self.initial.cycle)):
            if time and time > self.cycles.start:
                raise wrong_key(key, "is after cycles.start")
        if self.nature and self.nature.start and self.nature.start > self.cycle_time(-1):
            raise wrong_key("nature.start", "must be at least one interval before cycles.start")
        return self
