"""The wide layout, with a column for each variable, and the long one, with a row for each value."""

import difflib
import logging
import unicodedata
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np
import pandas as pd

from cycler_da.core.arrays import Array, Mask
from cycler_da.core.errors import InputError
from cycler_da.core.text import excerpt
from cycler_da.core.units import conversion
from cycler_da.core.variables import PRESSURES, RAIN, VARIABLES, WIND_COMPONENTS
from cycler_da.observations.formats import winds
from cycler_da.observations.formats.placement import SURFACE_TYPES
from cycler_da.observations.formats.sheet import cells, names, units
from cycler_da.observations.formats.sheet.columns import Sheet, mapping_text
from cycler_da.observations.formats.sheet.names import ALIAS, LONG, MAPPED, PLACE_UNITS, STANDARD, si_unit
from cycler_da.observations.formats.sheet.times import read_times
from cycler_da.observations.formats.sheet.units import ColumnValues
from cycler_da.observations.table import METADATA, Observations, among

log = logging.getLogger(__name__)


def tabulate(sheet: Sheet) -> Observations:
    """Convert a sheet in either layout to an observation table in SI units."""
    columns = sheet.columns
    variables = [name for name in columns if name in VARIABLES]
    is_long = {"variable", "value"} <= columns.keys() and not (
        max(columns["variable"].rank, columns["value"].rank) >= ALIAS
        and any(columns[name].rank < ALIAS for name in variables)
    )
    if not (is_long or variables):
        raise _no_variable_error(sheet)
    for name in list(columns):
        measured = name.removesuffix("_error")
        if (measured in VARIABLES and (is_long or measured not in columns)) or (name in LONG and not is_long):
            sheet.leave_unread(name)
    coordinates = _coordinates(sheet)
    table = _long(sheet, coordinates) if is_long else _wide(sheet, coordinates)
    # A period applies to precipitation, and not to the other values in its row.
    if "period" in table.metadata:
        instant = table.of_variable(*VARIABLES) & ~table.of_variable(*RAIN)
        return table.replace(period=np.where(instant, np.nan, table.column("period")))
    return table


def _no_variable_error(sheet: Sheet) -> InputError:
    """Return the error for a sheet with no observed variable, suggesting the nearest standard name."""
    problem = f"{sheet.header}: has no column named for a variable, nor `variable` and `value`"
    labels = list(sheet.content.unread)
    for label in labels:
        label_name, unit = names.split_label(label)
        if nearest := difflib.get_close_matches(names.snake_case(label_name), VARIABLES, n=1):
            mapping = mapping_text({label: f"{nearest[0]} [{unit or si_unit(nearest[0])}]"})
            hint = f"'{excerpt(label)}' is not one; did you mean '{nearest[0]}'?"
            return InputError(f"{problem}; {hint} Rename it, or give the source {mapping}")
    mapping = mapping_text({labels[0] if labels else "LABEL": "air_temperature [degC]"})
    others = f" among {excerpt(', '.join(labels), 120)}" if labels else ""
    return InputError(f"{problem}; name one{others} in the source's config, as in {mapping}")


@contextmanager
def _column_errors(sheet: Sheet, name: str) -> Iterator[None]:
    """Name the column in any error about it. An optional column is dropped with a warning instead."""
    try:
        try:
            yield
        except ValueError as error:
            raise sheet.refuse_column(name, _with_remedy(error)) from None
    except InputError as error:
        if not sheet.is_optional(name):
            raise
        log.warning("%s", error)
        sheet.leave_unread(name)


def _with_remedy(error: ValueError) -> str:
    """Return the message of an error about a unit, adding what to do if it does not say so already."""
    return str(error) if ";" in str(error) else f"{error}; correct the unit"


def _in_si(sheet: Sheet, name: str, likely: str = "", trusted: bool = False) -> tuple[Array, str]:
    """Return a coordinate's or a variable's column in SI units, and the unit that it was in.

    `likely` is the unit of a related column. A `trusted` unit is refused only for impossible values.
    """
    if name in sheet.columns:
        with _column_errors(sheet, name):
            column = sheet.columns[name]
            values, unit = cells.numbers(sheet, name)
            quantity = ColumnValues(name, column.label, values)
            # `pressure` is an everyday word as well as a standard name.
            if unit or (column.rank == STANDARD and (name in VARIABLES or sheet.is_standard)):
                if sheet.content.checks_units:
                    units.check(quantity, unit, len(sheet), trusted or column.rank == MAPPED)
            else:
                unit = units.infer(quantity, likely or (si_unit(name) if column.rank == MAPPED else ""))
            return units.to_si(quantity, unit), unit
    return np.full(len(sheet), np.nan), ""


def _coordinates(sheet: Sheet) -> dict[str, Any]:
    """Return the columns that all the values of a row share: time, type, station, position and metadata."""
    default = sheet.content.options.type or "unknown"
    coordinates: dict[str, Any] = {
        "time": read_times(sheet),
        "type": cells.text(
            sheet, "type", lambda name: unicodedata.normalize("NFKC", name).lower() or default
        ),
        "station": cells.text(sheet, "station"),
    }
    coordinates |= {name: _in_si(sheet, name)[0] for name in PLACE_UNITS if name != "pressure"}
    coordinates["pressure"] = _in_si(sheet, "pressure", trusted=bool((coordinates["height"] > 25_000).any()))[
        0
    ]
    # Surface reports have no level, whatever fill value stands for it.
    surface = among(coordinates["type"], SURFACE_TYPES)
    coordinates["height"][surface & _is_outside(coordinates["height"], -900, 8900)] = np.nan
    is_placed = surface | ~np.isnan(coordinates["height"])
    coordinates["pressure"][is_placed & _is_outside(coordinates["pressure"], 0, 120_000)] = np.nan
    coordinates["elevation"][_is_outside(coordinates["elevation"], -500, 8900)] = np.nan
    for name in METADATA:
        if name in sheet.columns:
            with _column_errors(sheet, name):
                values, unit = cells.numbers(sheet, name)
                coordinates[name] = values * conversion(unit or METADATA[name][0], METADATA[name][0])[0]
    return coordinates


def _is_outside(values: Array, low: float, high: float) -> Mask:
    return (values <= low) | (values >= high)


def _long(sheet: Sheet, coordinates: dict[str, Any]) -> Observations:
    """Read the long layout, converting the values of each variable and unit separately."""
    mapping = sheet.content.options.columns
    labels, row_units = cells.text(sheet, "variable"), cells.text(sheet, "units")
    value, value_unit = cells.numbers(sheet, "value")
    error, error_unit = np.full(len(sheet), np.nan), ""
    if "error" in sheet.columns:
        with _column_errors(sheet, "error"):
            error, error_unit = cells.numbers(sheet, "error")
    variables = []
    for code, label in enumerate(labels.categories):
        configured = names.mapped(label, mapping) if mapping else None
        name = configured.name if configured else names.snake_case(label)
        variables.append(name if name in VARIABLES or (name == names.IGNORE and configured) else label)
        if name not in VARIABLES:
            continue
        of_variable = np.flatnonzero(labels.codes == code)
        for unit_code in pd.unique(row_units.codes[of_variable]):
            rows = of_variable[row_units.codes[of_variable] == unit_code]
            unit = (configured and configured.unit) or row_units.categories[unit_code] or value_unit
            quantity = ColumnValues(name, label, value[rows])
            try:
                if sheet.content.checks_units:
                    units.check(quantity, unit, len(sheet), trusted=bool(configured))
                value[rows] = units.to_si(quantity, unit)
                error[rows] = units.errors_to_si(quantity._replace(values=error[rows]), error_unit or unit)
            except ValueError as problem:
                refusal = sheet.refuse("value", np.arange(len(sheet)) == rows[0], _with_remedy(problem))
                if configured or not names.is_extra(name) or len(labels.categories) == 1:
                    raise refusal from None
                log.warning("%s", refusal)
                value[rows] = np.nan
    merged, categories = pd.factorize(np.array(variables, object))
    variable = pd.Categorical.from_codes(merged[labels.codes], categories)
    table = Observations.build(**coordinates, variable=variable, value=value, error=error)
    return table[~table.of_variable(names.IGNORE)] if names.IGNORE in mapping.values() else table


def _wide(sheet: Sheet, coordinates: dict[str, Any]) -> Observations:
    """Read the wide layout, making a table row for each cell that holds a value."""
    values, errors = _variables(sheet)
    present = {name: ~np.isnan(column) for name, column in values.items()}
    if "geopotential_height" in values:  # With no pressure, it is the level of the row's other values.
        height = values["geopotential_height"]
        others = sum(np.isfinite(column).view(np.int8) for column in values.values()) > 1
        is_level = np.isnan(coordinates["pressure"]) & present["geopotential_height"] & others
        coordinates["height"] = np.where(
            is_level & np.isnan(coordinates["height"]), height, coordinates["height"]
        )
        present["geopotential_height"] &= ~is_level
    _warn_of_station_pressure(sheet, coordinates)
    variables = [*values, *(name for name in WIND_COMPONENTS if name not in values)]
    codes: dict[str, Any] = {name: np.int8(code) for code, name in enumerate(values)}
    # Speed and direction share a row here, which spares the search for pairs.
    if values.keys() >= set(winds.POLAR):
        speed, direction = winds.POLAR
        both = present[speed] & present[direction]
        for name, converted in zip(
            winds.POLAR, winds.components(values[speed], values[direction]), strict=True
        ):
            np.copyto(values[name], converted, where=both)
        if errors:
            errors[direction] = np.where(both, errors[speed], errors[direction])
        for name, component in zip(winds.POLAR, WIND_COMPONENTS, strict=True):
            codes[name] = np.where(both, np.int8(variables.index(component)), codes[name])
    taken = np.flatnonzero(np.column_stack(list(present.values())))

    def gathered(columns: dict[str, Any]) -> Array:
        return np.column_stack([np.broadcast_to(column, len(sheet)) for column in columns.values()]).take(
            taken
        )

    rows = taken // len(values)
    coordinates = {
        name: column for name, column in coordinates.items() if name not in METADATA or pd.notna(column).any()
    }
    # `Observations.build` would copy every column of what may be millions of values once more.
    return Observations(
        **{name: column.take(rows) for name, column in coordinates.items() if name not in METADATA},
        metadata={name: column.take(rows) for name, column in coordinates.items() if name in METADATA},
        variable=pd.Categorical.from_codes(
            gathered(codes), pd.Index(variables, dtype=object), validate=False
        ),
        value=gathered(values),
        error=gathered(errors) if errors else np.full(rows.size, np.nan),
        passive=np.zeros(rows.size, bool),
    )


def _variables(sheet: Sheet) -> tuple[dict[str, Array], dict[str, Array]]:
    """Return the wide layout's values and errors in SI units, by variable in the file's order.

    The dictionary of errors is empty if the file has no error columns.
    """
    order = [name for name in sheet.columns if name in VARIABLES]
    values = {}
    column_units: dict[str, str] = {}
    # A dew point is in the unit of its temperature, and v in that of u, so those with a unit go first.
    for name in sorted(order, key=lambda name: (not sheet.columns[name].unit, name != "air_temperature")):
        alike = (
            unit for other, unit in column_units.items() if si_unit(other) == si_unit(name) in ("K", "m s-1")
        )
        values[name], column_units[name] = _in_si(sheet, name, next(filter(None, alike), ""))
    errors = {}
    if any(f"{name}_error" in sheet.columns for name in order):
        for name in order:
            errors[name] = np.full(len(sheet), np.nan)
            label = f"{name}_error"
            if label in sheet.columns:
                with _column_errors(sheet, label):
                    numbers, unit = cells.numbers(sheet, label)
                    errors[name] = units.errors_to_si(
                        ColumnValues(name, label, numbers), unit or column_units[name]
                    )
    return {name: values[name] for name in order}, errors


def _warn_of_station_pressure(sheet: Sheet, coordinates: dict[str, Any]) -> None:
    """Warn if surface reports have a `pressure` column, which is read as a level and not as a measurement."""
    is_level = "pressure" in sheet.columns and sheet.columns["pressure"].rank != MAPPED
    if is_level and len(sheet) and sheet.columns.keys().isdisjoint(PRESSURES):
        surface = among(coordinates["type"], SURFACE_TYPES)
        if surface.all() and not np.isnan(coordinates["pressure"]).all():
            label = sheet.columns["pressure"].label
            log.warning(
                "%s: %s is read as the level of the other values; "
                "if the stations measured it, give the source %s",
                *(sheet.header, label, mapping_text({label: "surface_air_pressure"})),
            )
