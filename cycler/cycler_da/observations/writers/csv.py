"""The long CSV layout: a row for each value, in SI units."""

import re
from pathlib import Path

import numpy as np
import pandas as pd

from cycler_da.core.arrays import Array
from cycler_da.io.system.spreadsheet import as_text
from cycler_da.observations.writers.output_table import Losses, OutputTable

COLUMNS = (
    *("time", "type", "station", "latitude", "longitude"),
    *("elevation", "pressure", "variable", "value", "error"),
)
_ROWS_AT_ONCE = 200_000
_NEEDS_QUOTES = re.compile(r'[,;"\r\n\t]|^\s|\s$')


def write(output_table: OutputTable, path: Path) -> Losses:
    """Write the long CSV layout, with any feedback columns. Nothing is lost."""
    table = output_table.observations
    columns = {name: getattr(table, name) for name in COLUMNS}
    optional = {"height": table.height, **table.metadata}
    columns |= {name: values for name, values in optional.items() if not np.isnan(values).all()}
    columns |= {str(name): column.values for name, column in output_table.feedback.items()}
    # One spelling for all of a file's times, as other programs take theirs from the first row.
    if not (table.time.astype(np.int64) % 60).any():
        columns["time"] = table.time.astype("datetime64[m]")
    with path.open("w", encoding="utf-8", errors="replace", newline="") as file:
        file.write(",".join(map(_text, columns)) + "\n")
        for start in range(0, len(table), _ROWS_AT_ONCE):
            cells = [_cells(column[start : start + _ROWS_AT_ONCE]) for column in columns.values()]
            file.write("\n".join(map(",".join, zip(*cells, strict=True))) + "\n")
    return Losses(table)


def _cells(column: Array) -> list[str]:
    """Format a column's cells, each distinct one once, which is several times faster than pandas' writer."""
    # A missing entry gets code −1, which picks the empty string below.
    codes, distinct = pd.factorize(column)
    if column.dtype.kind == "M":
        spelt = np.datetime_as_string(distinct.astype(column.dtype), timezone="UTC").tolist()
    elif column.dtype.kind == "f":
        spelt = [repr(number).removesuffix(".0") for number in distinct.tolist()]
    else:
        spelt = list(map(_text, distinct))
    return np.array([*spelt, ""], object)[codes].tolist()


def _text(text: str) -> str:
    """Escape text so that a spreadsheet does not run it as a formula, and quote it if CSV requires."""
    text = as_text(text)
    return '"' + text.replace('"', '""') + '"' if _NEEDS_QUOTES.search(text) else text
