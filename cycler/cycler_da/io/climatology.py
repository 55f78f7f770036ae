"""One variable of a global file, as a single field or twelve months' means."""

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

_USUAL = BackgroundOptions()
_MOST_COLUMNS = 2160  # A grid with twice as many or more is sampled, which still leaves ten minutes of arc.
_MONTH = timedelta(days=31)
_REGRID = "put it on a global latitude-longitude grid, as with `cdo remapcon,r360x180`"


class Climatology:
    """`latitudes` and `longitudes` rise. `pressure` does too, and is empty unless the variable has levels."""

    def __init__(self, path: Path, dataset: xr.Dataset, label: Hashable) -> None:
        self.path, self.label = path, label
        dataset, self.is_zonal = _with_plane(dataset, label)
        variable = self.variable = dataset[label]
        if not (own_plane := plane(dataset, variable, _USUAL)):
            raise self.refusal("has no latitude and longitude", "call its axes `lat` and `lon`")
        dims = set(variable.dims) - own_plane
        try:
            self._horizontal = read_horizontal(dataset, variable, _USUAL, str(path))
            self._times = read_times(dataset, variable, dims, _USUAL, str(path))
            vertical = read_vertical(dataset, variable, dims - set(self._times.dims), _USUAL, str(path))
        except InputError as error:  # Its mend is a key of `background`, which says nothing of this file.
            raise InputError(f"{str(error).rpartition('; ')[0]}; correct that in the file") from None
        if not (axes := latlon_axes(self._horizontal.grid)):
            raise self.refusal("is on a projected or curved grid", _REGRID)
        self.latitudes, self.longitudes = axes
        self._level_dim, self.pressure = vertical and vertical.dim, np.empty(0)
        self._levels = np.zeros(1, int)
        if vertical and vertical.levels and not vertical.levels.follow_terrain:
            self._levels = np.argsort(vertical.levels.a)
            self.pressure = vertical.levels.a[self._levels]

    def refusal(self, cause: str, mend: str) -> InputError:
        return InputError(f"{self.path}: '{self.label}' {cause}; {mend}")

    def require_globe(self, latitude: float) -> None:
        """It must go all the way round, and reach this far north and south."""
        gap = self.longitudes[0] + 360 - self.longitudes[-1]
        if (
            min(-self.latitudes[0], self.latitudes[-1]) < latitude
            or gap > 2.5 * np.diff(self.longitudes).max()
        ):
            raise self.refusal("does not cover the globe", "give a global file")

    def months(self) -> Iterator[Array]:
        """Each as (level, latitude, longitude), in the file's units and with NaN where it has no value."""
        for positions in self._by_month():
            total = count = np.zeros(1)
            for values in map(self._read, positions):
                total, count = total + np.nan_to_num(values), count + np.isfinite(values)
            yield np.where(count, total / np.maximum(count, 1), np.nan)

    def _by_month(self) -> list[list[Position]]:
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
        kept = {*self._horizontal.dims, self._level_dim if self.pressure.size else None}
        at = {dim: position.get(dim, 0) for dim in self.variable.dims if dim not in kept}
        return self._horizontal.read(self.variable.variable, at, self._levels)


@contextmanager
def climatology(
    path: Path, tests: list[Callable[[xr.DataArray], bool]], what: str, name: str
) -> Iterator[Climatology]:
    """The first variable to pass the first test that any does. `name` is one that would pass."""
    source, labels = open_source(path), list[str]()
    for group in source.groups():
        with source.opened(group) as dataset:
            variables = [own for own in dataset.data_vars.values() if own.ndim and own.dtype.kind in "fiu"]
            for variable in (variable for test in tests for variable in variables if test(variable)):
                yield Climatology(path, dataset, variable.name)
                return
            labels += [str(variable.name) for variable in variables]
    raise InputError(
        f"{path}: holds no {what} (it has {', '.join(labels[:12]) or 'nothing'}); call that variable '{name}'"
    )


def _with_plane(dataset: xr.Dataset, label: Hashable) -> tuple[xr.Dataset, bool]:
    """A zonal mean is given four columns, and a very fine grid is sampled. Also whether it was zonal."""
    variable = dataset[label]
    sizes = {dim: variable.sizes[dim] for dim in plane(dataset, variable, _USUAL)}
    if sizes and min(sizes.values()) > 1:
        stride = max(1, max(sizes.values()) // _MOST_COLUMNS)
        return dataset.isel(dict.fromkeys(sizes, slice(None, None, stride))), False
    dataset = dataset.isel({dim: 0 for dim, size in sizes.items() if size == 1}, drop=True)
    around = xr.Variable("around", np.arange(0, 360, 90.0), {"standard_name": "longitude"})
    return dataset.assign({label: dataset[label].expand_dims(around=4)}).assign_coords(around=around), True
