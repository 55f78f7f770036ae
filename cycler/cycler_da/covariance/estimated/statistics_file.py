"""The NetCDF file of estimated background errors."""

import functools
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from cycler_da.core.errors import InputError
from cycler_da.core.state.rows import Row
from cycler_da.covariance.estimated.statistics import Layout, Statistics
from cycler_da.io import netcdf

FORMAT = 1
# A file that was made from innovations holds no arrays, but only values for these options of the default B.
FITTED_OPTIONS = ("length_km", "height")
_AXES = ("latitude", "wavenumber", "scale")
_ARRAYS = {
    "deviation": (("row", "latitude"), "standard deviation of the samples, in the field's SI units"),
    "unbalanced": (
        ("scale", "row", "latitude"),
        "that of what the regressions leave; winds as rotational, divergent",
    ),
    "spectrum": (("wavenumber", "row"), "spectral density of that part over its standard deviation"),
    "correlation": (("wavenumber", "row", "other_row"), "vertical correlation of that part"),
    "on_geopotential": (("wavenumber", "row", "wind_row"), "regression on the balanced geopotential"),
    "on_divergent": (("wavenumber", "row", "wind_row"), "regression on the unbalanced divergent wind"),
    "explained": (("row",), "share of the variance that the regressions explain"),
}


def statistics_dataset(statistics: Statistics, method: str) -> xr.Dataset:
    """Return the statistics as a dataset to be written, with the name of the `method` that estimated them."""
    rows, wind_rows = statistics.layout.rows, statistics.layout.rotational.size
    variables = {
        name: (dims, getattr(statistics, name), {"long_name": long_name})
        for name, (dims, long_name) in _ARRAYS.items()
        if wind_rows or "wind_row" not in dims
    }
    coordinates = {
        "field": ("row", [row.field for row in rows], {"long_name": "field"}),
        "pressure": ("row", [row.pressure for row in rows], {"long_name": "nominal pressure", "units": "Pa"}),
        "latitude": (
            "latitude",
            statistics.latitude,
            {"standard_name": "latitude", "units": "degrees_north"},
        ),
        "scale": (
            "scale",
            statistics.scale,
            {"long_name": "wavenumber of a range's middle", "units": "rad m-1"},
        ),
        "wavenumber": ("wavenumber", statistics.wavenumber, {"long_name": "wavenumber", "units": "rad m-1"}),
    }
    counts = {"samples": statistics.samples, "degrees_of_freedom": statistics.degrees_of_freedom}
    return xr.Dataset(variables, coordinates, stamp(method) | {"domain": statistics.domain} | counts)


def stamp(method: str) -> dict[str, Any]:
    """Return the global attributes that every file from `cycler estimate` has."""
    return {"statistics_format": FORMAT, "method": method}


def read_statistics(path: Path) -> Statistics | Mapping[str, float]:
    """Read a statistics file. A file that was made from innovations gives only values of `FITTED_OPTIONS`."""
    if not path.is_file():
        raise InputError(f"background_error.statistics: {path}: no such file; make it with `cycler estimate`")
    return _read(path, path.stat().st_mtime_ns)


@functools.lru_cache(maxsize=2)
def _read(path: Path, modified: int) -> Statistics | Mapping[str, float]:
    """Read and check a file. `modified` is only part of the cache's key, so that a changed file is reread."""
    with netcdf.opened(path) as dataset:
        attributes = dataset.attrs
        try:
            if attributes["statistics_format"] > FORMAT:
                raise InputError(f"{path}: was made by a later release; install that, or estimate it again")
            if attributes["method"] not in ("innovations", "desroziers"):
                return _statistics(dataset)
            fitted = {name: float(attributes[name]) for name in FITTED_OPTIONS if name in attributes}
            if fitted:
                if not all(0 < value < np.inf for value in fitted.values()):
                    raise ValueError("a length or a height is not above zero")
                return fitted
        except (KeyError, ValueError, TypeError) as error:
            cause = f"it has no {error}" if isinstance(error, KeyError) else error
            raise InputError(
                f"{path}: is not as `cycler estimate` writes it ({cause}); make it again"
            ) from None
    raise InputError(
        f"{path}: holds observation errors, and nothing for background_error.statistics; add "
        f"{path.with_suffix('.yaml').name} to the config's `extends`"
    )


def _statistics(dataset: xr.Dataset) -> Statistics:
    """Convert a dataset to `Statistics`, and raise `ValueError` or `KeyError` if it is malformed."""
    names, pressures = dataset["field"].values.astype(str).tolist(), dataset["pressure"].values.tolist()
    layout = Layout(list(map(Row, names, pressures)))
    sizes = {**dataset.sizes, "other_row": len(names), "wind_row": layout.rotational.size}
    arrays = {name: dataset[name].values.astype(float) for name in _AXES}
    for name, (dims, _) in _ARRAYS.items():
        shape = tuple(sizes[dim] for dim in dims)
        arrays[name] = dataset[name].transpose(*dims).values.astype(float) if all(shape) else np.zeros(shape)
        if arrays[name].shape != shape or not np.isfinite(arrays[name]).all():
            raise ValueError(f"'{name}' has missing values")
    if min(arrays["spectrum"].min(), arrays["unbalanced"].min()) <= 0 or arrays["wavenumber"].size < 2:
        raise ValueError("a variance is not above zero")
    if not all((np.diff(arrays[name]) > 0).all() for name in _AXES):
        raise ValueError("an axis does not rise")
    counts = {name: int(dataset.attrs[name]) for name in ("samples", "degrees_of_freedom")}
    return Statistics(layout, str(dataset.attrs["domain"]), **arrays, **counts)  # type: ignore[arg-type]
