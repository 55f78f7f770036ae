"""From levels that each hold several quantities, to the table with a row for each value."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from cycler_da.core.arrays import Array, Indices, Mask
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


def first_given(values: Array, *fallbacks: Array) -> Array:
    for fallback in fallbacks:
        values = np.where(np.isnan(values), fallback, values)
    return values


def first_in_group(groups: Indices, values: Array, count: int) -> Array:
    result = np.full(count, np.nan)
    is_first = np.diff(groups, prepend=-1) != 0
    result[groups[is_first]] = values[is_first]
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
    columns["variable"] = pd.Categorical([quantity.variable for quantity in quantities])[which]
    for name, column in columns.items():
        if isinstance(column, pd.Categorical):
            columns[name] = without_unused_categories(column)
    return Observations.build(value=value, error=error, flagged=flagged, **columns)


def without_unused_categories(column: pd.Categorical) -> pd.Categorical:
    """As pandas's own method, which sorts the whole column to do it."""
    used = np.zeros(len(column.categories), bool)
    used[column.codes] = True
    if used.all():
        return column
    codes = (np.cumsum(used) - 1).astype(column.codes.dtype)
    return pd.Categorical.from_codes(codes[column.codes], column.categories[used])


def station_names(names: Array) -> pd.Categorical:
    """From bytes, without padding or anything that cannot be printed."""
    distinct, codes = np.unique(names, return_inverse=True)
    texts = (name.replace(b"\xff", b"").decode("utf-8", "replace") for name in distinct)
    return pd.Categorical(["".join(filter(str.isprintable, text)).strip() for text in texts])[codes]
