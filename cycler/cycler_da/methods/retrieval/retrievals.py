"""1D+4D-Var (Marécal and Mahfouf 2002): each retrieved column's water, as an observation for the analysis."""

from collections.abc import Callable, Mapping
from typing import NamedTuple

import numpy as np
import xarray as xr

from cycler_da.core.arrays import Array
from cycler_da.core.state.fields import units
from cycler_da.core.state.space import Geometry, StateSpace, Trajectory
from cycler_da.io.netcdf import TIME_ATTRIBUTES, TIME_ENCODING
from cycler_da.methods.retrieval.one_d_var import ColumnErrors, one_d_var
from cycler_da.methods.retrieval.options import RetrievalOptions
from cycler_da.observations.operators.air import ModelAtObservations
from cycler_da.observations.operators.observer import Observer
from cycler_da.observations.operators.profile import Profile
from cycler_da.observations.table import Observations

TYPE, _WATER = "1dvar", "atmosphere_mass_content_of_water_vapor"
_LEAST_GAIN = 0.05  # A column whose variance fell by less than this would only repeat the background.
_LEAST_ERROR = 0.5  # In kg/m².


class Retrievals(NamedTuple):
    observations: Observations
    profiles: xr.Dataset


def at_middles(table: Observations) -> Observations:
    """An accumulation is compared with the one column at the middle of its period."""
    half = np.nan_to_num(table.column("period")).clip(0, 1e9) / 2
    return table.replace(time=table.time - half.astype("timedelta64[s]"))


def retrieve(
    table: Observations,
    observe: Callable[[Observations], Observer],
    space: StateSpace,
    background: Trajectory,
    options: RetrievalOptions,
) -> Retrievals:
    observer = observe(table := at_middles(table))
    columns = observer.columns(background)
    errors = ColumnErrors(options, space.geometry, columns)  # It refuses a state that has no profiles.
    sites = table[np.unique(observer.site, return_index=True)[1]]
    found = one_d_var(observer, columns, errors, options.iterations)
    places = {name: getattr(sites, name) for name in ("time", "latitude", "longitude")}
    water = Observations.build(**places, type=TYPE, variable=_WATER)
    integral = Observer(water, space, {_WATER: _integral})
    seen = errors.seen(integral.jacobian_in(columns), integral.site)
    variance = (seen * np.linalg.solve(found.hessians, seen[..., None])[..., 0]).sum(axis=1)
    change = integral.equivalents_in(found.columns) - integral.equivalents_in(columns)
    water = water.replace(
        value=observe(water).equivalents_in(columns) + change, error=np.maximum(variance**0.5, _LEAST_ERROR)
    )
    is_news = found.converged & (variance < (1 - _LEAST_GAIN) * (seen**2).sum(axis=1))
    stages = {"background": columns, "retrieval": found.columns}
    return Retrievals(water[is_news], _profiles(space.geometry, water, stages, errors.rows, found.converged))


def _integral(air: ModelAtObservations) -> Array:
    profile = Profile(air)
    return (profile.mass * profile.humidity).sum(axis=0)


def _profiles(
    geometry: Geometry, sites: Observations, stages: Mapping[str, Array], rows: Array, converged: Array
) -> xr.Dataset:
    coordinates = {
        "time": xr.Variable(
            "column", sites.time, {"standard_name": "time", **TIME_ATTRIBUTES}, TIME_ENCODING
        ),
        "latitude": xr.Variable(
            "column", sites.latitude, {"standard_name": "latitude", "units": "degrees_north"}
        ),
        "longitude": xr.Variable(
            "column", sites.longitude, {"standard_name": "longitude", "units": "degrees_east"}
        ),
    }
    variables = {"converged": xr.Variable("column", converged.astype(np.int8), {"long_name": "1 if it did"})}
    for name, own in geometry.rows.items():
        if own.start in rows:
            said = {"long_name": "pressure over ground at 1000 hPa", "units": "Pa"}
            axis = f"{name}_level"
            coordinates[axis] = xr.Variable(axis, geometry.levels[name].nominal_pressure, said)
            for stage, columns in stages.items():
                said = {"long_name": f"{name.replace('_', ' ')}, {stage}", "units": units(name)}
                variables[f"{name}_{stage}"] = xr.Variable(
                    ("column", axis), columns[:, own].astype("f4"), said
                )
    return xr.Dataset(variables, coordinates)
