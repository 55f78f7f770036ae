"""The sections of a config that only a run has. No numerical library is imported here."""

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

MINUTE, USUAL_INTERVAL = timedelta(minutes=1), timedelta(hours=6)
_MOST_LEADS = 10_000


class CycleOptions(Options):
    """The analysis times."""

    start: Time = Field(
        description="The first; or `now`, for the last that is due when the run is first called."
    )
    end: datetime | Literal["now"] | None = Field(
        None, description="The last, or `now` for every cycle whose cut-off has passed."
    )
    count: int | None = Field(None, ge=1, le=10_000_000, description="Their number, in place of `end`.")
    interval: Duration = Field(USUAL_INTERVAL, description="From each to the next.")
    cutoff: Offset | None = Field(
        None, description="How long after its time a cycle is due. By default, when its window closes."
    )
    store_every: int = Field(
        1,
        ge=1,
        description="Only every Nth cycle gets a folder, and a call's last, and any with a forecast. All "
        "are scored.",
    )

    @field_validator("end", mode="plain")
    @classmethod
    def _read_end(cls, given: Any) -> datetime | str | None:
        return None if given in (None, "") else "now" if str(given).lower() == "now" else read_time(given)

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
        description="A NetCDF or GRIB file or its URL: for the built-in model, a global one on pressure "
        "levels. "
        "`{time:…}` in it is `time`, or else one interval before the first cycle.",
    )
    time: Time | None = Field(
        None, description="When that state is valid. By default its own time, or else one interval early."
    )
    run: FilePath | None = Field(None, description="Or another run's directory, for a warm start.")
    cycle: Time | None = Field(
        None, description="That run's cycle. By default its last before this run's first."
    )
    idealised: bool = Field(
        False,
        description="Or two zonal jets, or a small model's usual start; write it as `initial: idealised`.",
    )

    @model_validator(mode="before")
    @classmethod
    def _read_word(cls, given: Any) -> Any:
        if isinstance(given, str) and given.lower() not in ("idealised", "idealized"):
            raise ValueError(
                "should be `idealised`, or a section such as `{file: start.nc}` or `{run: runs/first}`"
            )
        return {"idealised": True} if isinstance(given, str) else given

    @property
    def is_given(self) -> bool:
        return bool(self.file or self.run or self.idealised)

    @model_validator(mode="after")
    def _check(self) -> Self:
        if len(given := [key for key in ("file", "run", "idealised") if getattr(self, key)]) > 1:
            raise wrong_key(given[1], f"cannot go with `{given[0]}`; keep one of them")
        for key, needed in (("time", "file"), ("cycle", "run")):
            if getattr(self, key) and not getattr(self, needed):
                raise wrong_key(key, f"goes with `{needed}`, which is not given")
        return self


def _runs_by_itself(given: Any) -> ModelOptions:
    if not isinstance(model := by_kind(given), PrimitiveOptions | SmallOptions):
        raise wrong_key("kind", f"`{model.kind}` cannot make a nature run; choose a built-in model")
    return model


class NatureOptions(Options):
    """The nature run, whose presence makes the run an OSSE."""

    model: Annotated[SerializeAsAny[PrimitiveOptions | SmallOptions], BeforeValidator(_runs_by_itself)] = (
        Field(
            PrimitiveOptions(),
            description="A built-in model. With a small model, by default that of the run.",
        )
    )
    seed: int = Field(
        0, ge=0, description="Of a small model's first state. The run's own seed leaves it alone."
    )
    spin_up: Offset = Field(
        timedelta(days=45),
        description="For the global model, from two zonal jets to weather, with all but the last ten days "
        "at T31.",
    )
    start: Time | None = Field(
        None, description="When the spin-up ends. By default one interval early, or as in `initial.run`."
    )
    lag: Duration = Field(
        timedelta(days=8),
        description="With no `initial`, the run starts from nature's weather of this long before, "
        "or else from nature's first state. A small model starts from a spin-up of its own.",
    )
    cache: FilePath | None = Field(
        None, description="Where its daily states are kept. By default ~/.cache/cycler."
    )

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.spin_up % timedelta(days=1) or not 0 <= self.spin_up.days <= 3660:
            raise wrong_key("spin_up", "must be whole days, and ten years at most")
        return self


class ForecastOptions(Options):
    """Forecasts from some cycles' analyses; by default from all. A cycle must meet every choice given."""

    length: Duration = Field(description="Of each forecast.")
    step: Duration | None = Field(None, description="Between its stored times. By default `cycles.interval`.")
    hours: OneOrMore[Annotated[int, Field(ge=0, le=23)]] = Field(
        (), description="From cycles at these UTC hours."
    )
    every: Duration | None = Field(None, description="From cycles this far apart, counted from the first.")
    cycles: OneOrMore[Time] = Field((), description="From these cycles.")

    def leads(self, time: datetime, cycles: CycleOptions) -> set[timedelta]:
        """Of the forecast from the cycle at `time`; none if there is none."""
        if (
            (self.hours and (time.hour not in self.hours or time.minute))
            or (self.every and (time - cycles.start) % self.every)
            or (self.cycles and time not in self.cycles)
        ):
            return set()
        step = self.step or cycles.interval
        return {self.length, *(count * step for count in range(1, self.length // step + 1))}

    def check(self, cycles: CycleOptions, key: str) -> None:
        for name, duration in (("length", self.length), ("step", self.step)):
            if duration and duration % MINUTE:
                raise wrong_key(f"{key}.{name}", "must be whole minutes")
        if self.length / (self.step or cycles.interval) > _MOST_LEADS:
            raise wrong_key(f"{key}.step", f"gives over {_MOST_LEADS:,} files a forecast; make it longer")
        for time in self.cycles:
            if time < cycles.start or (time - cycles.start) % cycles.interval:
                raise wrong_key(f"{key}.cycles", f"{times.format_time(time)} is not the time of a cycle")
        # The times of day come round within as many cycles as a day has minutes.
        moments = [
            cycles.start + count * (cycles.interval % timedelta(days=1))
            for count in range(1440 * bool(self.hours))
        ]
        for hour in set(self.hours) - {time.hour for time in moments if not time.minute}:
            raise wrong_key(f"{key}.hours", f"no cycle is at {hour:02d} UTC")


class RetentionOptions(Options):
    """A cycle's folder and downloads go once either limit is passed. The newest cycle and all scores stay."""

    count: int | None = Field(None, ge=1, description="How many cycles are kept.")
    age: Duration | None = Field(None, description="How far back from the newest cycle they are kept.")


class LogOptions(Options):
    """The rotation of run.log."""

    megabytes: float = Field(10, gt=0, description="At this size it becomes run.log.1, and so on.")
    copies: int = Field(5, ge=1, le=1000, description="How many of those are kept.")


def _hook(*placeholders: str) -> BeforeValidator:
    return BeforeValidator(lambda given: read_command(given, placeholders))


class HookOptions(Options):
    """Programs to call, each a list of arguments. They run in the run's directory, with no shell."""

    on_success: Annotated[tuple[str, ...], _hook("cycle", "time", "run")] = Field(
        (), description="After each cycle. It may hold `{cycle}` (its folder), `{time}` and `{run}`."
    )
    on_failure: Annotated[tuple[str, ...], _hook("error", "time", "run")] = Field(
        (), description="Once for each new failure. It may hold `{error}`, `{time}` and `{run}`."
    )
    on_alarm: Annotated[tuple[str, ...], _hook("error", "time", "run")] = Field(
        (),
        description="Once for each cycle in which an alarm begins. It may hold `{error}` (the messages of "
        "the new alarms), `{time}` and `{run}`.",
    )
    timeout: Duration = Field(timedelta(minutes=10), description="After this time a hook is killed.")
