"""The figures of scores: by cycle, by forecast lead, by wavelength and by level."""

from collections.abc import Sequence
from typing import Any

import matplotlib.ticker
import numpy as np
from matplotlib.figure import Figure

from cycler_da.report import style
from cycler_da.report.record import RunRecord, field_keys
from cycler_da.verification.departures import statistics

_FEWEST_IN_LAYER = 10


def scores(record: RunRecord) -> Figure | None:
    """The RMS error and the bias of each cycle's background and analysis, over the whole domain. In a healthy
    run the errors level off, and the analysis's error is below the background's.
    """
    if not record.curves:
        return None
    figure, axes = style.panels(len(record.curves))
    for panel, curve in zip(axes, record.curves, strict=True):
        factor, unit = style.display_units(curve["variable"])
        for stage in ("background", "analysis"):
            rows = record.series(curve, stage)
            look = style.STAGES[stage] | style.sparse_markers(len(rows))
            panel.plot(rows["time"], factor * rows["rmse"], label=f"{stage} RMS", **look)
            panel.plot(rows["time"], factor * rows["bias"], ":", label=f"{stage} bias", color=look["color"])
        panel.set(
            title=style.plain(style.curve_label(curve)), ylabel=f"model − {curve['reference']} ({unit})"
        )
        style.time_axis(panel)
    style.legend(figure, axes)
    return figure


def scores_of_all(records: Sequence[RunRecord]) -> Figure | None:
    """The RMS error of each run. It is the analysis's error against the truth if there is one, and otherwise
    the background's against the observations.
    """
    if not records[0].curves:
        return None
    figure, axes = style.panels(len(records[0].curves))
    for panel, curve in zip(axes, records[0].curves, strict=True):
        factor, unit = style.display_units(curve["variable"])
        stage = "analysis" if curve["reference"] == "truth" else "background"
        # A type may be used in one run and passive in another.
        any_status = dict(curve)
        any_status.pop("status", None)
        for number, record in enumerate(records):
            rows = (
                record.series(any_status, stage)
                .sort_values(["time", "count"])
                .drop_duplicates("time", keep="last")
            )
            look = style.line(number, len(rows))
            panel.plot(rows["time"], factor * rows["rmse"], label=style.plain(record.name), **look)
        panel.set(title=style.plain(style.curve_label(any_status)), ylabel=f"{stage} RMS error ({unit})")
        style.time_axis(panel)
    style.legend(figure, axes)
    return figure


def leads(records: Sequence[RunRecord]) -> Figure | None:
    """How forecast error grows with lead time, against the truth if there is one, and otherwise against the
    run's analyses. A forecast is commonly considered useful while its anomaly correlation is above 0.6.
    """
    rows = records[0].scores.query("stage == 'forecast'")
    reference = "truth" if (rows["reference"] == "truth").any() else "analysis"
    if not (keys := field_keys(rows[rows["reference"] == reference])[:3]):
        return None
    figure, axes = style.panels(2 * len(keys), len(keys), 2.5)
    for top, bottom, (name, level) in zip(axes, axes[len(keys) :], keys, strict=False):
        factor, unit = style.display_units(name)
        for number, record in enumerate(records):
            series = record.series({"reference": reference, "variable": name, "pressure": level}, "forecast")
            # All leads are averaged over one set of forecasts: the later half of the longest ones.
            starts = np.sort(series.loc[series["lead_hours"] == series["lead_hours"].max(), "cycle"].unique())
            means = (
                series[series["cycle"].isin(starts[len(starts) // 2 :])]
                .groupby("lead_hours")[["rmse", "anomaly_correlation"]]
                .mean()
            )
            top.plot(
                means.index, factor * means["rmse"], label=style.plain(record.name), **style.line(number)
            )
            bottom.plot(means.index, means["anomaly_correlation"], **style.line(number))
        top.set(
            title=style.variable_title(name, level),
            ylabel=f"RMS error against the {reference} ({unit})",
        )
        bottom.set(ylabel="anomaly correlation (1 is perfect)")
        style.from_zero(top)
        for panel in (top, bottom):
            panel.set(xlabel="lead (h)", xlim=(0, None))
            step = next(
                (hours for hours in (1, 3, 6, 12, 24, 48, 120) if rows["lead_hours"].max() <= 6 * hours), 720
            )
            panel.xaxis.set_major_locator(matplotlib.ticker.MultipleLocator(step))
    if len(records) > 1:
        style.legend(figure, axes)
    return figure


def spectra(record: RunRecord) -> Figure | None:
    """The variance of the errors at each wavelength, averaged over the run's second half. There is no skill
    at scales where an error's variance reaches the variance of the field's anomaly. If there is no truth, the
    background's error is its difference from the analysis.
    """
    stored = (record.summaries[time].get("spectra", {}) for time in record.settled)
    cycles = [cycle for cycle in stored if cycle.get("variance")]
    if not cycles:
        return None
    last = cycles[-1]
    cycles = [cycle for cycle in cycles if cycle["wavelength_km"] == last["wavelength_km"]]
    figure, (axes,) = style.panels(1, height=3.6)
    factor, unit = style.display_units(last["variable"])
    for name in last["variance"]:
        variance = factor**2 * np.mean(
            [cycle["variance"][name] for cycle in cycles if name in cycle["variance"]], axis=0
        )
        stage = name.removesuffix(" error")
        look: dict[str, Any] = {"color": style.GREY, "label": f"the {name}'s anomaly"}
        if stage != name:
            look = style.STAGES.get(stage, {"color": style.GREEN}) | {"label": name}
        # Only the longest forecast is drawn.
        if stage == name or stage in style.STAGES or name == list(last["variance"])[-1]:
            axes.plot(last["wavelength_km"], np.where(variance > 0, variance, np.nan), **look)
    if not any(np.isfinite(line.get_ydata()).any() for line in axes.lines):
        return None
    squared = f"{unit}²" if unit.isalpha() else f"({unit})²"
    axes.set(yscale="log", ylabel=f"variance in each wavenumber ({squared})")
    axes.set_title(style.variable_title(last["variable"], last["pressure"]))
    style.wavelength_axis(axes, (1, 2, 5))
    axes.legend()
    return figure


def profiles(record: RunRecord) -> Figure | None:
    """Observations minus the background and minus the analysis in the last few cycles, by level. The
    background's RMS should be a little above the assumed observation error σo, the analysis's RMS a little
    below it, and both means near zero.
    """
    if not len(record.departures):
        return None
    table = statistics(record.departures, ["type", "variable", "level"]).dropna(subset="level")
    layered = table[table["count"] >= _FEWEST_IN_LAYER].groupby(["use", "type", "variable"])
    groups = [(key, rows) for key, rows in layered if len(rows) > 1]
    # The largest come first. The v wind comes last, since it tells much the same as the u wind.
    groups = sorted(groups, key=lambda group: (group[0][2] == "northward_wind", -group[1]["count"].sum()))[:8]
    if not groups:
        return None
    figure, axes = style.panels(len(groups), {5: 5, 6: 3}.get(len(groups), 4), 3.4)
    for panel, ((use, kind, variable), rows) in zip(axes, groups, strict=True):
        factor, unit = style.display_units(variable)
        hpa = rows["level"] / 100
        for stage, prefix in (("background", "omb"), ("analysis", "oma")):
            look = style.STAGES[stage]
            panel.plot(factor * rows[f"{prefix}_rms"], hpa, label=f"{stage} RMS", **look)
            panel.plot(factor * rows[f"{prefix}_mean"], hpa, ":", label=f"{stage} mean", color=look["color"])
        panel.plot(factor * rows["assumed_error"], hpa, "--", color=style.GREY, label="assumed σo")
        panel.axvline(0, color="black", linewidth=0.6)
        label = style.curve_label({"type": kind, "variable": variable, "pressure": None, "status": use})
        panel.set(
            title=f"{style.plain(label)}\n{rows['count'].sum():,} values", xlabel=f"observed − model ({unit})"
        )
        style.pressure_axis(panel, hpa)
    style.legend(figure, axes)
    return figure
