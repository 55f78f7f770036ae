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
from cycler_da.covariance.correlations.mixing import SLOPES, Mixing, PatternSource
from cycler_da.covariance.correlations.shapes import spectrum

_VALUES_PER_CHUNK, _WORTH_A_GRAPH = 900_000, 300_000
_LEAST_LEVELS = 6  # In a chunk. With fewer, reading the table of harmonics takes longer than using it.


class _Synthesis(NamedTuple):
    """One spectral transform's contribution to a field: `factor` × Σ (matrix @ its source)."""

    field: str
    factor: Array | None
    transform: HarmonicSum
    terms: dict[PatternSource, Array]


class SphericalCovariance:
    """The square root U on a global latitude-longitude grid, with its adjoint.

    The blocks give balance, standard deviations and vertical correlations, and `by_latitude` is a further
    factor on the standard deviations. The horizontal correlations are Matérn spectra. Their variances are
    normalised at `finest`, the grid's own truncation, so that a lower `truncation` only leaves waves out.
    """

    def __init__(
        self, space: GridSpace, blocks: Sequence[Block], truncation: int, finest: int, by_latitude: Array
    ) -> None:
        self.space, self._harmonics = space, harmonics(truncation)
        grid = space.geometry.grid
        assert isinstance(grid, LatLonGrid)
        scalar = scalar_sum(grid, truncation, by_latitude)
        vector = vector_sum(grid, truncation, by_latitude)
        self._syntheses: list[_Synthesis] = []
        for number, block in enumerate(blocks):
            for field, derivative, matrix, factor in block.terms:
                terms = self._synthesis(field, factor, vector if derivative in SLOPES else scalar).terms
                terms[PatternSource(number, derivative)] = (
                    terms.get(PatternSource(number, derivative), 0) + matrix
                )
        self._mixing = Mixing(
            truncation,
            [block.modes for block in blocks],
            [spectrum(block.length, finest) for block in blocks],
            [entry.terms for entry in self._syntheses],
        )
        self._parts = [
            (name, levels)
            for name, rows in space.geometry.rows.items()
            for levels in split(rows.stop - rows.start, max(_VALUES_PER_CHUNK // grid.size, _LEAST_LEVELS))
        ]
        self._buffers = BufferPool(space.size)
        self._map = map_chunks if space.size >= _WORTH_A_GRAPH else lambda *work: list(map(*work))

    def _synthesis(self, field: str, factor: Array | None, transform: HarmonicSum) -> _Synthesis:
        """Find or add the synthesis for a field, factor and transform, so that like terms share one."""
        for _, entry in self._syntheses_of(field):
            is_same_factor = entry.factor is factor or np.array_equal(entry.factor, factor)  # type: ignore[arg-type]
            if entry.transform is transform and is_same_factor:
                return entry
        self._syntheses.append(_Synthesis(field, factor, transform, {}))
        return self._syntheses[-1]

    def _syntheses_of(self, field: str) -> list[tuple[int, _Synthesis]]:
        return [(index, entry) for index, entry in enumerate(self._syntheses) if entry.field == field]

    @property
    def square_root(self) -> LinearOperator:
        modes, width = self._mixing.shape
        return LinearOperator((self.space.size, modes * width), self._apply, self._adjoint)

    def restriction(self, truncation: int) -> LinearOperator:
        """Return the operator that picks the controls up to an inner loop's truncation."""
        kept = np.tile(self._harmonics.n.repeat(2) <= truncation, self._mixing.shape[0])
        return identity(kept.size) if kept.all() else selection(np.flatnonzero(kept), kept.size)

    def _apply(self, control: Array) -> Array:
        coefficients, increment = self._mixing.apply(control), self._buffers.empty()
        fields, shape = self.space.geometry.split(increment), self.space.geometry.grid.shape

        def assemble(part: tuple[str, slice]) -> None:
            name, levels = part
            total, syntheses = fields[name][levels], self._syntheses_of(name)
            if not syntheses:
                total[:] = 0
            for number, (index, (_, factor, transform, _)) in enumerate(syntheses):
                values = np.empty_like(total) if number else total
                transform.apply(coefficients[index][levels], values.reshape(-1, *shape))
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
            for index, (_, factor, transform, _) in self._syntheses_of(name):
                values = total if factor is None else _of_levels(factor, levels) * total
                transform.adjoint(values.reshape(-1, *shape), coefficients[index][levels])

        self._map(assemble, self._parts)
        return self._mixing.adjoint(coefficients)


def _of_levels(factor: Array, levels: slice) -> Array:
    """Return a factor (level or 1, point) for some of its field's levels."""
    return factor if len(factor) == 1 else factor[levels]
