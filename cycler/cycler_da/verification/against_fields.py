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
from cycler_da.methods.ensemble.members import map_members
from cycler_da.observations.operators.observer import Observer
from cycler_da.observations.table import Observations
from cycler_da.verification.ensemble import Reliability
from cycler_da.verification.scores import Planes, Score, error_statistics, regions, stage_label
from cycler_da.verification.spectra import spectrum

_ANY_TIME = datetime(2000, 1, 1)


class State(NamedTuple):
    """A state vector with the space that it belongs to."""

    space: StateSpace
    values: Array


def model_equivalents(observer: Observer, state: State) -> Array:
    """Return H(x) with one state for every observation's time, and NaN where the state does not reach."""
    around = observer.surroundings(Trajectory((_ANY_TIME,), (state.values,)))
    return np.where(around.covered, around.equivalents, np.nan)


class Reference:
    """The truth or an analysis at one time, against which states are scored.

    Scores are weighted by area on the reference's grid, so scales that a state lacks count as its errors.
    Anomalies are taken from `climate`, or else from the reference's mean at each latitude.
    """

    def __init__(self, name: str, state: State, options: VerificationOptions, climate: State | None) -> None:
        self._name = name
        self._grid = state.space.geometry.grid
        self._pressures = reachable(state.space.geometry, [100 * level for level in options.levels_hpa])
        self._planes = self._planes_of(state)
        if name == "truth":  # A difference in surface pressure would only show that the orographies differ.
            self._planes.pop(("surface_air_pressure", None), None)
        self._areas = areas(self._grid)
        self._regions = regions(*self._grid.coordinates, options.regions, self._grid.is_geographic)
        self._climate = (
            self.sample(climate)
            if climate
            else {key: self._zonal_mean(plane) for key, plane in self._planes.items()}
        )
        self._headline = headlines(list(self._planes))[0]
        self._spectra = {name: self._planes[self._headline] - self._climate.get(self._headline, 0)}

    def score(self, stage: str, lead: timedelta, state: State, members: Sequence[State] = ()) -> list[Score]:
        """Score a state, and its ensemble if it has `members`, for every field, level and region."""
        sampled = map_members(members[0].space, self.sample, members) if members else []
        return list(self._scores(stage, lead, self.sample(state), sampled))

    def spectra(self) -> dict[str, Any]:
        """Return the headline field's spectra, of the reference's anomaly and of each state's error."""
        spectra = {
            name: spectrum(self._grid, field)
            for name, field in self._spectra.items()
            if np.isfinite(field).any()
        }
        return {
            "reference": self._name,
            "variable": self._headline[0],
            "pressure": self._headline[1],
            "wavelength_km": [round(length, 1) for length in next(iter(spectra.values()), [[]])[0]],
            "variance": {
                name: [float(f"{value:.4g}") for value in power] for name, (_, power) in spectra.items()
            },
        }

    def sample(self, state: State) -> Planes:
        """Return a state's fields on the reference's grid and levels."""
        grid = state.space.geometry.grid
        if grid is self._grid or (
            grid.shape == self._grid.shape
            and np.allclose(grid.coordinates, self._grid.coordinates, atol=1e-4)
        ):
            return self._planes_of(state)
        if isinstance(state.space, SpectralSpace) and isinstance(self._grid, LatLonGrid):
            source = state.space.transform.grid
            return {
                key: regrid(plane, source.latitudes, source.longitudes, self._grid)
                for key, plane in self._planes_of(state).items()
            }
        if isinstance(state.space, PlaneSpace):
            space = state.space.on_grid(self._grid.shape[0])
            return self._planes_of(State(space, state.values[: space.size]))
        return {key: self._observed(state, *key) for key in self._planes}

    def _planes_of(self, state: State) -> Planes:
        """Return a state's fields on the reference's levels, but on the state's grid."""
        gridded = state.space.to_grid.apply(state.values)
        return planes(on_pressure_levels(state.space.geometry, gridded, self._pressures), self._pressures)

    def _observed(self, state: State, name: str, pressure: float | None) -> Array:
        """Interpolate one field by the observation operators, with NaN where a user's grid lacks it."""
        latitude, longitude = map(np.ravel, self._grid.coordinates)
        points = Observations.build(
            time=_ANY_TIME, variable=name, latitude=latitude, longitude=longitude, pressure=pressure or np.nan
        )

        return model_equivalents(Observer(points, state.space), state).reshape(self._grid.shape)

    def _zonal_mean(self, plane: Array) -> Array:
        """Return the mean at each latitude: by row if rows are parallels, else in bands one spacing wide."""
        if not self._grid.is_geographic:
            return np.full(plane.shape, plane.mean())
        latitude = self._grid.coordinates[0]
        known = np.isfinite(plane)
        if np.ptp(latitude, axis=1).any():
            latitude = np.round(latitude / np.abs(np.gradient(latitude)).max())
        band = np.unique(latitude, return_inverse=True)[1].reshape(plane.shape)
        sums, counts = (
            np.bincount(band.ravel(), term.ravel()) for term in (np.where(known, plane, 0), known)
        )
        return (sums / np.maximum(counts, 1))[band]

    def _scores(
        self, stage: str, lead: timedelta, sampled: Planes, members: Sequence[Planes]
    ) -> Iterator[Score]:
        if self._headline in sampled:
            label = stage_label(stage, lead / timedelta(hours=1))
            self._spectra[f"{label} error"] = sampled[self._headline] - self._planes[self._headline]
        for key, true in self._planes.items():
            values, climate = sampled.get(key, np.nan * true), self._climate.get(key, np.nan * true)
            ensemble = None
            if members and key in members[0]:
                ensemble = Reliability(
                    np.array([member[key].ravel() for member in members]), (values - true).ravel()
                )
            for region, within in self._regions.items():
                if (known := within & np.isfinite(values - true)).any():
                    errors = error_statistics(values[known], true[known], climate[known], self._areas[known])
                    spread = (
                        ensemble.over(known.ravel(), self._areas[known], region == "global")
                        if ensemble
                        else None
                    )
                    yield Score(stage, lead, self._name, "", *key, region, errors, ensemble=spread)
