"""A year of the model with all its physics: python scripts/climate.py [TRUNCATION]"""

import sys
from datetime import datetime, timedelta

import numpy as np

from cycler_da.core.compute.chunks import workers
from cycler_da.core.state.fields import on_pressure_levels
from cycler_da.core.state.space import Trajectory
from cycler_da.models.model import builder
from cycler_da.models.primitive.options import PrimitiveOptions
from cycler_da.observations.operators.observer import Observer
from cycler_da.observations.table import Observations

START, SPIN_UP = datetime(2000, 1, 1), 60  # Days that the means leave out.


def climate(truncation: int) -> dict[str, float]:
    """Of zonal means over the days after the spin-up. Winds are at 250 hPa, and rain is in mm a day."""
    model, state = builder(PrimitiveOptions(truncation=truncation, physics="full")).from_nothing(START)
    space, grid = model.space, model.space.geometry.grid
    north, east = (own.ravel() for own in grid.coordinates)
    gauges = Observer(
        Observations.build(time=START, latitude=north, longitude=east, variable="precipitation_flux"), space
    )
    times, samples, masses = [START + timedelta(day) for day in range(0, 369, 4)], [], []
    for time, later in zip(times, model.forecast(state, START, times).states, strict=True):
        fields = on_pressure_levels(space.geometry, space.to_grid.apply(later), np.array([25000.0]))
        masses.append(grid.mean(fields["surface_air_pressure"]))
        if (time - START).days >= SPIN_UP:
            rain = 86400 * gauges.equivalents(Trajectory((time,), (later,))).reshape(grid.shape)
            samples.append([fields["eastward_wind"][0], fields["northward_wind"][0], rain])
    u, v, rain = np.swapaxes(samples, 0, 1)
    jet, eddies, zonal_rain = u.mean(axis=(0, 2)), np.sqrt(v.var(axis=0).mean(axis=1)), rain.mean(axis=(0, 2))
    found = {"mass change": masses[-1] / masses[0] - 1, "global rain": grid.mean(rain.mean(axis=0))}
    for name, values, within in (
        ("tropical rain", zonal_rain, np.abs(grid.latitudes) < 20),
        ("northern jet", jet, grid.latitudes > 0),
        ("southern jet", jet, grid.latitudes < 0),
        ("northern eddies", eddies, grid.latitudes > 0),
        ("southern eddies", eddies, grid.latitudes < 0),
    ):
        found[name], found[f"{name}, latitude"] = (
            values[within].max(),
            grid.latitudes[within][values[within].argmax()],
        )
    return found


if __name__ == "__main__":
    with workers(1):
        for name, figure in climate(int(sys.argv[1]) if sys.argv[1:] else 31).items():
            print(f"{name}: {figure:.3g}")
