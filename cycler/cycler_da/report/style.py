"""What the report's figures share: colours, labels, units, axes and the conversion to PNG."""

import io
import math
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import matplotlib
import matplotlib.dates
import matplotlib.ticker
import numpy as np
from matplotlib.axes import Axes
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from PIL import Image

from cycler_da.core.state.fields import units
from cycler_da.core.variables import SMALL_VARIABLES

# Okabe and Ito's palette stays distinct in every common kind of colour blindness. Markers differ too.
BLUE = "#0072B2"
ORANGE = "#E69F00"
GREEN = "#009E73"
RED = "#D55E00"
SKY = "#56B4E9"
PURPLE = "#CC79A7"
GREY = "#8C8C8C"
_COLOURS, _MARKERS = (BLUE, ORANGE, GREEN, RED, SKY, PURPLE, "black"), "os^vD"
STAGES: dict[str, dict[str, Any]] = {
    "background": {"color": ORANGE, "marker": "s"},
    "analysis": {"color": BLUE, "marker": "o"},
    "initialised": {"color": GREEN, "marker": "^"},
}
_WIDTH = 11  # Inches.
_PRESSURE_TICKS = (1000, 850, 700, 500, 400, 300, 250, 200, 150, 100, 50, 20)
_SHORT_NAMES = {
    "geopotential_height": "height",
    "air_temperature": "temperature",
    "dew_point_temperature": "dew point",
    "eastward_wind": "u wind",
    "northward_wind": "v wind",
    "surface_air_pressure": "surface pressure",
    "air_pressure_at_mean_sea_level": "sea-level pressure",
}
_DISPLAY_UNITS = {"Pa": (0.01, "hPa"), "kg kg-1": (1000, "g/kg"), "m s-1": (1, "m/s"), "kg m-2": (1, "kg/m²")}
_SETTINGS: dict[Any, Any] = {
    "font.size": 9,
    "axes.titlesize": 10,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.grid": True,
    "axes.axisbelow": True,
    "axes.formatter.useoffset": False,
    "grid.color": "#E6E6E6",
    "lines.markersize": 3.5,
    "legend.frameon": False,
    "date.converter": "concise",
    "timezone": "UTC",
}


def line(number: int, points: int = 0) -> dict[str, Any]:
    """Return the colour and marker of a panel's nth line. A line of many `points` gets fewer markers."""
    return {
        "color": _COLOURS[number % len(_COLOURS)],
        "marker": _MARKERS[number % len(_MARKERS)],
        "zorder": 3 if number == 0 else 2,
        **sparse_markers(points),
    }


def sparse_markers(count: int) -> dict[str, Any]:
    """Return the keyword that leaves about 25 markers on a line of `count` points."""
    return {"markevery": max(1, count // 25)}


def plain(name: str) -> str:
    """Shorten and escape a user's name, which Matplotlib could take for a formula or a hidden label."""
    name = "".join(letter if letter.isprintable() else " " for letter in name)
    return (name if len(name) <= 40 else name[:39] + "…").replace("$", r"\$").replace("_", " ")


def variable_label(variable: str, pressure: float | None = None) -> str:
    """Name a variable at a pressure in Pa for a reader, as in "500 hPa height"."""
    name = variable.removeprefix("near_surface_")
    label = ("near-surface " if name != variable else "") + _SHORT_NAMES.get(name, name.replace("_", " "))
    return f"{pressure / 100:g} hPa {label}" if pressure and not math.isnan(pressure) else label


def variable_title(variable: str, pressure: float | None = None) -> str:
    """Return the variable's label, escaped for Matplotlib."""
    return plain(variable_label(variable, pressure))


def curve_label(curve: dict[str, Any]) -> str:
    """Name one of `RunRecord.curves` for a reader, as in "radiosonde temperature (passive)"."""
    label = f"{curve.get('type', '')} {variable_label(curve['variable'], curve['pressure'])}".strip()
    return label + " (passive)" * (curve.get("status") == "passive")


def display_units(variable: str) -> tuple[float, str]:
    """Return the factor from SI to the units that forecasters use, and the name of the units."""
    if variable.endswith("relative_humidity"):
        return 100, "%"
    if variable in SMALL_VARIABLES:
        return 1, "model units"
    return _DISPLAY_UNITS.get(units(variable), (1, units(variable) or "its own units"))


def panels(count: int, columns: int = 3, height: float = 2.9) -> tuple[Figure, list[Axes]]:
    """Make a figure of `count` panels, in rows that are `height` inches high."""
    columns = min(columns, count)
    rows = -(-count // columns)
    figure = Figure((_WIDTH if columns > 1 else 0.7 * _WIDTH, rows * height + 0.4), layout="constrained")
    return figure, [figure.add_subplot(rows, columns, number + 1) for number in range(count)]


def legend(figure: Figure, axes: list[Axes]) -> None:
    """Add one legend for all the panels, below the figure."""
    entries: dict[str, Any] = {}
    for panel in axes:
        handles, labels = panel.get_legend_handles_labels()
        entries |= dict(zip(labels, handles, strict=True))
    figure.legend(
        list(entries.values()), list(entries), loc="outside lower center", ncols=min(len(entries), 6) or 1
    )


def time_axis(axes: Axes) -> None:
    """Make the panel a time series: dates along the x axis, and a y axis that includes zero."""
    locator = matplotlib.dates.AutoDateLocator(minticks=3, maxticks=6)
    start, end = axes.get_xlim()
    if axes.dataLim.width == 0:  # One cycle would get an axis of years.
        axes.set_xlim((start + end) / 2 - 0.5, (start + end) / 2 + 0.5)
    axes.xaxis.set_major_locator(locator)
    axes.xaxis.set_major_formatter(matplotlib.dates.ConciseDateFormatter(locator))
    axes.set_xlabel("time (UTC)")
    from_zero(axes)


def wavelength_axis(axes: Axes, ticks: tuple[int, ...]) -> None:
    """Make the x axis logarithmic in km, with long waves on the left and these `ticks` in each decade."""
    axes.set(xscale="log", xlabel="wavelength (km)")
    axes.xaxis.set_major_locator(matplotlib.ticker.LogLocator(subs=ticks))
    axes.xaxis.set_major_formatter("{x:,.0f}")
    axes.xaxis.set_minor_formatter("")
    axes.invert_xaxis()


def pressure_axis(axes: Axes, hpa: Any) -> None:
    """Make the y axis logarithmic in pressure, falling upward, over the range of the levels `hpa`."""
    top, bottom = hpa.min(), hpa.max()
    axes.set(yscale="log", ylim=(1.05 * bottom, top / 1.05), ylabel="pressure (hPa)")
    ticks = [level for level in _PRESSURE_TICKS if top <= level <= bottom]
    if len(ticks) > 8:
        ticks = [level for level in ticks if level not in (850, 400, 250, 150)]
    axes.set_yticks(ticks, list(map(str, ticks)))
    axes.minorticks_off()


def from_zero(axes: Axes) -> None:
    """Extend the y axis to include zero."""
    axes.set_ylim(min(0, 1.08 * axes.dataLim.y0), 1.08 * axes.dataLim.y1 if axes.dataLim.y1 > 0 else 1)


@contextmanager
def styled() -> Iterator[None]:
    """Apply the report's Matplotlib settings, and silence warnings about missing glyphs and tick choices."""
    with matplotlib.rc_context(_SETTINGS), warnings.catch_warnings():
        warnings.simplefilter("ignore", UserWarning)
        yield


def png(figure: Figure) -> bytes:
    """Render the figure as a PNG file with a palette, which is a third of the size of full colour."""
    figure.set_dpi(120)
    canvas = FigureCanvasAgg(figure)
    canvas.draw()
    image = Image.fromarray(np.asarray(canvas.buffer_rgba())).convert("RGB")
    content = io.BytesIO()
    image.quantize(method=Image.Quantize.MAXCOVERAGE, dither=Image.Dither.NONE).save(content, "png")
    return content.getvalue()
