"""The clear-sky radiance operator. One call may mix any instruments and channels."""

import functools
from collections.abc import Iterator

import autograd.numpy as np

from cycler_da.core.arrays import Array, Indices
from cycler_da.core.geometry.columns import Columns, MissingFieldError
from cycler_da.observations.operators import conventional
from cycler_da.observations.operators.air import ModelAtObservations, ModelAtSurface
from cycler_da.observations.operators.observable import Observable, Rejections
from cycler_da.observations.operators.profile import Profile
from cycler_da.observations.operators.radiative_transfer.column import RadiativeColumn, weight_above
from cycler_da.observations.operators.radiative_transfer.emissivity import surface_emissivity
from cycler_da.observations.operators.radiative_transfer.instruments import Channel, Instrument
from cycler_da.observations.operators.remote.footprints import by_channel, land_share, zenith_angle
from cycler_da.observations.operators.surroundings import Surroundings
from cycler_da.observations.screening.clouds import cloud_checks
from cycler_da.observations.status import Status
from cycler_da.observations.table import Observations

_MOST_ABOVE_TOP = 0.1  # The largest fraction of a weighting function that may lie above the model's top.
_MOST_FROM_UNKNOWN_SURFACE = 0.05  # The largest transmittance from land or ice to space.
# Skin temperatures in K. Ice cover grows smoothly between the first two, and the sea counts as open only well
# clear of them.
_ALL_ICE, _NO_ICE, _OPEN_SEA = 265.0, 271.4, 274.0
_HIGHEST_SEA = 400.0  # In m. A model's smoothed mountains reach out over the water.
_DEFAULT_WIND = 7.0  # In m/s, for a model that has no wind.
_UNKNOWN_ERROR = 2.0  # σo in K, for a channel that has no operator.


class Scene:
    """The air and the surface in the footprints of some observations."""

    def __init__(self, air: ModelAtObservations) -> None:
        self._air, self.profile = air, Profile(air)
        self.zenith = zenith_angle(air.place.table)
        self.land = land_share(air.place.table, air.place.land)
        try:
            self._humidity, self._is_dry = self.profile.humidity, False
        except MissingFieldError:
            self._humidity, self._is_dry = np.zeros(self.profile.temperature.shape), True

    def channels(self) -> Iterator[tuple[Instrument, Channel, Indices]]:
        """Yield each instrument and channel, with the rows whose equivalents can be computed."""
        for instrument, channel, rows in by_channel(self._air.place.table):
            rows = rows[np.isfinite(self.zenith[rows])]
            if rows.size and not (self._is_dry and channel.sees_vapour):
                yield instrument, channel, rows

    def column(self, rows: Indices) -> RadiativeColumn:
        """Return the profiles of some rows, on the finer levels that radiative transfer needs."""
        profile = self.profile
        fields = profile.temperature[:, rows], self._humidity[:, rows]
        return RadiativeColumn.from_model(
            profile.sigma, profile.log_surface_pressure[rows], *fields, profile.surface_temperature[rows]
        )

    def brightness_temperature(self, instrument: Instrument, channel: Channel, rows: Indices) -> Array:
        """Compute one channel's brightness temperature for some rows, in K."""
        zenith, skin = self.zenith[rows], self.profile.skin_temperature[rows]
        cold = np.clip((_NO_ICE - skin) / (_NO_ICE - _ALL_ICE), 0, 1)
        surface = skin, self._wind[rows], self.land[rows], cold**2 * (3 - 2 * cold)
        emissivity = surface_emissivity(instrument, channel, zenith, *surface)
        return self.column(rows).brightness_temperature(channel, zenith, skin, emissivity)

    @functools.cached_property
    def _wind(self) -> Array:
        columns = self._air.columns
        try:
            # Work on a copy, so that reading beyond the state's levels does not flag the observation.
            return conventional.wind_speed(
                ModelAtSurface(Columns(columns.fields, columns.levels, columns.orography), self._air.place)
            )
        except MissingFieldError:
            return np.full(self.zenith.size, _DEFAULT_WIND)


def brightness_temperature(air: ModelAtObservations) -> Array:
    """Return the brightness temperatures in K.

    A channel with no operator gets NaN, which is a constant and so reaches no derivative.
    """
    scene = Scene(air)
    values, places, filled = [np.full(1, np.nan)], np.zeros(scene.zenith.size, int), 1
    for instrument, channel, rows in scene.channels():
        values.append(scene.brightness_temperature(instrument, channel, rows))
        places[rows] = filled + np.arange(rows.size)
        filled += rows.size
    if filled == 1:
        raise MissingFieldError("brightness_temperature")
    return np.concatenate(values)[places]


def errors(observations: Observations, surroundings: Surroundings) -> Array:
    """Return each channel's default σo, in K."""
    result = np.full(len(observations), _UNKNOWN_ERROR)
    for _, channel, rows in by_channel(observations):
        result[rows] = channel.error
    return result


def limits(air: ModelAtObservations) -> Rejections:
    """Reject channels that have no operator, peak above the model, are never used, or see land or ice."""
    scene = Scene(air)
    profile = scene.profile
    open_sea = (scene.land == 0) & (air.place.land < 0.5) & (np.abs(profile.ground) < _HIGHEST_SEA)
    open_sea &= profile.skin_temperature > _OPEN_SEA
    supported, too_high, unused, sees_surface = np.zeros((4, open_sea.size), bool)
    for _, channel, rows in scene.channels():
        supported[rows] = True
        too_high[rows] = weight_above(channel, profile.sigma[0]) > _MOST_ABOVE_TOP
        unused[rows] = channel.use == "nowhere"
        rows = rows[~open_sea[rows] & ~too_high[rows]]
        if channel.use == "sea":
            sees_surface[rows] = True
        elif channel.use == "anywhere" and rows.size:  # High ground and dry air bring the surface into view.
            through = scene.column(rows).transmittance(channel, scene.zenith[rows])[-1]
            sees_surface[rows] = through > _MOST_FROM_UNKNOWN_SURFACE
    return {
        Status.UNSUPPORTED: ~supported,
        Status.ABOVE_MODEL_TOP: too_high,
        Status.CHANNEL: unused,
        Status.SURFACE_TYPE: sees_surface,
    }


BRIGHTNESS_TEMPERATURE = Observable(brightness_temperature, errors, limits, cloud_checks)
