"""Users' own observation operators.

One is a function of a dictionary of the arrays that its `inputs` name, and gives a value for each of n
observations. Its derivative comes from its `adjoint`, or from JAX, or else from autograd.
"""

import functools
import importlib
from collections.abc import Callable, Mapping
from typing import Any

import autograd.numpy as np
import numpy
from autograd.extend import defvjp_argnums, primitive

from cycler_da.core.arrays import Array
from cycler_da.core.errors import InputError
from cycler_da.core.geometry.columns import LacksError
from cycler_da.io.system.plugins import calling, load_plugin
from cycler_da.observations.operators.air import ModelAtObservations
from cycler_da.observations.operators.observable import Operator
from cycler_da.observations.operators.registry import OPERATORS
from cycler_da.observations.options import OperatorOptions

Inputs = dict[str, Array]


def plugged_operators(options: Mapping[str, OperatorOptions]) -> dict[str, Operator]:
    return {variable: _operator(own) for variable, own in options.items()}


def _operator(options: OperatorOptions) -> Operator:
    plugin = load_plugin(options, "cycler.operators")
    function, names = getattr(plugin, "forward", plugin), list(getattr(plugin, "inputs", ()))
    if not (callable(function) and names):
        raise InputError(
            f"{options.object}: is no operator; give it `inputs`, the names of what it needs of the model, "
            "and make it a function of them or give it a method `forward`"
        )
    if options.jax:
        pulled = functools.partial(importlib.import_module("jax").vjp, function)
        function = _with_adjoint(function, lambda inputs, weights: pulled(inputs)[1](weights)[0], names)
    elif hasattr(plugin, "adjoint"):
        function = _with_adjoint(function, plugin.adjoint, names)

    def operator(air: ModelAtObservations) -> Array:
        inputs = {name: _input(air, name) for name in names}
        with calling(options):
            values = function(inputs)
            if np.shape(values) != air.place.ground.shape:
                raise ValueError(f"its result has the shape {np.shape(values)}, not {air.place.ground.shape}")
        return values

    return operator


def _input(air: ModelAtObservations, name: str) -> Array:
    """A variable at the observations, (n); or a field's levels or their pressures, (level, n)."""
    if name == "pressure":
        return air.pressure
    if name.endswith("_profile_pressure"):
        return np.exp(air.columns.log_pressures(name.removesuffix("_profile_pressure")))
    if name.endswith("_profile"):
        if (field := name.removesuffix("_profile")) not in air.columns.levels:
            raise LacksError(field)
        return air.columns.fields[field]
    return OPERATORS[name](air) if name in OPERATORS else air[name]


def _with_adjoint(
    function: Callable[[Inputs], Any], adjoint: Callable[[Inputs, Array], Inputs], names: list[str]
) -> Callable[[Inputs], Array]:
    """The function as one that autograd can differentiate."""

    @primitive
    def forward(*values: Array) -> Array:
        return numpy.asarray(function(dict(zip(names, values, strict=True))), float)

    def backward(
        wanted: tuple[int, ...], _: Array, values: tuple[Array, ...], __: Any
    ) -> Callable[[Array], Any]:
        def pull(weights: Array) -> tuple[Array, ...]:
            slopes = adjoint(dict(zip(names, values, strict=True)), weights)
            return tuple(numpy.asarray(slopes.get(names[at], 0)) + 0 * values[at] for at in wanted)

        return pull

    defvjp_argnums(forward, backward)
    return lambda inputs: forward(*(inputs[name] for name in names))
