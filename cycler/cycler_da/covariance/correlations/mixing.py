"""The spectral part of the global U: from controls to the spherical harmonics of each level of each field."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from cycler_da.core.arrays import Array
from cycler_da.core.compute.chunks import map_chunks, split
from cycler_da.core.spectral.harmonics import Harmonics, harmonics
from cycler_da.covariance.correlations.waves import Derivative

SLOPES = (Derivative.ALONG_X, Derivative.ALONG_Y)
_VALUES_PER_BAND = 240_000  # So few controls stay in the cache while a band's patterns are mixed.
_WORTH_A_GRAPH = 4  # With fewer bands, a Dask graph costs more than it saves.


class PatternSource(NamedTuple):
    """One derivative of the patterns of one block, which is given by its number."""

    block: int
    derivative: Derivative


class _Band(NamedTuple):
    """A range of zonal wavenumbers m, with its columns in a scalar's coefficients and in a gradient's.

    The columns count real and imaginary parts separately.
    """

    waves: Harmonics
    scalar: slice
    slope: slice


class Mixing:
    """Applies the horizontal spectra to the controls, and mixes the blocks' vertical modes into levels.

    The controls are each block's in turn, as (mode, harmonic, real or imaginary). `spectra` holds each
    block's standard deviations by degree. Each output is (level, harmonic): a sum of matrices (level, mode),
    each times the patterns of its source.
    """

    def __init__(
        self,
        truncation: int,
        modes: Sequence[int],
        spectra: Sequence[Array],
        outputs: Sequence[Mapping[PatternSource, Array]],
    ) -> None:
        waves, slopes = harmonics(truncation), harmonics(truncation, 1)
        bounds = np.cumsum([0, *modes])
        self.shape = int(bounds[-1]), 2 * waves.size
        self._modes = list(map(slice, bounds, bounds[1:]))
        # A zonal harmonic has no imaginary part.
        self._spectra = [
            np.stack([spectrum[waves.n], spectrum[waves.n] * (waves.m > 0)], 1).ravel()
            for spectrum in spectra
        ]
        self._sources = [list(terms) for terms in outputs]
        self._matrices = [np.hstack(list(terms.values())) for terms in outputs]
        self._is_slope = [sources[0].derivative in SLOPES for sources in self._sources]
        self._derivatives = [
            {source.derivative for terms in outputs for source in terms if source.block == block}
            for block in range(len(modes))
        ]
        self.sizes = [
            (len(matrix), slopes.size if is_slope else waves.size)
            for matrix, is_slope in zip(self._matrices, self._is_slope, strict=True)
        ]
        parts = split(waves.size, _VALUES_PER_BAND // (2 * max(self.shape[0], 1)))
        firsts = sorted({waves.m[part.start] for part in parts})
        self._bands = []
        for orders in map(slice, firsts, [*firsts[1:], truncation + 1]):
            scalar, band_waves = waves.of_orders(orders)
            slope, _ = slopes.of_orders(orders)
            columns = (slice(2 * span.start, 2 * span.stop) for span in (scalar, slope))
            self._bands.append(_Band(band_waves, *columns))
        self._map = map_chunks if len(self._bands) >= _WORTH_A_GRAPH else lambda *work: list(map(*work))

    def apply(self, control: Array) -> list[Array]:
        """Return each output's coefficients for a control vector."""
        modes, outputs = control.reshape(self.shape), [np.empty(size, complex) for size in self.sizes]

        def of_band(band: _Band) -> None:
            patterns: dict[tuple[int, Derivative], Array] = {}
            for block, derivatives in enumerate(self._derivatives):
                pattern = (modes[self._modes[block], band.scalar] * self._spectra[block][band.scalar]).view(
                    complex
                )
                patterns[block, Derivative.VALUE] = pattern
                if Derivative.BALANCED in derivatives:
                    patterns[block, Derivative.BALANCED] = band.waves.linear_balance(pattern)
                if derivatives.intersection(SLOPES):
                    patterns[block, SLOPES[0]], patterns[block, SLOPES[1]] = band.waves.gradient(pattern)
            for index, output in enumerate(outputs):
                sources = np.concatenate([patterns[source] for source in self._sources[index]])
                np.matmul(self._matrices[index], sources.view(float), out=self._band_of(band, index, output))

        self._map(of_band, self._bands)
        return outputs

    def adjoint(self, outputs: Sequence[Array]) -> Array:
        """Apply the adjoint of `apply`."""
        modes = np.empty(self.shape)

        def of_band(band: _Band) -> None:
            patterns: dict[tuple[int, Derivative], Array] = {}
            for index, output in enumerate(outputs):
                sources = (self._matrices[index].T @ self._band_of(band, index, output)).view(complex)
                start = 0
                for source in self._sources[index]:
                    rows = self._modes[source.block]
                    stop = start + rows.stop - rows.start
                    pattern = sources[start:stop]
                    patterns[source] = patterns[source] + pattern if source in patterns else pattern
                    start = stop
            for block, derivatives in enumerate(self._derivatives):
                parts = [patterns[block, Derivative.VALUE]] if Derivative.VALUE in derivatives else []
                if Derivative.BALANCED in derivatives:
                    parts.append(band.waves.linear_balance_adjoint(patterns[block, Derivative.BALANCED]))
                slopes = [patterns[block, axis] for axis in SLOPES if axis in derivatives]
                if slopes:
                    pair = (
                        patterns[block, axis] if axis in derivatives else 0 * slopes[0] for axis in SLOPES
                    )
                    parts.append(band.waves.gradient_adjoint(*pair))
                total = sum(parts[1:], parts[0]).view(float)
                np.multiply(
                    total, self._spectra[block][band.scalar], out=modes[self._modes[block], band.scalar]
                )

        self._map(of_band, self._bands)
        return modes.ravel()

    def _band_of(self, band: _Band, index: int, output: Array) -> Array:
        """Return a real view of one band's columns of output number `index`."""
        return output.view(float)[:, band.slope if self._is_slope[index] else band.scalar]
