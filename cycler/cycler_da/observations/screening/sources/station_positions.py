"""Finding stations that are reported in the wrong places.

Wrong positions can spoil every type in a file alike, and give innovations that look like a poor background's.
Two things give them away: fixed stations have moved, and their elevations do not fit the ground.
"""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from cycler_da.core.arrays import Array, Indices
from cycler_da.core.constants import EARTH_RADIUS
from cycler_da.core.geometry.grid import unit_vectors
from cycler_da.core.state.space import Geometry
from cycler_da.observations.screening.sources.running_statistics import StationStatistics
from cycler_da.observations.screening.sources.signatures import FEWEST_SITES, is_widespread
from cycler_da.observations.table import LAND_TYPES, Observations

# Other types count as fixed once two cycles have shown them to be.
_FIXED_TYPES = (*LAND_TYPES, "radiosonde", "pilot", "profiler")
_SAMPLED_STATIONS = 200
_MOVED_METRES = 5e4
_GOOD_FIT = 0.7  # Of the correlation between stations' elevations and the model's orography.
_FEWEST_ELEVATIONS, _LEAST_RELIEF = 20, 50.0  # The latter is a standard deviation, in m.


class Stations:
    """A sample of the stations in some rows of one type. The same names are drawn in every cycle."""

    def __init__(self, table: Observations, rows: Indices, geometry: Geometry) -> None:
        codes, first = np.unique(table.station.codes[rows], return_index=True)
        names = table.station.categories.values[codes]
        drawn = np.argsort(pd.util.hash_array(names, categorize=False), kind="stable")
        drawn = drawn[names[drawn] != ""][:_SAMPLED_STATIONS]
        rows, self._type, self._geometry = rows[first[drawn]], table.type[rows[0]], geometry
        self._names: list[str] = names[drawn].tolist()
        self._latitude, self._longitude = table.latitude[rows], table.longitude[rows]
        self._elevation = table.elevation[rows]
        self.ground_fit = self._fit_at(self._latitude, self._longitude)

    def moved_share(self, usual: StationStatistics) -> float | None:
        """The share of the known stations that have moved, or None if too few are known."""
        known = [index for index, name in enumerate(self._names) if name in usual.places]
        if len(known) < FEWEST_SITES:
            return None
        before = unit_vectors(*np.array([usual.places[self._names[index]] for index in known]).T)
        chords = np.linalg.norm(unit_vectors(self._latitude[known], self._longitude[known]) - before, axis=1)
        return float(np.mean(chords * EARTH_RADIUS > _MOVED_METRES))

    def are_in_place(self, usual: StationStatistics) -> bool:
        """Whether they are where they were, or if that is not known, whether they fit the ground well."""
        moved = self.moved_share(usual)
        return (self.ground_fit or 0) > _GOOD_FIT if moved is None else moved < 0.1

    def fault(self, usual: StationStatistics, innovation_growth: float) -> str | None:
        """Say what shows the positions to be wrong, if anything does.

        `innovation_growth` is the size of these stations' innovations over their usual size.
        """
        fit_change = 0.0
        if self.ground_fit is not None and usual.ground_fit is not None:
            fit_change = self.ground_fit - usual.ground_fit
        if (
            self.are_in_place(usual) or fit_change > 0.2
        ):  # A better fit means that the earlier ones were wrong.
            return None
        moved = self.moved_share(usual)
        is_fixed = self._type in _FIXED_TYPES if usual.is_fixed is None else usual.is_fixed
        if is_fixed and moved is not None and moved > 0.5:
            fitted_ground = (usual.ground_fit or 0) > _GOOD_FIT
            fits_worse = fitted_ground and fit_change < -0.1
            # A network that has truly moved is accepted in its second cycle, unless it fits worse. With only
            # its innovations against it, it is accepted in time, since going without it makes those grow.
            is_first = (usual.is_fixed or fitted_ground) and not usual.cycles_aside
            if fits_worse or is_first or innovation_growth > 1.5 + usual.cycles_aside / 2:
                return f"come from stations of which {moved:.0%} have moved since earlier cycles"
        if (
            moved is None
            and fit_change < -0.5
            and (usual.ground_fit or 0) > _GOOD_FIT
            and self._are_widespread()
        ):
            return "come from stations whose elevations no longer fit the ground"
        return self._better_elsewhere()

    def remembered(self, usual: StationStatistics) -> StationStatistics:
        """The statistics for the next cycle, if these positions are accepted."""
        moved = self.moved_share(usual)
        rounded = zip(self._latitude.round(2).tolist(), self._longitude.round(2).tolist(), strict=True)
        places = dict(zip(self._names, rounded, strict=True))
        earlier = [(name, place) for name, place in usual.places.items() if name not in places]
        return StationStatistics(
            places=places | dict(earlier[:_SAMPLED_STATIONS]),
            is_fixed=usual.is_fixed if moved is None else moved < 0.1,
            ground_fit=usual.ground_fit if self.ground_fit is None else self.ground_fit,
        )

    def _better_elsewhere(self) -> str | None:
        """Needs no earlier cycle, and finds nothing in a model whose mountains are not the Earth's."""
        if self.ground_fit is None or self.ground_fit > 0.5 or not self._are_widespread():
            return None
        fit, words = max((self._fit_at(*place) or 0, words) for words, place in self._mended_places())
        if fit > max(0.75, 5 / np.sqrt(np.isfinite(self._elevation).sum())):
            return f"come from stations whose elevations fit the ground only {words}"
        return None

    def _mended_places(self) -> Iterator[tuple[str, tuple[Array, Array]]]:
        latitude, longitude = self._latitude, self._longitude
        yield "with the longitude's sign changed", (latitude, -longitude)
        yield "with the latitude's sign changed", (-latitude, longitude)
        yield (
            "with latitude and longitude exchanged",
            (((longitude + 180) % 360 - 180).clip(-90, 90), latitude),
        )
        for shift in range(-175, 181, 5):
            yield (
                f"about {abs(shift)}° further {'west' if shift < 0 else 'east'}",
                (latitude, longitude + shift),
            )

    def _are_widespread(self) -> bool:
        return is_widespread(unit_vectors(self._latitude, self._longitude))

    def _fit_at(self, latitude: Array, longitude: Array) -> float | None:
        """The correlation of the elevations with the orography at these places, if both have relief."""
        grid, orography = self._geometry.grid, self._geometry.orography
        if orography is None or np.isfinite(self._elevation).sum() < _FEWEST_ELEVATIONS:
            return None
        ground = grid.interpolate(orography, latitude, longitude)
        known = (np.abs(self._elevation) < 9000) & np.isfinite(ground) & grid.contains(latitude, longitude)
        elevation, ground = self._elevation[known], ground[known]
        if known.sum() < _FEWEST_ELEVATIONS or min(elevation.std(), ground.std()) < _LEAST_RELIEF:
            return None
        return float(np.corrcoef(elevation, ground)[0, 1])
