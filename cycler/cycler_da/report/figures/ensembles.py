"""The figure of an ensemble's scores."""

import numpy as np
from matplotlib.figure import Figure

from cycler_da.report import style
from cycler_da.report.record import RunRecord

_MOST_CURVES, _MOST_BARS = 3, 60


def reliability(record: RunRecord) -> Figure | None:
    """Whether the ensemble knows its own error. Its spread should be near the RMS error. The CRPS is the
    error of the whole distribution, and is lower for a better one. The ranks, of the run's second half,
    should be level: a U means too little spread, a hump too much, and a slope a bias. Against observations
    the members have the observations' own errors added."""
    found = [(curve, record.series(curve, "background").dropna(subset="spread")) for curve in record.curves]
    if not (found := [own for own in found if len(own[1])][:_MOST_CURVES]):
        return None
    figure, axes = style.panels(2 * len(found), max(2, len(found)), 2.6)
    for top, bottom, (curve, rows) in zip(axes, axes[len(found) :], found, strict=False):
        factor, unit = style.shown(curve["variable"])
        for number, (column, label) in enumerate(
            {"rmse": "RMS error", "spread": "spread", "crps": "CRPS"}.items()
        ):
            look = style.line(number) | style.sparse_markers(len(rows))
            top.plot(rows["time"], factor * rows[column], label=label, **look)
        top.set(title=style.plain(style.curve_words(curve)), ylabel=f"of the background ({unit})")
        style.time_axis(top)
        style.from_zero(top)
        counts = [np.array(own.split(), float) for own in rows["ranks"].dropna().iloc[len(rows) // 2 :]]
        bottom.set_visible(bool(counts))
        if counts:  # A change of config may have changed the number of members.
            total = np.sum([own for own in counts if own.size == counts[-1].size], axis=0)
            bars = np.array_split(total / total.mean(), min(total.size, _MOST_BARS))
            edges = np.r_[0, np.cumsum(list(map(len, bars)))] - 0.5
            bottom.stairs([own.mean() for own in bars], edges, fill=True, color=style.SKY)
            bottom.axhline(1, color="black", linewidth=0.8)
            bottom.set(xlabel=f"members below the {curve['reference']}", ylabel="frequency (1 is level)")
    style.legend(figure, axes)
    return figure
