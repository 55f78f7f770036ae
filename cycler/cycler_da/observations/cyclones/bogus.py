"""A bogus tropical cyclone: synthetic observations of a vortex that is set in the background's flow.

Positions and winds are complex numbers here, east + i north, on the plane tangent to the Earth at the storm's
centre.
"""

import logging
from collections.abc import Callable
from typing import Any

import numpy as np

from cycler_da.core.arrays import Array
from cycler_da.core.constants import EARTH_RADIUS
from cycler_da.core.geometry.grid import east_and_north, unit_vectors
from cycler_da.core.variables import WIND_COMPONENTS
from cycler_da.observations.cyclones import vortex
from cycler_da.observations.cyclones.options import AIR_DENSITY, KNOT, CycloneOptions
from cycler_da.observations.table import BOGUS, Observations

log = logging.getLogger(__name__)

Environment = Callable[[Observations], Array]

_PRESSURE = "air_pressure_at_mean_sea_level"
# The fraction of the gradient wind at each pressure in Pa. It weakens upward, as the core is warm.
_ALOFT = {85000.0: 1.0, 70000.0: 0.95, 50000.0: 0.85, 40000.0: 0.65}
_LEVELS = (np.nan, *_ALOFT)  # NaN stands for the 10 m level.
_INFLOW = np.radians(20)  # The inflow angle at 10 m.
# The Gaussian smoothing, in grid lengths. It keeps 6 % of a wave of two grid lengths, and 73 % of a wave of
# six.
_BLUR = 0.75
# Ring spacing as a fraction of the radius. Far out, a fine grid needs no value at each of its points.
_WIDEST_STEP = 0.2
_FAINTEST = 0.1  # The outermost ring has this share of the strongest wind.
_DEFAULT_PRESSURE, _LEAST_DEPTH = 101000.0, 100.0  # In Pa.
_RING = np.exp(2j * np.pi * np.arange(24) / 24)
# σo combines an error of the environment, in Pa or m/s, with a fraction of the vortex's value.
_PRESSURE_ERROR, _WIND_ERROR, _VORTEX_ERROR = 150.0, 2.5, 0.15


def bogus(options: CycloneOptions, spacing: float, environment: Environment) -> Observations:
    """Make observations of the storm's pressure and wind, as a grid of `spacing` metres resolves it.

    `environment` returns the background's H(x) for a table, with NaN where it has none.
    """
    blur = _BLUR * spacing
    outside, flows = _environmental_flow(options, vortex.outer_radius(options) + blur, environment)
    depth = outside - 100 * options.central_pressure_hpa
    if depth < _LEAST_DEPTH:
        log.warning(
            "the cyclone %s is left out, as the background has only %.0f hPa around it; "
            "check its `central_pressure_hpa`, or give its `environmental_pressure_hpa`",
            *(options.name, outside / 100),
        )
        return Observations.build(value=[])
    radial_profile = vortex.fit(options, depth, abs(flows[0]), blur)
    places = _rings(radial_profile, spacing)
    storm = radial_profile.at(np.abs(places))
    sites, rotation = _sites(options, places)

    # The steering flow is in geostrophic balance with a pressure gradient across the storm.
    slope = AIR_DENSITY * vortex.coriolis(options) * (flows[1] * places.conj()).imag
    error = np.hypot(_PRESSURE_ERROR, _VORTEX_ERROR * storm.depth)
    tables = [sites.replace(variable=_PRESSURE, value=outside + slope - storm.depth, error=error)]
    sense, outward = np.sign(options.latitude), np.exp(1j * np.angle(places))
    swirls = [storm.surface_wind * np.exp(1j * sense * _INFLOW)]
    swirls += [share * storm.gradient_wind for share in _ALOFT.values()]
    for level, flow, swirl in zip(_LEVELS, flows, swirls, strict=True):
        wind = (flow + 1j * sense * outward * swirl) * rotation
        error = np.hypot(_WIND_ERROR, _VORTEX_ERROR * np.abs(swirl))
        for name, value in zip(WIND_COMPONENTS, (wind.real, wind.imag), strict=True):
            tables.append(sites.replace(variable=name, pressure=level, value=value, error=error))
    return Observations.concatenate(tables)


def _environmental_flow(
    options: CycloneOptions, radius: float, environment: Environment
) -> tuple[float, Array]:
    """Return the sea-level pressure outside the storm, in Pa, and the environmental wind at each level."""
    for share in (1, 0.7, 0.4):  # A regional grid may not reach so far.
        pressure, flows = _ring_means(options, share * radius, environment)
        if np.isfinite([pressure, *flows]).any():
            break
    aloft = flows[1:][np.isfinite(flows[1:])]
    steering = aloft.mean() if aloft.size else 0
    flows = np.where(np.isfinite(flows), flows, steering)
    if options.motion_kt is not None:  # The background still gives the shear.
        heading = 1j * np.exp(-1j * np.radians(options.motion_degrees or 0))
        flows += KNOT * options.motion_kt * heading - steering
    if options.environmental_pressure_hpa:
        return 100 * options.environmental_pressure_hpa, flows
    return pressure if np.isfinite(pressure) else _DEFAULT_PRESSURE, flows


def _ring_means(options: CycloneOptions, radius: float, environment: Environment) -> tuple[float, Array]:
    """Average the background's sea-level pressure, and its wind at each level, round a ring.

    Points count only in opposite pairs, so that the wind of the background's vortex cancels.
    """
    sites, rotation = _sites(options, radius * _RING)
    quantities = [(_PRESSURE, np.nan), *((name, level) for level in _LEVELS for name in WIND_COMPONENTS)]
    table = Observations.concatenate(
        [sites.replace(variable=name, pressure=level) for name, level in quantities]
    )
    values = environment(table).reshape(len(quantities), _RING.size)

    def mean(ring: Array) -> Any:
        pairs = ring.reshape(2, -1).mean(axis=0)
        return pairs[np.isfinite(pairs)].mean() if np.isfinite(pairs).any() else np.nan

    winds = (values[1::2] + 1j * values[2::2]) / rotation
    return mean(values[0]), np.array([mean(wind) for wind in winds], complex)


def _rings(storm: vortex.Vortex, spacing: float) -> Array:
    """Place the observations: at the centre, and on rings at least a grid length apart.

    On a fine grid, one ring lies at the radius of maximum wind.
    """
    wind = storm.surface_wind
    peak, edge = storm.radius[wind.argmax()], storm.radius[wind > _FAINTEST * wind.max()][-1]
    rings, radius = [np.zeros(1, complex)], 0.0
    while True:
        step = max(spacing, _WIDEST_STEP * max(radius, peak))
        radius += step
        if not radius < edge:
            return np.concatenate(rings)
        count = 4 * round(np.pi / 2 * radius / step)  # As far apart as the rings, and in opposite pairs.
        rings.append(radius * np.exp(2j * np.pi * np.arange(count) / count))


def _sites(options: CycloneOptions, places: Array) -> tuple[Observations, Array]:
    """Map positions on the tangent plane to the globe.

    Returns a table of the sites, and the complex factor that rotates a wind on the plane to each site's east
    and north.
    """
    centre = np.array(options.latitude), np.array(options.longitude)
    up = unit_vectors(*centre)
    east, north = east_and_north(*centre)
    arc, angle = np.abs(places)[:, None] / EARTH_RADIUS, np.angle(places)[:, None]
    away = np.cos(angle) * east + np.sin(angle) * north
    x, y, z = (np.cos(arc) * up + np.sin(arc) * away).T
    latitude, longitude = np.degrees(np.arctan2(z, np.hypot(x, y))), np.degrees(np.arctan2(y, x))
    outward = np.cos(arc) * away - np.sin(arc) * up
    east, north = east_and_north(latitude, longitude)
    rotation = np.sum(outward * (east + 1j * north), axis=1) * np.exp(-1j * angle[:, 0])
    sites = Observations.build(
        time=options.time,
        type=BOGUS,
        station=options.name,
        latitude=latitude,
        longitude=longitude,
        elevation=0,
    )
    return sites, rotation
