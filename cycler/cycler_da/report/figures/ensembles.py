"""The figure of an ensemble's scores."""

import numpy as np
from matplotlib.figure import Figure

from cycler_da.report import style
from cycler_da.report.record import RunRecord

_MOST_CURVES, _MOST_BARS = 3, 60


def reliability(record: RunRecord) -> Figure | None:
    """How well the ensemble represents its error. The spread should be close to the RMS error. The continuous
    ranked probability score (CRPS) measures the error of the whole distribution, and lower is better. The
    rank histograms, from the run's second half, should be flat: a U means too little spread, a hump too much,
    and a slope a bias. Against observations, the members have observation errors added.
    """
    series = [(curve, record.series(curve, "background").dropna(subset="spread")) for curve in record.curves]
    series = [(curve, rows) for curve, rows in series if len(rows)][:_MOST_CURVES]
    if not series:
        return None
    figure, axes = style.panels(2 * len(series), max(2, len(series)), 2.6)
    for top, bottom, (curve, rows) in zip(axes, axes[len(series) :], series, strict=False):
        factor, unit = style.display_units(curve["variable"])
        for number, (column, label) in enumerate(
            {"rmse": "RMS error", "spread": "spread", "crps": "CRPS"}.items()
        ):
            top.plot(rows["time"], factor * rows[column], label=label, **style.line(number, len(rows)))
        top.set(title=style.plain(style.curve_label(curve)), ylabel=f"of the background ({unit})")
        style.time_axis(top)
        counts = [np.array(text.split(), float) for text in rows["ranks"].dropna().iloc[len(rows) // 2 :]]
        bottom.set_visible(bool(counts))
        if counts:  # A change of config may have changed the number of members.
            total = np.sum([histogram for histogram in counts if histogram.size == counts[-1].size], axis=0)
            bars = np.array_split(total / total.mean(), min(total.size, _MOST_BARS))
            edges = np.r_[0, np.cumsum(list(map(len, bars)))] - 0.5
            bottom.stairs([bar.mean() for bar in bars], edges, fill=True, color=style.SKY)
            bottom.axhline(1, color="black", linewidth=0.8)
            bottom.set(xlabel=f"members below the {curve['reference']}", ylabel="frequency (1 is level)")
    style.legend(figure, axes)
    return figure
