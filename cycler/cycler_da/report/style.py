"""What the figures share: colours, words, units and the way to PNG."""

import io
import math
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import matplotlib
import matplotlib.dates
import numpy as np
from matplotlib.axes import Axes
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from PIL import Image

from cycler_da.core.state.fields import units
from cycler_da.core.variables import SMALL_VARIABLES

# Okabe and Ito's, which stay apart in every common kind of colour blindness. Lines differ in shape too.
BLUE, ORANGE, GREEN, RED, SKY, PURPLE, YELLOW, GREY = (
    "#0072B2",
    "#E69F00",
    "#009E73",
    "#D55E00",
    "#56B4E9",
    "#CC79A7",
    "#F0E442",
    "#8C8C8C",
)
_COLOURS, _MARKERS = (BLUE, ORANGE, GREEN, RED, SKY, PURPLE, "black"), "os^vD"
STAGES: dict[str, dict[str, Any]] = {
    "background": {"color": ORANGE, "marker": "s"},
    "analysis": {"color": BLUE, "marker": "o"},
    "initialised": {"color": GREEN, "marker": "^"},
}
FILLS = (*_COLOURS[:6], YELLOW, GREY, "black")
_WIDTH = 11  # Inches.
_SHORT = {
    "geopotential_height": "height",
    "air_temperature": "temperature",
    "dew_point_temperature": "dew point",
    "eastward_wind": "u wind",
    "northward_wind": "v wind",
    "surface_air_pressure": "surface pressure",
    "air_pressure_at_mean_sea_level": "sea-level pressure",
}
_SHOWN_UNITS = {"Pa": (0.01, "hPa"), "kg kg-1": (1000, "g/kg"), "m s-1": (1, "m/s"), "kg m-2": (1, "kg/m²")}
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


def line(number: int) -> dict[str, Any]:
    return {
        "color": _COLOURS[number % len(_COLOURS)],
        "marker": _MARKERS[number % len(_MARKERS)],
        "zorder": 3 if number == 0 else 2,
    }


def sparse_markers(count: int) -> dict[str, Any]:
    return {"markevery": max(1, count // 25)}


def plain(name: str) -> str:
    """A name from a user's file, which Matplotlib must take neither for a formula nor for a hidden label."""
    name = "".join(letter if letter.isprintable() else " " for letter in name)
    return (name if len(name) <= 40 else name[:39] + "…").replace("$", r"\$").replace("_", " ")


def variable_words(variable: str, pressure: float | None = None) -> str:
    own = variable.removeprefix("near_surface_")
    words = ("near-surface " if own != variable else "") + _SHORT.get(own, own.replace("_", " "))
    return f"{pressure / 100:g} hPa {words}" if pressure and not math.isnan(pressure) else words


def curve_words(curve: dict[str, Any]) -> str:
    words = f"{curve.get('type', '')} {variable_words(curve['variable'], curve['pressure'])}".strip()
    return words + " (passive)" * (curve.get("status") == "passive")


def shown(variable: str) -> tuple[float, str]:
    """The factor from SI to the units that forecasters use, and those."""
    if variable.endswith("relative_humidity"):
        return 100, "%"
    if variable in SMALL_VARIABLES:
        return 1, "model units"
    return _SHOWN_UNITS.get(units(variable), (1, units(variable) or "its own units"))


def panels(count: int, columns: int = 3, height: float = 2.9) -> tuple[Figure, list[Axes]]:
    columns = min(columns, count)
    rows = -(-count // columns)
    figure = Figure((_WIDTH if columns > 1 else 0.7 * _WIDTH, rows * height + 0.4), layout="constrained")
    return figure, [figure.add_subplot(rows, columns, number + 1) for number in range(count)]


def legend(figure: Figure, axes: list[Axes]) -> None:
    """One for all the panels."""
    entries: dict[str, Any] = {}
    for own in axes:
        handles, labels = own.get_legend_handles_labels()
        entries |= dict(zip(labels, handles, strict=True))
    figure.legend(
        list(entries.values()), list(entries), loc="outside lower center", ncols=min(len(entries), 6) or 1
    )


def time_axis(axes: Axes) -> None:
    locator = matplotlib.dates.AutoDateLocator(minticks=3, maxticks=6)
    start, end = axes.get_xlim()
    if axes.dataLim.width == 0:  # One cycle would get an axis of years.
        axes.set_xlim((start + end) / 2 - 0.5, (start + end) / 2 + 0.5)
    axes.xaxis.set_major_locator(locator)
    axes.xaxis.set_major_formatter(matplotlib.dates.ConciseDateFormatter(locator))
    axes.set_xlabel("time (UTC)")


def pressure_axis(axes: Axes, top: float, bottom: float) -> None:
    axes.set(yscale="log", ylim=(1.05 * bottom, top / 1.05), ylabel="pressure (hPa)")
    ticks = [
        level
        for level in (1000, 850, 700, 500, 400, 300, 250, 200, 150, 100, 50, 20)
        if top <= level <= bottom
    ]
    crowded = (850, 400, 250, 150) if len(ticks) > 8 else ()
    axes.set_yticks(ticks := [level for level in ticks if level not in crowded], list(map(str, ticks)))
    axes.minorticks_off()


def from_zero(axes: Axes) -> None:
    axes.set_ylim(min(0, 1.08 * axes.dataLim.y0), 1.08 * axes.dataLim.y1 if axes.dataLim.y1 > 0 else 1)


@contextmanager
def styled() -> Iterator[None]:
    """Matplotlib warns of letters that its font lacks, and of its own choice of ticks."""
    with matplotlib.rc_context(_SETTINGS), warnings.catch_warnings():
        warnings.simplefilter("ignore", UserWarning)
        yield


def png(figure: Figure) -> bytes:
    """With a palette, which makes it a third of the size."""
    figure.set_dpi(120)
    (canvas := FigureCanvasAgg(figure)).draw()
    image = Image.fromarray(np.asarray(canvas.buffer_rgba())).convert("RGB")
    image.quantize(method=Image.Quantize.MAXCOVERAGE, dither=Image.Dither.NONE).save(
        content := io.BytesIO(), "png"
    )
    return content.getvalue()
