"""`python`: a model that steps a dictionary of arrays, named and laid out as in the user's file."""

from collections.abc import Callable, Iterator, Sequence
from datetime import datetime
from functools import partial

import numpy as np
import xarray as xr

from cycler_da.core.arrays import Array
from cycler_da.core.errors import InputError
from cycler_da.core.linear.operator import LinearOperator
from cycler_da.core.state.space import Trajectory
from cycler_da.core.times import format_time
from cycler_da.io.background import Background, GriddedFile
from cycler_da.io.formats.source import InMemory
from cycler_da.models.external.cycling import GriddedBuilder, GriddedForecast, GriddedInitialCondition
from cycler_da.models.external.options import PythonOptions
from cycler_da.models.external.stepper import Fields, Stepper
from cycler_da.models.model import ModelContext, Tasks


class PythonModel:
    """Runs a user's Python model on the analysis's state vectors.

    It starts at the time of `origin`, which also supplies the fields outside the state, such as tracers.
    """

    def __init__(self, stepper: Stepper, origin: Background) -> None:
        self._stepper, self._snapshot = stepper, origin.snapshot
        self.space, self._dataset = origin.snapshot.space, origin.dataset(origin.snapshot.state)
        squeezed = self._dataset.isel(dict.fromkeys(self._snapshot.selection, 0))
        stepper.set_up(squeezed)
        plane = set(self._snapshot.survey.horizontal.dims)
        variables = {
            str(name): variable
            for name, variable in squeezed.data_vars.items()
            if plane <= set(variable.dims) and variable.dtype.kind in "fiu"
        }
        self._dims = {name: variable.dims for name, variable in variables.items()}
        self._base = {name: variable.values.astype(float) for name, variable in variables.items()}
        self._factors = {name: part.factor for name, part in self._snapshot.parts.items()}
        # A column that the file repeats at 360° is read as the mean of the two.
        self._copies = np.bincount(self._snapshot.survey.horizontal.sources)

    def at_truncation(self, truncation: int) -> "PythonModel":
        return self

    def forecast(self, state: Array, start: datetime, times: Sequence[datetime]) -> Trajectory:
        return Trajectory(tuple(times), tuple(map(self.state_of, self.steps(state, start, times))))

    def steps(self, state: Array, start: datetime, times: Sequence[datetime]) -> list[Fields]:
        return self.task(state, start, times)()

    def task(self, state: Array, start: datetime, times: Sequence[datetime]) -> Callable[[], list[Fields]]:
        """Return `steps` as a function that can be pickled and sent to a worker."""
        change = self._spread(state - self._snapshot.state, into_file=True)
        fields = {name: values + change[name] for name, values in self._base.items()}
        return partial(self._stepper.through, fields, start, times)

    def state_of(self, fields: Fields) -> Array:
        change = {name: np.nan_to_num(values - self._base[name]) for name, values in fields.items()}
        return self._snapshot.state + self._collect(change, into_file=False)

    def as_file(self, fields: Fields, time: datetime, setting: ModelContext) -> Background:
        """Return the fields as a background. Changed ones stay in float64, so a restart loses nothing."""
        dataset = self._dataset.copy()
        for name, values in fields.items():
            if not np.array_equal(values, self._base[name], equal_nan=True):
                old = dataset[name]
                dataset[name] = xr.Variable(old.dims, values.reshape(old.shape), old.attrs)
        layout = setting.layout.model_copy(update={"group": None})
        file = GriddedFile(InMemory(dataset, f"the model's forecast for {format_time(time)}"), layout)
        return Background(file, file.snapshot(file.starting_time(None)), time)

    def linearise(self, state: Array, start: datetime, times: Sequence[datetime]) -> LinearOperator:
        require_adjoint(self._stepper)
        stepper, points = self._stepper, self.steps(state, start, [start, *times])
        legs = list(zip(points, [start, *times], times, strict=False))

        def tangent(change: Array) -> Array:
            fields, states = self._spread(change, into_file=True), []
            for point, before, after in legs:
                fields = stepper.tangent(point, fields, before, after) if after > before else fields
                states.append(self._collect(fields, into_file=False))
            return np.concatenate(states)

        def adjoint(gradients: Array) -> Array:
            fields = {name: np.zeros_like(values) for name, values in self._base.items()}
            for (point, before, after), gradient in zip(
                legs[::-1], np.split(gradients, len(times))[::-1], strict=True
            ):
                forcing = self._spread(gradient, into_file=False)
                fields = {name: values + forcing[name] for name, values in fields.items()}
                fields = stepper.adjoint(point, fields, before, after) if after > before else fields
            return self._collect(fields, into_file=True)

        return LinearOperator((len(times) * state.size, state.size), tangent, adjoint)

    # A change goes into the file's layout by `_spread`, and out of it by `_collect`. With the same
    # `into_file`, each is the other's transpose.
    def _spread(self, change: Array, into_file: bool) -> Fields:
        fields = {name: np.zeros_like(values) for name, values in self._base.items()}
        for name, values in self._snapshot.split(change).items():
            self._snapshot.add(self._variable(fields, name), name, values * self._weight(name, into_file))
        return fields

    def _collect(self, fields: Fields, into_file: bool) -> Array:
        take = self._snapshot.take
        return self._snapshot.join(
            {
                name: take(self._variable(fields, name), name) * self._weight(name, into_file)
                for name in self._factors
            }
        )

    def _weight(self, name: str, into_file: bool) -> Array | float:
        return 1 / self._factors[name] if into_file else self._factors[name] / self._copies

    def _variable(self, fields: Fields, name: str) -> xr.Variable:
        label = str(self._snapshot.parts[name].field.variable)
        return xr.Variable(self._dims[label], fields[label])


def require_adjoint(stepper: Stepper) -> None:
    if not stepper.has_adjoint:
        raise InputError(
            f"{stepper.name}: 4D-Var needs its `tangent` and `adjoint`, as do the Kalman filters, Jc's "
            "digital filter and the impacts; add them, set `model.jax: true` if it is written in JAX, name "
            "an `analysis.linear_model`, or choose plain fgat"
        )


class PythonBuilder(GriddedBuilder[PythonOptions]):
    def __init__(self, options: PythonOptions, setting: ModelContext) -> None:
        super().__init__(options, setting)
        self._stepper = Stepper(options)
        if setting.needs_adjoint:
            require_adjoint(self._stepper)

    def run(
        self, start: GriddedInitialCondition, time: datetime, slots: Sequence[datetime]
    ) -> GriddedForecast:
        """4D-Var starts at the window's opening, so the model that it gets is made anew there."""
        last, opening = start.read(), max(slots[0], start.time)
        model = PythonModel(self._stepper, last)
        first = model.as_file(
            model.steps(last.snapshot.state, start.time, [opening])[0], opening, self.setting
        )
        model, times = (
            PythonModel(self._stepper, first),
            [opening, *(slot for slot in slots if slot > opening)],
        )
        steps = model.steps(first.snapshot.state, opening, times)
        trajectory = Trajectory(tuple(times), tuple(map(model.state_of, steps)))
        background = model.as_file(steps[times.index(time)], time, self.setting)
        return GriddedForecast(background, trajectory, model)

    def run_members(
        self,
        starts: Sequence[GriddedInitialCondition],
        time: datetime,
        slots: Sequence[datetime],
        tasks: Tasks,
    ) -> list[GriddedForecast]:
        start, lasts, forecasts = starts[0].time, [member.read() for member in starts], []
        times = [opening := max(slots[0], start), *(slot for slot in slots if slot > opening)]
        models = [PythonModel(self._stepper, last) for last in lasts]
        runs = tasks(
            [
                member.task(last.snapshot.state, start, times)
                for member, last in zip(models, lasts, strict=True)
            ]
        )
        for model, steps in zip(models, runs, strict=True):
            trajectory = Trajectory(tuple(times), tuple(map(model.state_of, steps)))
            inner = PythonModel(self._stepper, model.as_file(steps[0], opening, self.setting))
            forecasts.append(
                GriddedForecast(
                    model.as_file(steps[times.index(time)], time, self.setting), trajectory, inner
                )
            )
        return forecasts

    def launch(
        self, start: GriddedInitialCondition, times: Sequence[datetime]
    ) -> Iterator[tuple[Background, Array]]:
        model = PythonModel(self._stepper, last := start.read())
        for time, fields in zip(times, model.steps(last.snapshot.state, start.time, times), strict=True):
            gridded = model.as_file(fields, time, self.setting)
            yield gridded, gridded.snapshot.state
