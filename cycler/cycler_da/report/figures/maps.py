"""The report's maps: fields, increments, analysis errors and the coverage of observations."""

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
from cycler_da.verification.departures import FAILED_CHECKS
from cycler_da.verification.scores import Planes

_MOST_TYPES, _MOST_SITES = 6, 20000
# The lightness of this colour map rises evenly. Its darkest end is left off so that coasts show.
_RISING = ListedColormap(matplotlib.colormaps["YlGnBu"](np.linspace(0.8, 0, 256)))
# A site is drawn in the first of these categories that its values fall in.
_CATEGORIES: dict[str, dict[str, Any]] = {
    "failed a check against the model": {"color": style.RED, "marker": "x"},
    "used": {"color": style.BLUE, "marker": "o"},
    "passive": {"color": style.GREEN, "marker": "^"},
    "thinned": {"color": "#BBBBBB", "marker": "."},
    "set aside for another reason": {"color": style.ORANGE, "marker": "s"},
}
_CATEGORY_OF_STATUS = (
    dict.fromkeys((*FAILED_CHECKS, "variational_qc"), 0)
    | {"used": 1, "passive": 2}
    | dict.fromkeys(("thinned", "superobbed", "redundant", "duplicate"), 3)
)


def stage_planes(dataset: xr.Dataset, stage: str, time: int = 0) -> Planes:
    """Return one stage's 2-D fields by (variable, pressure), from the variables named `*_{stage}`."""
    suffix = f"_{stage}"
    fields = {
        str(name).removesuffix(suffix): variable.values[time]
        for name, variable in dataset.data_vars.items()
        if str(name).endswith(suffix)
    }
    return planes(fields, dataset["pressure"].values if "pressure" in dataset else np.empty(0))


def centred(*fields: Array, share: float = 0.999) -> dict[str, Any]:
    """Return contour settings that are white about zero, symmetric, and cover this `share` of the values."""
    sizes = np.abs(np.concatenate([field[np.isfinite(field)] for field in fields]))
    largest = max(np.quantile(sizes, share), 0.5 * sizes.max()) or 1
    step = np.diff(MaxNLocator(7, steps=[1, 2, 2.5, 5, 10]).tick_values(0, largest))[0]
    half = step * (np.arange(np.ceil(largest / step + 0.5)) + 0.5)
    return {"levels": np.r_[-half[::-1], half], "cmap": "RdBu_r", "extend": "both"}


def _rising(*fields: Array, from_zero: bool) -> dict[str, Any]:
    """Return contour settings that run from zero, or the fields' least value, to their greatest."""
    least = 0 if from_zero else np.nanmin(fields)
    most = np.nanmax(fields)
    return {"levels": MaxNLocator(14).tick_values(least, most + (most == least)), "cmap": _RISING}


def colour_bar(
    figure: Figure, shading: Any, axes: Axes | list[Axes], label: str, shrink: float = 0.85
) -> None:
    """Add a colour bar below the axes."""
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


def _stage_maps(
    dataset: xr.Dataset, stages: dict[str, Planes], rows: int, width: float, errors: bool
) -> Figure:
    """Draw a row of maps for each of the most telling fields, with a column `width` inches wide per stage.

    The background and the analysis share a scale, which starts at zero if the fields are `errors`.
    """
    keys = headlines(list(stages["background"]))[:rows]
    if ring := ring_figure({stage: stages[stage][keys[0]] for stage in stages}, "error in " * errors + "x"):
        return ring
    canvas = canvas_of(dataset)
    figure, axes = style.panels(len(stages) * len(keys), len(stages), width * canvas.shape_ratio + 1)
    for row, key in enumerate(keys):
        factor, unit = style.display_units(key[0])
        values = {stage: factor * stages[stage][key] for stage in stages}
        shared_scale = _rising(values["background"], values["analysis"], from_zero=errors)
        for panel, (stage, field) in zip(axes[len(stages) * row :], values.items(), strict=False):
            shading = canvas.fill(panel, field, **(centred(field) if stage == "increment" else shared_scale))
            canvas.frame(panel, f"{style.variable_title(*key)}, {stage}{' error' * errors}")
            colour_bar(figure, shading, panel, unit)
    figure.suptitle(f"{dataset['time'].values[0].astype('datetime64[m]').item():%Y-%m-%d %H:%M} UTC")
    return figure


def fields(record: RunRecord) -> Figure | None:
    """The last cycle's background, the increment that the observations added to it, and the resulting
    analysis.
    """
    if (products := record.products) is None:
        return None
    stages = {stage: stage_planes(products, stage) for stage in ("background", "increment", "analysis")}
    return _stage_maps(products, stages, rows=4, width=3.3, errors=False)


def coverage(record: RunRecord) -> Figure | None:
    """Where each type of observation reported, and whether its values were used. Each map shows the latest
    cycle in which the type had close to its largest count.
    """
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
    for panel, kind in zip(axes, kinds, strict=True):
        of_type = rows[rows["type"] == kind]
        counts = of_type["cycle"].value_counts()
        cycle = counts[counts >= 0.8 * counts.max()].index.max()
        of_type = of_type[of_type["cycle"] == cycle]
        categories = of_type["status"].map(_CATEGORY_OF_STATUS).fillna(len(_CATEGORIES) - 1)
        site = [of_type["latitude"].round(2), of_type["longitude"].round(2)]
        # A sounding with one bad level is still a sounding that was used.
        site_category = (
            categories.where(categories != 0)
            .groupby(site)
            .min()
            .where((categories == 0).groupby(site).mean() < 0.25, 0)
        )
        for number, look in reversed(list(enumerate(_CATEGORIES.values()))):
            places = site_category.index[site_category == number]
            places = places[:: len(places) // _MOST_SITES + 1]
            x, y = canvas.place(*(places.get_level_values(level).to_numpy() for level in (0, 1)))
            panel.plot(
                x,
                y,
                linestyle="none",
                markersize=(3.5 if len(site_category) < 1000 else 1.8) + 1.5 * (number == 0),
                markeredgewidth=float(number == 0),
                zorder=4,
                **look,
            )
        used = (of_type["status"] == "used").sum()
        canvas.frame(
            panel,
            f"{style.plain(kind)}, {record.recent[cycle]:%d %b %H} UTC\n{used:,} of {len(of_type):,} values "
            "used",
        )
    marks = [Line2D([], [], linestyle="none", markersize=6, **look) for look in _CATEGORIES.values()]
    figure.legend(marks, list(_CATEGORIES), loc="outside lower center", ncols=len(_CATEGORIES))
    return figure


def uncertainty(record: RunRecord) -> Figure | None:
    """The standard deviations of the background's error and of the analysis's error, if the assumed
    background and observation errors (B and R) are right.
    """
    if not (path := record.diagnosed("error_variance.nc")):
        return None
    dataset = xr.load_dataset(path, engine="netcdf4")
    deviations = {}
    for stage in ("background", "analysis"):
        variances = stage_planes(dataset, f"{stage}_error_variance")
        deviations[stage] = {key: np.sqrt(variance) for key, variance in variances.items()}
    return _stage_maps(dataset, deviations, rows=2, width=5, errors=True)
