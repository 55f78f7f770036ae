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
from cycler_da.observations.formats.sheet.names import LONG, MAPPED, PLACE_UNITS, STANDARD, USUAL, si_unit
from cycler_da.observations.formats.sheet.times import read_times
from cycler_da.observations.formats.sheet.units import Quantity
from cycler_da.observations.table import METADATA, Observations, among

log = logging.getLogger(__name__)


def tabulate(sheet: Sheet) -> Observations:
    columns = sheet.columns
    variables = [name for name in columns if name in VARIABLES]
    is_long = {"variable", "value"} <= columns.keys() and not (
        max(columns["variable"].rank, columns["value"].rank) >= USUAL
        and any(columns[name].rank < USUAL for name in variables)
    )
    if not (is_long or variables):
        raise _refuse_empty(sheet)
    for name in list(columns):
        measured = name.removesuffix("_error")
        if (measured in VARIABLES and (is_long or measured not in columns)) or (name in LONG and not is_long):
            sheet.leave_unread(name)
    place = _place(sheet)
    table = _long(sheet, place) if is_long else _wide(sheet, place)
    if "period" in table.metadata:  # It says nothing of the temperature in the same row.
        instant = table.of_variable(*VARIABLES) & ~table.of_variable(*RAIN)
        return table.replace(period=np.where(instant, np.nan, table.column("period")))
    return table


def _refuse_empty(sheet: Sheet) -> InputError:
    problem = f"{sheet.header}: has no column named for a variable, nor `variable` and `value`"
    labels = list(sheet.content.unread)
    for label in labels:
        words, unit = names.split_label(label)
        if nearest := difflib.get_close_matches(names.snake_case(words), VARIABLES, n=1):
            mapping = mapping_text({label: f"{nearest[0]} [{unit or si_unit(nearest[0])}]"})
            hint = f"'{excerpt(label)}' is not one; did you mean '{nearest[0]}'?"
            return InputError(f"{problem}; {hint} Rename it, or give the source {mapping}")
    mapping = mapping_text({labels[0] if labels else "LABEL": "air_temperature [degC]"})
    others = f" among {excerpt(', '.join(labels), 120)}" if labels else ""
    return InputError(f"{problem}; name one{others} in the source's config, as in {mapping}")


@contextmanager
def _reading(sheet: Sheet, name: str) -> Iterator[None]:
    """Names the column in a complaint about its unit. A file that is whole without it is still read."""
    try:
        try:
            yield
        except ValueError as error:
            raise sheet.refuse_column(name, _with_remedy(error)) from None
    except InputError as error:
        if not sheet.can_do_without(name):
            raise
        log.warning("%s", error)
        sheet.leave_unread(name)


def _with_remedy(error: ValueError) -> str:
    """Return the message of an error about a unit, adding what to do if it does not say so already."""
    return str(error) if ";" in str(error) else f"{error}; correct the unit"


def _in_si(sheet: Sheet, name: str, likely: str = "", trusted: bool = False) -> tuple[Array, str]:
    """A place's or a variable's column, and the unit that it was in. `likely` is that of one like it."""
    if name in sheet.columns:
        with _reading(sheet, name):
            column = sheet.columns[name]
            values, unit = cells.numbers(sheet, name)
            quantity = Quantity(name, column.label, values)
            # `pressure` is an everyday word as well as a standard name.
            if unit or (column.rank == STANDARD and (name in VARIABLES or sheet.is_standard)):
                if sheet.content.checks_units:
                    units.check(quantity, unit, len(sheet), trusted or column.rank == MAPPED)
            else:
                unit = units.infer(quantity, likely or (si_unit(name) if column.rank == MAPPED else ""))
            return units.to_si(quantity, unit), unit
    return np.full(len(sheet), np.nan), ""


def _place(sheet: Sheet) -> dict[str, Any]:
    """The columns that all the values of a row share."""
    default = sheet.content.options.type or "unknown"
    place: dict[str, Any] = {
        "time": read_times(sheet),
        "type": cells.text(
            sheet, "type", lambda name: unicodedata.normalize("NFKC", name).lower() or default
        ),
        "station": cells.text(sheet, "station"),
    }
    place |= {name: _in_si(sheet, name)[0] for name in PLACE_UNITS if name != "pressure"}
    place["pressure"] = _in_si(sheet, "pressure", trusted=bool((place["height"] > 25_000).any()))[0]
    # Surface reports have no level, whatever fill value stands for it.
    surface = among(place["type"], SURFACE_TYPES)
    place["height"][surface & _is_outside(place["height"], -900, 8900)] = np.nan
    is_placed = surface | ~np.isnan(place["height"])
    place["pressure"][is_placed & _is_outside(place["pressure"], 0, 120_000)] = np.nan
    place["elevation"][_is_outside(place["elevation"], -500, 8900)] = np.nan
    for name in METADATA:
        if name in sheet.columns:
            with _reading(sheet, name):
                values, unit = cells.numbers(sheet, name)
                place[name] = values * conversion(unit or METADATA[name][0], METADATA[name][0])[0]
    return place


def _is_outside(values: Array, low: float, high: float) -> Mask:
    return (values <= low) | (values >= high)


def _long(sheet: Sheet, place: dict[str, Any]) -> Observations:
    mapping = sheet.content.options.columns
    labels, own_units = cells.text(sheet, "variable"), cells.text(sheet, "units")
    value, value_unit = cells.numbers(sheet, "value")
    error, error_unit = np.full(len(sheet), np.nan), ""
    if "error" in sheet.columns:
        with _reading(sheet, "error"):
            error, error_unit = cells.numbers(sheet, "error")
    variables = []
    for code, label in enumerate(labels.categories):
        given = names.mapped(label, mapping) if mapping else None
        name = given.name if given else names.snake_case(label)
        variables.append(name if name in VARIABLES or (name == names.IGNORE and given) else label)
        if name not in VARIABLES:
            continue
        of_variable = np.flatnonzero(labels.codes == code)
        for unit_code in pd.unique(own_units.codes[of_variable]):
            rows = of_variable[own_units.codes[of_variable] == unit_code]
            unit = (given and given.unit) or own_units.categories[unit_code] or value_unit
            quantity = Quantity(name, label, value[rows])
            try:
                if sheet.content.checks_units:
                    units.check(quantity, unit, len(sheet), trusted=bool(given))
                value[rows] = units.to_si(quantity, unit)
                error[rows] = units.errors_to_si(quantity._replace(values=error[rows]), error_unit or unit)
            except ValueError as problem:
                refusal = sheet.refuse("value", np.arange(len(sheet)) == rows[0], _with_remedy(problem))
                if given or not names.is_extra(name) or len(labels.categories) == 1:
                    raise refusal from None
                log.warning("%s", refusal)
                value[rows] = np.nan
    merged, categories = pd.factorize(np.array(variables, object))
    variable = pd.Categorical.from_codes(merged[labels.codes], categories)
    table = Observations.build(**place, variable=variable, value=value, error=error)
    return table[~table.of_variable(names.IGNORE)] if names.IGNORE in mapping.values() else table


def _wide(sheet: Sheet, place: dict[str, Any]) -> Observations:
    values, errors = _variables(sheet)
    present = {name: ~np.isnan(column) for name, column in values.items()}
    if "geopotential_height" in values:  # With no pressure beside it, it says where the other values are.
        height = values["geopotential_height"]
        others = sum(np.isfinite(column).view(np.int8) for column in values.values()) > 1
        places = np.isnan(place["pressure"]) & present["geopotential_height"] & others
        place["height"] = np.where(places & np.isnan(place["height"]), height, place["height"])
        present["geopotential_height"] &= ~places
    _warn_of_station_pressure(sheet, place)
    variables = [*values, *(name for name in WIND_COMPONENTS if name not in values)]
    codes: dict[str, Any] = {name: np.int8(code) for code, name in enumerate(values)}
    if values.keys() >= set(winds.POLAR):  # Here they share a row, which spares the search for pairs.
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
    place = {name: column for name, column in place.items() if name not in METADATA or pd.notna(column).any()}
    # `Observations.build` would copy every column of what may be millions of values once more.
    return Observations(
        **{name: column.take(rows) for name, column in place.items() if name not in METADATA},
        metadata={name: column.take(rows) for name, column in place.items() if name in METADATA},
        variable=pd.Categorical.from_codes(
            gathered(codes), pd.Index(variables, dtype=object), validate=False
        ),
        value=gathered(values),
        error=gathered(errors) if errors else np.full(rows.size, np.nan),
        passive=np.zeros(rows.size, bool),
    )


def _variables(sheet: Sheet) -> tuple[dict[str, Array], dict[str, Array]]:
    """The wide layout's values and errors in SI, in the file's order. A file with no errors gives none."""
    order = [name for name in sheet.columns if name in VARIABLES]
    values = {}
    found: dict[str, str] = {}
    # A dew point is in the unit of its temperature, and v in that of u, so those with a unit go first.
    for name in sorted(order, key=lambda name: (not sheet.columns[name].unit, name != "air_temperature")):
        alike = (unit for other, unit in found.items() if si_unit(other) == si_unit(name) in ("K", "m s-1"))
        values[name], found[name] = _in_si(sheet, name, next(filter(None, alike), ""))
    errors = {}
    if any(f"{name}_error" in sheet.columns for name in order):
        for name in order:
            errors[name] = np.full(len(sheet), np.nan)
            label = f"{name}_error"
            if label in sheet.columns:
                with _reading(sheet, label):
                    numbers, unit = cells.numbers(sheet, label)
                    errors[name] = units.errors_to_si(Quantity(name, label, numbers), unit or found[name])
    return {name: values[name] for name in order}, errors


def _warn_of_station_pressure(sheet: Sheet, place: dict[str, Any]) -> None:
    is_level = "pressure" in sheet.columns and sheet.columns["pressure"].rank != MAPPED
    if is_level and len(sheet) and sheet.columns.keys().isdisjoint(PRESSURES):
        surface = among(place["type"], SURFACE_TYPES)
        if surface.all() and not np.isnan(place["pressure"]).all():
            label = sheet.columns["pressure"].label
            log.warning(
                "%s: %s is read as the level of the other values; "
                "if the stations measured it, give the source %s",
                *(sheet.header, label, mapping_text({label: "surface_air_pressure"})),
            )
