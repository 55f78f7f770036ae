"""1D+4D-Var (Marécal and Mahfouf 2002): 1D-Var's column water vapour is assimilated as an observation."""

from collections.abc import Callable, Mapping
from typing import NamedTuple

import numpy as np
import xarray as xr

from cycler_da.core.arrays import Array
from cycler_da.core.state.fields import units
from cycler_da.core.state.space import Geometry, StateSpace, Trajectory
from cycler_da.io.netcdf import TIME_ATTRIBUTES, TIME_ENCODING
from cycler_da.methods.retrieval.one_d_var import ColumnCovariance, one_d_var
from cycler_da.methods.retrieval.options import RetrievalOptions
from cycler_da.observations.operators.air import ModelAtObservations
from cycler_da.observations.operators.observer import Observer
from cycler_da.observations.operators.profile import Profile
from cycler_da.observations.table import Observations

TYPE, _WATER = "1dvar", "atmosphere_mass_content_of_water_vapor"
_MIN_VARIANCE_REDUCTION = (
    0.05  # A column whose variance fell by less than this would only repeat the background.
)
_MIN_ERROR = 0.5  # In kg/m².


class Retrievals(NamedTuple):
    """Holds the pseudo-observations of total column water vapour (TCWV), and the profiles for output."""

    observations: Observations
    profiles: xr.Dataset


def at_period_midpoints(table: Observations) -> Observations:
    """Move each accumulation to the middle of its period, where it is compared with a single column."""
    half = np.nan_to_num(table.column("period")).clip(0, 1e9) / 2
    return table.replace(time=table.time - half.astype("timedelta64[s]"))


def retrieve(
    table: Observations,
    observe: Callable[[Observations], Observer],
    space: StateSpace,
    background: Trajectory,
    options: RetrievalOptions,
) -> Retrievals:
    """Run 1D-Var at each site, and return its total column water vapour (TCWV) as observations.

    The error of each TCWV is 1D-Var's analysis error. A column is left out if it did not converge, or if it
    adds too little to the background.
    """
    table = at_period_midpoints(table)
    observer = observe(table)
    columns = observer.columns(background)
    errors = ColumnCovariance(options, space.geometry, columns)  # It refuses a state that has no profiles.
    sites = table[np.unique(observer.site, return_index=True)[1]]
    retrieval = one_d_var(observer, columns, errors, options.iterations)
    places = {name: getattr(sites, name) for name in ("time", "latitude", "longitude")}
    water = Observations.build(**places, type=TYPE, variable=_WATER)
    integral = Observer(water, space, {_WATER: _total_column_water_vapour})
    observed_root = errors.observed_root(integral.jacobian_in(columns), integral.site)
    variance = (observed_root * np.linalg.solve(retrieval.hessians, observed_root[..., None])[..., 0]).sum(
        axis=1
    )
    change = integral.equivalents_in(retrieval.columns) - integral.equivalents_in(columns)
    water = water.replace(
        value=observe(water).equivalents_in(columns) + change, error=np.maximum(variance**0.5, _MIN_ERROR)
    )
    is_informative = retrieval.converged & (
        variance < (1 - _MIN_VARIANCE_REDUCTION) * (observed_root**2).sum(axis=1)
    )
    stages = {"background": columns, "retrieval": retrieval.columns}
    return Retrievals(
        water[is_informative], _profiles(space.geometry, water, stages, errors.rows, retrieval.converged)
    )


def _total_column_water_vapour(model_columns: ModelAtObservations) -> Array:
    """Return the total column water vapour, in kg/m²."""
    profile = Profile(model_columns)
    return (profile.mass * profile.humidity).sum(axis=0)


def _profiles(
    geometry: Geometry, sites: Observations, stages: Mapping[str, Array], rows: Array, converged: Array
) -> xr.Dataset:
    """Return a CF dataset of each site's background and retrieved temperature and humidity."""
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
    for name, field_rows in geometry.rows.items():
        if field_rows.start in rows:
            attributes = {"long_name": "pressure over ground at 1000 hPa", "units": "Pa"}
            axis = f"{name}_level"
            coordinates[axis] = xr.Variable(axis, geometry.levels[name].nominal_pressure, attributes)
            for stage, columns in stages.items():
                attributes = {"long_name": f"{name.replace('_', ' ')}, {stage}", "units": units(name)}
                variables[f"{name}_{stage}"] = xr.Variable(
                    ("column", axis), columns[:, field_rows].astype("f4"), attributes
                )
    return xr.Dataset(variables, coordinates)
