"""The sum of spherical harmonics on a Gaussian grid, and its transpose, as matrix products.

Every harmonic is even or odd about the equator, about the meridian 0° (cosine or sine), and under a half
turn (m even or odd). So the eight classes are each summed on one eighth of the sphere, and then unfolded.
At the model's sizes the folded Fourier sum through BLAS is about three times as fast as an FFT.
"""

import numpy as np

from cycler_da.core.arrays import Array, Indices
from cycler_da.core.compute.chunks import map_briefly, split
from cycler_da.core.compute.kernels import kernel
from cycler_da.core.compute.precision import TransformTable
from cycler_da.core.spectral.harmonics import Harmonics

_VALUES_PER_BLOCK = 110_000  # Fields go through in blocks that stay in a core's cache.
_VALUES_PER_CHUNK, _WORTH_SHARING = 1_000_000, 130_000


class Synthesis:
    """The synthesis of coefficients (..., size) on a Gaussian grid, times a factor for each latitude.

    Latitudes rise from south to north, in mirror pairs; longitudes start at 0° and number a multiple of 4.
    """

    def __init__(self, harmonics: Harmonics, sine: Array, longitudes: int, factor: Array) -> None:
        self._size, self._shape = harmonics.size, (sine.size, longitudes)
        north = slice(sine.size // 2, None)
        order, starts = harmonics.parity_groups()
        legendre = (harmonics.legendre(sine[north]) * factor[north])[order]

        m = np.arange(2 * (harmonics.truncation // 2 + 1)).reshape(-1, 2).T
        angle = m[..., None] * np.linspace(0, np.pi / 2, longitudes // 4 + 1)
        fourier = np.ascontiguousarray(np.stack([np.cos(angle), -np.sin(angle)]))
        # Points on the octant's two bounding meridians are their own mirror images, and get folded in twice.
        halved = fourier.copy()
        halved[..., [0, -1]] /= 2
        self._block = max(4, _VALUES_PER_BLOCK // (sine.size * longitudes))
        self._groups = order, starts
        self._legendre, self._fourier, self._halved = (
            TransformTable(legendre),
            TransformTable(fourier),
            TransformTable(halved),
        )

    def apply(self, coefficients: Array, out: Array | None = None) -> Array:
        """Return the values (..., latitude, longitude). `out`, if given, must be contiguous."""
        out = np.empty((*coefficients.shape[:-1], *self._shape)) if out is None else out
        source = np.ascontiguousarray(coefficients, complex).reshape(-1, self._size).view(float)
        values = out.reshape(-1, *self._shape, copy=False)
        tables = *self._groups, self._legendre(), self._fourier(), self._block
        map_briefly(lambda part: _synthesise(source[part], values[part], *tables), _chunks(values))
        return out

    def adjoint(self, values: Array) -> Array:
        """Apply the transpose of `apply`."""
        source = np.ascontiguousarray(values, float).reshape(-1, *self._shape)
        result = np.empty((len(source), 2 * self._size))
        tables = *self._groups, self._legendre(), self._halved(), self._block
        map_briefly(lambda part: _synthesise_adjoint(result[part], source[part], *tables), _chunks(source))
        return result.view(complex).reshape(*values.shape[:-2], self._size)


def _chunks(values: Array) -> list[slice]:
    """Split the fields into an even number of chunks, or one if there is too little work to share."""
    count = 1 if values.size < _WORTH_SHARING else 2 * -(-values.size // (2 * _VALUES_PER_CHUNK))
    return split(len(values), -(-len(values) // count))


# In both kernels `waves` and `octant` are indexed by symmetry class: first the parity about the equator,
# then cosine or sine, then the parity of m.
@kernel
def _synthesise(
    coefficients: Array,
    values: Array,
    order: Indices,
    starts: Indices,
    legendre: Array,
    fourier: Array,
    block: int,
) -> None:
    """Fill `values` by a Legendre sum and then a Fourier sum on one octant, a block of fields at a time."""
    rows, pairs, columns = legendre.shape[1], fourier.shape[2], fourier.shape[3]
    block = _even_block(len(values), block)
    gathered = np.empty((len(starts), block), legendre.dtype)
    waves = np.zeros((2, 2, 2, pairs, block, rows), legendre.dtype)
    octant = np.empty((8, block * rows, columns), legendre.dtype)
    for first in range(0, len(values), block):
        count = min(block, len(values) - first)
        for group in range(len(starts) - 1):
            m, start, stop = group // 2, starts[group], starts[group + 1]
            for part in range(2 if stop > start else 0):
                for row in range(stop - start):
                    for f in range(block):
                        gathered[row, f] = coefficients[
                            first + min(f, count - 1), 2 * order[start + row] + part
                        ]
                np.dot(
                    gathered[: stop - start].T, legendre[start:stop], waves[group % 2, part, m % 2, m // 2]
                )
        for kind in range(8):
            wave = waves[kind // 4, kind // 2 % 2, kind % 2].reshape(pairs, block * rows)
            np.dot(wave.T, fourier[kind // 2 % 2, kind % 2], octant[kind])
        for f in range(count):
            _unfold(octant, f * rows, values[first + f])


@kernel
def _synthesise_adjoint(
    coefficients: Array,
    values: Array,
    order: Indices,
    starts: Indices,
    legendre: Array,
    fourier: Array,
    block: int,
) -> None:
    rows, pairs, columns = legendre.shape[1], fourier.shape[2], fourier.shape[3]
    block = _even_block(len(values), block)
    gathered = np.empty((len(starts), block), legendre.dtype)
    waves = np.empty((2, 2, 2, pairs, block, rows), legendre.dtype)
    octant = np.empty((8, block * rows, columns), legendre.dtype)
    for first in range(0, len(values), block):
        count = min(block, len(values) - first)
        for f in range(count):
            for j in range(rows):
                _fold(values[first + f, rows + j], values[first + f, rows - 1 - j], octant, f * rows + j)
        for kind in range(8):
            wave = waves[kind // 4, kind // 2 % 2, kind % 2].reshape(pairs, block * rows)
            np.dot(fourier[kind // 2 % 2, kind % 2], octant[kind].T, wave)
        for group in range(len(starts) - 1):
            m, start, stop = group // 2, starts[group], starts[group + 1]
            for part in range(2 if stop > start else 0):
                np.dot(
                    legendre[start:stop], waves[group % 2, part, m % 2, m // 2].T, gathered[: stop - start]
                )
                for row in range(stop - start):
                    for f in range(count):
                        coefficients[first + f, 2 * order[start + row] + part] = gathered[row, f]


@kernel
def _even_block(fields: int, most: int) -> int:
    """Choose a block size that leaves the last block nearly full, since it costs as much as a full one."""
    count = -(-fields // most)
    return -(-fields // count)


@kernel
def _unfold(octant: Array, first: int, field: Array) -> None:
    """Fill each circle of latitude from the eight classes on its first quarter.

    The quarters that run east and those that run west have a loop each, or neither would be vectorised.
    """
    rows, quarter = len(field) // 2, octant.shape[2] - 1
    for j in range(2 * rows):
        row, sign = (first + j - rows, 1.0) if j >= rows else (first + rows - 1 - j, -1.0)
        for i in range(quarter):
            even_cosine = octant[0, row, i] + sign * octant[4, row, i]
            odd_cosine = octant[1, row, i] + sign * octant[5, row, i]
            even_sine = octant[2, row, i] + sign * octant[6, row, i]
            odd_sine = octant[3, row, i] + sign * octant[7, row, i]
            field[j, i] = (even_cosine + odd_cosine) + (even_sine + odd_sine)
            field[j, np.uint64(2 * quarter + i)] = (even_cosine - odd_cosine) + (even_sine - odd_sine)
        for step in range(quarter):
            k = np.uint64(step + 1)
            even_cosine = octant[0, row, k] + sign * octant[4, row, k]
            odd_cosine = octant[1, row, k] + sign * octant[5, row, k]
            even_sine = octant[2, row, k] + sign * octant[6, row, k]
            odd_sine = octant[3, row, k] + sign * octant[7, row, k]
            field[j, np.uint64(2 * quarter) - k] = (even_cosine - odd_cosine) - (even_sine - odd_sine)
            field[j, np.uint64(4 * quarter) - k] = (even_cosine + odd_cosine) - (even_sine + odd_sine)


@kernel
def _fold(north: Array, south: Array, octant: Array, row: int) -> None:
    """Apply the transpose of `_unfold` to a mirror pair of latitude circles."""
    half = np.uint64(len(north) // 2)
    for parity in range(2):
        sign = 1.0 - 2.0 * parity
        for i in range(np.uint64(octant.shape[2])):
            mirror = half + half - i if i else i
            first = north[i] + sign * south[i]
            second = north[half - i] + sign * south[half - i]
            third = north[half + i] + sign * south[half + i]
            fourth = north[mirror] + sign * south[mirror]
            octant[4 * parity, row, i] = (first + fourth) + (third + second)
            octant[4 * parity + 1, row, i] = (first + fourth) - (third + second)
            octant[4 * parity + 2, row, i] = (first - fourth) + (third - second)
            octant[4 * parity + 3, row, i] = (first - fourth) - (third - second)
