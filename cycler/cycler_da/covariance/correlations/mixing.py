"""From the controls of the global U to the spherical harmonics of each level of each field."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from cycler_da.core.arrays import Array
from cycler_da.core.compute.chunks import map_chunks, split
from cycler_da.core.spectral.harmonics import Harmonics, harmonics
from cycler_da.covariance.correlations.waves import Derivative

SLOPES = (Derivative.ALONG_X, Derivative.ALONG_Y)
_VALUES_PER_BAND = 240_000  # Of controls. A band's patterns then stay in the cache while they are mixed.
_WORTH_A_GRAPH = 4  # Bands.


class Source(NamedTuple):
    """A block's modes, in one channel."""

    block: int
    channel: Derivative


class _Band(NamedTuple):
    """Some m, and their columns among the real and imaginary parts of a scalar and of a slope."""

    waves: Harmonics
    scalar: slice
    slope: slice


class Mixing:
    """Each output is (level, harmonic): the sum of some matrices (level, mode), each times its source.

    The controls are each block's in turn, as (mode, harmonic, real or imaginary). `spectra` are by degree.
    """

    def __init__(
        self,
        truncation: int,
        modes: Sequence[int],
        spectra: Sequence[Array],
        outputs: Sequence[Mapping[Source, Array]],
    ) -> None:
        waves, slopes, bounds = harmonics(truncation), harmonics(truncation, 1), np.cumsum([0, *modes])
        self.shape, self._modes = (int(bounds[-1]), 2 * waves.size), list(map(slice, bounds, bounds[1:]))
        # A zonal harmonic has no imaginary part.
        self._spectra = [np.stack([own[waves.n], own[waves.n] * (waves.m > 0)], 1).ravel() for own in spectra]
        self._sources = [list(own) for own in outputs]
        self._matrices = [np.hstack(list(own.values())) for own in outputs]
        self._is_slope = [own[0].channel in SLOPES for own in self._sources]
        self._channels = [
            {source.channel for own in outputs for source in own if source.block == block}
            for block in range(len(modes))
        ]
        self.sizes = [
            (len(matrix), slopes.size if is_slope else waves.size)
            for matrix, is_slope in zip(self._matrices, self._is_slope, strict=True)
        ]
        parts = split(waves.size, _VALUES_PER_BAND // (2 * max(self.shape[0], 1)))
        firsts, self._bands = sorted({waves.m[part.start] for part in parts}), []
        for orders in map(slice, firsts, [*firsts[1:], truncation + 1]):
            (scalar, own), (slope, _) = waves.of_orders(orders), slopes.of_orders(orders)
            self._bands.append(_Band(own, *(slice(2 * at.start, 2 * at.stop) for at in (scalar, slope))))
        self._map = map_chunks if len(self._bands) >= _WORTH_A_GRAPH else lambda *work: list(map(*work))

    def apply(self, control: Array) -> list[Array]:
        modes, outputs = control.reshape(self.shape), [np.empty(size, complex) for size in self.sizes]

        def of_band(band: _Band) -> None:
            patterns: dict[tuple[int, Derivative], Array] = {}
            for block, channels in enumerate(self._channels):
                own = modes[self._modes[block], band.scalar] * self._spectra[block][band.scalar]
                patterns[block, Derivative.VALUE] = own = own.view(complex)
                if Derivative.BALANCED in channels:
                    patterns[block, Derivative.BALANCED] = band.waves.linear_balance(own)
                if channels.intersection(SLOPES):
                    patterns[block, SLOPES[0]], patterns[block, SLOPES[1]] = band.waves.gradient(own)
            for at, output in enumerate(outputs):
                sources = np.concatenate([patterns[source] for source in self._sources[at]])
                np.matmul(self._matrices[at], sources.view(float), out=self._within(band, at, output))

        self._map(of_band, self._bands)
        return outputs

    def adjoint(self, outputs: Sequence[Array]) -> Array:
        modes = np.empty(self.shape)

        def of_band(band: _Band) -> None:
            patterns: dict[tuple[int, Derivative], Array] = {}
            for at, output in enumerate(outputs):
                sources, start = (self._matrices[at].T @ self._within(band, at, output)).view(complex), 0
                for source in self._sources[at]:
                    rows = self._modes[source.block]
                    own = sources[start : (start := start + rows.stop - rows.start)]
                    patterns[source] = patterns[source] + own if source in patterns else own
            for block, channels in enumerate(self._channels):
                parts = [patterns[block, Derivative.VALUE]] if Derivative.VALUE in channels else []
                if Derivative.BALANCED in channels:
                    parts.append(band.waves.linear_balance_adjoint(patterns[block, Derivative.BALANCED]))
                if given := [patterns[block, way] for way in SLOPES if way in channels]:
                    pair = (patterns[block, way] if way in channels else 0 * given[0] for way in SLOPES)
                    parts.append(band.waves.gradient_adjoint(*pair))
                own, spectrum = sum(parts[1:], parts[0]).view(float), self._spectra[block][band.scalar]
                np.multiply(own, spectrum, out=modes[self._modes[block], band.scalar])

        self._map(of_band, self._bands)
        return modes.ravel()

    def _within(self, band: _Band, at: int, output: Array) -> Array:
        return output.view(float)[:, band.slope if self._is_slope[at] else band.scalar]
