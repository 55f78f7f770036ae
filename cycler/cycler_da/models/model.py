"""What the cycle and the analysis ask of a model."""

from collections.abc import Callable, Iterator, Sequence
from datetime import datetime
from pathlib import Path
from typing import Any, NamedTuple, Protocol, TypeGuard

import xarray as xr

from cycler_da.core.arrays import Array
from cycler_da.core.linear.adjoint_tests import AdjointTestCase
from cycler_da.core.linear.operator import LinearOperator
from cycler_da.core.options import load
from cycler_da.core.state.space import StateSpace, Trajectory
from cycler_da.io.options import BackgroundOptions
from cycler_da.io.system.arrivals import Arrivals
from cycler_da.models.kind import ModelOptions
from cycler_da.models.primitive.physics.options import PhysicsOptions

# Calls each of some functions, on threads or on a cluster. So they must pickle, and must not touch NetCDF.
Tasks = Callable[[Sequence[Callable[[], Any]]], list[Any]]


class ForecastModel(Protocol):
    """What 4D-Var needs."""

    @property
    def space(self) -> StateSpace: ...

    def forecast(self, state: Array, start: datetime, times: Sequence[datetime]) -> Trajectory:
        """The states at `times`, which rise from `start` or later. A blow-up is a `BlowUpError`."""

    def linearise(self, state: Array, start: datetime, times: Sequence[datetime]) -> LinearOperator:
        """The derivative of `forecast`, with its states end to end."""

    def at_truncation(self, truncation: int) -> "ForecastModel":
        """A cheaper version for an inner loop."""


class WithPhysics(Protocol):
    """Dynamics whose tangent can leave out some of its column schemes."""

    @property
    def physics(self) -> PhysicsOptions: ...

    def with_linear_physics(self, names: Sequence[str], exact: bool = False) -> ForecastModel:
        """If it is to be `exact`, its forecast has only these schemes too, and nothing is regularised."""

    def physics_test_cases(self, state: Array, time: datetime) -> Iterator[AdjointTestCase]:
        """Each scheme by itself, for the dot-product and Taylor tests."""


def has_physics(model: object) -> TypeGuard[WithPhysics]:
    return hasattr(model, "with_linear_physics")


class WindowForecast(Protocol):
    """A model's run through one window."""

    @property
    def space(self) -> StateSpace: ...

    @property
    def trajectory(self) -> Trajectory: ...

    @property
    def dynamics(self) -> ForecastModel | None: ...

    def store(self, analysis: Array, folder: Path, with_products: bool = True) -> None:
        """Write the cycle's grids: background.nc, analysis.nc and products.nc."""

    def initialise(self, analysis: Array) -> xr.Dataset:
        """What the next forecast needs besides those files, to give the same bits after a restart."""

    def imbalance(
        self, analysis: Array, following: xr.Dataset, handed_over: Array | None
    ) -> dict[str, float]:
        """The mean size of the surface pressure's tendency in each state, in Pa/s, if the model can say."""


class Restart(NamedTuple):
    """A finished cycle: its time, its folder, and what `WindowForecast.initialise` gave."""

    time: datetime
    folder: Path
    restart: xr.Dataset


class ForecastStep(NamedTuple):
    """One time of a forecast. `write` stores it in the layout of the run's analyses."""

    time: datetime
    space: StateSpace
    state: Array
    write: Callable[[Path], None]


class InitialCondition(Protocol):
    """A model, with a state to run from."""

    @property
    def time(self) -> datetime: ...

    @property
    def space(self) -> StateSpace: ...

    @property
    def state(self) -> Array: ...

    def as_member(self, state: Array, truncation: int | None, folder: Path) -> "InitialCondition":
        """With another state, perhaps of a coarser model. Any file that it needs goes in `folder`."""

    def run(self, time: datetime, slots: Sequence[datetime]) -> WindowForecast:
        """Through the window of the analysis at `time`: at its `slots`, or at the model's own times."""

    def launch(self, times: Sequence[datetime]) -> Iterator[ForecastStep]:
        """A forecast for its own sake."""


class ModelContext(NamedTuple):
    """What a run tells its model: how to find and read gridded files, and a folder to fill and empty."""

    layout: BackgroundOptions = BackgroundOptions()
    work: Path = Path("work")
    needs_adjoint: bool = False
    arrivals: Arrivals | None = None


class ModelBuilder(Protocol):
    """Makes a model and its state together, because either may settle the other's grid or surface."""

    def cold(self, path: Path | None, time: datetime | None, otherwise: datetime) -> InitialCondition:
        """From a user's file. It stands for `time`, or else for its own, or else for `otherwise`."""

    def warm(self, stored: Restart, is_analysis: bool = True) -> InitialCondition:
        """From a cycle of another run, which may have another model; or from nature's state, stored alike."""

    def resume(self, stored: Restart) -> InitialCondition:
        """From this run's own."""

    def run_members(
        self, starts: Sequence[Any], time: datetime, slots: Sequence[datetime], tasks: Tasks
    ) -> Sequence[WindowForecast]:
        """`InitialCondition.run` of each, with the model's own work handed to `tasks`."""


def builder(options: ModelOptions, setting: ModelContext | None = None) -> ModelBuilder:
    return load(options.builder)(options, setting or ModelContext())


def in_turn(calls: Sequence[Callable[[], Any]]) -> list[Any]:
    return [call() for call in calls]


def through_window(
    model: ForecastModel, state: Array, start: datetime, slots: Sequence[datetime]
) -> Trajectory:
    """The background at the window's slots, or at those of them that the start does not come after.

    The model stops and starts again at the window's opening, so that 4D-Var, which starts there, gets this
    very trajectory from an increment of zero.
    """
    opening = max(slots[0], start)
    state = model.forecast(state, start, [opening]).states[0]
    return model.forecast(state, opening, [opening, *(slot for slot in slots if slot > opening)])
