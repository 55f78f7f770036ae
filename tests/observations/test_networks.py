from datetime import timedelta

import numpy as np
import pytest

from cycler_da.config.networks import NetworkOptions
from cycler_da.core.geometry.surface import is_land
from cycler_da.core.random_streams import stream
from cycler_da.observations.window import Window
from cycler_da.osse.networks import conventional as networks
from support import HOUR, TIME


def draw(hour, size=None):
    time = TIME.replace(hour=hour)
    return networks.Draw(
        NetworkOptions(count=size),
        Window(time, time - 3 * HOUR, time + 3 * HOUR, HOUR),
        stream(0),
        stream(0, hour),
    )


def test_700_radiosondes_fly_twice_a_day_mostly_from_northern_land():
    midnight, morning, noon = (networks.radiosonde(draw(hour)) for hour in (0, 6, 12))
    assert len(set(noon.station)) == 700 and len(morning) == 0
    assert np.array_equal(midnight.latitude, noon.latitude) and set(noon.time.tolist()) == {
        TIME.replace(hour=12)
    }
    assert np.mean(is_land(noon.latitude, noon.longitude) & (noon.latitude > 20)) > 0.65


@pytest.mark.parametrize(("network", "on_land"), [(networks.synop, 1), (networks.ship, 0)])
def test_surface_reports_come_every_three_hours(network, on_land):
    reports = network(draw(6, 200))
    assert {time.hour for time in reports.time.tolist()} == {3, 6} and len(set(reports.station)) == 200
    assert is_land(reports.latitude, reports.longitude).mean() == pytest.approx(on_land, abs=0.02)


@pytest.mark.parametrize("network", [networks.aircraft, networks.amv])
def test_moving_reports_are_spread_evenly_through_the_window(network):
    reports = network(draw(6, 600))
    hours = [
        (time - TIME) // timedelta(hours=1)
        for time in reports.time[reports.of_variable("eastward_wind")].tolist()
    ]
    assert list(np.unique(hours, return_counts=True)[1]) == [100] * 6
    assert not np.array_equal(reports.latitude, network(draw(12, 600)).latitude)
