"""The interface of an OSSE's nature run, which serves as the truth."""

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
    """A nature run: the true states that an OSSE observes and verifies against."""

    @property
    def space(self) -> StateSpace: ...

    @property
    def recipe(self) -> object:
        """A key that holds everything that the states depend on."""

    def at(self, time: datetime) -> Array:
        """Return the true state at a time."""

    def over(self, window: Window, times: Array) -> Trajectory:
        """Return gridded states that span the observation `times` in a window."""

    def first_guess(self) -> Array:
        """Return a first background for a run with no `initial`: realistic weather, but not the truth."""

    def as_restart(self, state: Array, time: datetime, folder: Path) -> Restart:
        """Wrap a state as a restart in `folder`, as if it were a cycle of another run."""

    def seconds_to_spin_up(self) -> float:
        """Estimate the wall time that the spin-up still needs."""


def nature_of(config: Config, progress: Progress, shared: CampaignCache | None = None) -> Nature | None:
    """Make the nature run that a config describes, or return None if the config is not an OSSE."""
    if not config.nature:
        return None
    if config.nature.model.is_small:
        return SmallNature(config, config.nature)
    return GlobalNature(config, config.nature, progress, shared)
