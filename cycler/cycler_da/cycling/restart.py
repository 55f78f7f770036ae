"""Writing and reading restart.nc, which holds what the next cycle needs besides the analysis.

The model's own restart variables are joined by the `CycleState`, the hyperparameters of B and the running
statistics. Stored runs depend on the names below, so the names must never change.
"""

from datetime import datetime
from pathlib import Path

import xarray as xr

from cycler_da.core.state.space import Trajectory
from cycler_da.core.times import format_time, parse_time
from cycler_da.covariance.covariance import Hyperparameters
from cycler_da.io import netcdf
from cycler_da.methods.method import CycleState
from cycler_da.models.model import Restart
from cycler_da.observations.bias import varbc
from cycler_da.observations.screening.sources.running_statistics import RunningStatistics
from cycler_da.store.directory import RunDirectory

_CYCLE_STATE_PREFIX = "carried_"  # Starts the name of each variable that holds an array of the `CycleState`.
_HYPERPARAMETER_PREFIX = "amplitude_"  # Starts the name of each attribute that holds a hyperparameter of B.
_HANDOVER_TIME = "carried_time"
_STATISTICS = "running_statistics"


def restart_dataset(
    model_restart: xr.Dataset,
    cycle_state: CycleState,
    hyperparameters: Hyperparameters,
    statistics: RunningStatistics,
) -> xr.Dataset:
    """Return the content of restart.nc: the model's restart dataset, with the assimilation's state added."""
    arrays, attributes = dict(cycle_state.memory), dict(model_restart.attrs)
    if handover := cycle_state.handover:
        arrays["state"] = handover.states[0]
        attributes[_HANDOVER_TIME] = format_time(handover.times[0])
    attributes |= {_HYPERPARAMETER_PREFIX + name: value for name, value in hyperparameters.items()}
    attributes[_STATISTICS] = statistics.model_dump_json(exclude_defaults=True)
    variables = {
        _CYCLE_STATE_PREFIX + name: xr.Variable(
            [f"{name}_{axis}" for axis in range(array.ndim)],
            array,
            {"long_name": f"{name} for the next cycle".replace("_", " ")},
        )
        for name, array in arrays.items()
    }
    dataset = xr.Dataset({**model_restart.variables, **variables}) if variables else model_restart
    dataset.attrs = attributes
    return dataset


def read_restart(directory: RunDirectory, time: datetime) -> Restart:
    """Read the restart of a run's cycle, from cycles/ or else from fallback/."""
    return read_restart_folder(directory.restart_folder(time), time)


def read_restart_folder(folder: Path, time: datetime) -> Restart:
    """Read the restart.nc in `folder`, and take it to be valid at `time`."""
    with netcdf.opened(folder / "restart.nc") as dataset:
        return Restart(time, folder, dataset.load())


def cycle_state_of(dataset: xr.Dataset) -> CycleState:
    """Return the `CycleState` that a restart dataset holds."""
    memory = {
        str(name).removeprefix(_CYCLE_STATE_PREFIX): variable.values
        for name, variable in dataset.variables.items()
        if str(name).startswith(_CYCLE_STATE_PREFIX)
    }
    if "state" not in memory:
        return CycleState(None, memory)
    handover = Trajectory((parse_time(dataset.attrs[_HANDOVER_TIME]),), (memory.pop("state"),))
    return CycleState(handover, memory)


def varbc_state_of(restart: Restart) -> CycleState:
    """Return only the VarBC part of a restart's `CycleState`, which is valid with any model or method."""
    memory = cycle_state_of(restart.restart).memory
    return CycleState(None, {name: array for name, array in memory.items() if name in varbc.KEPT})


def hyperparameters_of(restart: Restart) -> Hyperparameters:
    """Return the hyperparameters of B that the restart's cycle used."""
    return {
        name.removeprefix(_HYPERPARAMETER_PREFIX): float(value)
        for name, value in restart.restart.attrs.items()
        if name.startswith(_HYPERPARAMETER_PREFIX)
    }


def statistics_of(restart: Restart) -> RunningStatistics:
    """Return the running statistics that a restart holds, or empty statistics if it has none."""
    return RunningStatistics.model_validate_json(restart.restart.attrs.get(_STATISTICS, "{}"))
