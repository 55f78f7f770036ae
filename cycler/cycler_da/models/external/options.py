"""Options of the models whose state is a user's gridded file."""

import re
from datetime import datetime, timedelta
from pathlib import Path
from typing import Annotated, Any, ClassVar, Literal, Self

from pydantic import BeforeValidator, Field, model_validator

from cycler_da.core.compute.programs import read_command
from cycler_da.core.options import Duration, FilePath, OneOrMore, wrong_key
from cycler_da.io.options import RegionOptions
from cycler_da.io.runs.layout import cycle_folder, forecast_name
from cycler_da.io.system.arrivals import ArrivalOptions, Arrivals, Location
from cycler_da.io.system.plugins import PluginOptions
from cycler_da.models.kind import ModelOptions

PLACEHOLDERS = ("analysis", "output", "work", "start", "time", "end", "times", "hours")


class PersistenceOptions(ModelOptions):
    """The last analysis is the next background."""

    builder: ClassVar[str] = "cycler_da.models.external.persistence:PersistenceBuilder"
    kind: Literal["persistence"] = Field("persistence", description="The model.")
    climatology: FilePath | None = Field(
        None,
        description="A climatology to relax toward, laid out like the initial file. If it has several "
        "times, the one nearest in the year is used.",
    )
    relaxation: Duration | None = Field(
        None, description="The e-folding time of the relaxation to `climatology`; by default 5 days."
    )

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.relaxation and not self.climatology:
            raise wrong_key("relaxation", "goes with `climatology`, which is not given")
        return self


class FilesOptions(ArrivalOptions, ModelOptions):
    """Backgrounds that someone else made. The analyses do not feed back, so `skip` skips the cycle."""

    builder: ClassVar[str] = "cycler_da.models.external.files:FilesBuilder"
    needs_start: ClassVar[bool] = False
    can_have_adjoint: ClassVar[bool] = False
    kind: Literal["files"] = Field("files", description="The model.")
    files: OneOrMore[Location] = Field(
        (),
        description="Paths, which may hold `*`, or URLs; with the valid time as in `{time:%Y%m%d%H}`, the "
        "previous analysis time as in `{start:%Y%m%d%H}`, and the hours between them as in `{lead:03d}`.",
    )
    run: FilePath | None = Field(
        None, description="In place of `files`, another run's directory, whose backgrounds are waited for."
    )
    region: RegionOptions | None = None

    @model_validator(mode="before")
    @classmethod
    def _wait_for_run(cls, section: Any) -> Any:
        """Wait by default for another run's cycles. They appear whole, so need no time to settle."""
        return {"missing": "wait", "settle": "0s"} | section if section.get("run") else section

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.files and self.run:
            raise wrong_key("run", "cannot go with `files`; keep one of them")
        if not (self.files or self.run):
            raise wrong_key("files", "is missing; add it, or give another `run` to take backgrounds from")
        return self

    def has_inputs(self, arrivals: Arrivals, start: datetime, time: datetime) -> bool:
        options, folder = self, cycle_folder(self.run or Path(), time)
        if (
            self.run
            and self.missing == "wait"
            and any(cycle > folder for cycle in folder.parent.glob("[0-9]*Z"))
        ):
            # The other run has passed this time, so waiting is of no use.
            options = self.model_copy(update={"missing": self.after_deadline})
        return bool(arrivals.require(self.patterns(start, time), time, options))

    def patterns(self, start: datetime, time: datetime, is_analysis_time: bool = True) -> list[str]:
        """Return the path patterns of the forecast from `start` that is valid at `time`."""
        if self.run and is_analysis_time:
            return [str(cycle_folder(self.run, time) / "background.nc")]
        if self.run:
            return [str(cycle_folder(self.run, start) / forecast_name(time - start))]
        hours = (time - start) // timedelta(hours=1)
        started = (
            re.sub(r"\{start:([^{}]*)\}", lambda match: start.strftime(match[1]), pattern)
            for pattern in self.files
        )
        return [
            re.sub(r"\{lead(?::(0?\d?)d?)?\}", lambda match: format(hours, f"{match[1] or ''}d"), pattern)
            for pattern in started
        ]


class CommandOptions(ModelOptions):
    """Any program, run in a work folder with no shell."""

    builder: ClassVar[str] = "cycler_da.models.external.command:CommandBuilder"
    can_have_adjoint: ClassVar[bool] = False
    is_external: ClassVar[bool] = True
    kind: Literal["command"] = Field("command", description="The model.")
    command: Annotated[
        tuple[str, ...], BeforeValidator(lambda command: read_command(command, PLACEHOLDERS))
    ] = Field(
        min_length=1,
        description=f"The program and its arguments, which may hold `{{{'}`, `{'.join(PLACEHOLDERS)}}}`.",
    )
    outputs: str = Field(
        "forecast.nc", description="The file that the program writes in the work folder; it may hold `*`."
    )
    timeout: Duration = Field(
        timedelta(hours=1), description="The time after which the program and its children are killed."
    )
    retries: int = Field(1, ge=0, le=100, description="How often the program is run again after a failure.")


class PythonOptions(PluginOptions, ModelOptions):
    """A Python object or function."""

    builder: ClassVar[str] = "cycler_da.models.external.python:PythonBuilder"
    kind: Literal["python"] = Field("python", description="The model.")
