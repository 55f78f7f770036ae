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
    """A section of the config. It is immutable, and refuses an unknown key with a suggestion."""

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)

    @model_validator(mode="before")
    @classmethod
    def _check_keys(cls, raw: Any) -> Any:
        if raw is None:  # A heading with everything under it commented out.
            return {}
        if isinstance(raw, str) and "enabled" in cls.model_fields:  # As in `forcing: off`.
            return {"enabled": raw}
        if isinstance(raw, dict):
            for key in raw:
                if key not in cls.model_fields:
                    raise wrong_key(key, f"unknown key; {suggest(str(key), cls.model_fields)}")
        return raw


def wrong_key(key: str, reason: str) -> PydanticCustomError:
    """Make the error that a section's validator raises, so that the message points at its `key`."""
    return PydanticCustomError("wrong_key", "{reason}", {"key": key, "reason": reason})


class ConfigText(str):
    """Text from a config or the command line, with the `folder` that its relative paths start from."""

    folder: Path


def absolute_path(value: Any) -> str:
    """Validate a path and make it absolute. A relative `ConfigText` path starts from its own folder."""
    if not isinstance(value, str | Path) or not str(value).strip() or "\0" in str(value):
        raise ValueError("expected a path")
    if any(len(part.encode(errors="replace")) > _LONGEST_NAME for part in str(value).split("/")):
        raise ValueError("is too long for a path")
    path = Path(os.path.expanduser(value))  # noqa: PTH111 (Path's raises with no HOME)
    # The working directory is asked for only if it is needed, since cron's may be gone.
    return os.path.normpath((value.folder / path if isinstance(value, ConfigText) else path).absolute())


def read_time(value: Any) -> datetime:
    """Validate a time, which must be a whole minute, and return it as a naive datetime in UTC."""
    time = times.as_utc(value) if isinstance(value, datetime) else times.parse_time(str(value))
    if time.second or time.microsecond:
        raise ValueError(f"'{value}' has seconds; give a whole minute")
    if not 1700 <= time.year < 2250:  # The range of xarray's nanosecond times.
        raise ValueError(f"'{value}' is outside the years 1700 to 2249")
    return time


def _read_duration(value: Any) -> timedelta:
    return value if isinstance(value, timedelta) else times.parse_duration(str(value))


def _positive(duration: timedelta) -> timedelta:
    if duration <= timedelta(0):
        raise ValueError("the duration must be longer than zero")
    return duration


def listed(value: Any) -> Any:
    """Let a config give one value, or none, where a list is expected."""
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
    """Return `name` in lower case if it is among `choices`, or else raise with a suggestion."""
    if name.lower() not in choices:
        raise ValueError(f"'{name}' is not known; {suggest(name, choices)}")
    return name.lower()


def load(reference: str) -> Any:
    """Import the object at `module:name`.

    Registries hold such references so that a config loads without NumPy.
    """
    module, name = reference.split(":")
    return getattr(importlib.import_module(module), name)
