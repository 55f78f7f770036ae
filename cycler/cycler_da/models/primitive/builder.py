"""Building the primitive-equation model and its state, from a file, a restart or an idealised flow."""

from dataclasses import replace
from datetime import datetime
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from cycler_da.core.arrays import Array
from cycler_da.core.errors import InputError
from cycler_da.core.geometry import surface as surfaces
from cycler_da.core.geometry.levels import SigmaLevels
from cycler_da.core.geometry.surface import Surface
from cycler_da.core.spectral.transform import transform
from cycler_da.core.state.spectral_space import SpectralSpace
from cycler_da.io import boundary
from cycler_da.io.global_file import GlobalFile
from cycler_da.io.options import BackgroundOptions
from cycler_da.models.built_in import BuiltInBuilder, BuiltInInitialCondition
from cycler_da.models.model import ModelContext, Restart
from cycler_da.models.primitive import baroclinic, start
from cycler_da.models.primitive.model import PrimitiveModel
from cycler_da.models.primitive.options import PrimitiveOptions

_NEW_YEAR = datetime(2000, 1, 1)  # The season of a state that has no time.
_READERS = {
    "sea_temperature": boundary.read_sea_temperature,
    "ozone": boundary.read_ozone,
    "subgrid_orography": boundary.read_subgrid_orography,
}


class PrimitiveBuilder(BuiltInBuilder):
    """The `ModelBuilder` of `model.kind: primitive`."""

    def __init__(self, options: PrimitiveOptions, context: ModelContext | None = None) -> None:
        self._options, self._layout = options, (context or ModelContext()).layout
        self._boundaries: dict[int, dict[str, Any]] = {}  # By truncation.

    def cold(
        self, path: Path | None, time: datetime | None, default_time: datetime
    ) -> BuiltInInitialCondition:
        """Start from a user's file, or from an idealised flow if there is no `path`, and initialise the
        state.
        """
        if path:
            model, state, file_time = self.from_file(path, time)
            time = time or file_time or default_time
        else:
            time = time or default_time
            model, state = self.from_nothing(time)
        return BuiltInInitialCondition(model, model.initialise(state), time)

    def warm(self, stored: Restart, is_analysis: bool = True) -> BuiltInInitialCondition:
        """Start from another run's cycle or from nature's state, converted to this model's resolution.

        A cycle of another kind of model is read from its analysis.nc. A state that is no analysis is
        initialised.
        """
        if stored.restart.attrs["kind"] != self._options.kind:
            return self.cold(stored.folder / "analysis.nc", stored.time, stored.time)
        model, state = self.from_restart(stored.restart, stored.time)
        return BuiltInInitialCondition(model, state if is_analysis else model.initialise(state), stored.time)

    def resume(self, stored: Restart) -> BuiltInInitialCondition:
        """Continue from a cycle of this run, bit for bit."""
        space, state = _unpack(stored.restart)
        return BuiltInInitialCondition(self._model_on(space.levels, space.surface), state, stored.time)

    def from_file(self, path: Path, time: datetime | None) -> tuple[PrimitiveModel, Array, datetime | None]:
        """Read a global file, and return the model, its state and the file's valid time.

        If the file has several times, `time` chooses one.
        """
        grid = transform(self._options.truncation).grid
        file = GlobalFile(path, self._layout, grid, time, self._options.physics.ozone.enabled)
        inherited = (
            start.read_surface(file, self._options.truncation) if self._options.surface == "auto" else None
        )
        model = self._model(inherited)
        return model, start.read_state(file, model.space, time or file.time or _NEW_YEAR), file.time

    def from_nothing(self, time: datetime = _NEW_YEAR) -> tuple[PrimitiveModel, Array]:
        """Return the model and an idealised state: two jets, with a baroclinic wave about to grow on one.

        Mountains and some weeks of spin-up turn the state into weather.
        """
        model = self._model(None)
        space, state = baroclinic.steady_state(model.space.truncation, model.space.levels, bump=1.0)
        return model, start.convert(state, space, model.space, time)

    def from_restart(self, restart: xr.Dataset, time: datetime = _NEW_YEAR) -> tuple[PrimitiveModel, Array]:
        """Return the model, and a restart's state converted to the model's truncation, levels and surface."""
        space, state = _unpack(restart)
        model = self._model(space.surface)
        return model, start.convert(state, space, model.space, time)

    def _surface_file(self, path: Path) -> GlobalFile:
        return GlobalFile(path, BackgroundOptions(), transform(self._options.truncation).grid)

    def _model(self, inherited: Surface | None) -> PrimitiveModel:
        """Build the model on the surface that `model.surface` chooses.

        `auto` takes the `inherited` one, if any.
        """
        choice, truncation = self._options.surface, self._options.truncation
        surface: Surface | None
        if choice == "auto" and inherited is not None:
            surface = inherited if inherited.truncation == truncation else inherited.at_truncation(truncation)
        elif choice in ("auto", "idealised"):
            surface = surfaces.idealised(truncation)
        elif choice == "flat":
            surface = surfaces.flat(truncation)
        elif (surface := start.read_surface(self._surface_file(Path(choice)), truncation)) is None:
            raise InputError(
                f"{choice}: has no orography; give a variable the standard_name surface_altitude"
            )
        return self._model_on(SigmaLevels(self._options.levels), surface)

    def _model_on(self, levels: SigmaLevels, surface: Surface) -> PrimitiveModel:
        """Build the model on these levels and this surface, with any boundary fields from files."""
        surface = replace(surface, **self._boundary(surface.truncation))
        space = SpectralSpace(levels, surface, 1 + self._options.physics.ozone.enabled)
        return PrimitiveModel(self._options, space)

    def _boundary(self, truncation: int) -> dict[str, Any]:
        """Read the boundary fields, such as sea temperature, from their files. No restart holds them."""
        if truncation not in self._boundaries:
            grid, files = transform(truncation).grid, self._options.physics.files
            self._boundaries[truncation] = {name: _READERS[name](path, grid) for name, path in files.items()}
        return self._boundaries[truncation]


def _unpack(restart: xr.Dataset) -> tuple[SpectralSpace, Array]:
    """Return the space and the state that `PrimitiveModel.restart` stored."""
    orography = np.ascontiguousarray(restart["orography"].values).ravel().view(complex)
    surface = Surface(int(restart.attrs["truncation"]), orography, restart["land"].values)
    levels = SigmaLevels(restart["interfaces"].values)
    has_ozone = restart.sizes["row"] > 4 * len(levels) + 1
    return SpectralSpace(levels, surface, 1 + has_ozone), restart["state"].values.ravel()
