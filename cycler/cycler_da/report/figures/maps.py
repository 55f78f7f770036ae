"""The maps. Each is None if the run has nothing for it."""

from typing import Any

import matplotlib
import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.colors import ListedColormap
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import MaxNLocator

from cycler_da.core.arrays import Array
from cycler_da.core.state.fields import headlines, planes
from cycler_da.report import style
from cycler_da.report.figures.canvas import Canvas
from cycler_da.report.figures.periodic import canvas_of, is_periodic, ring_figure
from cycler_da.report.record import RunRecord
from cycler_da.verification.departures import GROSS

_MOST_TYPES, _MOST_SITES = 6, 20000
# Its lightness rises evenly, and its darkest end is left off so that coasts show.
_RISING = ListedColormap(matplotlib.colormaps["YlGnBu"](np.linspace(0.8, 0, 256)))
# A site is drawn as the first of these that any of its values is.
_FATES: dict[str, dict[str, Any]] = {
    "failed a check against the model": {"color": style.RED, "marker": "x"},
    "used": {"color": style.BLUE, "marker": "o"},
    "passive": {"color": style.GREEN, "marker": "^"},
    "thinned": {"color": "#BBBBBB", "marker": "."},
    "set aside for another reason": {"color": style.ORANGE, "marker": "s"},
}
_STATUSES = (
    dict.fromkeys((*GROSS, "variational_qc"), 0)
    | {"used": 1, "passive": 2}
    | dict.fromkeys(("thinned", "superobbed", "redundant", "duplicate"), 3)
)


def stage_planes(dataset: xr.Dataset, stage: str, time: int = 0) -> dict[tuple[str, float | None], Array]:
    ending = f"_{stage}"
    fields = {
        str(name).removesuffix(ending): own.values[time]
        for name, own in dataset.data_vars.items()
        if str(name).endswith(ending)
    }
    return planes(fields, dataset["pressure"].values if "pressure" in dataset else np.empty(0))


def centred(*fields: Array, share: float = 0.999) -> dict[str, Any]:
    """A scale that is white about zero, and alike on both sides. It holds this `share` of the values."""
    sizes = np.abs(np.concatenate([own[np.isfinite(own)] for own in fields]))
    largest = max(np.quantile(sizes, share), 0.5 * sizes.max()) or 1
    step = np.diff(MaxNLocator(7, steps=[1, 2, 2.5, 5, 10]).tick_values(0, largest))[0]
    half = step * (np.arange(np.ceil(largest / step + 0.5)) + 0.5)
    return {"levels": np.r_[-half[::-1], half], "cmap": "RdBu_r", "extend": "both"}


def _rising(*fields: Array) -> dict[str, Any]:
    least, most = np.nanmin(fields), np.nanmax(fields)
    return {"levels": MaxNLocator(14).tick_values(least, most + (most == least)), "cmap": _RISING}


def colour_bar(
    figure: Figure, shading: Any, axes: Axes | list[Axes], label: str, shrink: float = 0.85
) -> None:
    figure.colorbar(
        shading,
        ax=axes,
        label=label,
        location="bottom",
        ticks=MaxNLocator(4),
        shrink=shrink,
        aspect=30,
        pad=0.02,
    )


def fields(record: RunRecord) -> Figure | None:
    """The last cycle's background, what the observations added to it, and the result."""
    if (products := record.products) is None:
        return None
    canvas = canvas_of(products)
    found = {stage: stage_planes(products, stage) for stage in ("background", "increment", "analysis")}
    keys = headlines(list(found["background"]))[:4]
    if (ring := ring_figure({stage: own[keys[0]] for stage, own in found.items()}, "x")) is not None:
        return ring
    figure, axes = style.panels(3 * len(keys), 3, 3.3 * canvas.shape_ratio + 1)
    for row, key in enumerate(keys):
        factor, unit = style.shown(key[0])
        values = {stage: factor * own[key] for stage, own in found.items()}
        whole = _rising(values["background"], values["analysis"])
        for own, (stage, field) in zip(axes[3 * row :], values.items(), strict=False):
            shading = canvas.fill(own, field, **(centred(field) if stage == "increment" else whole))
            canvas.frame(own, f"{style.plain(style.variable_words(*key))}, {stage}")
            colour_bar(figure, shading, own, unit)
    figure.suptitle(f"{max(record.folders):%Y-%m-%d %H:%M} UTC")
    return figure


def coverage(record: RunRecord) -> Figure | None:
    """Where each type reported, in the last cycle that had much of it, and what became of its values."""
    if not len(record.departures) or (record.products is not None and is_periodic(record.products)):
        return None
    rows = record.departures[
        (record.departures["latitude"].abs() <= 90) & (record.departures["longitude"].abs() <= 720)
    ]
    if not len(kinds := rows["type"].value_counts().index[:_MOST_TYPES]):
        return None
    canvas = (
        Canvas.of(record.products)
        if record.products is not None
        else Canvas(np.array([-90.0, 90]), np.arange(0.0, 360, 90))
    )
    columns = 2 if canvas.shape_ratio < 0.7 else 3
    figure, axes = style.panels(
        len(kinds),
        columns,
        (10 / min(columns, len(kinds)) if len(kinds) > 1 else 7) * canvas.shape_ratio + 0.7,
    )
    for own, kind in zip(axes, kinds, strict=True):
        of_type = rows[rows["type"] == kind]
        counts = of_type["cycle"].value_counts()
        of_type = of_type[of_type["cycle"] == (cycle := counts[counts >= 0.8 * counts.max()].index.max())]
        fates = of_type["status"].map(_STATUSES).fillna(len(_FATES) - 1)
        site = [of_type["latitude"].round(2), of_type["longitude"].round(2)]
        # A sounding with one bad level is still a sounding that was used.
        fate = fates.where(fates != 0).groupby(site).min().where((fates == 0).groupby(site).mean() < 0.25, 0)
        for number, look in reversed(list(enumerate(_FATES.values()))):
            places = fate.index[fate == number]
            places = places[:: len(places) // _MOST_SITES + 1]
            x, y = canvas.place(*(places.get_level_values(level).to_numpy() for level in (0, 1)))
            own.plot(
                x,
                y,
                linestyle="none",
                markersize=(3.5 if len(fate) < 1000 else 1.8) + 1.5 * (number == 0),
                markeredgewidth=float(number == 0),
                zorder=4,
                **look,
            )
        used = (of_type["status"] == "used").sum()
        canvas.frame(
            own,
            f"{style.plain(kind)}, {record.recent[cycle]:%d %b %H} UTC\n{used:,} of {len(of_type):,} values "
            "used",
        )
    marks = [Line2D([], [], linestyle="none", markersize=6, **look) for look in _FATES.values()]
    figure.legend(marks, list(_FATES), loc="outside lower center", ncols=len(_FATES))
    return figure


def uncertainty(record: RunRecord) -> Figure | None:
    """The standard deviations of the errors, as B and R have them, before and after the observations."""
    if not (path := record.diagnosed("error_variance.nc")):
        return None
    dataset = xr.load_dataset(path, engine="netcdf4")
    canvas = canvas_of(dataset)
    before, after = (stage_planes(dataset, f"{stage}_error_variance") for stage in ("background", "analysis"))
    keys = headlines(list(before))[:2]
    both = {"background": np.sqrt(before[keys[0]]), "analysis": np.sqrt(after[keys[0]])}
    if (ring := ring_figure(both, "error in x")) is not None:
        return ring
    figure, axes = style.panels(2 * len(keys), 2, 5 * canvas.shape_ratio + 1)
    for row, key in enumerate(keys):
        factor, unit = style.shown(key[0])
        spreads = {"background": factor * np.sqrt(before[key]), "analysis": factor * np.sqrt(after[key])}
        look = _rising(0 * before[key], *spreads.values())
        for own, (stage, field) in zip(axes[2 * row :], spreads.items(), strict=False):
            colour_bar(figure, canvas.fill(own, field, **look), own, unit)
            canvas.frame(own, f"{style.plain(style.variable_words(*key))}, {stage} error")
    figure.suptitle(f"{dataset['time'].values[0].astype('datetime64[m]').item():%Y-%m-%d %H:%M} UTC")
    return figure
