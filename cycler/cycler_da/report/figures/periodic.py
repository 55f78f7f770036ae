"""Draws the fields of the small models, whose periodic domains are on no map."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from cycler_da.core.arrays import Array
from cycler_da.report import style
from cycler_da.report.figures.canvas import Canvas

_MOST_POINTS = 200


class SquareCanvas(Canvas):
    """The map of a doubly periodic square, in the x and y of the model's equations (0 to 2π)."""

    def __init__(self, latitude: Array, longitude: Array) -> None:
        self._columns = np.arange(longitude.size)
        self._south = latitude[0]
        self._width = longitude.size * (longitude[1] - longitude[0])
        self.x, self.y = self.place(latitude, longitude)
        self.is_global = False
        self.limits = ((0, self.x[-1]), (0, self.x[-1]))
        self._aspect = 1.0

    def place(self, latitude: Array, longitude: Array) -> tuple[Array, Array]:
        x, y = (2 * np.pi * (angle / self._width % 1) for angle in (longitude, latitude - self._south))
        return x, y

    def frame(self, axes: Axes, title: str) -> None:
        axes.set(title=title, aspect=1, xlabel="x (model units)", ylabel="y (model units)")
        axes.grid(False)
        axes.spines[:].set_visible(True)


def is_periodic(dataset: xr.Dataset) -> bool:
    """Return whether the dataset is on a small model's periodic domain."""
    return dataset.attrs.get("domain") == "periodic"


def canvas_of(dataset: xr.Dataset) -> Canvas:
    """Make the right kind of map for a dataset."""
    return (SquareCanvas if is_periodic(dataset) else Canvas).of(dataset)


def ring_figure(fields: Mapping[str, Array], name: str) -> Figure | None:
    """Draw each field as a line if the domain is a ring, and otherwise return None.

    Only the first stretch of a long ring is shown.
    """
    if any(len(field) > 1 for field in fields.values()):
        return None
    figure, (axes,) = style.panels(1, height=3.2)
    for number, (label, field) in enumerate(fields.items()):
        look: dict[str, Any] = style.STAGES.get(label) or style.line(number + 1)
        axes.plot(field[0, :_MOST_POINTS], label=label, linestyle="-" if field.size > 3 else "none", **look)
    axes.set(xlabel="point (index)", ylabel=f"{name} (model units)")
    axes.xaxis.set_major_locator(MaxNLocator(integer=True))
    style.legend(figure, [axes])
    return figure
