"""Drawing a small model's fields, which are on no map."""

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


class Square(Canvas):
    """In the equations' own x and y."""

    def __init__(self, latitude: Array, longitude: Array) -> None:
        self._columns, self._south = np.arange(longitude.size), latitude[0]
        self._width = longitude.size * (longitude[1] - longitude[0])
        self.x, self.y = self.place(latitude, longitude)
        self.is_global, self.limits, self._aspect = False, ((0, self.x[-1]), (0, self.x[-1])), 1.0

    def place(self, latitude: Array, longitude: Array) -> tuple[Array, Array]:
        x, y = (2 * np.pi * (own / self._width % 1) for own in (longitude, latitude - self._south))
        return x, y

    def frame(self, axes: Axes, title: str) -> None:
        axes.set(title=title, aspect=1, xlabel="x (model units)", ylabel="y (model units)")
        axes.grid(False)
        axes.spines[:].set_visible(True)


def is_periodic(dataset: xr.Dataset) -> bool:
    return dataset.attrs.get("domain") == "periodic"


def canvas_of(dataset: xr.Dataset) -> Canvas:
    return (Square if is_periodic(dataset) else Canvas).of(dataset)


def ring_figure(fields: Mapping[str, Array], name: str) -> Figure | None:
    """A line for each, if they have one row. A long ring shows only its first stretch."""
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
