"""The ways that a run gets its primitive-equation model and a state for it."""

from datetime import datetime
from pathlib import Path

import numpy as np
import xarray as xr

from cycler_da.base.arrays import Array
from cycler_da.base.errors import InputError
from cycler_da.grids import surface as surfaces
from cycler_da.grids.levels import SigmaLevels
from cycler_da.grids.spectral_space import SpectralSpace
from cycler_da.grids.surface import Surface
from cycler_da.models.primitive import baroclinic, start
from cycler_da.models.primitive.model import PrimitiveModel
from cycler_da.models.primitive.options import PrimitiveOptions


class PrimitiveBuilder:
    def __init__(self, options: PrimitiveOptions) -> None:
        self._options = options

    def from_file(self, path: Path, time: datetime | None) -> tuple[PrimitiveModel, Array, datetime | None]:
        automatic = self._options.surface == "auto"
        model = self._model(start.read_surface(path, self._options.truncation) if automatic else None)
        return model, *start.read_state(path, model.space, time)

    def from_nothing(self) -> tuple[PrimitiveModel, Array]:
        """Two jets with a wave about to grow on one. Mountains and some weeks make weather of that."""
        model = self._model(None)
        space, state = baroclinic.steady_state(model.space.truncation, model.space.levels, bump=1.0)
        return model, start.convert(state, space, model.space)

    def from_restart(self, restart: xr.Dataset) -> tuple[PrimitiveModel, Array]:
        space, state = _unpack(restart)
        model = self._model(space.surface)
        return model, start.convert(state, space, model.space)

    def resume(self, restart: xr.Dataset) -> tuple[PrimitiveModel, Array]:
        space, state = _unpack(restart)
        return PrimitiveModel(self._options, space), state

    def _model(self, inherited: Surface | None) -> PrimitiveModel:
        choice, truncation = self._options.surface, self._options.truncation
        surface: Surface | None
        if choice == "auto" and inherited is not None:
            surface = inherited if inherited.truncation == truncation else inherited.at_truncation(truncation)
        elif choice in ("auto", "idealised"):
            surface = surfaces.idealised(truncation)
        elif choice == "flat":
            surface = surfaces.flat(truncation)
        elif (surface := start.read_surface(Path(choice), truncation)) is None:
            raise InputError(
                f"{choice}: has no orography; give a variable the standard_name surface_altitude"
            )
        return PrimitiveModel(self._options, SpectralSpace(SigmaLevels(self._options.levels), surface))


def _unpack(restart: xr.Dataset) -> tuple[SpectralSpace, Array]:
    """The inverse of `PrimitiveModel.restart`."""
    orography = np.ascontiguousarray(restart["orography"].values).ravel().view(complex)
    surface = Surface(int(restart.attrs["truncation"]), orography, restart["land"].values)
    return SpectralSpace(SigmaLevels(restart["interfaces"].values), surface), restart["state"].values.ravel()
