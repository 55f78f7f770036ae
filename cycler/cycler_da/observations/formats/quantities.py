"""From levels that each hold several quantities, to the table with a row for each value."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from cycler_da.core.arrays import Array, Mask
from cycler_da.observations.table import Observations


class Quantity(NamedTuple):
    """One variable at every level, in SI units. The value is NaN where a level lacks it."""

    variable: str
    value: Array
    flagged: Mask | bool = False
    error: Array | float = np.nan
    aloft: bool = True  # False if it belongs to the surface, whichever level holds it.


def only(where: Mask, values: Array) -> Array:
    return np.where(where, values, np.nan)


def first_given(*choices: Array) -> Array:
    """At each level, the first choice that is not NaN."""
    result = choices[0]
    for choice in choices[1:]:
        result = np.where(np.isnan(result), choice, result)
    return result


def tabulate(levels: Mapping[str, Any], quantities: Sequence[Quantity]) -> Observations:
    """`levels` holds the table's other columns, by level. Rows come in the order of the levels."""
    given = np.stack([~np.isnan(quantity.value) for quantity in quantities], axis=1)
    level, which = np.nonzero(given)
    value, error, flagged = (np.full(level.size, np.nan) for _ in range(3))
    for index, quantity in enumerate(quantities):
        rows, held = np.flatnonzero(which == index), given[:, index]
        value[rows] = quantity.value[held]
        error[rows] = np.broadcast_to(quantity.error, held.shape)[held]
        flagged[rows[np.broadcast_to(quantity.flagged, held.shape)[held]]] = 1
    columns = {name: column[level] if np.ndim(column) else column for name, column in levels.items()}
    at_surface = ~np.array([quantity.aloft for quantity in quantities])[which]
    for name in columns.keys() & {"pressure", "height"}:
        columns[name][at_surface] = np.nan
    variable = pd.Categorical([quantity.variable for quantity in quantities])[which]
    for name, column in (columns | {"variable": variable}).items():
        if isinstance(column, pd.Categorical):
            columns[name] = _without_unused(column)
    return Observations.build(value=value, error=error, flagged=flagged, **columns)


def _without_unused(column: pd.Categorical) -> pd.Categorical:
    """As pandas's own method, which sorts the whole column to do it."""
    used = np.zeros(len(column.categories), bool)
    used[column.codes] = True
    codes = (np.cumsum(used) - 1).astype(column.codes.dtype)
    return pd.Categorical.from_codes(codes[column.codes], column.categories[used])


def station_names(names: Array) -> pd.Categorical:
    """From bytes, without padding or anything that cannot be printed."""
    distinct, codes = np.unique(names, return_inverse=True)
    texts = (name.replace(b"\xff", b"").decode("utf-8", "replace") for name in distinct)
    return pd.Categorical(["".join(filter(str.isprintable, text)).strip() for text in texts])[codes]
