"""1D-Var, 1D+4D-Var, physical initialisation, and a bogus cyclone in an analysis."""

import numpy as np
import pytest
import scipy.optimize

from atmosphere import gridded
from cycler_da.core.state.space import Trajectory
from cycler_da.methods.retrieval.one_d_var import ColumnCovariance, one_d_var
from cycler_da.methods.retrieval.options import RetrievalOptions
from support import HOUR, RAINY, TIME, assimilate, assimilation, background, radiances, statuses, table

KINDS = {
    "radiances": (lambda: radiances(3, (3, 4, 5), "mhs"), 1.0),
    "rain": (lambda: tropics("precipitation_flux"), 1e-5),
    "reflectivity": (lambda: tropics("equivalent_reflectivity_factor"), 1.0),
    "flux": (lambda: tropics("surface_downwelling_longwave_flux_in_air"), 3.0),
}


def tropics(variable):
    return table(type="gauge", variable=variable, latitude=[-8, -3, 2], longitude=[170, 200, 230])


@pytest.mark.parametrize("kind", KINDS)
def test_each_column_reaches_the_minimum_that_scipy_finds(kind, random):
    work, (make, error) = assimilation(RAINY), KINDS[kind]
    observer = work.screening.observer(given := make())
    columns = observer.columns(work.background)
    errors = ColumnCovariance(
        RetrievalOptions(humidity_error=0.05), background(*RAINY)[0].space.geometry, columns
    )
    shape = len(columns), errors.modes.shape[1]
    values = observer.equivalents_in(errors.added(columns, 0.7 * random.standard_normal(shape)))

    def residuals(controls):
        seen = observer.equivalents_in(errors.added(columns, controls.reshape(shape)))
        return np.r_[controls, (seen - values) / error]

    best = errors.added(
        columns, scipy.optimize.least_squares(residuals, np.zeros(np.prod(shape)), ftol=1e-5).x.reshape(shape)
    )
    found = one_d_var(work.screening.observer(given.replace(value=values, error=error)), columns, errors, 20)
    misfit, moved = (
        (own - best)[:, errors.rows] / np.maximum(errors.spreads, 1e-12) for own in (found.columns, columns)
    )
    assert found.converged.all() and np.linalg.norm(misfit) < 0.05 * np.linalg.norm(moved)


@pytest.mark.parametrize(
    "retrieval",
    [{}, {"types": "rain"}, {"types": "rain", "method": "physical_initialisation", "radius_km": 1200}],
    ids=["direct", "1dvar", "physical initialisation"],
)
def test_rain_brings_the_humidity_nearer_the_truth(retrieval):
    model, forecast = background(*RAINY)
    space, (latitude, longitude) = model.space, model.space.geometry.grid.coordinates
    fields = gridded(model, forecast.at(TIME))
    fields["specific_humidity"] *= 1 + 0.06 * np.sin(np.radians(2 * longitude))
    truth = space.from_grid(fields)
    rain = table(
        type="rain", variable="precipitation_flux", latitude=latitude.ravel(), longitude=longitude.ravel()
    )
    rain = rain.replace(
        value=assimilation(RAINY).screening.observer(rain).equivalents(Trajectory((TIME,), (truth,)))
    )
    outcome = assimilate(rain, RAINY, retrieval=retrieval, background_error={"scale": 0.5})
    before, after = (
        np.linalg.norm(gridded(model, own - truth)["specific_humidity"])
        for own in (forecast.at(TIME), outcome.analysis.trajectory.at(TIME))
    )
    assert after < 0.9 * before
    own, added = statuses(outcome)[: len(rain)], outcome.feedback.observations[len(rain) :]
    assert own.count("retrieved" if retrieval else "used") > 0.95 * len(rain)
    assert (len(added) > 50) == (outcome.retrievals is not None) == (retrieval == {"types": "rain"})
    assert added.of_variable("atmosphere_mass_content_of_water_vapor").all()


def test_a_bogus_cyclone_is_analysed_in_its_own_window_against_the_background():
    bonnie = {
        "name": "Bonnie",
        "latitude": 24.8,
        "longitude": -71.8,
        "central_pressure_hpa": 958,
        "radius_of_maximum_wind_km": 25,
        "maximum_wind_kt": 100,
        "gale_radius_km": 255,
    }
    centre = table(
        variable="air_pressure_at_mean_sea_level", latitude=24.8, longitude=-71.8, value=1e5, passive=True
    )
    now, later = (
        assimilate(
            centre, (21, 8), cyclones=bonnie | {"time": time}, analysis={"outer_loops": {"iterations": 10}}
        )
        for time in (TIME, TIME + 3 * HOUR)
    )
    assert len(later.feedback.observations) == 1 and set(statuses(now)[1:]) == {"used", "land_wind"}
    assert now.feedback.analysis[0] < now.feedback.background[0] - 20
    assert now.feedback.observations.of_type("bogus")[1:].all()
