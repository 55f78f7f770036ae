"""Lorenz's two models, by fourth-order Runge-Kutta, with the exact derivative of that scheme.

They share a file because a compiled kernel calls only those of its own. `constants` holds σ, ρ and β for the
model of 1963, and F alone for that of 1996.
"""

import numpy as np

from cycler_da.core.arrays import Array, Indices
from cycler_da.core.compute.kernels import kernel
from cycler_da.core.linear.operator import LinearOperator
from cycler_da.core.state.small_spaces import RingSpace
from cycler_da.models.small.model import OptionsT, SmallModel
from cycler_da.models.small.options import Lorenz63Options, Lorenz96Options

# How far into the step the next stage looks, and each stage's share of the result.
_REACH, _SHARE = (0.5, 0.5, 1.0, 0.0), (1 / 6, 1 / 3, 1 / 3, 1 / 6)


class _Lorenz(SmallModel[OptionsT]):
    settling, memory = 20.0, 0.5
    _constants: Array

    def nonlinear(self, state: Array, steps: Array, kept: Indices) -> Array:
        return _forward(self._constants, np.empty((0, 4, state.size)), steps, kept, state, False)

    def linear(self, state: Array, steps: Array, kept: Indices) -> LinearOperator:
        constants, record = self._constants, np.empty((steps.size, 4, state.size))
        _forward(constants, record, steps, kept, state, False)
        return LinearOperator(
            (kept.size * state.size, state.size),
            lambda change: _forward(
                constants, record, steps, kept, np.ascontiguousarray(change), True
            ).ravel(),
            lambda gradients: _adjoint(constants, record, steps, kept, np.ascontiguousarray(gradients)),
        )


class Lorenz63(_Lorenz[Lorenz63Options]):
    def __init__(self, options: Lorenz63Options) -> None:
        super().__init__(options)
        self.space = RingSpace(3, False, self.climate)
        self._constants = np.array([options.sigma, options.rho, options.beta], float)

    def origin(self, random: np.random.Generator | None = None) -> Array:
        return np.array([1.509, -1.531, 25.46]) + (random.normal(0, np.sqrt(2), 3) if random else 0)


class Lorenz96(_Lorenz[Lorenz96Options]):
    def __init__(self, options: Lorenz96Options) -> None:
        super().__init__(options)
        self.space, self._constants = (
            RingSpace(options.size, True, self.climate),
            np.array([options.forcing], float),
        )

    def origin(self, random: np.random.Generator | None = None) -> Array:
        size = self.space.size
        return np.eye(1, size)[0] + (random.normal(0, np.sqrt(0.001), size) if random else 0)


@kernel
def _rate(constants: Array, x: Array, out: Array) -> None:
    if constants.size == 3:
        out[0] = constants[0] * (x[1] - x[0])
        out[1] = x[0] * (constants[1] - x[2]) - x[1]
        out[2] = x[0] * x[1] - constants[2] * x[2]
        return
    for i in range(-1, x.size - 1):
        out[i] = (x[i + 1] - x[i - 2]) * x[i - 1] - x[i] + constants[0]


@kernel
def _rate_tangent(constants: Array, x: Array, dx: Array, out: Array) -> None:
    if constants.size == 3:
        out[0] = constants[0] * (dx[1] - dx[0])
        out[1] = dx[0] * (constants[1] - x[2]) - x[0] * dx[2] - dx[1]
        out[2] = dx[0] * x[1] + x[0] * dx[1] - constants[2] * dx[2]
        return
    for i in range(-1, x.size - 1):
        out[i] = (dx[i + 1] - dx[i - 2]) * x[i - 1] + (x[i + 1] - x[i - 2]) * dx[i - 1] - dx[i]


@kernel
def _rate_adjoint(constants: Array, x: Array, out: Array, dx: Array) -> None:
    if constants.size == 3:
        dx[0] = -constants[0] * out[0] + (constants[1] - x[2]) * out[1] + x[1] * out[2]
        dx[1] = constants[0] * out[0] - out[1] + x[0] * out[2]
        dx[2] = -x[0] * out[1] - constants[2] * out[2]
        return
    for i in range(-2, x.size - 2):
        dx[i] = out[i - 1] * x[i - 2] - out[i + 2] * x[i + 1] + out[i + 1] * (x[i + 2] - x[i - 1]) - out[i]


@kernel
def _forward(
    constants: Array, record: Array, steps: Array, kept: Indices, state: Array, is_tangent: bool
) -> Array:
    states, x, stage, rate = np.empty((kept.size, state.size)), state.copy(), state.copy(), state.copy()
    old, done = state.copy(), 0
    for row in range(kept.size):
        for step in range(done, kept[row]):
            old[:] = stage[:] = x
            for number in range(4):
                if is_tangent:
                    _rate_tangent(constants, record[step, number], stage, rate)
                else:
                    if record.size:
                        record[step, number] = stage
                    _rate(constants, stage, rate)
                for i in range(x.size):
                    stage[i] = old[i] + _REACH[number] * steps[step] * rate[i]
                    x[i] += _SHARE[number] * steps[step] * rate[i]
        states[row], done = x, kept[row]
    return states


@kernel
def _adjoint(constants: Array, record: Array, steps: Array, kept: Indices, gradients: Array) -> Array:
    size = gradients.size // kept.size
    x, new, stage, rate = np.zeros(size), np.zeros(size), np.zeros(size), np.zeros(size)
    for row in range(kept.size - 1, -1, -1):
        x += gradients[row * size : (row + 1) * size]
        for step in range(kept[row] - 1, (kept[row - 1] if row else 0) - 1, -1):
            new[:] = x
            for number in range(3, -1, -1):
                for i in range(size):
                    rate[i] = steps[step] * (_REACH[number] * stage[i] + _SHARE[number] * new[i])
                _rate_adjoint(constants, record[step, number], rate, stage)
                x += stage
    return x
