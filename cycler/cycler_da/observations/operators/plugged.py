"""Users' own observation operators.

An operator is a function of a dictionary of the arrays that its `inputs` name, and returns a value for each
of n observations. Its Jacobian comes from its `adjoint`, or from JAX, or else from autograd.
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
from cycler_da.core.geometry.columns import MissingFieldError
from cycler_da.io.system.plugins import calling, load_plugin
from cycler_da.observations.operators.air import ModelAtObservations
from cycler_da.observations.operators.observable import Operator
from cycler_da.observations.operators.registry import OPERATORS
from cycler_da.observations.options import OperatorOptions

Inputs = dict[str, Array]


def plugged_operators(options: Mapping[str, OperatorOptions]) -> dict[str, Operator]:
    """Load the users' operators, by the name of the variable that each one observes."""
    return {variable: _operator(plugin) for variable, plugin in options.items()}


def _operator(options: OperatorOptions) -> Operator:
    """Load a user's operator, make it differentiable, and check the shape of its result."""
    plugin = load_plugin(options, "cycler.operators")
    function, names = getattr(plugin, "forward", plugin), list(getattr(plugin, "inputs", ()))
    if not (callable(function) and names):
        raise InputError(
            f"{options.object}: is no operator; give it `inputs`, the names of what it needs of the model, "
            "and make it a function of them or give it a method `forward`"
        )
    if options.jax:
        vjp = functools.partial(importlib.import_module("jax").vjp, function)
        function = _with_adjoint(function, lambda inputs, weights: vjp(inputs)[1](weights)[0], names)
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
    """Return one named input of a user's operator.

    `FIELD_profile` is a field on its levels and `FIELD_profile_pressure` is their pressure, both as (level,
    n). Any other name is a variable at the observations, as (n).
    """
    if name == "pressure":
        return air.pressure
    if name.endswith("_profile_pressure"):
        return np.exp(air.columns.log_pressures(name.removesuffix("_profile_pressure")))
    if name.endswith("_profile"):
        if (field := name.removesuffix("_profile")) not in air.columns.levels:
            raise MissingFieldError(field)
        return air.columns.fields[field]
    return OPERATORS[name](air) if name in OPERATORS else air[name]


def _with_adjoint(
    function: Callable[[Inputs], Any], adjoint: Callable[[Inputs, Array], Inputs], names: list[str]
) -> Callable[[Inputs], Array]:
    """Wrap a function as an autograd primitive whose reverse derivative is `adjoint`."""

    @primitive
    def forward(*values: Array) -> Array:
        return numpy.asarray(function(dict(zip(names, values, strict=True))), float)

    def backward(
        wanted: tuple[int, ...], _: Array, values: tuple[Array, ...], __: Any
    ) -> Callable[[Array], Any]:
        def vjp(weights: Array) -> tuple[Array, ...]:
            gradients = adjoint(dict(zip(names, values, strict=True)), weights)
            return tuple(
                numpy.asarray(gradients.get(names[index], 0)) + 0 * values[index] for index in wanted
            )

        return vjp

    defvjp_argnums(forward, backward)
    return lambda inputs: forward(*(inputs[name] for name in names))
