"""Options that say what an observation file leaves unsaid. No numerical library is imported here."""

import codecs
import contextlib
import re
from datetime import UTC, datetime
from typing import Annotated

from pydantic import AfterValidator, BeforeValidator, Field

from cycler_da.core.options import OneOrMore, Options, one_of
from cycler_da.core.units import conversion
from cycler_da.observations.formats.sheet.names import IGNORE, NAMES, si_unit, snake_case, split_label


def _meaning(entry: str) -> str:
    words, unit = split_label(entry)
    name = one_of(snake_case(words), [*NAMES, "period", IGNORE])
    if unit and si_unit(name):
        conversion(unit, si_unit(name))
    return f"{name} [{unit}]" if unit and name != IGNORE else name


def _time_format(time_format: str) -> str:
    time = datetime(1991, 8, 19, tzinfo=UTC)
    with contextlib.suppress(ValueError, re.error):
        if datetime.strptime(time.strftime(time_format), time_format).date() == time.date():
            return time_format
    raise ValueError("should give the year, month and day in strftime's codes, as in '%d/%m/%Y %H:%M'")


def _encoding(name: str) -> str:
    try:
        b"text".decode(name, "replace")  # Refuses codecs that are not of text, such as zlib.
    except (LookupError, ValueError):
        raise ValueError(f"'{name}' is not an encoding; give one such as latin-1, cp1251 or gbk") from None
    return codecs.lookup(name).name


class ReadingOptions(Options):
    """How to read a source's files."""

    type: Annotated[str, AfterValidator(lambda name: name.strip().lower())] | None = Field(
        None, description="The observation type of rows that name none."
    )
    columns: dict[str, Annotated[str, AfterValidator(_meaning)]] = Field(
        default_factory=dict,
        description="What a CSV or NetCDF file's labels mean, as in `tmpf: air_temperature [degF]`: a "
        "standard name with an optional unit, or `ignore`.",
    )
    time_format: Annotated[str, AfterValidator(_time_format)] | None = Field(
        None, description="How its times are written, in strftime's codes, as in `%d/%m/%Y %H:%M`."
    )
    day_first: bool | None = Field(
        None, description="Whether 01/02/2007 is in February. By default the file's other dates must show it."
    )
    encoding: Annotated[str, AfterValidator(_encoding)] | None = Field(
        None, description="The code page of a CSV file that has no byte-order mark, such as `cp1251`."
    )
    missing_values: OneOrMore[Annotated[str, BeforeValidator(str)]] = Field(
        (), description="Numbers or words that stand for an empty cell, beside the usual ones."
    )
