"""The plot that goes with a file from `cycler estimate`."""

import matplotlib.ticker
import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from cycler_da.core.variables import WIND_COMPONENTS
from cycler_da.report import style

_MOST_FIELDS, _MOST_PANELS = 6, 12
_AS_WAVES = dict(zip(WIND_COMPONENTS, ("rotational wind", "divergent wind"), strict=True))


def plot(dataset: xr.Dataset) -> bytes:
    with style.styled():
        figure = _statistics(dataset) if "spectrum" in dataset else _errors(dataset)
        figure.suptitle(f"Error statistics by the method “{dataset.attrs['method']}”")
        return style.png(figure)


def _statistics(dataset: xr.Dataset) -> Figure:
    """A row for each field: its size, its spectrum, its vertical correlation, and what balance explains."""
    names = dataset["field"].values
    fields = sorted(dict.fromkeys(names), key=lambda name: -np.sum(names == name))[:_MOST_FIELDS]
    figure, axes = style.panels(4 * len(fields), 4, 2.3)
    wavelength = 2e-3 * np.pi / dataset["wavenumber"].values[1:]
    for number, name in enumerate(fields):
        size, spectrum, vertical, balance = axes[4 * number : 4 * number + 4]
        rows = np.flatnonzero(names == name)
        own, (factor, unit) = dataset.isel(row=rows, other_row=rows), style.shown(name)
        levels, words = own["pressure"].values / 100, style.plain(style.variable_words(name))
        middle, part = int(np.argmin(np.abs(np.nan_to_num(levels) - 500))), _AS_WAVES.get(name, words)
        at = f" at {levels[middle]:.0f} hPa" if rows.size > 1 else ""
        _section(size, own["latitude"].values, levels, factor * own["deviation"].values)
        size.set(title=f"σ of {words} ({unit})", xlabel="latitude (°N)")
        # Variance for each step in ln k, which shows where it lies.
        power = own["spectrum"].values[1:, middle] / wavelength ** (
            1 if dataset.attrs["domain"] == "ring" else 2
        )
        spectrum.plot(wavelength, power / power.max(), color=style.BLUE)
        spectrum.set(title=f"{part}{at}", ylabel="variance by ln k (relative)")
        _wavelength_axis(spectrum)
        vertical.set_visible(rows.size > 1)
        balance.set_visible(bool((own["explained"].values > 1e-9).any()))
        if rows.size > 1:
            _section(vertical, wavelength, levels, own["correlation"].values[1:, middle].T, signed=True)
            vertical.set(title=f"correlation with {levels[middle]:.0f} hPa")
            _wavelength_axis(vertical)
        levels = np.nan_to_num(levels, nan=1000)
        balance.plot(100 * own["explained"].values, levels, **style.line(0))
        balance.set(xlim=(0, 100), title=f"{part}: balanced", xlabel="share of the variance (%)")
        style.pressure_axis(balance, levels.min(), levels.max())
    return figure


def _wavelength_axis(axes: Axes) -> None:
    axes.set(xscale="log", xlabel="wavelength (km)")
    axes.xaxis.set_major_locator(matplotlib.ticker.LogLocator(subs=(1, 3)))
    axes.xaxis.set_major_formatter("{x:,.0f}")
    axes.xaxis.set_minor_formatter("")
    axes.invert_xaxis()


def _section(
    axes: Axes, across: np.ndarray, levels: np.ndarray, values: np.ndarray, signed: bool = False
) -> None:
    if min(values.shape) < 2:
        axes.plot(across, values.T, marker="o" * (across.size == 1))
        style.from_zero(axes)
        return
    steps = np.linspace(-1, 1, 21) if signed else 10
    filled = axes.contourf(
        across,
        levels,
        values.clip(-1, 1) if signed else values,
        steps,
        cmap="RdBu_r" if signed else "viridis",
    )
    axes.figure.colorbar(filled, ax=axes, ticks=[-1, 0, 1] if signed else None)
    style.pressure_axis(axes, levels.min(), levels.max())
    axes.grid(False)


def _errors(dataset: xr.Dataset) -> Figure:
    """Each variable's errors by level; and for innovations, the curve that gave them at one level."""
    table, has_curves = dataset.drop_dims("bin", errors="ignore").to_dataframe(), "fitted" in dataset
    groups = sorted(table.groupby(["type", "variable"]), key=lambda own: -own[1]["count"].sum())
    groups = groups[: _MOST_PANELS // (1 + has_curves)]
    figure, axes = style.panels((1 + has_curves) * len(groups), 4)
    for ((kind, variable), rows), own, curve in zip(
        groups, axes[:: 1 + has_curves], axes[has_curves :: 1 + has_curves], strict=True
    ):
        factor, unit = style.shown(WIND_COMPONENTS[0] if variable == "wind" else variable)
        rows = rows.dropna(subset="level") if rows["level"].notna().any() else rows
        levels = rows["level"].fillna(1e5) / 100
        labels = {
            "error": "observation error",
            "background_error": "background error",
            "assumed_error": "assumed observation error",
            "innovation": "innovation",
        }
        for number, (column, label) in enumerate(labels.items()):
            if column in rows:
                own.plot(factor * rows[column], levels, label=label, **style.line(number))
        own.set(
            title=style.plain(f"{kind} {style.variable_words(variable)}"),
            xlabel=f"σ ({unit})",
            xlim=(0, None),
        )
        style.pressure_axis(own, levels.min(), levels.max())
        if has_curves:
            row = dataset.isel(row=(levels - 500).abs().idxmin())
            variance, part = row["innovation"].item() ** 2, row["background_error"].item() ** 2
            curve.plot(
                row["separation_km"], row["covariance"] / variance, "o", color=style.GREY, label="pairs"
            )
            curve.plot(
                np.r_[0, row["separation_km"]], np.r_[part, row["fitted"]] / variance, color=style.ORANGE
            )
            title = style.plain(style.variable_words(variable, row["level"].item()))
            curve.set(
                title=title, xlabel="separation (km)", ylabel="correlation", xlim=(0, None), ylim=(None, 1)
            )
    style.legend(figure, axes)
    return figure
