"""Confidence intervals for the mean of a series whose neighbours are alike.

The series is taken as first-order autoregressive. For a known lag-one correlation ρ, the mean's error over
its estimated spread has Student's distribution. A few dozen cycles say little of ρ, and putting its estimate
in gives intervals that are too narrow. So those distributions are mixed, each by the likelihood of its ρ.
"""

import numpy as np
import scipy.optimize
import scipy.special

from cycler_da.core.arrays import Array

FEWEST = 4
# All are thought equally likely beforehand. A cycle's errors are never opposed to the last one's.
_CORRELATIONS = np.linspace(0, 0.95, 39)


def half_width(series: Array, confidence: float) -> tuple[float, float]:
    """With the number of independent values that the series is worth. NaN if it is too short to say."""
    if (count := series.size) < FEWEST:
        return np.nan, np.nan
    if not (scale := np.ptp(series)):
        return 0.0, float(count)
    values, rho = (series - series.mean()) / scale, _CORRELATIONS[:, None]
    # With the correlation taken out, the values and a constant become these.
    white, constant = (
        np.hstack([np.sqrt(1 - rho**2) * own[0], own[1:] - rho * own[:-1]])
        for own in (values, np.ones(count))
    )
    weight = np.sum(constant**2, axis=1)
    squares = np.sum(white**2, axis=1) - np.sum(white * constant, axis=1) ** 2 / weight
    variance = 1 - _CORRELATIONS**2  # Of the innovations, over the series'.
    log_likelihood = 0.5 * (np.log(variance / weight) - (count - 1) * np.log(squares))
    shares = scipy.special.softmax(log_likelihood)
    lags = np.arange(1, count)
    inflation = 1 + 2 * np.sum((1 - lags / count) * rho**lags, axis=1)
    spreads = np.sqrt(squares / (count - 1) / variance * inflation / count)

    def excess(width: float) -> float:
        return 2 * shares @ scipy.special.stdtr(count - 1, width / spreads) - 1 - confidence

    return scale * scipy.optimize.brentq(excess, 0, 1e9 * spreads.max()), float(count / (shares @ inflation))
