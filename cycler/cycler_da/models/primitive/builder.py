"""The ways that a run gets its primitive-equation model and a state for it."""

from collections.abc import Sequence
from dataclasses import replace
from datetime import datetime
from functools import partial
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
from cycler_da.models.model import ModelContext, Restart, Tasks, through_window
from cycler_da.models.primitive import baroclinic, start
from cycler_da.models.primitive.cycling import PrimitiveForecast, PrimitiveInitialCondition
from cycler_da.models.primitive.model import PrimitiveModel
from cycler_da.models.primitive.options import PrimitiveOptions

_NEW_YEAR = datetime(2000, 1, 1)  # The season of a state that has no time.
_READERS = {
    "sea_temperature": boundary.read_sea_temperature,
    "ozone": boundary.read_ozone,
    "subgrid_orography": boundary.read_subgrid_orography,
}


class PrimitiveBuilder:
    def __init__(self, options: PrimitiveOptions, setting: ModelContext | None = None) -> None:
        self._options, self._layout = options, (setting or ModelContext()).layout
        self._boundaries: dict[int, dict[str, Any]] = {}  # By truncation.

    def cold(
        self, path: Path | None, time: datetime | None, otherwise: datetime
    ) -> PrimitiveInitialCondition:
        if not path:
            model, state = self.from_nothing(time or otherwise)
            return PrimitiveInitialCondition(model, model.initialise(state), time or otherwise)
        model, state, own_time = self.from_file(path, time)
        return PrimitiveInitialCondition(model, model.initialise(state), time or own_time or otherwise)

    def warm(self, stored: Restart, is_analysis: bool = True) -> PrimitiveInitialCondition:
        if stored.restart.attrs["kind"] != self._options.kind:
            return self.cold(stored.folder / "analysis.nc", stored.time, stored.time)
        model, state = self.from_restart(stored.restart, stored.time)
        return PrimitiveInitialCondition(
            model, state if is_analysis else model.initialise(state), stored.time
        )

    def resume(self, stored: Restart) -> PrimitiveInitialCondition:
        space, state = _unpack(stored.restart)
        return PrimitiveInitialCondition(self._on(space.levels, space.surface), state, stored.time)

    def run_members(
        self,
        starts: Sequence[PrimitiveInitialCondition],
        time: datetime,
        slots: Sequence[datetime],
        tasks: Tasks,
    ) -> list[PrimitiveForecast]:
        runs = tasks([partial(through_window, own.model, own.state, own.time, slots) for own in starts])
        return [PrimitiveForecast(own.model, time, run) for own, run in zip(starts, runs, strict=True)]

    def from_file(self, path: Path, time: datetime | None) -> tuple[PrimitiveModel, Array, datetime | None]:
        """At `time` if the file has several. Also returns the file's own time."""
        grid = transform(self._options.truncation).grid
        file = GlobalFile(path, self._layout, grid, time, self._options.physics.ozone.enabled)
        inherited = (
            start.read_surface(file, self._options.truncation) if self._options.surface == "auto" else None
        )
        model = self._model(inherited)
        return model, start.read_state(file, model.space, time or file.time or _NEW_YEAR), file.time

    def from_nothing(self, time: datetime = _NEW_YEAR) -> tuple[PrimitiveModel, Array]:
        """Two jets with a wave about to grow on one. Mountains and some weeks make weather of that."""
        model = self._model(None)
        space, state = baroclinic.steady_state(model.space.truncation, model.space.levels, bump=1.0)
        return model, start.convert(state, space, model.space, time)

    def from_restart(self, restart: xr.Dataset, time: datetime = _NEW_YEAR) -> tuple[PrimitiveModel, Array]:
        space, state = _unpack(restart)
        model = self._model(space.surface)
        return model, start.convert(state, space, model.space, time)

    def _surface_file(self, path: Path) -> GlobalFile:
        return GlobalFile(path, BackgroundOptions(), transform(self._options.truncation).grid)

    def _model(self, inherited: Surface | None) -> PrimitiveModel:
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
        return self._on(SigmaLevels(self._options.levels), surface)

    def _on(self, levels: SigmaLevels, surface: Surface) -> PrimitiveModel:
        surface = replace(surface, **self._boundary(surface.truncation))
        space = SpectralSpace(levels, surface, 1 + self._options.physics.ozone.enabled)
        return PrimitiveModel(self._options, space)

    def _boundary(self, truncation: int) -> dict[str, Any]:
        """The fields of the surface that files give. A restart does not hold them."""
        if truncation not in self._boundaries:
            grid, files = transform(truncation).grid, self._options.physics.files
            self._boundaries[truncation] = {name: _READERS[name](path, grid) for name, path in files.items()}
        return self._boundaries[truncation]


def _unpack(restart: xr.Dataset) -> tuple[SpectralSpace, Array]:
    """The inverse of `PrimitiveModel.restart`."""
    orography = np.ascontiguousarray(restart["orography"].values).ravel().view(complex)
    surface = Surface(int(restart.attrs["truncation"]), orography, restart["land"].values)
    levels = SigmaLevels(restart["interfaces"].values)
    has_ozone = restart.sizes["row"] > 4 * len(levels) + 1
    return SpectralSpace(levels, surface, 1 + has_ozone), restart["state"].values.ravel()
