"""Turning arrays by level into the observation table, which has one row for each value."""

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


def nan_unless(where: Mask, values: Array) -> Array:
    """Return the values where the mask is true, and NaN elsewhere."""
    return np.where(where, values, np.nan)


def coalesce(values: Array, *fallbacks: Array) -> Array:
    """Fill the NaNs in `values` from the first fallback that has a number at the same position."""
    for fallback in fallbacks:
        values = np.where(np.isnan(values), fallback, values)
    return values


def first_in_group(groups: Indices, values: Array, count: int) -> Array:
    """Return the first value of each of `count` groups, or NaN for an empty group.

    `groups` must be sorted.
    """
    result = np.full(count, np.nan)
    is_first = np.diff(groups, prepend=-1) != 0
    result[groups[is_first]] = values[is_first]
    return result


def tabulate(levels: Mapping[str, Any], quantities: Sequence[Quantity]) -> Observations:
    """Build a table with one row for each value that is not NaN, in the order of the levels.

    `levels` holds the table's other columns, such as time and position, with one entry for each level.
    """
    is_present = np.stack([~np.isnan(quantity.value) for quantity in quantities], axis=1)
    level, quantity_index = np.nonzero(is_present)
    value, error, flagged = (np.full(level.size, np.nan) for _ in range(3))
    for index, quantity in enumerate(quantities):
        rows, at_levels = np.flatnonzero(quantity_index == index), is_present[:, index]
        value[rows] = quantity.value[at_levels]
        error[rows] = np.broadcast_to(quantity.error, at_levels.shape)[at_levels]
        flagged[rows[np.broadcast_to(quantity.flagged, at_levels.shape)[at_levels]]] = 1
    columns = {name: column[level] if np.ndim(column) else column for name, column in levels.items()}
    at_surface = ~np.array([quantity.aloft for quantity in quantities])[quantity_index]
    for name in columns.keys() & {"pressure", "height"}:
        columns[name][at_surface] = np.nan
    columns["variable"] = pd.Categorical([quantity.variable for quantity in quantities])[quantity_index]
    for name, column in columns.items():
        if isinstance(column, pd.Categorical):
            columns[name] = without_unused_categories(column)
    return Observations.build(value=value, error=error, flagged=flagged, **columns)


def without_unused_categories(column: pd.Categorical) -> pd.Categorical:
    """Drop unused categories in linear time. pandas' `remove_unused_categories` sorts the whole column."""
    used = np.zeros(len(column.categories), bool)
    used[column.codes] = True
    if used.all():
        return column
    codes = (np.cumsum(used) - 1).astype(column.codes.dtype)
    return pd.Categorical.from_codes(codes[column.codes], column.categories[used])


def station_names(names: Array) -> pd.Categorical:
    """Decode station names from bytes, dropping padding and unprintable characters."""
    distinct, codes = np.unique(names, return_inverse=True)
    texts = (name.replace(b"\xff", b"").decode("utf-8", "replace") for name in distinct)
    return pd.Categorical(["".join(filter(str.isprintable, text)).strip() for text in texts])[codes]
