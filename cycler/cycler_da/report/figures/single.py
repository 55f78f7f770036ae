"""The figure of a single-observation test."""

from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from cycler_da.core.constants import EARTH_RADIUS
from cycler_da.core.geometry.grid import unit_vectors
from cycler_da.core.state.field_names import FIELDS
from cycler_da.core.state.fields import headlines
from cycler_da.report import style
from cycler_da.report.figures.canvas import degrees
from cycler_da.report.figures.maps import centred, colour_bar, stage_planes
from cycler_da.report.figures.periodic import canvas_of, ring_figure
from cycler_da.verification.scores import Planes

_REACH = 22  # On a global grid, the map reaches this many degrees north and south.
_NEGLIGIBLE = 1e-3  # An increment under this share of its field's typical error is not drawn.


def single_figure(dataset: xr.Dataset) -> Figure:
    """Draw a row for each field: maps of its increment at each time, and a section from west to east."""
    name, latitude, longitude, pressure = (
        dataset.attrs[f"observation_{key}"] for key in ("variable", "latitude", "longitude", "pressure")
    )
    canvas = canvas_of(dataset).zoomed(latitude, longitude, _REACH)
    times = dataset["time"].values.astype("datetime64[m]").tolist()
    increments, backgrounds = (
        [stage_planes(dataset, stage, at) for at in range(len(times))]
        for stage in ("increment", "background")
    )
    keys = _fields_to_show(increments[-1], name, pressure)
    lines = {f"{time:%d %b %H:%M}": planes[keys[0]] for time, planes in zip(times, increments, strict=True)}
    if ring := ring_figure(lines, "increment"):
        return ring
    columns = len(times) + (dataset.sizes.get("pressure", 0) > 1 and any(level for _, level in keys))
    figure, axes = style.panels(
        len(keys) * columns, columns, min(4.5, 9.5 / columns * canvas.shape_ratio) + 1.1
    )
    for row, key in enumerate(keys):
        factor, unit = style.display_units(key[0])
        panels = axes[row * columns : (row + 1) * columns]
        column = factor * dataset[f"{key[0]}_increment"].values[len(times) // 2]
        look = centred(column, *(factor * planes[key] for planes in increments), share=1)
        for panel, time, planes, flow in zip(panels, times, increments, backgrounds, strict=False):
            shading = canvas.fill(panel, factor * planes[key], **look)
            guide = flow.get(
                ("geopotential_height", key[1]), flow.get(("air_pressure_at_mean_sea_level", None))
            )
            if guide is not None and np.nanmax(guide) > np.nanmin(guide):
                canvas.outline(panel, guide, levels=16, colors=style.GREY, linewidths=0.5)
            panel.plot(
                *canvas.place(np.array([latitude]), np.array([longitude])), "k+", markersize=8, zorder=4
            )
            canvas.frame(panel, f"{style.variable_title(*key)}, {time:%H:%M}")
        if columns > len(times) and key[1]:
            _section(panels[-1], dataset, column, look)
            panels[-1].set_title(f"section, {times[len(times) // 2]:%H:%M}")
        elif columns > len(times):
            panels[-1].set_axis_off()
        colour_bar(figure, shading, panels, f"increment ({unit})", shrink=0.5)
    factor, unit = style.display_units(name)
    place = f"{degrees(latitude, 'SN')} {degrees(longitude, 'WE')}, {dataset.attrs['observation_time']}"
    figure.suptitle(
        f"{factor * dataset.attrs['innovation']:+.3g} {unit} in "
        f"{style.variable_title(name, pressure)} at {place}. "
        "Grey lines show the background's flow."
    )
    return figure


def _fields_to_show(planes: Planes, name: str, pressure: float) -> list[tuple[str, float | None]]:
    """Choose the observed field and two more that it changes, at the level nearest to the observation."""
    levels = [level for _, level in planes if level]
    nearest = min(levels, key=lambda level: abs(level - np.nan_to_num(pressure, nan=1e5)), default=None)
    keys = [key for key in planes if key[1] in (nearest, None)]
    moved = [
        key
        for key in keys
        if np.nanmax(np.abs(planes[key])) > _NEGLIGIBLE * (FIELDS[key[0]].error if key[0] in FIELDS else 0)
    ]
    order = (name, f"near_surface_{name}", "geopotential_height", "eastward_wind", "air_temperature")
    return sorted(
        headlines(moved or keys), key=lambda key: order.index(key[0]) if key[0] in order else len(order)
    )[:3]


def _section(axes: Axes, dataset: xr.Dataset, field: np.ndarray, look: dict[str, Any]) -> None:
    """Draw a vertical section of `field` along the grid row that passes nearest to the observation."""
    latitude, longitude = (
        coordinate.values for coordinate in xr.broadcast(dataset["latitude"], dataset["longitude"])
    )
    places = unit_vectors(latitude, longitude)
    centre = unit_vectors(dataset.attrs["observation_latitude"], dataset.attrs["observation_longitude"])
    row, column = np.unravel_index((places @ centre).argmax(), latitude.shape)
    km = EARTH_RADIUS / 1e3 * np.arccos((places[row] @ places[row, column]).clip(-1, 1))
    km *= np.sign((places[row] - places[row, column]) @ np.gradient(places[row], axis=0)[column])
    order = np.argsort(km)
    hpa = dataset["pressure"].values / 100
    axes.contourf(km[order], hpa, np.ma.masked_invalid(field[:, row, order]), **look)
    axes.plot(
        0, np.nan_to_num(dataset.attrs["observation_pressure"] / 100, nan=hpa.max()), "k+", markersize=8
    )
    axes.set(xlim=(max(km.min(), -3000), min(km.max(), 3000)), xlabel="distance along the grid's row (km)")
    axes.grid(False)
    style.pressure_axis(axes, hpa)
