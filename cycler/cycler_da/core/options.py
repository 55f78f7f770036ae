"""The base class and field types of every package's options. No numerical library is imported here."""

import importlib
import os
from datetime import datetime, timedelta
from pathlib import Path
from typing import Annotated, Any, TypeVar

from pydantic import AfterValidator, BaseModel, BeforeValidator, ConfigDict, PlainSerializer, model_validator
from pydantic_core import PydanticCustomError

from cycler_da.core import times
from cycler_da.core.errors import suggest

Item = TypeVar("Item")
_LONGEST_NAME = 255  # Bytes, of a file or a folder.


class Options(BaseModel):
    """A section of the config."""

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)

    @model_validator(mode="before")
    @classmethod
    def _check_keys(cls, given: Any) -> Any:
        if given is None:  # A heading with everything under it commented out.
            return {}
        if isinstance(given, str) and "enabled" in cls.model_fields:  # As in `forcing: off`.
            return {"enabled": given}
        if isinstance(given, dict):
            for key in given:
                if key not in cls.model_fields:
                    raise wrong_key(key, f"unknown key; {suggest(str(key), cls.model_fields)}")
        return given


def wrong_key(key: str, reason: str) -> PydanticCustomError:
    """The error for a section's validator to raise, so that the message points at `key` inside it."""
    return PydanticCustomError("wrong_key", "{reason}", {"key": key, "reason": reason})


class Typed(str):
    """Text from a config or the command line, which knows the folder that its relative paths start at."""

    folder: Path


def absolute_path(value: Any) -> str:
    if not isinstance(value, str | Path) or not str(value).strip() or "\0" in str(value):
        raise ValueError("expected a path")
    if any(len(part.encode(errors="replace")) > _LONGEST_NAME for part in str(value).split("/")):
        raise ValueError("is too long for a path")
    path = Path(os.path.expanduser(value))  # noqa: PTH111 (Path's raises with no HOME)
    # The working directory is asked for only if it is needed, since cron's may be gone.
    return os.path.normpath((value.folder / path if isinstance(value, Typed) else path).absolute())


def read_time(value: Any) -> datetime:
    time = times.as_utc(value) if isinstance(value, datetime) else times.parse_time(str(value))
    if time.second or time.microsecond:
        raise ValueError(f"'{value}' has seconds; give a whole minute")
    if not 1700 <= time.year < 2250:  # What xarray's nanosecond times can hold.
        raise ValueError(f"'{value}' is outside the years 1700 to 2249")
    return time


def _read_duration(value: Any) -> timedelta:
    return value if isinstance(value, timedelta) else times.parse_duration(str(value))


def _positive(duration: timedelta) -> timedelta:
    if duration <= timedelta(0):
        raise ValueError("the duration must be longer than zero")
    return duration


def listed(value: Any) -> Any:
    if value is None:
        return ()
    return value if isinstance(value, list | tuple) else (value,)


Time = Annotated[datetime, BeforeValidator(read_time), PlainSerializer(times.format_time, when_used="json")]
Offset = Annotated[
    timedelta, BeforeValidator(_read_duration), PlainSerializer(times.format_duration, when_used="json")
]
Duration = Annotated[Offset, AfterValidator(_positive)]
FilePath = Annotated[Path, BeforeValidator(absolute_path)]
OneOrMore = Annotated[tuple[Item, ...], BeforeValidator(listed)]


def one_of(name: str, choices: Any) -> str:
    """Validate a name against a registry."""
    if name.lower() not in choices:
        raise ValueError(f"'{name}' is not known; {suggest(name, choices)}")
    return name.lower()


def load(reference: str) -> Any:
    """The object at `module:name`. Registries hold such references so that reading a config stays light."""
    module, name = reference.split(":")
    return getattr(importlib.import_module(module), name)
