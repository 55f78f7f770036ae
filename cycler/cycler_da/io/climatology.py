"""Reading one variable of a global file, as a single field or as twelve monthly means."""

from collections.abc import Callable, Hashable, Iterator
from contextlib import contextmanager
from datetime import timedelta
from pathlib import Path

import numpy as np
import xarray as xr

from cycler_da.core.arrays import Array
from cycler_da.core.errors import InputError
from cycler_da.io.cf.coordinates import latlon_axes
from cycler_da.io.cf.horizontal import plane, read_horizontal
from cycler_da.io.cf.valid_times import Position, read_times
from cycler_da.io.cf.vertical import read_vertical
from cycler_da.io.formats.source import open_source
from cycler_da.io.options import BackgroundOptions

_DEFAULTS = BackgroundOptions()
_SAMPLED_COLUMNS = 2160  # Ten minutes of arc. A grid at least twice as fine is subsampled.
_MONTH = timedelta(days=31)
_REGRID = "put it on a global latitude-longitude grid, as with `cdo remapcon,r360x180`"


class Climatology:
    """One variable of a global latitude-longitude file, which `months` reads.

    `latitudes` and `longitudes` ascend, in degrees. `pressure` ascends, in Pa, and is empty unless the
    variable is on pressure levels. `is_zonal` says that the file holds a zonal mean.
    """

    def __init__(self, path: Path, dataset: xr.Dataset, label: Hashable) -> None:
        self.path, self.label = path, label
        dataset, self.is_zonal = _with_plane(dataset, label)
        variable = self.variable = dataset[label]
        if not (horizontal_dims := plane(dataset, variable, _DEFAULTS)):
            raise self.refusal("has no latitude and longitude", "call its axes `lat` and `lon`")
        dims = set(variable.dims) - horizontal_dims
        try:
            self._horizontal = read_horizontal(dataset, variable, _DEFAULTS, str(path))
            self._times = read_times(dataset, variable, dims, _DEFAULTS, str(path))
            vertical = read_vertical(dataset, variable, dims - set(self._times.dims), _DEFAULTS, str(path))
        except InputError as error:  # Its advice is a `background` key, which does not apply to this file.
            raise InputError(f"{str(error).rpartition('; ')[0]}; correct that in the file") from None
        if not (axes := latlon_axes(self._horizontal.grid)):
            raise self.refusal("is on a projected or curved grid", _REGRID)
        self.latitudes, self.longitudes = axes
        self._level_dim = vertical and vertical.dim
        self.pressure = np.empty(0)
        self._levels = np.zeros(1, int)
        if vertical and vertical.levels and not vertical.levels.follow_terrain:
            self._levels = np.argsort(vertical.levels.a)
            self.pressure = vertical.levels.a[self._levels]

    def refusal(self, cause: str, remedy: str) -> InputError:
        """Make an error that names the file and the variable."""
        return InputError(f"{self.path}: '{self.label}' {cause}; {remedy}")

    def require_globe(self, latitude: float) -> None:
        """Raise unless the grid circles the Earth and reaches `latitude` in both hemispheres."""
        gap = self.longitudes[0] + 360 - self.longitudes[-1]
        if (
            min(-self.latitudes[0], self.latitudes[-1]) < latitude
            or gap > 2.5 * np.diff(self.longitudes).max()
        ):
            raise self.refusal("does not cover the globe", "give a global file")

    def months(self) -> Iterator[Array]:
        """Yield twelve monthly means from January, or one mean if the file spans less than a month.

        Each is (level, latitude, longitude), in the file's units, with NaN where there is no value.
        """
        for positions in self._by_month():
            total = count = np.zeros(1)
            for values in map(self._read, positions):
                total, count = total + np.nan_to_num(values), count + np.isfinite(values)
            yield np.where(count, total / np.maximum(count, 1), np.nan)

    def _by_month(self) -> list[list[Position]]:
        """Group the file's time steps by calendar month, or into one group if there is no annual cycle."""
        positions, bounds = self._times.positions, self._times.bounds
        if not positions:
            taken = {*self._horizontal.dims, self._level_dim}
            steps = {dim: size for dim, size in self.variable.sizes.items() if dim not in taken and size > 1}
            if list(steps.values()) not in ([], [12]):
                dim, size = max(steps.items(), key=lambda step: step[1])
                cause = f"has {size} steps along '{dim}', and nothing says when they are"
                raise self.refusal(
                    cause, "give one, or twelve from January, or units like `days since 2000-1-1`"
                )
            return [[dict.fromkeys(steps, month)] for month in range(12 if steps else 1)]
        if max(positions) - min(positions) < _MONTH:
            return [list(positions.values())]
        months: list[list[Position]] = [[] for _ in range(12)]
        for time, position in positions.items():
            start, end = bounds.get(time, (time, time))  # Some models stamp a mean with its end.
            months[(start + (end - start) / 2).month - 1].append(position)
        if not all(months):
            cause = f"has times in {sum(map(bool, months))} months of the year"
            raise self.refusal(cause, "give all twelve, or a single field")
        return months

    def _read(self, position: Position) -> Array:
        """Read one time step as (level, latitude, longitude)."""
        kept = {*self._horizontal.dims, self._level_dim if self.pressure.size else None}
        index = {dim: position.get(dim, 0) for dim in self.variable.dims if dim not in kept}
        return self._horizontal.read(self.variable.variable, index, self._levels)


@contextmanager
def climatology(
    path: Path, tests: list[Callable[[xr.DataArray], bool]], what: str, name: str
) -> Iterator[Climatology]:
    """Open a file, and yield the variable that passes the earliest of `tests`.

    If no variable passes, the error says that the file holds no `what`, and suggests calling a variable
    `name`.
    """
    source = open_source(path)
    labels: list[str] = []
    for group in source.groups():
        with source.opened(group) as dataset:
            variables = [
                array for array in dataset.data_vars.values() if array.ndim and array.dtype.kind in "fiu"
            ]
            for variable in (variable for test in tests for variable in variables if test(variable)):
                yield Climatology(path, dataset, variable.name)
                return
            labels += [str(variable.name) for variable in variables]
    raise InputError(
        f"{path}: holds no {what} (it has {', '.join(labels[:12]) or 'nothing'}); call that variable '{name}'"
    )


def _with_plane(dataset: xr.Dataset, label: Hashable) -> tuple[xr.Dataset, bool]:
    """Give a zonal mean four columns, or subsample a very fine grid.

    Returns the dataset, and whether the variable was a zonal mean.
    """
    variable = dataset[label]
    sizes = {dim: variable.sizes[dim] for dim in plane(dataset, variable, _DEFAULTS)}
    if sizes and min(sizes.values()) > 1:
        stride = max(1, max(sizes.values()) // _SAMPLED_COLUMNS)
        return dataset.isel(dict.fromkeys(sizes, slice(None, None, stride))), False
    dataset = dataset.isel({dim: 0 for dim, size in sizes.items() if size == 1}, drop=True)
    around = xr.Variable("around", np.arange(0, 360, 90.0), {"standard_name": "longitude"})
    return dataset.assign({label: dataset[label].expand_dims(around=4)}).assign_coords(around=around), True
