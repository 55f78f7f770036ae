"""The arguments that several commands share, and the parsing of their values."""

from collections.abc import Callable
from datetime import datetime
from pathlib import Path
from typing import Annotated, TypeVar

import typer

from cycler_da.core import times
from cycler_da.core.errors import InputError
from cycler_da.core.options import read_time

ConfigPath = Annotated[Path, typer.Argument(metavar="CONFIG", help="The YAML config.")]
Settings = Annotated[
    list[str] | None,
    typer.Option(
        "--set",
        metavar="KEY=VALUE",
        help="Override a config key, as in analysis.method=fgat. May be repeated.",
    ),
]
Workers = Annotated[
    int | None, typer.Option(metavar="N", min=1, help="The number of threads. By default one for each core.")
]
ObservationPaths = Annotated[
    list[Path], typer.Argument(metavar="OBS...", help="Observation files in any format, or folders of them.")
]
OptionalConfig = Annotated[
    Path | None,
    typer.Option("--config", metavar="FILE", help="A YAML file of options, such as a run's config."),
]
AsJson = Annotated[bool, typer.Option("--json", help="Print JSON.")]
Scheduler = Annotated[
    str | None, typer.Option(metavar="ADDRESS", help="Run on the workers of this Dask scheduler.")
]
Now = Annotated[
    str | None, typer.Option("--now", metavar="TIME", help="Act as if the current time were TIME.")
]
Value = TypeVar("Value")


def parsed(text: str | None, flag: str, parse: Callable[[str], Value]) -> Value | None:
    """Parse a flag's text if it was given, and name the flag in any error."""
    try:
        return parse(text) if text else None
    except ValueError as error:
        raise InputError(f"{flag}: {error}") from None


def time_flag(text: str | None, flag: str) -> datetime | None:
    """Parse a flag whose value is a time."""
    return parsed(text, flag, read_time)


def clock_flag(text: str | None) -> datetime | None:
    """Parse --now, dropping any seconds."""
    return parsed(
        text, "--now", lambda now: read_time(times.parse_time(now).replace(second=0, microsecond=0))
    )
