"""Options of the models whose state is a user's gridded file."""

import re
from datetime import timedelta
from pathlib import Path
from typing import Annotated, Any, ClassVar, Literal, Self

from pydantic import BeforeValidator, Field, model_validator

from cycler_da.base.errors import suggest
from cycler_da.base.options import Duration, FilePath, OneOrMore, absolute_path, wrong_key
from cycler_da.base.plugins import PluginOptions
from cycler_da.models.kind import ModelOptions

PLACEHOLDERS = ("analysis", "output", "work", "start", "time", "end", "times", "hours")


class PersistenceOptions(ModelOptions):
    """The last analysis is the next background."""

    builder: ClassVar[str] = "cycler_da.models.gridded.persistence:PersistenceBuilder"
    kind: Literal["persistence"] = Field("persistence", description="The model.")
    climatology: FilePath | None = Field(
        None,
        description="A file like the initial one, to relax to. Of several times, the nearest in the year.",
    )
    relaxation: Duration | None = Field(None, description="The e-folding time of that; by default 5 days.")

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.relaxation and not self.climatology:
            raise wrong_key("relaxation", "goes with `climatology`, which is not given")
        return self


class FilesOptions(ModelOptions):
    """Backgrounds that someone else made. The analyses do not feed back."""

    builder: ClassVar[str] = "cycler_da.models.gridded.files:FilesBuilder"
    needs_start: ClassVar[bool] = False
    can_have_adjoint: ClassVar[bool] = False
    kind: Literal["files"] = Field("files", description="The model.")
    files: OneOrMore[Annotated[str, BeforeValidator(absolute_path)]] = Field(
        min_length=1,
        description="Paths, which may hold `*`, the valid time as in `{time:%Y%m%d%H}`, the previous "
        "analysis time as in `{start:%Y%m%d%H}`, and the hours between them as in `{lead:03d}`.",
    )
    missing: Literal["fail", "wait"] = Field("fail", description="If a cycle has none: exit 2, or exit 75.")


def _read_argument(given: Any) -> str:
    """One that names a file beside the config gets its whole path, since the program runs elsewhere."""
    if not isinstance(given, str):
        raise ValueError("should be text; put one that starts with a brace in quotes")
    for name in re.findall(r"\{(\w+)(?::[^{}]*)?\}", given):
        if name not in PLACEHOLDERS and suggest(name, PLACEHOLDERS).startswith("did"):
            raise ValueError(f"{{{name}}} is not known; {suggest(name, PLACEHOLDERS)}")
    is_path = re.fullmatch(r"[^{}\n\0]{1,250}", given) and given.strip() and re.search(r"[./]", given)
    if is_path and (given.startswith(("./", "../")) or Path(absolute_path(given)).is_file()):
        return absolute_path(given)
    return str(given)


def _read_command(given: Any) -> Any:
    if isinstance(given, str) and " " in given.strip():
        raise ValueError(
            "is run with no shell, so give it as a list, as in [./model, '{analysis}', '{output}']"
        )
    return [given] if isinstance(given, str) else given


class CommandOptions(ModelOptions):
    """Any program, run in a work folder with no shell."""

    builder: ClassVar[str] = "cycler_da.models.gridded.command:CommandBuilder"
    can_have_adjoint: ClassVar[bool] = False
    kind: Literal["command"] = Field("command", description="The model.")
    command: Annotated[
        tuple[Annotated[str, BeforeValidator(_read_argument)], ...], BeforeValidator(_read_command)
    ] = Field(
        min_length=1,
        description=f"The program and its arguments, which may hold `{{{'}`, `{'.join(PLACEHOLDERS)}}}`.",
    )
    outputs: str = Field("forecast.nc", description="What it writes in the work folder; this may hold `*`.")
    timeout: Duration = Field(timedelta(hours=1), description="After this it is killed, with its children.")
    retries: int = Field(1, ge=0, le=100, description="How often it is run again after a failure.")


class PythonOptions(PluginOptions, ModelOptions):
    """A Python object or function."""

    builder: ClassVar[str] = "cycler_da.models.gridded.python:PythonBuilder"
    kind: Literal["python"] = Field("python", description="The model.")
