"""U on a grid that goes round the globe, with patterns that are sums of spherical harmonics.

Mixing modes into levels commutes with that sum. So the blocks are added up as coefficients, and each level of
each field is transformed once.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from cycler_da.core.arrays import Array
from cycler_da.core.compute.buffer_pool import BufferPool
from cycler_da.core.compute.chunks import map_chunks, split
from cycler_da.core.geometry.latlon import LatLonGrid
from cycler_da.core.linear.operator import LinearOperator, identity, selection
from cycler_da.core.spectral.harmonic_sums import HarmonicSum, scalar_sum, vector_sum
from cycler_da.core.spectral.harmonics import harmonics
from cycler_da.core.state.grid_space import GridSpace
from cycler_da.covariance.block import Block
from cycler_da.covariance.correlations.mixing import SLOPES, Mixing, Source
from cycler_da.covariance.correlations.shapes import spectrum

_VALUES_PER_CHUNK, _WORTH_A_GRAPH = 900_000, 300_000
_LEAST_LEVELS = 6  # In a chunk. With fewer, reading the table of harmonics takes longer than using it.


class _Sum(NamedTuple):
    """What one transform adds to a field: `factor` times the sum of each matrix @ its source."""

    field: str
    factor: Array | None
    transform: HarmonicSum
    terms: dict[Source, Array]


class SphericalCovariance:
    """Variances are set at `finest`, the grid's own limit, so that a truncation only leaves waves out."""

    def __init__(
        self, space: GridSpace, blocks: Sequence[Block], truncation: int, finest: int, by_latitude: Array
    ) -> None:
        self.space, self._harmonics, grid = space, harmonics(truncation), space.geometry.grid
        assert isinstance(grid, LatLonGrid)
        scalar, vector = (own(grid, truncation, by_latitude) for own in (scalar_sum, vector_sum))
        self._sums: list[_Sum] = []
        for number, block in enumerate(blocks):
            for field, channel, matrix, factor in block.terms:
                terms = self._sum(field, factor, vector if channel in SLOPES else scalar).terms
                terms[Source(number, channel)] = terms.get(Source(number, channel), 0) + matrix
        self._mixing = Mixing(
            truncation,
            [block.modes for block in blocks],
            [spectrum(block.length, finest) for block in blocks],
            [own.terms for own in self._sums],
        )
        self._parts = [
            (name, levels)
            for name, rows in space.geometry.rows.items()
            for levels in split(rows.stop - rows.start, max(_VALUES_PER_CHUNK // grid.size, _LEAST_LEVELS))
        ]
        self._room = BufferPool(space.size)
        self._map = map_chunks if space.size >= _WORTH_A_GRAPH else lambda *work: list(map(*work))

    def _sum(self, field: str, factor: Array | None, transform: HarmonicSum) -> _Sum:
        for _, own in self._sums_of(field):
            if own.transform is transform and (own.factor is factor or np.array_equal(own.factor, factor)):  # type: ignore[arg-type]
                return own
        self._sums.append(_Sum(field, factor, transform, {}))
        return self._sums[-1]

    def _sums_of(self, field: str) -> list[tuple[int, _Sum]]:
        return [(at, own) for at, own in enumerate(self._sums) if own.field == field]

    @property
    def square_root(self) -> LinearOperator:
        modes, width = self._mixing.shape
        return LinearOperator((self.space.size, modes * width), self._apply, self._adjoint)

    def restriction(self, truncation: int) -> LinearOperator:
        kept = np.tile(self._harmonics.n.repeat(2) <= truncation, self._mixing.shape[0])
        return identity(kept.size) if kept.all() else selection(np.flatnonzero(kept), kept.size)

    def _apply(self, control: Array) -> Array:
        coefficients, increment = self._mixing.apply(control), self._room.empty()
        fields, shape = self.space.geometry.split(increment), self.space.geometry.grid.shape

        def assemble(part: tuple[str, slice]) -> None:
            name, levels = part
            total, sums = fields[name][levels], self._sums_of(name)
            if not sums:
                total[:] = 0
            for number, (at, (_, factor, transform, _)) in enumerate(sums):
                values = np.empty_like(total) if number else total
                transform.apply(coefficients[at][levels], values.reshape(-1, *shape))
                if factor is not None:
                    values *= _of_levels(factor, levels)
                if number:
                    total += values

        self._map(assemble, self._parts)
        return increment

    def _adjoint(self, increment: Array) -> Array:
        coefficients = [np.empty(size, complex) for size in self._mixing.sizes]
        fields, shape = self.space.geometry.split(increment), self.space.geometry.grid.shape

        def assemble(part: tuple[str, slice]) -> None:
            name, levels = part
            total = fields[name][levels]
            for at, (_, factor, transform, _) in self._sums_of(name):
                values = total if factor is None else _of_levels(factor, levels) * total
                transform.adjoint(values.reshape(-1, *shape), coefficients[at][levels])

        self._map(assemble, self._parts)
        return self._mixing.adjoint(coefficients)


def _of_levels(factor: Array, levels: slice) -> Array:
    return factor if len(factor) == 1 else factor[levels]
