"""The figure that `cycler estimate` writes beside its statistics."""

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from cycler_da.core.variables import WIND_COMPONENTS
from cycler_da.report import style

_MOST_FIELDS, _MOST_PANELS = 6, 12
_AS_WAVES = dict(zip(WIND_COMPONENTS, ("rotational wind", "divergent wind"), strict=True))


def plot(dataset: xr.Dataset) -> bytes:
    """Draw an estimate, either the statistics of a B or a table of errors, and return it as PNG."""
    with style.styled():
        figure = _statistics(dataset) if "spectrum" in dataset else _errors(dataset)
        figure.suptitle(f"Error statistics by the method “{dataset.attrs['method']}”")
        return style.png(figure)


def _statistics(dataset: xr.Dataset) -> Figure:
    """Draw a row for each field: its σ, spectrum, vertical correlation and balanced share of the variance."""
    names = dataset["field"].values
    fields = sorted(dict.fromkeys(names), key=lambda name: -np.sum(names == name))[:_MOST_FIELDS]
    figure, axes = style.panels(4 * len(fields), 4, 2.3)
    wavelength = 2e-3 * np.pi / dataset["wavenumber"].values[1:]
    for number, name in enumerate(fields):
        size, spectrum, vertical, balance = axes[4 * number : 4 * number + 4]
        rows = np.flatnonzero(names == name)
        field = dataset.isel(row=rows, other_row=rows)
        factor, unit = style.display_units(name)
        levels = field["pressure"].values / 100
        middle = int(np.argmin(np.abs(np.nan_to_num(levels) - 500)))
        label = style.variable_title(name)
        part = _AS_WAVES.get(name, label)
        at = f" at {levels[middle]:.0f} hPa" if rows.size > 1 else ""
        _section(size, field["latitude"].values, levels, factor * field["deviation"].values)
        size.set(title=f"σ of {label} ({unit})", xlabel="latitude (°N)")
        # The variance per unit of ln k shows which scales hold the variance.
        power = field["spectrum"].values[1:, middle] / wavelength ** (
            1 if dataset.attrs["domain"] == "ring" else 2
        )
        spectrum.plot(wavelength, power / power.max(), color=style.BLUE)
        spectrum.set(title=f"{part}{at}", ylabel="variance by ln k (relative)")
        style.wavelength_axis(spectrum, (1, 3))
        vertical.set_visible(rows.size > 1)
        balance.set_visible(bool((field["explained"].values > 1e-9).any()))
        if rows.size > 1:
            _section(vertical, wavelength, levels, field["correlation"].values[1:, middle].T, signed=True)
            vertical.set(title=f"correlation with {levels[middle]:.0f} hPa")
            style.wavelength_axis(vertical, (1, 3))
        levels = np.nan_to_num(levels, nan=1000)
        balance.plot(100 * field["explained"].values, levels, **style.line(0))
        balance.set(xlim=(0, 100), title=f"{part}: balanced", xlabel="share of the variance (%)")
        style.pressure_axis(balance, levels)
    return figure


def _section(
    axes: Axes, across: np.ndarray, levels: np.ndarray, values: np.ndarray, signed: bool = False
) -> None:
    """Contour `values` (level, across) against pressure. A single row or column is drawn as a line."""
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
    style.pressure_axis(axes, levels)
    axes.grid(False)


def _errors(dataset: xr.Dataset) -> Figure:
    """Draw each variable's errors by level and, for the innovation method, the fitted curve near 500 hPa."""
    table = dataset.drop_dims("bin", errors="ignore").to_dataframe()
    has_curves = "fitted" in dataset
    groups = sorted(table.groupby(["type", "variable"]), key=lambda group: -group[1]["count"].sum())
    groups = groups[: _MOST_PANELS // (1 + has_curves)]
    figure, axes = style.panels((1 + has_curves) * len(groups), 4)
    for ((kind, variable), rows), profile, curve in zip(
        groups, axes[:: 1 + has_curves], axes[has_curves :: 1 + has_curves], strict=True
    ):
        factor, unit = style.display_units(WIND_COMPONENTS[0] if variable == "wind" else variable)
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
                profile.plot(factor * rows[column], levels, label=label, **style.line(number))
        profile.set(
            title=style.plain(f"{kind} {style.variable_label(variable)}"),
            xlabel=f"σ ({unit})",
            xlim=(0, None),
        )
        style.pressure_axis(profile, levels)
        if has_curves:
            row = dataset.isel(row=(levels - 500).abs().idxmin())
            variance, part = row["innovation"].item() ** 2, row["background_error"].item() ** 2
            curve.plot(
                row["separation_km"], row["covariance"] / variance, "o", color=style.GREY, label="pairs"
            )
            curve.plot(
                np.r_[0, row["separation_km"]], np.r_[part, row["fitted"]] / variance, color=style.ORANGE
            )
            title = style.variable_title(variable, row["level"].item())
            curve.set(
                title=title, xlabel="separation (km)", ylabel="correlation", xlim=(0, None), ylim=(None, 1)
            )
    style.legend(figure, axes)
    return figure
