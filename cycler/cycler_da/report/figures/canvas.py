"""Draws maps of any grid, with coastlines traced from the installed land mask."""

import copy
from functools import partial
from typing import Any

import contourpy
import numpy as np
import scipy.ndimage
import scipy.spatial
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.ticker import MaxNLocator

from cycler_da.core.arrays import Array
from cycler_da.core.geometry.grid import unit_vectors
from cycler_da.core.geometry.surface import is_land

_COAST_POINTS = 700  # Along a map's longer side.
_LABEL_BOX = {"facecolor": "white", "edgecolor": "none", "alpha": 0.7, "pad": 0.5}


class Canvas:
    """The map of one grid, on which fields and places are drawn.

    A latitude-longitude grid (1-D coordinates) is drawn in degrees. Any other grid (2-D coordinates) is drawn
    by row and column index, with a graticule.
    """

    def __init__(self, latitude: Array, longitude: Array) -> None:
        self.is_lat_lon = latitude.ndim == 1
        self._columns = np.arange(longitude.shape[-1])
        if self.is_lat_lon:
            self.is_global = np.ptp(longitude) + 1.5 * np.diff(longitude).mean() > 360
            if self.is_global:  # Put Greenwich in the middle, and repeat a column at each edge.
                order = np.argsort((longitude + 180) % 360)
                self._columns = np.r_[order[-1], order, order[0]]
                longitude = np.unwrap(_wrapped(longitude[self._columns]), period=360)
                longitude = longitude - 360 * np.round(longitude.mean() / 360)
            self.x, self.y = longitude, latitude
        else:
            self.is_global = False
            self._places = unit_vectors(latitude, longitude)
            self.y, self.x = (np.arange(float(size)) for size in latitude.shape)
        self.limits: Any = (
            ((-180, 180), (-90, 90)) if self.is_global else (tuple(self.x[[0, -1]]), tuple(self.y[[0, -1]]))
        )
        self._aspect = _aspect_at(self.y.mean()) if self.is_lat_lon and not self.is_global else 1.0
        self._coasts, self._graticule = self._lines()

    @classmethod
    def of(cls, dataset: xr.Dataset) -> "Canvas":
        """Make the map of a dataset's grid."""
        return cls(dataset["latitude"].values, dataset["longitude"].values)

    def zoomed(self, latitude: float, longitude: float, reach: float) -> "Canvas":
        """Return the part of a global map within `reach` degrees north and south of a place.

        A regional map is returned whole.
        """
        if not self.is_global:
            return self
        other = copy.copy(self)
        other.is_global = False
        other._aspect = _aspect_at(latitude)
        wide = min(170, 1.3 * reach * other._aspect)
        turned = _wrapped(self.x[1:-1] - longitude)
        other._columns = self._columns[1:-1][np.argsort(turned)]
        other.x = longitude + np.sort(turned)
        other.limits = (
            (longitude - wide, longitude + wide),
            (max(-90, latitude - reach), min(90, latitude + reach)),
        )
        other._coasts, _ = other._lines()
        return other

    @property
    def shape_ratio(self) -> float:
        """The map's height over its width."""
        return float(np.clip(self._aspect * np.ptp(self.limits[1]) / np.ptp(self.limits[0]), 0.3, 1.3))

    def frame(self, axes: Axes, title: str) -> None:
        """Draw the coasts, the title, and the ticks or the graticule."""
        axes.add_collection(LineCollection(self._coasts, colors="#303030", linewidths=0.5, zorder=3))
        axes.set(title=title, xlim=self.limits[0], ylim=self.limits[1], aspect=self._aspect)
        axes.grid(False)
        axes.spines[:].set_visible(True)
        axes.tick_params(labelsize=7, length=2)
        if self.is_lat_lon:
            for axis, letters, count in ((axes.xaxis, "WE", 4), (axes.yaxis, "SN", 6)):
                axis.set_major_locator(
                    MaxNLocator(count, steps=[1, 2, 3, 5, 10] if not self.is_global else [3, 9])
                )
                axis.set_major_formatter(partial(_tick, letters))
            return
        axes.set(xticks=[], yticks=[])
        for label, lines in self._graticule.items():
            axes.add_collection(
                LineCollection(lines, colors="#707070", linewidths=0.4, linestyles=":", zorder=3)
            )
            longest = max(lines, key=len)
            x, y = longest[np.argsort(longest[:, 1 if label[-1] in "WE°" else 0])[len(longest) // 14]]
            x = np.clip(x, 0.06 * self.x[-1], 0.94 * self.x[-1])
            y = np.clip(y, 0.03 * self.y[-1], 0.97 * self.y[-1])
            axes.text(x, y, label, fontsize=6, ha="center", va="center", clip_on=True, bbox=_LABEL_BOX)

    def fill(self, axes: Axes, field: Array, **look: Any) -> Any:
        """Draw a field as filled contours."""
        return axes.contourf(self.x, self.y, np.ma.masked_invalid(field[:, self._columns]), **look)

    def outline(self, axes: Axes, field: Array, **look: Any) -> Any:
        """Draw a field as contour lines."""
        return axes.contour(self.x, self.y, np.ma.masked_invalid(field[:, self._columns]), **look)

    def place(self, latitude: Array, longitude: Array) -> tuple[Array, Array]:
        """Return the map's x and y of places.

        On a projected grid they are a linear step from the nearest grid point, and NaN for a place off the
        map.
        """
        if self.is_lat_lon:
            return (longitude - self.limits[0][0]) % 360 + self.limits[0][0], latitude
        points = unit_vectors(latitude, longitude)
        row, column = np.divmod(
            scipy.spatial.KDTree(self._places.reshape(-1, 3)).query(points)[1], self.x.size
        )
        offset = points - self._places[row, column]
        steps = [np.gradient(self._places, axis=axis)[row, column] for axis in (1, 0)]
        x, y = (np.sum(offset * step, axis=-1) / np.sum(step**2, axis=-1) for step in steps)
        is_near = np.linalg.norm(offset, axis=-1) < 2 * np.linalg.norm(steps[0], axis=-1)
        return np.where(is_near, column + x, np.nan), np.where(is_near, row + y, np.nan)

    def _lines(self) -> tuple[list[Any], dict[str, list[Any]]]:
        """Trace the coastlines and, on a projected grid, the graticule's lines by label."""
        sizes = np.array([np.ptp(limits) for limits in self.limits])
        x, y = (
            np.linspace(limits[0], limits[1], max(2, round(count)))
            for limits, count in zip(self.limits, _COAST_POINTS * sizes / sizes.max(), strict=True)
        )
        longitude, latitude = np.meshgrid(x, y)
        graticule: dict[str, list[Any]] = {}
        if not self.is_lat_lon:
            a, b, c = (
                scipy.ndimage.map_coordinates(component, [latitude, longitude], order=1)
                for component in self._places.transpose(2, 0, 1)
            )
            latitude, longitude = np.degrees([np.arctan2(c, np.hypot(a, b)), np.arctan2(b, a)])
            step = (
                next(spacing for spacing in (20, 10, 5, 2, 1, 0) if np.ptp(latitude) >= 2.5 * spacing) or 0.5
            )
            for angle in np.arange(-80, 81, step):
                graticule[degrees(angle, "SN")] = _contours(x, y, latitude, angle)
            for angle in np.arange(-180, 180, 1.5 * step if step > 5 else 2 * step):
                turned = _wrapped(longitude - angle)
                if turned.min() < 0 < turned.max():
                    graticule[degrees(angle, "WE")] = _contours(
                        x, y, np.ma.masked_where(np.abs(turned) > 90, turned), 0
                    )
        # The mask has cells of ten minutes, whose corners would show on a small map.
        blur = max(0.6, 0.06 / np.hypot(*np.gradient(latitude)).mean())
        land = scipy.ndimage.gaussian_filter(is_land(latitude, longitude).astype(float), min(blur, 20))
        return _contours(x, y, land, 0.5), {label: lines for label, lines in graticule.items() if lines}


def _wrapped(angle: Any) -> Any:
    """Bring degrees into the range from -180 to 180."""
    return (angle + 180) % 360 - 180


def _aspect_at(latitude: float) -> float:
    """Return the length of a degree of latitude over a degree of longitude, limited near the poles."""
    return 1 / max(0.3, np.cos(np.radians(latitude)))


def _contours(x: Array, y: Array, field: Array, level: float) -> list[Any]:
    return list(contourpy.contour_generator(x, y, field).lines(level))


def _tick(letters: str, value: float, _: int) -> str:
    return degrees(value, letters)


def degrees(value: float, letters: str) -> str:
    """Format an angle as in 30°W. `letters` are the suffixes for negative and positive angles."""
    value = _wrapped(value)
    return f"{abs(value):g}°" + ("" if abs(value) in (0, 180) else letters[int(value > 0)])
