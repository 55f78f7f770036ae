"""What an OSSE asks of its nature run."""

from datetime import datetime
from pathlib import Path
from typing import Protocol

from cycler_da.config.config import Config
from cycler_da.core.arrays import Array
from cycler_da.core.state.space import StateSpace, Trajectory
from cycler_da.methods.method import Progress
from cycler_da.models.model import Restart
from cycler_da.observations.window import Window
from cycler_da.osse.global_nature import GlobalNature
from cycler_da.osse.shared import CampaignCache
from cycler_da.osse.small_nature import SmallNature


class Nature(Protocol):
    @property
    def space(self) -> StateSpace: ...

    @property
    def recipe(self) -> object:
        """All that its states depend on."""

    def at(self, time: datetime) -> Array: ...

    def over(self, window: Window, times: Array) -> Trajectory:
        """Its gridded values, at times that span these in the window."""

    def first_guess(self) -> Array:
        """Weather like its own, but not of the first cycle's time, for a run with no `initial`."""

    def as_stored(self, state: Array, time: datetime, folder: Path) -> Restart:
        """One of its states, as if it were another run's cycle."""

    def seconds_to_spin_up(self) -> float: ...


def nature_of(config: Config, progress: Progress, shared: CampaignCache | None = None) -> Nature | None:
    if not config.nature:
        return None
    if config.nature.model.is_small:
        return SmallNature(config, config.nature)
    return GlobalNature(config, config.nature, progress, shared)
