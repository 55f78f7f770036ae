"""Observations of a nature run: its equivalents at a network's reports, plus noise."""

from collections.abc import Callable

import numpy as np

from cycler_da.base.options import load
from cycler_da.base.streams import stream
from cycler_da.grids.space import StateSpace, Trajectory
from cycler_da.observations.errors import default_errors
from cycler_da.observations.networks import Draw
from cycler_da.observations.operators.observer import Observer
from cycler_da.observations.options import NETWORKS, SourceOptions
from cycler_da.observations.table import Observations
from cycler_da.observations.window import Window


class SyntheticSource:
    """`number` tells apart two networks of one kind. `truth` gives nature's states around a window."""

    def __init__(
        self,
        options: SourceOptions,
        seed: int,
        number: int,
        space: StateSpace,
        truth: Callable[[Window], Trajectory],
    ) -> None:
        self._options, self._space, self._truth = options, space, truth
        self._network: Callable[[Draw], Observations] = load(NETWORKS[str(options.network)])
        self._stream = lambda *purpose: stream(seed, options.network, number, *purpose)

    def gather(self, window: Window) -> Observations:
        fresh, truth = self._stream(window.time), self._truth(window)
        reports = self._network(Draw(window, self._options.count, self._stream("stations"), fresh))
        geometry = self._space.geometry
        # Stations stand on nature's own ground.
        assert geometry.orography is not None
        ground = geometry.grid.interpolate(geometry.orography, reports.latitude, reports.longitude)
        reports = reports.replace(elevation=np.where(reports.at_surface, ground, np.nan))
        observer = Observer(reports, self._space)
        around = observer.surroundings(truth)
        noise = self._options.noise * default_errors(reports, around) * fresh.standard_normal(len(reports))
        value = observer.equivalents(truth) + noise
        value = np.where(reports.of_variable("specific_humidity"), np.maximum(value, 0), value)
        in_air = reports.at_surface | (around.pressure < around.surface_pressure)
        return reports.replace(value=value, passive=self._options.use == "passive")[in_air]
