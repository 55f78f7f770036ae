import numpy as np
import pytest
import scipy.signal
import scipy.stats

from cycler_da.campaign.intervals import half_width


@pytest.mark.parametrize(("count", "correlation"), [(12, 0.7), (40, 0), (40, 0.7), (200, 0.8)])
def test_the_interval_holds_the_true_mean_as_often_as_it_says(random, count, correlation):
    series = scipy.signal.lfilter([1], [1, -correlation], random.standard_normal((500, 50 + count)))[:, 50:]
    widths, means = np.array([half_width(sample, 0.95)[0] for sample in series]), np.abs(series.mean(axis=1))
    assert 0.93 <= np.mean(means < widths) <= 0.99
    as_if_independent = scipy.stats.t.ppf(0.975, count - 1) * scipy.stats.sem(series, axis=1)
    assert np.mean(means < as_if_independent) < 0.7 or not correlation


def test_a_long_series_has_the_textbook_interval(random):
    series = scipy.signal.lfilter([1], [1, -0.6], random.standard_normal(5000))
    width, effective = half_width(series, 0.95)
    assert effective == pytest.approx(5000 * (1 - 0.6) / (1 + 0.6), rel=0.1)
    assert width == pytest.approx(1.96 / (1 - 0.6) / np.sqrt(5000), rel=0.06)


def test_too_few_values_have_none_and_equal_ones_no_width():
    assert np.isnan(half_width(np.arange(3.0), 0.95)[0]) and half_width(np.zeros(9), 0.95) == (0, 9)
