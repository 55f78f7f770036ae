"""The Lorenz 1963 and 1996 models by fourth-order Runge-Kutta, with their exact tangent and adjoint.

The two share a file because a compiled kernel calls only kernels of its own file. `constants` holds σ, ρ and
β for Lorenz 1963, and F alone for Lorenz 1996. `steps` are the step lengths, and `kept` the counts of steps
after which a state is returned.
"""

import numpy as np

from cycler_da.core.arrays import Array, Indices
from cycler_da.core.compute.kernels import kernel
from cycler_da.core.linear.operator import LinearOperator
from cycler_da.core.state.small_spaces import RingSpace
from cycler_da.models.small.model import OptionsT, SmallModel
from cycler_da.models.small.options import Lorenz63Options, Lorenz96Options

_NEXT_STAGE = (0.5, 0.5, 1.0, 0.0)  # The fraction of the step at which each stage's successor is evaluated.
_WEIGHT = (1 / 6, 1 / 3, 1 / 3, 1 / 6)  # Of each stage's tendency in the step.


class _Lorenz(SmallModel[OptionsT]):
    settling, memory = 20.0, 0.5
    _constants: Array

    def nonlinear(self, state: Array, steps: Array, kept: Indices) -> Array:
        return _forward(self._constants, np.empty((0, 4, state.size)), steps, kept, state, False)

    def linear(self, state: Array, steps: Array, kept: Indices) -> LinearOperator:
        constants, trajectory = self._constants, np.empty((steps.size, 4, state.size))
        _forward(constants, trajectory, steps, kept, state, False)
        return LinearOperator(
            (kept.size * state.size, state.size),
            lambda dx: _forward(constants, trajectory, steps, kept, np.ascontiguousarray(dx), True).ravel(),
            lambda gradients: _adjoint(constants, trajectory, steps, kept, np.ascontiguousarray(gradients)),
        )


class Lorenz63(_Lorenz[Lorenz63Options]):
    """Lorenz's (1963) three-variable model of convection."""

    def __init__(self, options: Lorenz63Options) -> None:
        super().__init__(options)
        self.space = RingSpace(3, False, self.climate)
        self._constants = np.array([options.sigma, options.rho, options.beta], float)

    def origin(self, random: np.random.Generator | None = None) -> Array:
        return np.array([1.509, -1.531, 25.46]) + (random.normal(0, np.sqrt(2), 3) if random else 0)


class Lorenz96(_Lorenz[Lorenz96Options]):
    """Lorenz's (1996) ring of variables."""

    def __init__(self, options: Lorenz96Options) -> None:
        super().__init__(options)
        self.space = RingSpace(options.size, True, self.climate)
        self._constants = np.array([options.forcing], float)

    def origin(self, random: np.random.Generator | None = None) -> Array:
        size = self.space.size
        return np.eye(1, size)[0] + (random.normal(0, np.sqrt(0.001), size) if random else 0)


@kernel
def _tendency(constants: Array, x: Array, out: Array) -> None:
    """Write dx/dt into `out`."""
    if constants.size == 3:
        out[0] = constants[0] * (x[1] - x[0])
        out[1] = x[0] * (constants[1] - x[2]) - x[1]
        out[2] = x[0] * x[1] - constants[2] * x[2]
        return
    for i in range(-1, x.size - 1):
        out[i] = (x[i + 1] - x[i - 2]) * x[i - 1] - x[i] + constants[0]


@kernel
def _tendency_tangent(constants: Array, x: Array, dx: Array, out: Array) -> None:
    """Write into `out` the change in dx/dt that a perturbation `dx` of `x` makes."""
    if constants.size == 3:
        out[0] = constants[0] * (dx[1] - dx[0])
        out[1] = dx[0] * (constants[1] - x[2]) - x[0] * dx[2] - dx[1]
        out[2] = dx[0] * x[1] + x[0] * dx[1] - constants[2] * dx[2]
        return
    for i in range(-1, x.size - 1):
        out[i] = (dx[i + 1] - dx[i - 2]) * x[i - 1] + (x[i + 1] - x[i - 2]) * dx[i - 1] - dx[i]


@kernel
def _tendency_adjoint(constants: Array, x: Array, out: Array, dx: Array) -> None:
    """Write into `dx` the transpose of `_tendency_tangent` applied to `out`."""
    if constants.size == 3:
        dx[0] = -constants[0] * out[0] + (constants[1] - x[2]) * out[1] + x[1] * out[2]
        dx[1] = constants[0] * out[0] - out[1] + x[0] * out[2]
        dx[2] = -x[0] * out[1] - constants[2] * out[2]
        return
    for i in range(-2, x.size - 2):
        dx[i] = out[i - 1] * x[i - 2] - out[i + 2] * x[i + 1] + out[i + 1] * (x[i + 2] - x[i - 1]) - out[i]


@kernel
def _forward(
    constants: Array, trajectory: Array, steps: Array, kept: Indices, state: Array, is_tangent: bool
) -> Array:
    """Integrate the nonlinear or the tangent-linear model, and return the states (kept, size).

    `trajectory` is the nonlinear state at each stage of each step, as (step, 4, size). The nonlinear model
    fills it unless it is empty, and the tangent-linear model reads it.
    """
    states, x, stage, rate = np.empty((kept.size, state.size)), state.copy(), state.copy(), state.copy()
    old, done = state.copy(), 0
    for row in range(kept.size):
        for step in range(done, kept[row]):
            old[:] = stage[:] = x
            for number in range(4):
                if is_tangent:
                    _tendency_tangent(constants, trajectory[step, number], stage, rate)
                else:
                    if trajectory.size:
                        trajectory[step, number] = stage
                    _tendency(constants, stage, rate)
                for i in range(x.size):
                    stage[i] = old[i] + _NEXT_STAGE[number] * steps[step] * rate[i]
                    x[i] += _WEIGHT[number] * steps[step] * rate[i]
        states[row], done = x, kept[row]
    return states


@kernel
def _adjoint(constants: Array, trajectory: Array, steps: Array, kept: Indices, gradients: Array) -> Array:
    """Integrate the adjoint model backward, from the flat `gradients` with respect to the kept states."""
    size = gradients.size // kept.size
    x, new, stage, rate = np.zeros(size), np.zeros(size), np.zeros(size), np.zeros(size)
    for row in range(kept.size - 1, -1, -1):
        x += gradients[row * size : (row + 1) * size]
        for step in range(kept[row] - 1, (kept[row - 1] if row else 0) - 1, -1):
            new[:] = x
            for number in range(3, -1, -1):
                for i in range(size):
                    rate[i] = steps[step] * (_NEXT_STAGE[number] * stage[i] + _WEIGHT[number] * new[i])
                _tendency_adjoint(constants, trajectory[step, number], rate, stage)
                x += stage
    return x
