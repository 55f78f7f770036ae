"""Scores against a gridded reference: the truth, or an analysis."""

from collections.abc import Iterator, Sequence
from datetime import datetime, timedelta
from typing import Any, NamedTuple

import numpy as np

from cycler_da.config.verification import VerificationOptions
from cycler_da.core.arrays import Array
from cycler_da.core.geometry.latlon import LatLonGrid
from cycler_da.core.geometry.regrid import regrid
from cycler_da.core.state.fields import areas, headlines, on_pressure_levels, planes, reachable
from cycler_da.core.state.small_spaces import PlaneSpace
from cycler_da.core.state.space import StateSpace, Trajectory
from cycler_da.core.state.spectral_space import SpectralSpace
from cycler_da.methods.ensemble.members import each_member
from cycler_da.observations.operators.observer import Observer
from cycler_da.observations.table import Observations
from cycler_da.verification.ensemble import Reliability
from cycler_da.verification.scores import Score, figures, regions
from cycler_da.verification.spectra import spectrum

Planes = dict[tuple[str, float | None], Array]


class State(NamedTuple):
    space: StateSpace
    values: Array


class Reference:
    """States are scored by area on its grid, so that scales which they lack count as errors."""

    def __init__(self, name: str, state: State, options: VerificationOptions, climate: State | None) -> None:
        self._name, self._grid = name, state.space.geometry.grid
        self._pressures = reachable(state.space.geometry, [100 * level for level in options.levels_hpa])
        self._planes = planes(self._fields(state), self._pressures)
        if name == "truth":  # Its difference would be that of the two orographies.
            self._planes.pop(("surface_air_pressure", None), None)
        self._areas, self._regions = (
            areas(self._grid),
            regions(*self._grid.coordinates, options.regions, self._grid.is_geographic),
        )
        self._climate = (
            self.sample(climate) if climate else {key: self._mean(own) for key, own in self._planes.items()}
        )
        self._headline = headlines(list(self._planes))[0]
        self._spectra = {name: self._planes[self._headline] - self._climate.get(self._headline, 0)}

    def score(self, stage: str, lead: timedelta, state: State, members: Sequence[State] = ()) -> list[Score]:
        sampled = each_member(members[0].space, self.sample, members) if members else []
        return list(self._scores(stage, lead, self.sample(state), sampled))

    def spectra(self) -> dict[str, Any]:
        """Of the first field: its anomaly, and the error of each state that has been scored."""
        found = {
            name: spectrum(self._grid, own) for name, own in self._spectra.items() if np.isfinite(own).any()
        }
        return {
            "reference": self._name,
            "variable": self._headline[0],
            "pressure": self._headline[1],
            "wavelength_km": [round(length, 1) for length in next(iter(found.values()), [[]])[0]],
            "variance": {name: [float(f"{value:.4g}") for value in own[1]] for name, own in found.items()},
        }

    def sample(self, state: State) -> Planes:
        """On this reference's grid and levels."""
        grid = state.space.geometry.grid
        if grid is self._grid or (
            grid.shape == self._grid.shape
            and np.allclose(grid.coordinates, self._grid.coordinates, atol=1e-4)
        ):
            return planes(self._fields(state), self._pressures)
        if isinstance(state.space, SpectralSpace) and isinstance(self._grid, LatLonGrid):
            own, found = state.space.transform.grid, planes(self._fields(state), self._pressures)
            return {
                key: regrid(plane, own.latitudes, own.longitudes, self._grid) for key, plane in found.items()
            }
        if isinstance(state.space, PlaneSpace):
            space = state.space.on_grid(self._grid.shape[0])
            return planes(self._fields(State(space, state.values[: space.size])), self._pressures)
        return {key: self._observed(state, *key) for key in self._planes}

    def _fields(self, state: State) -> dict[str, Array]:
        return on_pressure_levels(
            state.space.geometry, state.space.to_grid.apply(state.values), self._pressures
        )

    def _observed(self, state: State, name: str, pressure: float | None) -> Array:
        """A user's grid may lack a field or a place, for which the observation operators give NaN."""
        time, (latitude, longitude) = datetime(2000, 1, 1), map(np.ravel, self._grid.coordinates)
        points = Observations.build(
            time=time, variable=name, latitude=latitude, longitude=longitude, pressure=pressure or np.nan
        )
        observer, trajectory = Observer(points, state.space), Trajectory((time,), (state.values,))
        around = observer.surroundings(trajectory)
        values = np.where(around.covered, around.equivalents, np.nan)
        return values.reshape(self._grid.shape)

    def _mean(self, plane: Array) -> Array:
        """By latitude: along each row if the rows follow it, and else in bands one spacing wide."""
        if not self._grid.is_geographic:
            return np.full(plane.shape, plane.mean())
        latitude, known = self._grid.coordinates[0], np.isfinite(plane)
        if np.ptp(latitude, axis=1).any():
            latitude = np.round(latitude / np.abs(np.gradient(latitude)).max())
        band = np.unique(latitude, return_inverse=True)[1].reshape(plane.shape)
        sums, counts = (np.bincount(band.ravel(), own.ravel()) for own in (np.where(known, plane, 0), known))
        return (sums / np.maximum(counts, 1))[band]

    def _scores(
        self, stage: str, lead: timedelta, found: Planes, members: Sequence[Planes]
    ) -> Iterator[Score]:
        if self._headline in found:
            label = f"{lead / timedelta(hours=1):g} h forecast" if stage == "forecast" else stage
            self._spectra[f"{label} error"] = found[self._headline] - self._planes[self._headline]
        for key, true in self._planes.items():
            values, climate = found.get(key, np.nan * true), self._climate.get(key, np.nan * true)
            ensemble = None
            if members and key in members[0]:
                ensemble = Reliability(
                    np.array([own[key].ravel() for own in members]), (values - true).ravel()
                )
            for region, within in self._regions.items():
                if (known := within & np.isfinite(values - true)).any():
                    own = figures(values[known], true[known], climate[known], self._areas[known])
                    spread = (
                        ensemble.over(known.ravel(), self._areas[known], region == "global")
                        if ensemble
                        else None
                    )
                    yield Score(stage, lead, self._name, "", *key, region, own, ensemble=spread)
