"""Confidence intervals for the mean of an autocorrelated series.

The series is modelled as first-order autoregressive, AR(1). For a known lag-one correlation ρ, the error of
the mean over its estimated standard error has Student's t distribution. A few dozen cycles say little about
ρ, and plugging in its estimate gives intervals that are too narrow. So the t distributions of many values of
ρ are mixed, each weighted by its likelihood.
"""

import numpy as np
import scipy.optimize
import scipy.special

from cycler_da.core.arrays import Array

FEWEST = 4
# The prior on ρ is uniform. It leaves out negative values, since successive errors are never anticorrelated.
_CORRELATIONS = np.linspace(0, 0.95, 39)


def half_width(series: Array, confidence: float) -> tuple[float, float]:
    """Return the half-width of the interval for the series' mean, and the effective sample size.

    Both are NaN if the series is too short.
    """
    if (count := series.size) < FEWEST:
        return np.nan, np.nan
    if not (scale := np.ptp(series)):
        return 0.0, float(count)
    values = (series - series.mean()) / scale
    rho = _CORRELATIONS[:, None]
    # Whiten the values and a constant for each ρ, to fit the mean by generalised least squares.
    white, constant = (
        np.hstack([np.sqrt(1 - rho**2) * x[0], x[1:] - rho * x[:-1]]) for x in (values, np.ones(count))
    )
    weight = np.sum(constant**2, axis=1)
    squares = np.sum(white**2, axis=1) - np.sum(white * constant, axis=1) ** 2 / weight
    variance = 1 - _CORRELATIONS**2  # The variance of the AR(1) noise, over the variance of the series.
    log_likelihood = 0.5 * (np.log(variance / weight) - (count - 1) * np.log(squares))
    shares = scipy.special.softmax(log_likelihood)
    lags = np.arange(1, count)
    inflation = 1 + 2 * np.sum((1 - lags / count) * rho**lags, axis=1)
    spreads = np.sqrt(squares / (count - 1) / variance * inflation / count)

    def excess(width: float) -> float:
        return 2 * shares @ scipy.special.stdtr(count - 1, width / spreads) - 1 - confidence

    return scale * scipy.optimize.brentq(excess, 0, 1e9 * spreads.max()), float(count / (shares @ inflation))
