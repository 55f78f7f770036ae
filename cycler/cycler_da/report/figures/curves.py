"""The figures of scores. Each is None if the runs have nothing for it."""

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
    """The RMS error and the bias of each cycle's background and analysis, over the whole domain. A healthy
    run levels off, with its analyses below its backgrounds."""
    if not record.curves:
        return None
    figure, axes = style.panels(len(record.curves))
    for own, curve in zip(axes, record.curves, strict=True):
        factor, unit = style.shown(curve["variable"])
        for stage in ("background", "analysis"):
            rows, look = record.series(curve, stage), style.STAGES[stage]
            own.plot(
                rows["time"],
                factor * rows["rmse"],
                label=f"{stage} RMS",
                **look,
                **style.sparse_markers(len(rows)),
            )
            own.plot(rows["time"], factor * rows["bias"], ":", label=f"{stage} bias", color=look["color"])
        own.set(title=style.plain(style.curve_words(curve)), ylabel=f"model − {curve['reference']} ({unit})")
        style.time_axis(own)
        style.from_zero(own)
    style.legend(figure, axes)
    return figure


def scores_of_all(records: Sequence[RunRecord]) -> Figure | None:
    """Each run's RMS error: that of the analysis against the truth, or else that of the background against
    the observations that it used."""
    if not records[0].curves:
        return None
    figure, axes = style.panels(len(records[0].curves))
    for own, curve in zip(axes, records[0].curves, strict=True):
        factor, unit = style.shown(curve["variable"])
        stage, alike = "analysis" if curve["reference"] == "truth" else "background", dict(curve)
        alike.pop("status", None)
        for number, record in enumerate(records):
            rows = (
                record.series(alike, stage)
                .sort_values(["time", "count"])
                .drop_duplicates("time", keep="last")
            )
            own.plot(
                rows["time"],
                factor * rows["rmse"],
                label=style.plain(record.name),
                **style.line(number),
                **style.sparse_markers(len(rows)),
            )
        own.set(title=style.plain(style.curve_words(alike)), ylabel=f"{stage} RMS error ({unit})")
        style.time_axis(own)
        style.from_zero(own)
    style.legend(figure, axes)
    return figure


def leads(records: Sequence[RunRecord]) -> Figure | None:
    """How the error grows with the length of the forecast, against the truth or else the run's own analyses.
    A forecast is commonly held useful while its anomaly correlation is above 0.6."""
    rows = records[0].scores.query("stage == 'forecast'")
    reference = "truth" if (rows["reference"] == "truth").any() else "analysis"
    if not (keys := field_keys(rows[rows["reference"] == reference])[:3]):
        return None
    figure, axes = style.panels(2 * len(keys), len(keys), 2.5)
    for top, bottom, (name, level) in zip(axes, axes[len(keys) :], keys, strict=False):
        factor, unit = style.shown(name)
        for number, record in enumerate(records):
            found = record.series({"reference": reference, "variable": name, "pressure": level}, "forecast")
            # Every lead from the same cycles: the later half of those that reach the longest.
            starts = np.sort(found.loc[found["lead_hours"] == found["lead_hours"].max(), "cycle"].unique())
            means = (
                found[found["cycle"].isin(starts[len(starts) // 2 :])]
                .groupby("lead_hours")[["rmse", "anomaly_correlation"]]
                .mean()
            )
            top.plot(
                means.index, factor * means["rmse"], label=style.plain(record.name), **style.line(number)
            )
            bottom.plot(means.index, means["anomaly_correlation"], **style.line(number))
        top.set(
            title=style.plain(style.variable_words(name, level)),
            ylabel=f"RMS error against the {reference} ({unit})",
        )
        bottom.set(ylabel="anomaly correlation (1 is perfect)")
        style.from_zero(top)
        for own in (top, bottom):
            own.set(xlabel="lead (h)", xlim=(0, None))
            step = next(
                (hours for hours in (1, 3, 6, 12, 24, 48, 120) if rows["lead_hours"].max() <= 6 * hours), 720
            )
            own.xaxis.set_major_locator(matplotlib.ticker.MultipleLocator(step))
    if len(records) > 1:
        style.legend(figure, axes)
    return figure


def spectra(record: RunRecord) -> Figure | None:
    """The variance of the errors at each scale, over the run's second half. Where it meets that of the
    field's own anomaly, nothing is known. With no truth, the background's error is its difference from the
    analysis."""
    found = [
        own for time in record.settled if (own := record.summaries[time].get("spectra", {})).get("variance")
    ]
    if not (found := [own for own in found if own["wavelength_km"] == found[-1]["wavelength_km"]]):
        return None
    figure, (axes,) = style.panels(1, height=3.6)
    last = found[-1]
    factor, unit = style.shown(last["variable"])
    for name in last["variance"]:
        variance = factor**2 * np.mean(
            [own["variance"][name] for own in found if name in own["variance"]], axis=0
        )
        stage = name.removesuffix(" error")
        look: dict[str, Any] = {"color": style.GREY, "label": f"the {name}'s anomaly"}
        if stage != name:
            look = style.STAGES.get(stage, {"color": style.GREEN}) | {"label": name}
        # Of the forecasts, only the longest.
        if stage == name or stage in style.STAGES or name == list(last["variance"])[-1]:
            axes.plot(last["wavelength_km"], np.where(variance > 0, variance, np.nan), **look)
    if not any(np.isfinite(line.get_ydata()).any() for line in axes.lines):
        return None
    squared = f"{unit}²" if unit.isalpha() else f"({unit})²"
    axes.set(
        xscale="log",
        yscale="log",
        xlabel="wavelength (km)",
        ylabel=f"variance in each wavenumber ({squared})",
    )
    axes.set_title(style.plain(style.variable_words(last["variable"], last["pressure"])))
    axes.xaxis.set_major_locator(matplotlib.ticker.LogLocator(subs=(1, 2, 5)))
    axes.xaxis.set_major_formatter("{x:,.0f}")
    axes.xaxis.set_minor_formatter("")
    axes.invert_xaxis()
    axes.legend()
    return figure


def profiles(record: RunRecord) -> Figure | None:
    """Observations minus the model in the last few cycles, by level. The background's RMS should be a little
    over the assumed σo, the analysis's a little under, and both means near zero."""
    if not len(record.departures):
        return None
    table = statistics(record.departures, ["type", "variable", "level"]).dropna(subset="level")
    groups = [
        own
        for own in table[table["count"] >= _FEWEST_IN_LAYER].groupby(["use", "type", "variable"])
        if len(own[1]) > 1
    ]
    if not (
        groups := sorted(groups, key=lambda own: (own[0][2] == "northward_wind", -own[1]["count"].sum()))[:8]
    ):
        return None
    figure, axes = style.panels(len(groups), {5: 5, 6: 3}.get(len(groups), 4), 3.4)
    for own, ((use, kind, variable), rows) in zip(axes, groups, strict=True):
        (factor, unit), hpa = style.shown(variable), rows["level"] / 100
        for stage, prefix in (("background", "omb"), ("analysis", "oma")):
            look = style.STAGES[stage]
            own.plot(factor * rows[f"{prefix}_rms"], hpa, label=f"{stage} RMS", **look)
            own.plot(factor * rows[f"{prefix}_mean"], hpa, ":", label=f"{stage} mean", color=look["color"])
        own.plot(factor * rows["assumed_error"], hpa, "--", color=style.GREY, label="assumed σo")
        own.axvline(0, color="black", linewidth=0.6)
        words = style.curve_words({"type": kind, "variable": variable, "pressure": None, "status": use})
        own.set(
            title=f"{style.plain(words)}\n{rows['count'].sum():,} values", xlabel=f"observed − model ({unit})"
        )
        style.pressure_axis(own, hpa.min(), hpa.max())
    style.legend(figure, axes)
    return figure
