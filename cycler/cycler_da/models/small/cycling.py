"""Building a small model's initial condition, from a file, a stored cycle or the model's default state."""

from datetime import datetime
from pathlib import Path

import numpy as np
import xarray as xr

from cycler_da.core.arrays import Array
from cycler_da.core.errors import InputError
from cycler_da.core.state.small_spaces import PlaneSpace
from cycler_da.io import netcdf
from cycler_da.models.built_in import BuiltInBuilder, BuiltInInitialCondition
from cycler_da.models.model import ModelContext, Restart
from cycler_da.models.small.model import SmallModel, small_model
from cycler_da.models.small.options import SmallOptions


class SmallBuilder(BuiltInBuilder):
    """The `ModelBuilder` of the Lorenz and barotropic models."""

    def __init__(self, options: SmallOptions, context: ModelContext) -> None:
        self._model = small_model(options)

    def cold(
        self, path: Path | None, time: datetime | None, default_time: datetime
    ) -> BuiltInInitialCondition:
        """Start from a user's file, or from the model's default state if there is no `path`."""
        if not path:
            return BuiltInInitialCondition(self._model, self._model.origin(), time or default_time)
        state, file_time = read_state(path, self._model)
        return BuiltInInitialCondition(self._model, state, time or file_time or default_time)

    def warm(self, stored: Restart, is_analysis: bool = True) -> BuiltInInitialCondition:
        """Start from another run's cycle or from nature's state, which must be of the same kind of model."""
        kind, space = stored.restart.attrs["kind"], self._model.space
        state = stored.restart.variables.get("state", xr.Variable("entry", []))
        if kind != self._model.options.kind or not (
            isinstance(space, PlaneSpace) or state.size == space.size
        ):
            raise InputError(
                f"{stored.folder}: is a cycle of another model ({kind}), or of another size; keep the "
                "model as it was, or start a run without it"
            )
        # A plane's waves are in order of their length, so another truncation's are cut or padded.
        return BuiltInInitialCondition(
            self._model, np.r_[state.values, np.zeros(space.size)][: space.size], stored.time
        )

    def resume(self, stored: Restart) -> BuiltInInitialCondition:
        """Continue from a cycle of this run, bit for bit."""
        return BuiltInInitialCondition(self._model, stored.restart.variables["state"].values, stored.time)


restart = SmallModel.restart


def read_state(path: Path, model: SmallModel) -> tuple[Array, datetime | None]:
    """Read a state from a file laid out like the model's analysis.nc. Also return its time, if it has one."""
    name, grid = model.options.variables[0], model.space.geometry.grid
    with netcdf.opened(path) as dataset:
        if (
            name not in dataset.variables
            or dataset[name].size != grid.size
            or dataset[name].dtype.kind not in "fiu"
        ):
            raise InputError(
                f"{path}: should hold one time of the variable '{name}', with {grid.size} values"
            )
        values = dataset[name].values.astype(float)
        times = netcdf.decode_times(dataset["time"]) if "time" in dataset.variables else None
    if not np.isfinite(values).all():
        raise InputError(f"{path}: '{name}' has missing values; give a whole state")
    return model.space.from_grid({name: values}), None if times is None else times.ravel()[0].item()
