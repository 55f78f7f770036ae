"""The interfaces through which the cycle and the analysis use a forecast model."""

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

# Calls some functions on threads or on a cluster, and returns their results in order. The functions must
# therefore pickle, and must not touch NetCDF.
Tasks = Callable[[Sequence[Callable[[], Any]]], list[Any]]


class ForecastModel(Protocol):
    """A nonlinear model with its tangent-linear and adjoint, as 4D-Var needs."""

    @property
    def space(self) -> StateSpace: ...

    def forecast(self, state: Array, start: datetime, times: Sequence[datetime]) -> Trajectory:
        """Run the model from `state` at `start`, and return its states at `times`.

        The times rise, and none is before `start`. An unstable run raises `BlowUpError`.
        """

    def linearise(self, state: Array, start: datetime, times: Sequence[datetime]) -> LinearOperator:
        """Return the tangent-linear of `forecast`, whose output is the increments at `times`, end to end."""

    def at_truncation(self, truncation: int) -> "ForecastModel":
        """Return the model at a lower resolution, for an inner loop."""


class WithPhysics(Protocol):
    """A model whose tangent-linear can leave out some of its physics schemes."""

    @property
    def physics(self) -> PhysicsOptions: ...

    def with_linear_physics(self, names: Sequence[str], exact: bool = False) -> ForecastModel:
        """Return a copy whose tangent-linear has only the named physics schemes.

        If `exact`, the nonlinear model also has only the named schemes, and nothing is regularised.
        """

    def physics_test_cases(self, state: Array, time: datetime) -> Iterator[AdjointTestCase]:
        """Yield dot-product and Taylor test cases for each physics scheme by itself."""


def has_physics(model: object) -> TypeGuard[WithPhysics]:
    """Say whether a model has physics schemes that its tangent-linear can leave out."""
    return hasattr(model, "with_linear_physics")


class WindowForecast(Protocol):
    """The background forecast through one assimilation window."""

    @property
    def space(self) -> StateSpace: ...

    @property
    def trajectory(self) -> Trajectory: ...

    @property
    def dynamics(self) -> ForecastModel | None:
        """The model that made the forecast, or None if the analysis cannot run it."""

    def store(self, analysis: Array, folder: Path, with_products: bool = True) -> None:
        """Write the cycle's grids: background.nc, analysis.nc and products.nc."""

    def initialise(self, analysis: Array) -> xr.Dataset:
        """Initialise the analysis, and return the restart dataset.

        The dataset holds whatever the next forecast needs, besides the files of `store`, to give the same
        bits after a restart.
        """

    def imbalance(self, analysis: Array, restart: xr.Dataset, initialised: Array | None) -> dict[str, float]:
        """Return the mean |∂ps/∂t| in Pa/s of the background, the analysis and the initialised analysis.

        The initialised analysis is `initialised`, or else the state in `restart`. A model that cannot compute
        the tendency returns an empty dictionary.
        """


class Restart(NamedTuple):
    """A finished cycle: its time, its folder, and the dataset from `WindowForecast.initialise`."""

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
    """A model together with the state that its next forecast starts from."""

    @property
    def time(self) -> datetime: ...

    @property
    def space(self) -> StateSpace: ...

    @property
    def state(self) -> Array: ...

    def as_member(self, state: Array, truncation: int | None, folder: Path) -> "InitialCondition":
        """Return an ensemble member's initial condition, which has `state` and may have a lower `truncation`.
        Any file that the member needs is written in `folder`.
        """

    def run(self, time: datetime, slots: Sequence[datetime]) -> WindowForecast:
        """Forecast through the window of the analysis at `time`, to `slots` or the model's own times."""

    def launch(self, times: Sequence[datetime]) -> Iterator[ForecastStep]:
        """Run a free forecast, outside the cycle, and yield its state at each of `times`."""


class ModelContext(NamedTuple):
    """What a run tells its model: how to find and read gridded files, and where its scratch folder is."""

    layout: BackgroundOptions = BackgroundOptions()
    work: Path = Path("work")
    needs_adjoint: bool = False
    arrivals: Arrivals | None = None


class ModelBuilder(Protocol):
    """Builds a model and its state together, because either may settle the other's grid or surface."""

    def cold(self, path: Path | None, time: datetime | None, default_time: datetime) -> InitialCondition:
        """Start from a user's file, valid at `time`, else at the file's time, else at `default_time`."""

    def warm(self, stored: Restart, is_analysis: bool = True) -> InitialCondition:
        """Start from a cycle of another run, perhaps of another model, or from nature's restart."""

    def resume(self, stored: Restart) -> InitialCondition:
        """Continue from a cycle of this run."""

    def run_members(
        self, starts: Sequence[Any], time: datetime, slots: Sequence[datetime], tasks: Tasks
    ) -> Sequence[WindowForecast]:
        """Do `InitialCondition.run` for every ensemble member, with the integrations handed to `tasks`."""


def builder(options: ModelOptions, context: ModelContext | None = None) -> ModelBuilder:
    """Import and return the builder of the model that the options describe."""
    return load(options.builder)(options, context or ModelContext())


def run_serially(calls: Sequence[Callable[[], Any]]) -> list[Any]:
    """Call the functions one after another: the serial form of `Tasks`."""
    return [call() for call in calls]


def through_window(
    model: ForecastModel, state: Array, start: datetime, slots: Sequence[datetime]
) -> Trajectory:
    """Return the background at the window's slots, leaving out any slot before `start`.

    The model is restarted at the window's opening. 4D-Var starts there too, so a zero increment reproduces
    this trajectory exactly.
    """
    opening = max(slots[0], start)
    state = model.forecast(state, start, [opening]).states[0]
    return model.forecast(state, opening, [opening, *(slot for slot in slots if slot > opening)])
