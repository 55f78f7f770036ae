"""The config's sections that only a cycling run has. No numerical library is imported here."""

from datetime import datetime, timedelta
from typing import Annotated, Any, Literal, Self

from pydantic import (
    BeforeValidator,
    Field,
    SerializeAsAny,
    field_serializer,
    field_validator,
    model_validator,
)

from cycler_da.core import times
from cycler_da.core.compute.programs import read_command
from cycler_da.core.options import Duration, FilePath, Offset, OneOrMore, Options, Time, read_time, wrong_key
from cycler_da.io.system.arrivals import FetchOptions, Location
from cycler_da.models.kind import ModelOptions
from cycler_da.models.options import by_kind
from cycler_da.models.primitive.options import PrimitiveOptions
from cycler_da.models.small.options import SmallOptions

MINUTE, DEFAULT_INTERVAL = timedelta(minutes=1), timedelta(hours=6)
_MOST_LEADS = 10_000


class CycleOptions(Options):
    """The times of the analyses."""

    start: Time = Field(
        description="The time of the first cycle. `now` means the latest cycle that is due when the run is "
        "first called."
    )
    end: datetime | Literal["now"] | None = Field(
        None, description="The time of the last cycle. `now` means every cycle whose cut-off has passed."
    )
    count: int | None = Field(
        None, ge=1, le=10_000_000, description="The number of cycles, in place of `end`."
    )
    interval: Duration = Field(DEFAULT_INTERVAL, description="The time from one cycle to the next.")
    cutoff: Offset | None = Field(
        None, description="How long after its time a cycle is due. By default, when its window closes."
    )
    store_every: int = Field(
        1,
        ge=1,
        description="Store a folder for only every Nth cycle, the last cycle of a call, and any cycle with a "
        "forecast. Every cycle is still scored.",
    )

    @field_validator("end", mode="plain")
    @classmethod
    def _read_end(cls, value: Any) -> datetime | str | None:
        return None if value in (None, "") else "now" if str(value).lower() == "now" else read_time(value)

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
        if self.interval % MINUTE or self.interval > timedelta(days=366):
            raise wrong_key("interval", "must be whole minutes, and a year at most")
        if self.count and self.count > (datetime(2250, 1, 1) - self.start) / self.interval:
            raise wrong_key("count", "goes on past the year 2249")
        return self


class InitialOptions(FetchOptions):
    """The state that the first forecast starts from. An OSSE may leave this out."""

    file: Location | None = Field(
        None,
        description="A NetCDF or GRIB file, or its URL. The built-in model needs a global file on pressure "
        "levels. A `{time:…}` in the name stands for `time`, or else one interval before the first cycle.",
    )
    time: Time | None = Field(
        None,
        description="The time at which the state in `file` is valid. By default the time in the file, "
        "or else one interval before the first cycle.",
    )
    run: FilePath | None = Field(
        None, description="Another run's directory to warm-start from, in place of `file`."
    )
    cycle: Time | None = Field(
        None,
        description="The cycle of `run` to start from. By default its last before this run's first cycle.",
    )
    idealised: bool = Field(
        False,
        description="Start from two zonal jets, or from a small model's standard state. Write it as "
        "`initial: idealised`.",
    )

    @model_validator(mode="before")
    @classmethod
    def _read_word(cls, value: Any) -> Any:
        if isinstance(value, str) and value.lower() not in ("idealised", "idealized"):
            raise ValueError(
                "should be `idealised`, or a section such as `{file: start.nc}` or `{run: runs/first}`"
            )
        return {"idealised": True} if isinstance(value, str) else value

    @property
    def is_given(self) -> bool:
        """Whether the config names an initial state of any kind."""
        return bool(self.file or self.run or self.idealised)

    @model_validator(mode="after")
    def _check(self) -> Self:
        if len(chosen := [key for key in ("file", "run", "idealised") if getattr(self, key)]) > 1:
            raise wrong_key(chosen[1], f"cannot go with `{chosen[0]}`; keep one of them")
        for key, needed in (("time", "file"), ("cycle", "run")):
            if getattr(self, key) and not getattr(self, needed):
                raise wrong_key(key, f"goes with `{needed}`, which is not given")
        return self


def _nature_model(value: Any) -> ModelOptions:
    """Read the options of a nature run's model, which must be a built-in one."""
    if not isinstance(model := by_kind(value), PrimitiveOptions | SmallOptions):
        raise wrong_key("kind", f"`{model.kind}` cannot make a nature run; choose a built-in model")
    return model


class NatureOptions(Options):
    """The nature run, which is the truth of an observing-system simulation experiment (OSSE)."""

    model: Annotated[SerializeAsAny[PrimitiveOptions | SmallOptions], BeforeValidator(_nature_model)] = Field(
        PrimitiveOptions(),
        description="The built-in model that makes the truth. If the run has a small model, it is by "
        "default the run's model.",
    )
    seed: int = Field(
        0,
        ge=0,
        description="The seed of a small model's first state. The top-level `seed` does not affect it.",
    )
    spin_up: Offset = Field(
        timedelta(days=45),
        description="How long the nature run is spun up. The global model goes from two zonal jets to "
        "weather, with all but the last ten days at T31.",
    )
    start: Time | None = Field(
        None,
        description="When the spin-up ends. By default one interval before the first cycle, or as in the run "
        "that `initial.run` names.",
    )
    lag: Duration = Field(
        timedelta(days=8),
        description="With no `initial`, the run starts from the nature run's state of this long before, or "
        "else from the nature run's first state. A small model starts from a separate spin-up.",
    )
    cache: FilePath | None = Field(
        None, description="The folder that keeps the nature run's daily states. By default ~/.cache/cycler."
    )

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.spin_up % timedelta(days=1) or not 0 <= self.spin_up.days <= 3660:
            raise wrong_key("spin_up", "must be whole days, and ten years at most")
        return self


class ForecastOptions(Options):
    """Forecasts from the analyses, by default of every cycle. A cycle must meet every condition given."""

    length: Duration = Field(description="The length of each forecast.")
    step: Duration | None = Field(
        None, description="The time between a forecast's stored states. By default `cycles.interval`."
    )
    hours: OneOrMore[Annotated[int, Field(ge=0, le=23)]] = Field(
        (), description="Forecast only from the cycles at these UTC hours."
    )
    every: Duration | None = Field(
        None, description="Forecast only from cycles this far apart, counted from the first."
    )
    cycles: OneOrMore[Time] = Field((), description="Forecast only from the cycles at these times.")

    def leads(self, time: datetime, cycles: CycleOptions) -> set[timedelta]:
        """Return the stored leads of the forecast from the cycle at `time`; none if it makes no forecast."""
        if (
            (self.hours and (time.hour not in self.hours or time.minute))
            or (self.every and (time - cycles.start) % self.every)
            or (self.cycles and time not in self.cycles)
        ):
            return set()
        step = self.step or cycles.interval
        return {self.length, *(count * step for count in range(1, self.length // step + 1))}

    def check(self, cycles: CycleOptions, key: str) -> None:
        """Refuse options that do not fit the schedule. `key` is the section's place in the config."""
        for name, duration in (("length", self.length), ("step", self.step)):
            if duration and duration % MINUTE:
                raise wrong_key(f"{key}.{name}", "must be whole minutes")
        if self.length / (self.step or cycles.interval) > _MOST_LEADS:
            raise wrong_key(f"{key}.step", f"gives over {_MOST_LEADS:,} files a forecast; make it longer")
        for time in self.cycles:
            if time < cycles.start or (time - cycles.start) % cycles.interval:
                raise wrong_key(f"{key}.cycles", f"{times.format_time(time)} is not the time of a cycle")
        # The times of day repeat within as many cycles as a day has minutes.
        moments = [
            cycles.start + count * (cycles.interval % timedelta(days=1))
            for count in range(1440 * bool(self.hours))
        ]
        for hour in set(self.hours) - {time.hour for time in moments if not time.minute}:
            raise wrong_key(f"{key}.hours", f"no cycle is at {hour:02d} UTC")


class RetentionOptions(Options):
    """Old cycles and downloads are removed past either limit. The newest cycle and all scores stay."""

    count: int | None = Field(None, ge=1, description="How many cycles are kept.")
    age: Duration | None = Field(None, description="How far back from the newest cycle the cycles are kept.")


class LogOptions(Options):
    """The rotation of run.log."""

    megabytes: float = Field(
        10, gt=0, description="At this size run.log is renamed run.log.1, and older logs move up by one."
    )
    copies: int = Field(5, ge=1, le=1000, description="How many old logs are kept.")


def _hook(*placeholders: str) -> BeforeValidator:
    """Make the validator of a hook's command, which may hold these placeholders."""
    return BeforeValidator(lambda value: read_command(value, placeholders))


class HookOptions(Options):
    """Programs to call, each a list of arguments. They run in the run's directory, with no shell."""

    on_success: Annotated[tuple[str, ...], _hook("cycle", "time", "run")] = Field(
        (),
        description="Called after each cycle. It may hold `{cycle}` (its folder), `{time}` and `{run}`.",
    )
    on_failure: Annotated[tuple[str, ...], _hook("error", "time", "run")] = Field(
        (), description="Called once for each new failure. It may hold `{error}`, `{time}` and `{run}`."
    )
    on_alarm: Annotated[tuple[str, ...], _hook("error", "time", "run")] = Field(
        (),
        description="Called once for each cycle in which an alarm begins. It may hold `{error}` (the "
        "messages of the new alarms), `{time}` and `{run}`.",
    )
    timeout: Duration = Field(timedelta(minutes=10), description="After this time a hook is killed.")
