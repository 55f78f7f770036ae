"""U on a regional grid: each block's patterns are made on the grid, and then mixed into levels."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from cycler_da.core.arrays import Array
from cycler_da.core.compute.chunks import map_chunks, split
from cycler_da.core.linear.operator import LinearOperator
from cycler_da.core.state.grid_space import GridSpace
from cycler_da.covariance.block import Block
from cycler_da.covariance.correlations.waves import Derivative, Waves

_VALUES_PER_CHUNK, _WORTH_A_GRAPH = 1_000_000, 300_000


class _Task(NamedTuple):
    """Some of one block's patterns, in one channel."""

    block: int
    channel: Derivative
    modes: slice


class RegionalCovariance:
    """The controls are each block's in turn, as (mode, wave)."""

    def __init__(self, space: GridSpace, blocks: Sequence[tuple[Block, Waves]]) -> None:
        self.space = space
        self._blocks, self._waves = [block for block, _ in blocks], [waves for _, waves in blocks]
        self._bounds = np.cumsum([0, *(block.modes * waves.size for block, waves in blocks)])
        self._tasks = [
            _Task(number, channel, modes)
            for number, block in enumerate(self._blocks)
            for channel in Derivative
            if any(term.channel is channel for term in block.terms)
            for modes in split(block.modes, _VALUES_PER_CHUNK // space.geometry.grid.size)
        ]
        self._map = (
            map_chunks if space.size >= _WORTH_A_GRAPH else lambda function, items: list(map(function, items))
        )

    @property
    def square_root(self) -> LinearOperator:
        return LinearOperator((self.space.size, int(self._bounds[-1])), self._apply, self._adjoint)

    def _controls(self, control: Array, task: _Task) -> Array:
        own = control[self._bounds[task.block] : self._bounds[task.block + 1]]
        return own.reshape(self._blocks[task.block].modes, -1)[task.modes]

    def _apply(self, control: Array) -> Array:
        def pattern(task: _Task) -> Array:
            values = self._waves[task.block].apply(task.channel, self._controls(control, task))
            return values.reshape(len(values), -1)

        patterns = self._map(pattern, self._tasks)
        increment = np.zeros(self.space.size)
        fields = self.space.geometry.split(increment)

        def assemble(name: str) -> None:
            for task, values in zip(self._tasks, patterns, strict=True):
                for field, channel, matrix, factor in self._blocks[task.block].terms:
                    if field == name and channel is task.channel:
                        part = matrix[:, task.modes] @ values
                        fields[name] += part if factor is None else factor * part

        self._map(assemble, list(fields))
        return increment

    def _adjoint(self, increment: Array) -> Array:
        fields = self.space.geometry.split(increment)

        def pattern(task: _Task) -> Array:
            values = sum(
                matrix[:, task.modes].T @ (fields[field] if factor is None else factor * fields[field])
                for field, channel, matrix, factor in self._blocks[task.block].terms
                if channel is task.channel
            )
            values = np.reshape(values, (-1, *self.space.geometry.grid.shape))
            return self._waves[task.block].adjoint(task.channel, values)

        control = np.zeros(self._bounds[-1])
        for task, part in zip(self._tasks, self._map(pattern, self._tasks), strict=True):
            self._controls(control, task)[:] += part
        return control
