"""U on a regional grid: each block's patterns are computed on the grid, and then mixed into levels."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from cycler_da.core.arrays import Array
from cycler_da.core.compute.chunks import map_chunks, split
from cycler_da.core.linear.operator import LinearOperator
from cycler_da.core.state.grid_space import GridSpace
from cycler_da.covariance.block import Block
from cycler_da.covariance.correlations.plane import PlaneWaves
from cycler_da.covariance.correlations.waves import Derivative

_VALUES_PER_CHUNK, _WORTH_A_GRAPH = 1_000_000, 300_000


class _Task(NamedTuple):
    """One piece of work: one derivative of some of a block's patterns."""

    block: int
    derivative: Derivative
    modes: slice


class RegionalCovariance:
    """The square root U on a regional grid, with its adjoint.

    Each block gives balance, standard deviations and vertical correlations, and its waves give the horizontal
    correlations. The controls are each block's in turn, as (mode, wave).
    """

    def __init__(self, space: GridSpace, blocks: Sequence[tuple[Block, PlaneWaves]]) -> None:
        self.space = space
        self._blocks, self._waves = [block for block, _ in blocks], [waves for _, waves in blocks]
        self._bounds = np.cumsum([0, *(block.modes * waves.size for block, waves in blocks)])
        self._tasks = [
            _Task(number, derivative, modes)
            for number, block in enumerate(self._blocks)
            for derivative in Derivative
            if any(term.derivative is derivative for term in block.terms)
            for modes in split(block.modes, _VALUES_PER_CHUNK // space.geometry.grid.size)
        ]
        self._map = map_chunks if space.size >= _WORTH_A_GRAPH else lambda *work: list(map(*work))

    @property
    def square_root(self) -> LinearOperator:
        return LinearOperator((self.space.size, int(self._bounds[-1])), self._apply, self._adjoint)

    def _controls(self, control: Array, task: _Task) -> Array:
        """Return a view of a task's part of the control vector, as (mode, wave)."""
        block_controls = control[self._bounds[task.block] : self._bounds[task.block + 1]]
        return block_controls.reshape(self._blocks[task.block].modes, -1)[task.modes]

    def _apply(self, control: Array) -> Array:
        def pattern(task: _Task) -> Array:
            values = self._waves[task.block].apply(task.derivative, self._controls(control, task))
            return values.reshape(len(values), -1)

        patterns = self._map(pattern, self._tasks)
        increment = np.zeros(self.space.size)
        fields = self.space.geometry.split(increment)

        def assemble(name: str) -> None:
            for task, values in zip(self._tasks, patterns, strict=True):
                for field, derivative, matrix, factor in self._blocks[task.block].terms:
                    if field == name and derivative is task.derivative:
                        part = matrix[:, task.modes] @ values
                        fields[name] += part if factor is None else factor * part

        self._map(assemble, list(fields))
        return increment

    def _adjoint(self, increment: Array) -> Array:
        fields = self.space.geometry.split(increment)

        def pattern(task: _Task) -> Array:
            values = sum(
                matrix[:, task.modes].T @ (fields[field] if factor is None else factor * fields[field])
                for field, derivative, matrix, factor in self._blocks[task.block].terms
                if derivative is task.derivative
            )
            values = np.reshape(values, (-1, *self.space.geometry.grid.shape))
            return self._waves[task.block].adjoint(task.derivative, values)

        control = np.zeros(self._bounds[-1])
        for task, part in zip(self._tasks, self._map(pattern, self._tasks), strict=True):
            self._controls(control, task)[:] += part
        return control
