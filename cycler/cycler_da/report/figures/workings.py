"""The figures of how the assimilation ran: data counts, convergence, timing and observation impact."""

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from cycler_da.report import style
from cycler_da.report.record import RunRecord

_HPA_IN_3_HOURS = 108  # Converts from Pa/s.
_MOST_TYPES, _MOST_BARS = 7, 12


def vital_signs(record: RunRecord) -> Figure | None:
    """The number of values that each cycle used. For a variational method, 2J/p is twice the minimum cost
    over the number of values, and is near 1 if the assumed errors are right. The mean size of the surface
    pressure tendency rises when an analysis is out of balance.
    """
    if len(record.summaries) < 2:
        return None
    tendencies = pd.DataFrame.from_dict(
        {time: summary.get("surface_pressure_tendency", {}) for time, summary in record.summaries.items()},
        "index",
    )
    figure, axes = style.panels(1 + bool(len(record.costs)) + bool(tendencies.size), height=3.4)
    marks = style.sparse_markers(len(record.summaries))
    for number, kind in enumerate(record.used.sum().nlargest(_MOST_TYPES).index):
        # A type that reports only twice a day gets no line, which would be a sawtooth.
        counts = record.used[kind]
        look = {"linestyle": "none"} if (counts < 0.2 * counts.max()).mean() > 0.3 else marks
        axes[0].plot(counts.index, counts, label=style.plain(kind), **style.line(number) | look)
    axes[0].set(title="data", ylabel="values used (count)")
    if len(record.costs):
        axes[1].plot(record.costs.index, record.costs, **style.line(0) | marks)
        axes[1].axhline(1, color=style.GREY, linestyle="--")
        axes[1].update_datalim([(axes[1].dataLim.x0, 1)])
        axes[1].set(title="consistency", ylabel="2J/p (1 is consistent)")
    for stage, values in tendencies.items():
        axes[-1].plot(values.index, _HPA_IN_3_HOURS * values, label=stage, **style.STAGES[stage], **marks)
        axes[-1].set(title="imbalance", ylabel="mean |∂ps/∂t| (hPa in 3 h)")
    for panel in axes:
        style.time_axis(panel)
        if panel.get_legend_handles_labels()[1]:
            panel.legend(
                loc="upper center", bbox_to_anchor=(0.5, -0.22), ncols=3, columnspacing=1, handlelength=1.5
            )
    return figure


def convergence(record: RunRecord) -> Figure | None:
    """The cost function and its gradient during the last minimisation, with other recent gradients in grey.
    The cost J is the sum of the background term Jb, the observation term Jo and any constraints Jc. It jumps
    between outer loops, where the linearisation and the observations' weights are renewed.
    """
    if not (times := [time for time in record.recent if record.summaries[time]["outer_loops"]]):
        return None
    figure, (cost, background, gradient) = style.panels(3)
    for time in times:
        loops = record.summaries[time]["outer_loops"]
        done = 0
        for number, loop in enumerate(loops):
            steps = done + np.arange(len(loop["cost"]))
            done += loop["iterations"]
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
    for panel in (cost, background, gradient):
        panel.set_xlabel("iteration")
        panel.xaxis.set_major_locator(MaxNLocator(integer=True))
    cost.legend()
    return figure


def timing(record: RunRecord) -> Figure | None:
    """The mean wall-clock time of each stage of a cycle in the run's second half, and the total time of each
    cycle.
    """
    if not record.summaries:
        return None
    seconds = pd.DataFrame.from_dict(
        {time: summary["seconds"] for time, summary in record.summaries.items()}, "index"
    ).fillna(0)
    figure, axes = style.panels(1 + (len(seconds) > 1))
    _bars(axes[0], seconds.loc[record.settled].mean(), "by stage", "time in a cycle (s)")
    for panel in axes[1:]:
        panel.plot(seconds.index, seconds.sum(axis=1), **style.line(0, len(seconds)))
        panel.set(title="by cycle", ylabel="time (s)")
        style.time_axis(panel)
    return figure


def influence(record: RunRecord) -> Figure | None:
    """What each type of observation contributes. The degrees of freedom for signal (DFS) count the
    independent pieces of information that the type gives the analysis. The forecast impact (FSOI) is the
    type's share of the change in forecast error, so a negative impact is beneficial.
    """
    information, impacts = (
        record.diagnosed_table(name) for name in ("information.csv", "impact_by_type.csv")
    )
    charts = [
        (table.groupby("type")[column].sum(), *labels)
        for table, column, *labels in (
            (information, "degrees_of_freedom", "information", "degrees of freedom for signal (count)"),
            (impacts, "impact", "forecast impact", "change in error energy, each cycle (J/kg)"),
        )
        if table is not None
    ]
    if not charts:
        return None
    figure, axes = style.panels(len(charts))
    for panel, (values, title, label) in zip(axes, charts, strict=True):
        _bars(panel, values, title, label)
    return figure


def _bars(axes: Axes, values: pd.Series, title: str, label: str) -> None:
    """Draw the largest values as labelled horizontal bars."""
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
