"""A user's Python model, as checked nonlinear, tangent-linear and adjoint steps on a dictionary of arrays."""

import importlib
import inspect
import itertools
import threading
from collections.abc import Callable, Mapping, Sequence
from contextlib import nullcontext
from datetime import datetime
from typing import Any

import numpy as np
import xarray as xr

from cycler_da.core.arrays import Array
from cycler_da.core.errors import BlowUpError, InputError
from cycler_da.core.times import format_time
from cycler_da.io.system.plugins import calling, load_plugin
from cycler_da.models.external.options import PythonOptions

Fields = dict[str, Array]

_WILD = 1e18  # No field is so large, and its square would overflow in single precision.
_USER_CODE_LOCK = threading.RLock()
_ON_WORKER: dict[str, "Stepper"] = {}


class Stepper:
    """Calls a user's model and checks its results.

    A variable that the model does not return keeps its value, so every step here returns all the variables.
    """

    def __init__(self, options: PythonOptions) -> None:
        self.name = options.object
        self._options, self._plugin = options, load_plugin(options, "cycler.models")
        forecast = getattr(self._plugin, "forecast", self._plugin)
        if not callable(forecast):
            raise InputError(f"{options.object}: is no model; give it a method `forecast(fields, seconds)`")
        self._takes_start = "start" in inspect.signature(forecast).parameters
        derivatives = (getattr(self._plugin, name, None) for name in ("tangent", "adjoint"))
        self._functions = (
            _derived(forecast, not self._takes_start) if options.jax else (forecast, *derivatives)
        )
        self.has_adjoint = all(self._functions)
        self._dataset: xr.Dataset | None = None
        # A user's code may keep state between calls, so only a `thread_safe` model runs on two threads.
        self._lock: Any = nullcontext() if getattr(self._plugin, "thread_safe", False) else _USER_CODE_LOCK
        self._changed: set[str] = set()

    def __reduce__(self) -> tuple[Any, ...]:
        """Pickle only the options and the dataset, so that a worker loads the model for itself, once."""
        return _on_worker, (self._options, self._dataset)

    def set_up(self, dataset: xr.Dataset) -> None:
        """Give the model's `setup` method, if it has one, a copy of the first dataset.

        Later calls do nothing.
        """
        if self._dataset is None:
            if hasattr(self._plugin, "setup"):
                with calling(self._options):
                    self._plugin.setup(dataset.copy(deep=True))
            self._dataset = dataset

    def through(self, fields: Fields, start: datetime, times: Sequence[datetime]) -> list[Fields]:
        """Step from `start` to each of `times` in turn, and raise `BlowUpError` if a field becomes wild."""
        steps = [fields]
        with self._lock:
            for before, after in itertools.pairwise([start, *times]):
                steps.append(self.forecast(steps[-1], before, after) if after > before else steps[-1])
                for name, values in steps[-1].items():
                    if ((np.abs(fields[name]) < _WILD) & ~(np.abs(values) < _WILD)).any():
                        raise BlowUpError(
                            f"the model blew up by {format_time(after)}: its '{name}' is not finite, or is "
                            "wild; shorten its time step"
                        )
        return steps[1:]

    def forecast(self, fields: Fields, start: datetime, end: datetime) -> Fields:
        """Take one nonlinear step from `start` to `end`."""
        result = self._call(0, start, end, fields)
        self._changed |= result.keys()
        return fields | result

    def tangent(self, fields: Fields, increments: Fields, start: datetime, end: datetime) -> Fields:
        """Take one tangent-linear step of `increments`, about `fields` at `start`."""
        return increments | self._call(1, start, end, fields, increments)

    def adjoint(self, fields: Fields, gradients: Fields, start: datetime, end: datetime) -> Fields:
        """Take one adjoint step of `gradients` back from `end`, about `fields` at `start`."""
        result = self._call(2, start, end, fields, {name: gradients[name] for name in sorted(self._changed)})
        return {
            name: result.get(name, 0) + gradient * (name not in self._changed)
            for name, gradient in gradients.items()
        }

    def _call(self, which: int, start: datetime, end: datetime, *arguments: Fields) -> Fields:
        """Call the user's forecast (0), tangent (1) or adjoint (2), and check what it returns."""
        function, expected = self._functions[which], arguments[0]
        assert function
        # Copies, because a model that works in place would otherwise change the trajectory.
        copies = [{name: values.copy() for name, values in fields.items()} for fields in arguments]
        with self._lock, calling(self._options):
            result = function(
                *copies, (end - start).total_seconds(), **({"start": start} if self._takes_start else {})
            )
            if not isinstance(result, Mapping):
                raise TypeError(f"it returned a {type(result).__name__}, not a dictionary of arrays")
            result = {name: np.array(values, float) for name, values in result.items()}
            for name, values in result.items():
                if name not in expected or values.shape != expected[name].shape:
                    raise ValueError(
                        f"it returned '{name}' with the shape {values.shape}, but was given no such array"
                    )
        return result


def _on_worker(options: PythonOptions, dataset: xr.Dataset) -> Stepper:
    """Unpickle a `Stepper`, and reuse the one that this process last loaded if it is the same model."""
    with _USER_CODE_LOCK:
        key = f"{options.model_dump_json()}{dataset.sizes}"
        if key not in _ON_WORKER:
            _ON_WORKER.clear()
            stepper = Stepper(options)
            stepper.set_up(dataset)
            _ON_WORKER[key] = stepper
        return _ON_WORKER[key]


def _derived(forecast: Callable[..., Any], compiled: bool) -> tuple[Callable[..., Any], ...]:
    """Return a JAX forecast with its tangent-linear and adjoint, by automatic differentiation.

    If `compiled`, each is compiled once for each length of step.
    """
    jax = importlib.import_module("jax")

    def forward(fields: Fields, seconds: float, **when: datetime) -> Fields:
        return forecast(fields, seconds, **when)

    def tangent(fields: Fields, increments: Fields, seconds: float, **when: datetime) -> Fields:
        return jax.jvp(lambda at: forward(at, seconds, **when), (fields,), (increments,))[1]

    def adjoint(fields: Fields, gradients: Fields, seconds: float, **when: datetime) -> Fields:
        return jax.vjp(lambda at: forward(at, seconds, **when), fields)[1](gradients)[0]

    functions = (forward, tangent, adjoint)
    return (
        tuple(jax.jit(function, static_argnames="seconds") for function in functions)
        if compiled
        else functions
    )
