"""Synthetic observations: H of the nature run at a network's reports, plus noise."""

import functools
import logging
from collections.abc import Callable

import numpy as np

from cycler_da.config.networks import NetworkOptions, RadiometerOptions
from cycler_da.core.arrays import Array
from cycler_da.core.options import load
from cycler_da.core.random_streams import stream
from cycler_da.core.state.space import StateSpace, Trajectory
from cycler_da.core.variables import OF_COLUMN, RAIN
from cycler_da.models.primitive.physics.options import PhysicsOptions
from cycler_da.observations.errors import assign_errors
from cycler_da.observations.operators.points import observer_for
from cycler_da.observations.operators.remote import rain
from cycler_da.observations.status import Status
from cycler_da.observations.table import Observations, rows_by_name
from cycler_da.observations.window import Window
from cycler_da.osse.networks.draw import Draw
from cycler_da.osse.networks.noise import as_factor, by_variable, noise

log = logging.getLogger(__name__)


def stream_name(options: NetworkOptions) -> str:
    """Name a network's random streams, so that adding or removing one source changes no other."""
    name = options.satellite if isinstance(options, RadiometerOptions) else options.type
    return f"{options.network} {name or ''}".strip()


def observe(
    options: NetworkOptions,
    key: tuple[int, str, int],
    window: Window,
    real: Observations | None,
    space: StateSpace,
    nature: Callable[[Array], Trajectory],
    physics: PhysicsOptions | None = None,
) -> Observations:
    """Simulate one network's observations of the nature run in a window.

    `key` is the seed, the `stream_name`, and a number that tells apart two networks of one name. `real` holds
    the observations of a network that copies files. `nature` returns states that span the given times, and
    `physics` is the nature run's.
    """
    fixed_stream, window_random = functools.partial(stream, *key), stream(*key, window.time)
    network = load(f"{__package__}.{options.module}:{options.network}")
    geometry, grid = space.geometry, space.geometry.grid
    reports = network(Draw(options, window, fixed_stream("stations"), window_random, real, geometry))
    truth, orography = nature(reports.time), geometry.orography
    # Stations stand on the nature run's ground.
    ground = np.nan if orography is None else grid.interpolate(orography, reports.latitude, reports.longitude)
    reports = reports.replace(
        type=options.type if options.type and real is None else reports.type,
        elevation=np.where(reports.at_surface, ground, np.nan),
        error=by_variable(reports, options.error, reports.error),
    )
    observer = observer_for(reports, space, rain.operators(physics) if physics else None)
    surroundings = observer.surroundings(truth)
    if not surroundings.supported.any() and len(reports):
        names = ", ".join(name for name, _ in rows_by_name(reports.variable))
        log.warning(
            "the network `%s` is empty, as nature has no %s; set its `variables`", options.network, names
        )
    errors = assign_errors(reports, surroundings, {})
    value = surroundings.equivalents + noise(
        options, reports, errors, surroundings.pressure, window_random, fixed_stream
    )
    is_rain = reports.of_variable(*RAIN[:2])
    value[is_rain] = as_factor(
        value[is_rain], surroundings.equivalents[is_rain], options.noise * errors[is_rain]
    )
    is_positive = reports.of_variable("specific_humidity", "relative_humidity", "wind_speed", *OF_COLUMN)
    in_air = reports.at_surface | (surroundings.pressure < surroundings.surface_pressure)
    in_air &= ~np.isin(surroundings.limit_status, (Status.SUPER_REFRACTION, Status.BELOW_GROUND))
    reports = reports.replace(value=np.where(is_positive, np.maximum(value, 0), value))
    return reports[in_air & np.isfinite(value)]
