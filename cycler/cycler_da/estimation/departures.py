"""Reads departures from runs, feedback files or users' CSV tables, one cycle or file at a time."""

import io
import logging
import re
from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np
import pandas as pd

from cycler_da.core.errors import InputError, suggest
from cycler_da.core.text import decode
from cycler_da.core.variables import VARIABLES
from cycler_da.cycling.outputs.feedback import read_feedback
from cycler_da.diagnostics.stored import read_departures
from cycler_da.estimation.inputs import EstimateInputs
from cycler_da.io.netcdf import SIGNATURES
from cycler_da.observations.formats.compression import read_content
from cycler_da.verification.departures import with_departures

log = logging.getLogger(__name__)

_BACKGROUND = re.compile(r'([,;\t]) *"?background\b|\bbackground"? *([,;\t])', re.IGNORECASE)
_MOST_TITLE_LINES = 100
_NEEDED = ("time", "type", "latitude", "longitude", "variable", "value", "background")
_OPTIONAL = {
    "station": "",
    "pressure": np.nan,
    "error": np.nan,
    "analysis": np.nan,
    "status": "used",
    "superob_offset": 0.0,
}
_NUMBERS = ("latitude", "longitude", "pressure", "value", "error", "background", "analysis", "superob_offset")


def departures(inputs: EstimateInputs, also: Sequence[str] = ()) -> Iterator[pd.DataFrame]:
    """Yield a table of departures for each cycle. A CSV file must have the columns `also` besides the usual
    ones.

    A file's rows are grouped into six-hour cycles.
    """
    for run in inputs.runs:
        for folder in inputs.cycles(run).values():
            inputs.progress(folder.name)
            if len(rows := read_departures([folder])):
                yield rows
    for path in inputs.files:
        inputs.progress(path.name)
        rows = _read(path, [*_NEEDED, *also])
        rows = rows[rows["time"] >= inputs.since] if inputs.since else rows
        yield from (cycle for _, cycle in rows.groupby((rows["time"] + pd.Timedelta("3h")).dt.floor("6h")))


def _read(path: Path, needed: Sequence[str]) -> pd.DataFrame:
    """Read a feedback file or a CSV table, and add its departures."""
    if feedback := read_feedback(path):
        names = ("time", "type", "station", "variable", "latitude", "longitude", "pressure", "value", "error")
        rows = feedback.feedback.assign(
            **{name: np.asarray(getattr(feedback.observations, name)) for name in names}
        )
    else:
        rows = _read_table(path, needed)
    return with_departures(rows.fillna({"superob_offset": 0}))


def _read_table(path: Path, needed: Sequence[str]) -> pd.DataFrame:
    """Read and check a user's CSV table, which may start with title lines and lack the optional columns."""
    content = read_content(path)
    lines = [] if content.data.startswith(SIGNATURES) else decode(content.data, path).splitlines()
    # The header is the first line that names `background`, and the delimiter stands beside that name.
    headers = ((number, _BACKGROUND.search(line)) for number, line in enumerate(lines[:_MOST_TITLE_LINES]))
    first, match = next(((number, match) for number, match in headers if match), (0, None))
    text = io.StringIO("\n".join(lines[first:]))
    delimiter = (match[1] or match[2]) if match else ","
    try:
        rows = pd.read_csv(
            text, sep=delimiter, dtype=str, keep_default_na=False, skipinitialspace=True, index_col=False
        )
    except pd.errors.EmptyDataError:
        rows = pd.DataFrame()
    except ValueError as error:
        raise InputError(f"{path}: is not a table ({str(error).strip()}); correct it") from None
    rows = rows.rename(columns=lambda name: name.strip().lower()).apply(lambda column: column.str.strip())
    if absent := [name for name in needed if name not in rows]:
        raise InputError(
            f"{path}: has no '{absent[0]}'; give a run, a feedback.nc, or a CSV file in SI units with the "
            f"columns {', '.join(needed)} and pressure"
        )
    rows = rows[(rows != "").any(axis=1)]
    rows = rows.assign(**{name: default for name, default in _OPTIONAL.items() if name not in rows})
    for name in ("time", *_NUMBERS):
        if name == "time":
            parsed = pd.to_datetime(rows[name], format="ISO8601", utc=True, errors="coerce").dt.tz_localize(
                None
            )
        else:
            parsed = pd.to_numeric(rows[name], errors="coerce").replace([np.inf, -np.inf], np.nan)
        may_be_blank = name not in ("time", "latitude", "longitude")
        is_blank = rows[name].isna() | rows[name].isin(["", "nan", "NaN", "NA"])
        if len(bad := rows[name][parsed.isna() & ~(is_blank & may_be_blank)]):
            raise InputError(
                f"{path}, row {bad.index[0] + 1}: '{bad.iloc[0]}' will not do as `{name}`; correct it"
            )
        rows[name] = parsed
    rows = rows.assign(**{name: rows[name].str.lower() for name in ("type", "variable", "status")})
    if unknown := sorted(set(rows["variable"]) - set(VARIABLES)):
        log.warning(
            "%s: '%s' is not a known variable, and is left out; %s",
            path,
            unknown[0],
            suggest(unknown[0], VARIABLES),
        )
    return rows
