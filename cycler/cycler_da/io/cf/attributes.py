"""Reading what a file says of its variables."""

import re
from collections.abc import Hashable, Iterator

import xarray as xr

from cycler_da.core.errors import InputError, suggest


def attribute(variable: xr.DataArray | xr.Variable, name: str) -> str:
    """As text, which is empty if it is absent. xarray moves some attributes to the encoding."""
    return str(variable.attrs.get(name, variable.encoding.get(name, ""))).strip()


def plain(name: object) -> str:
    return re.sub(r"[\s\-]+", "_", str(name).strip().lower())


def labels_of(variable: xr.DataArray) -> list[str]:
    """Return a variable's name, `standard_name` and `long_name`, each normalised by `plain`."""
    return [
        plain(variable.name),
        *(plain(attribute(variable, key)) for key in ("standard_name", "long_name")),
    ]


def names_along(dataset: xr.Dataset, variable: xr.DataArray) -> Iterator[Hashable]:
    """Every other variable that lies along some of this one's dimensions, or none; its own axes first."""
    listed = attribute(variable, "coordinates").split()
    for name in sorted(dataset.variables, key=lambda name: (name not in variable.dims, name not in listed)):
        if name != variable.name and set(dataset.variables[name].dims) <= set(variable.dims):
            yield name


def alone(dataset: xr.Dataset, name: Hashable) -> xr.DataArray:
    """Without its own coordinates, which are slow to gather for each pair of a file's variables."""
    return xr.Dataset({name: dataset.variables[name]})[name]


def coordinates_of(dataset: xr.Dataset, variable: xr.DataArray) -> Iterator[xr.DataArray]:
    return (alone(dataset, name) for name in names_along(dataset, variable))


def require_variable(dataset: xr.Dataset, name: str | None, origin: str, key: str) -> None:
    """The variable that the config names under `background.key`."""
    if name and name not in dataset.variables:
        choices = suggest(name, map(str, dataset.variables))
        raise InputError(f"{origin}: has no variable '{name}', which background.{key} names; {choices}")
