"""Options for reading observation files. This module imports no numerical library."""

import codecs
import contextlib
import re
from datetime import UTC, datetime
from typing import Annotated

from pydantic import AfterValidator, BeforeValidator, Field

from cycler_da.core.options import OneOrMore, Options, one_of
from cycler_da.core.units import conversion
from cycler_da.observations.formats.sheet.names import IGNORE, NAMES, si_unit, snake_case, split_label


def _check_column_mapping(entry: str) -> str:
    """Validate one entry of `columns`, and return it in the form `name [unit]`."""
    stated_name, unit = split_label(entry)
    name = one_of(snake_case(stated_name), [*NAMES, "period", IGNORE])
    if unit and si_unit(name):
        conversion(unit, si_unit(name))
    return f"{name} [{unit}]" if unit and name != IGNORE else name


def _check_time_format(time_format: str) -> str:
    time = datetime(1991, 8, 19, tzinfo=UTC)
    with contextlib.suppress(ValueError, re.error):
        if datetime.strptime(time.strftime(time_format), time_format).date() == time.date():
            return time_format
    raise ValueError("should give the year, month and day in strftime's codes, as in '%d/%m/%Y %H:%M'")


def _check_encoding(name: str) -> str:
    try:
        b"text".decode(name, "replace")  # Refuses codecs that are not of text, such as zlib.
    except (LookupError, ValueError):
        raise ValueError(f"'{name}' is not an encoding; give one such as latin-1, cp1251 or gbk") from None
    return codecs.lookup(name).name


class ReadingOptions(Options):
    """How to read a source's files."""

    type: Annotated[str, AfterValidator(lambda name: name.strip().lower())] | None = Field(
        None, description="The observation type for rows where the file gives none."
    )
    columns: dict[str, Annotated[str, AfterValidator(_check_column_mapping)]] = Field(
        default_factory=dict,
        description="What a CSV or NetCDF file's labels mean, as in `tmpf: air_temperature [degF]`: a "
        "standard name with an optional unit, or `ignore`.",
    )
    time_format: Annotated[str, AfterValidator(_check_time_format)] | None = Field(
        None, description="The format of the files' times, in strftime's codes, as in `%d/%m/%Y %H:%M`."
    )
    day_first: bool | None = Field(
        None,
        description="Whether the day comes before the month, so that 01/02/2007 is 1 February. "
        "By default the order is inferred from the file's other dates.",
    )
    encoding: Annotated[str, AfterValidator(_check_encoding)] | None = Field(
        None, description="The code page of a CSV file that has no byte-order mark, such as `cp1251`."
    )
    missing_values: OneOrMore[Annotated[str, BeforeValidator(str)]] = Field(
        (), description="Numbers or words that mark a missing value, in addition to NA, NaN and the like."
    )
