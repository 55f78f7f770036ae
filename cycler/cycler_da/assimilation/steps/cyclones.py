"""Bogus tropical cyclones, as a step of the assimilation."""

from collections.abc import Callable

import numpy as np

from cycler_da.assimilation.screening import ScreeningResult
from cycler_da.assimilation.steps.step import AssimilationStep
from cycler_da.core.arrays import Array
from cycler_da.core.stages import Stages
from cycler_da.methods.options import AssimilationOptions
from cycler_da.observations.cyclones.bogus import bogus
from cycler_da.observations.table import Observations


class BogusCyclones(AssimilationStep):
    """Adds the synthetic observations of each cyclone whose time is in the window."""

    @staticmethod
    def applies(options: AssimilationOptions) -> bool:
        return bool(options.cyclones)

    def observations(
        self, table: Observations, screen: Callable[[Observations], ScreeningResult], stages: Stages
    ) -> Observations:
        due = [storm for storm in self.options.cyclones if self.window.holds(np.array(storm.time, "M8[s]"))]
        vortices = [bogus(storm, self.space.geometry.grid.spacing, self._environment) for storm in due]
        return Observations.concatenate([table, *map(self.screening.denied, vortices)])

    def _environment(self, table: Observations) -> Array:
        """Return the background's equivalents H(xb), with NaN outside its domain."""
        surroundings = self.screening.observer(table).surroundings(self.screening.background)
        return np.where(surroundings.covered, surroundings.equivalents, np.nan)
