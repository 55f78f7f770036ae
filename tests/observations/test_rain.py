"""Rain and reflectivity, against the model's own water budget."""

import numpy as np
import pytest

from cycler_da.core.constants import GRAVITY
from cycler_da.models.primitive.dynamics.tendencies import GridState
from cycler_da.models.primitive.physics.scheme import ColumnState, PhysicsStep
from cycler_da.observations.table import Observations
from support import HOUR, RAINY, TIME, WINDOW, assimilate, assimilation, background, statuses, table


def at_grid(**columns):
    latitude, longitude = background(*RAINY)[0].space.geometry.grid.coordinates
    return table(latitude=latitude.ravel(), longitude=longitude.ravel(), type="gauge", **columns)


def equivalents(observations):
    work = assimilation(RAINY, analysis={"method": "fgat"})
    return work.screening.observer(observations).equivalents(work.background)


def test_the_rain_is_the_water_that_the_schemes_take_from_the_column():
    model, forecast = background(*RAINY)
    air = GridState(model.space).fill(model.space.coefficients(forecast.at(TIME))).air
    air, rates = air._replace(humidity=np.maximum(air.humidity, 0)), ColumnState(*map(np.zeros_like, air))
    for name in ("condensation", "convection"):
        model._schemes[name].nonlinear(air, PhysicsStep(3600, 0), rates)
    lost = -model.space.levels.thickness @ rates.humidity * np.exp(air.log_surface_pressure) / GRAVITY
    assert equivalents(at_grid(variable="precipitation_flux")) == pytest.approx(lost, abs=1e-13)
    assert 0.5 < 86400 * lost.mean() < 5


def test_an_accumulation_is_the_sum_of_its_hours():
    hours = [
        equivalents(at_grid(variable="precipitation_flux", time=TIME - (back + 0.5) * HOUR))
        for back in range(3)
    ]
    total = equivalents(at_grid(variable="precipitation_amount", period=10800))
    assert total == pytest.approx(3600 * sum(hours)) and total != pytest.approx(10800 * hours[0], rel=0.01)


def test_reflectivity_follows_marshall_and_palmer_and_fades_aloft():
    rain = 3600 * equivalents(at_grid(variable="precipitation_flux"))
    ground, low, high = (
        equivalents(at_grid(variable="equivalent_reflectivity_factor", pressure=pressure))
        for pressure in (np.nan, 8e4, 4e4)
    )
    assert 10 ** (ground / 10) == pytest.approx(1 + 200 * rain**1.6)
    assert (high <= low + 1e-9).all() and (low <= ground + 1e-9).all() and high.max() < 0.9 * low.max()


def test_what_cannot_be_compared_is_rejected_with_its_reason():
    gauges = table(
        type=["gauge", "gauge", "gauge", "synop"],
        longitude=[150, 170, 190, 210],
        variable="precipitation_amount",
        value=0.1,
        time=[TIME, TIME, WINDOW.start + HOUR, TIME],
        period=[3600, np.nan, 10800, 3600],
    )
    snow = table(type="radar", variable="equivalent_reflectivity_factor", pressure=40000, value=5)
    both, options = (
        Observations.concatenate([gauges, snow]),
        {"analysis": {"method": "fgat", "outer_loops": {"iterations": 2}}},
    )
    assert statuses(assimilate(both, RAINY, **options)) == [
        "used",
        "missing",
        "outside_domain",
        "passive",
        "frozen",
    ]
    assert statuses(assimilate(both, RAINY, quality_control={"station_rain": True}, **options))[3] == "used"
    assert statuses(assimilate(both, **options))[0] == "passive"  # This model has no rain.
