"""Reading the attributes and coordinates of a dataset's variables."""

import re
from collections.abc import Hashable, Iterator

import xarray as xr

from cycler_da.core.errors import InputError, suggest


def attribute(variable: xr.DataArray | xr.Variable, name: str) -> str:
    """Return an attribute as text, or "" if it is absent.

    The variable's encoding is searched too, because xarray moves some attributes there.
    """
    return str(variable.attrs.get(name, variable.encoding.get(name, ""))).strip()


def plain(name: object) -> str:
    """Normalise a name for comparison: lower case, with underscores for spaces and hyphens."""
    return re.sub(r"[\s\-]+", "_", str(name).strip().lower())


def labels_of(variable: xr.DataArray) -> list[str]:
    """Return a variable's name, `standard_name` and `long_name`, each normalised by `plain`."""
    return [
        plain(variable.name),
        *(plain(attribute(variable, key)) for key in ("standard_name", "long_name")),
    ]


def coordinate_names(dataset: xr.Dataset, variable: xr.DataArray) -> Iterator[Hashable]:
    """Yield the names of the variables that could be coordinates of `variable`.

    A variable qualifies if all its dimensions are among those of `variable`, so every scalar does. Dimension
    coordinates come first, and then the names in the `coordinates` attribute.
    """
    listed = attribute(variable, "coordinates").split()
    for name in sorted(dataset.variables, key=lambda name: (name not in variable.dims, name not in listed)):
        if name != variable.name and set(dataset.variables[name].dims) <= set(variable.dims):
            yield name


def bare_variable(dataset: xr.Dataset, name: Hashable) -> xr.DataArray:
    """Return a variable without its coordinates, which are slow to gather for every pair of variables."""
    return xr.Dataset({name: dataset.variables[name]})[name]


def coordinates_of(dataset: xr.Dataset, variable: xr.DataArray) -> Iterator[xr.DataArray]:
    """Yield the variables that could be coordinates of `variable`, the likeliest first."""
    return (bare_variable(dataset, name) for name in coordinate_names(dataset, variable))


def require_variable(dataset: xr.Dataset, name: str | None, origin: str, key: str) -> None:
    """Raise if the config key `background.<key>` is set to a `name` that the dataset lacks."""
    if name and name not in dataset.variables:
        choices = suggest(name, map(str, dataset.variables))
        raise InputError(f"{origin}: has no variable '{name}', which background.{key} names; {choices}")
