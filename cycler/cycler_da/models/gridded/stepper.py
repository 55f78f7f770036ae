"""A user's Python model as three checked functions of a dictionary of arrays."""

import importlib
import inspect
from collections.abc import Callable, Mapping
from datetime import datetime
from typing import Any

import numpy as np
import xarray as xr

from cycler_da.base.arrays import Array
from cycler_da.base.errors import InputError
from cycler_da.base.plugins import calling, load_plugin
from cycler_da.models.gridded.options import PythonOptions

Fields = dict[str, Array]


class Stepper:
    """A variable that the model does not return stays as it was. So each step here returns all of them."""

    def __init__(self, options: PythonOptions) -> None:
        self.name = options.object
        self._options, self._plugin = options, load_plugin(options, "cycler.models")
        forecast = getattr(self._plugin, "forecast", self._plugin)
        if not callable(forecast):
            raise InputError(f"{options.object}: is no model; give it a method `forecast(fields, seconds)`")
        self._takes_start = "start" in inspect.signature(forecast).parameters
        given = (getattr(self._plugin, name, None) for name in ("tangent", "adjoint"))
        self._functions = _derived(forecast, not self._takes_start) if options.jax else (forecast, *given)
        self.has_adjoint = all(self._functions)
        self._is_set_up = False
        self._changed: set[str] = set()

    def set_up(self, dataset: xr.Dataset) -> None:
        if hasattr(self._plugin, "setup") and not self._is_set_up:
            with calling(self._options):
                self._plugin.setup(dataset.copy(deep=True))
        self._is_set_up = True

    def forecast(self, fields: Fields, start: datetime, end: datetime) -> Fields:
        result = self._call(0, start, end, fields)
        self._changed |= result.keys()
        return fields | result

    def tangent(self, fields: Fields, changes: Fields, start: datetime, end: datetime) -> Fields:
        return changes | self._call(1, start, end, fields, changes)

    def adjoint(self, fields: Fields, gradients: Fields, start: datetime, end: datetime) -> Fields:
        result = self._call(2, start, end, fields, {name: gradients[name] for name in sorted(self._changed)})
        return {
            name: result.get(name, 0) + own * (name not in self._changed) for name, own in gradients.items()
        }

    def _call(self, which: int, start: datetime, end: datetime, *arguments: Fields) -> Fields:
        function, usual = self._functions[which], arguments[0]
        assert function
        # Copies, because a model that works in place would otherwise change the trajectory.
        copies = [{name: values.copy() for name, values in own.items()} for own in arguments]
        with calling(self._options):
            result = function(
                *copies, (end - start).total_seconds(), **({"start": start} if self._takes_start else {})
            )
            if not isinstance(result, Mapping):
                raise TypeError(f"it returned a {type(result).__name__}, not a dictionary of arrays")
            result = {name: np.array(values, float) for name, values in result.items()}
            for name, values in result.items():
                if name not in usual or values.shape != usual[name].shape:
                    raise ValueError(
                        f"it returned '{name}' with the shape {values.shape}, but was given no such array"
                    )
        return result


def _derived(forecast: Callable[..., Any], compiled: bool) -> tuple[Callable[..., Any], ...]:
    """The forecast, its tangent and its adjoint. Each is compiled once for each length of step."""
    jax = importlib.import_module("jax")

    def forward(fields: Fields, seconds: float, **when: datetime) -> Fields:
        return forecast(fields, seconds, **when)

    def tangent(fields: Fields, changes: Fields, seconds: float, **when: datetime) -> Fields:
        return jax.jvp(lambda at: forward(at, seconds, **when), (fields,), (changes,))[1]

    def adjoint(fields: Fields, gradients: Fields, seconds: float, **when: datetime) -> Fields:
        return jax.vjp(lambda at: forward(at, seconds, **when), fields)[1](gradients)[0]

    functions = (forward, tangent, adjoint)
    return (
        tuple(jax.jit(function, static_argnames="seconds") for function in functions)
        if compiled
        else functions
    )
