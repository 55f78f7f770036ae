"""The arguments that several commands have, and the reading of their values."""

from collections.abc import Callable
from datetime import datetime
from pathlib import Path
from typing import Annotated, TypeVar

import typer

from cycler_da.core import times
from cycler_da.core.errors import InputError
from cycler_da.core.options import read_time

ConfigPath = Annotated[Path, typer.Argument(metavar="CONFIG", help="The YAML file.")]
Settings = Annotated[
    list[str] | None,
    typer.Option("--set", metavar="KEY=VALUE", help="Override a key, as in analysis.method=fgat."),
]
Workers = Annotated[int | None, typer.Option(metavar="N", min=1, help="Threads; by default one a core.")]
ObservationPaths = Annotated[
    list[Path], typer.Argument(metavar="OBS...", help="Observation files in any format, or folders of them.")
]
OptionalConfig = Annotated[
    Path | None, typer.Option("--config", metavar="FILE", help="A YAML file of options; a run's will do.")
]
AsJson = Annotated[bool, typer.Option("--json", help="Print JSON.")]
Scheduler = Annotated[
    str | None, typer.Option(metavar="ADDRESS", help="A Dask scheduler, on whose workers to run.")
]
Now = Annotated[str | None, typer.Option("--now", metavar="TIME", help="Act as if the clock showed this.")]
Value = TypeVar("Value")


def parsed(text: str | None, flag: str, parse: Callable[[str], Value]) -> Value | None:
    try:
        return parse(text) if text else None
    except ValueError as error:
        raise InputError(f"{flag}: {error}") from None


def time_flag(text: str | None, flag: str) -> datetime | None:
    return parsed(text, flag, read_time)


def clock_flag(text: str | None) -> datetime | None:
    return parsed(
        text, "--now", lambda own: read_time(times.parse_time(own).replace(second=0, microsecond=0))
    )
