"""The figures of how the assimilation ran. Each is None if the run has nothing for it."""

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from cycler_da.report import style
from cycler_da.report.record import RunRecord

_HPA_IN_3_HOURS = 108  # In one Pa/s.
_MOST_TYPES, _MOST_BARS = 7, 12


def vital_signs(record: RunRecord) -> Figure | None:
    """The values that each cycle used; twice the cost at the minimum for each, which is 1 if the errors are
    as assumed; and the mean size of the surface pressure's tendency, which rises if an analysis is out of
    balance."""
    if len(record.summaries) < 2:
        return None
    tendencies = pd.DataFrame.from_dict(
        {time: own.get("surface_pressure_tendency", {}) for time, own in record.summaries.items()}, "index"
    )
    figure, axes = style.panels(1 + bool(len(record.costs)) + bool(tendencies.size), height=3.4)
    marks = style.sparse_markers(len(record.summaries))
    for number, kind in enumerate(record.used.sum().nlargest(_MOST_TYPES).index):
        # A type that reports only twice a day would else be a saw.
        counts = record.used[kind]
        look = {"linestyle": "none"} if (counts < 0.2 * counts.max()).mean() > 0.3 else marks
        axes[0].plot(counts.index, counts, label=style.plain(kind), **style.line(number), **look)
    axes[0].set(title="data", ylabel="values used (count)")
    if len(record.costs):
        axes[1].plot(record.costs.index, record.costs, **style.line(0), **marks)
        axes[1].axhline(1, color=style.GREY, linestyle="--")
        axes[1].update_datalim([(axes[1].dataLim.x0, 1)])
        axes[1].set(title="consistency", ylabel="2J/p (1 is consistent)")
    for stage, values in tendencies.items():
        axes[-1].plot(values.index, _HPA_IN_3_HOURS * values, label=stage, **style.STAGES[stage], **marks)
        axes[-1].set(title="imbalance", ylabel="mean |∂ps/∂t| (hPa in 3 h)")
    for own in axes:
        style.time_axis(own)
        style.from_zero(own)
        if own.get_legend_handles_labels()[1]:
            own.legend(
                loc="upper center", bbox_to_anchor=(0.5, -0.22), ncols=3, columnspacing=1, handlelength=1.5
            )
    return figure


def convergence(record: RunRecord) -> Figure | None:
    """The last minimisation, with other recent ones in grey. The cost steps between outer loops, where the
    linearisation and the weights are renewed."""
    if not (times := [time for time in record.recent if record.summaries[time]["outer_loops"]]):
        return None
    figure, (cost, background, gradient) = style.panels(3)
    for time in times:
        done, loops = 0, record.summaries[time]["outer_loops"]
        for number, loop in enumerate(loops):
            steps, done = done + np.arange(len(loop["cost"])), done + loop["iterations"]
            fall = np.maximum(np.array(loop["gradient_norm"]) / (loops[0]["gradient_norm"][0] or 1), 1e-16)
            if time != times[-1]:
                gradient.plot(steps, fall, color="#CCCCCC", linewidth=0.8)
                continue
            gradient.plot(steps, fall, **style.line(0))
            background.plot(steps, loop["jb"], **style.line(2))
            if any(loop.get("jc", ())):
                cost.plot(steps, loop["jc"], label=None if number else "Jc", **style.line(3))
            for index, (key, label) in enumerate((("cost", "J"), ("jo", "Jo"))):
                cost.plot(steps, loop[key], label=None if number else label, **style.line(index))
    cost.set(title=f"cost at {times[-1]:%Y-%m-%d %H:%M} UTC", ylabel="cost (no units)")
    background.set(title="its background term", ylabel="Jb (no units)")
    gradient.set(title="gradient", ylabel="norm, over the first (ratio)", yscale="log")
    for own in (cost, background, gradient):
        own.set_xlabel("iteration")
        own.xaxis.set_major_locator(MaxNLocator(integer=True))
    cost.legend()
    return figure


def timing(record: RunRecord) -> Figure | None:
    """The mean time of each stage over the run's second half, and the whole of each cycle."""
    if not record.summaries:
        return None
    seconds = pd.DataFrame.from_dict(
        {time: own["seconds"] for time, own in record.summaries.items()}, "index"
    ).fillna(0)
    figure, axes = style.panels(1 + (len(seconds) > 1))
    _bars(axes[0], seconds.loc[record.settled].mean(), "by stage", "time in a cycle (s)")
    for own in axes[1:]:
        own.plot(seconds.index, seconds.sum(axis=1), **style.line(0), **style.sparse_markers(len(seconds)))
        own.set(title="by cycle", ylabel="time (s)")
        style.time_axis(own)
        style.from_zero(own)
    return figure


def influence(record: RunRecord) -> Figure | None:
    """What each type gives. Degrees of freedom for signal count the independent things that it tells the
    analysis. Impact is its part in the change of a forecast's error, so that negative is good."""
    information, impacts = (
        record.diagnosed_table(name) for name in ("information.csv", "impact_by_type.csv")
    )
    found = [
        (table.groupby("type")[column].sum(), *words)
        for table, column, *words in (
            (information, "degrees_of_freedom", "information", "degrees of freedom for signal (count)"),
            (impacts, "impact", "forecast impact", "change in error energy, each cycle (J/kg)"),
        )
        if table is not None
    ]
    if not found:
        return None
    figure, axes = style.panels(len(found))
    for own, (values, title, label) in zip(axes, found, strict=True):
        _bars(own, values, title, label)
    return figure


def _bars(axes: Axes, values: pd.Series, title: str, label: str) -> None:
    values = values[values.abs().nlargest(_MOST_BARS).index[::-1]]
    bars = axes.barh(
        range(len(values)), values, tick_label=list(map(style.plain, values.index)), color=style.BLUE
    )
    axes.bar_label(
        bars, [f"{value:,.0f}" if abs(value) > 100 else f"{value:.2g}" for value in values], padding=3
    )
    axes.set(title=title, xlabel=label)
    axes.margins(x=0.15)
    axes.grid(False, axis="y")
