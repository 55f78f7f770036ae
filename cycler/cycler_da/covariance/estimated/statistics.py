"""Estimated background errors, in the form of Derber and Bouttier (1999):

    rotational wind = Σ C^½ v        divergent wind = M Φ + Σ C^½ v        mass = N Φ + P dᵤ + Σ C^½ v

where Φ is the geopotential in linear balance with the stream function, and dᵤ the divergent wind's second
term. Σ is a standard deviation by level and latitude. C, M, N and P are matrices over the levels, for each
wavenumber. Any other field, such as humidity, has a Σ C^½ of its own.

On the globe Σ is one of a few for each range of scales, as in Fisher's (2003) wavelets. The wind's long waves
lie in the tropics, and a single Σ would put them where they balance too much mass.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from cycler_da.core.arrays import Array, Indices
from cycler_da.core.bases import Basis
from cycler_da.core.state.rows import Row
from cycler_da.core.variables import PRESSURES, TEMPERATURES, WIND_FIELDS, near_surface
from cycler_da.covariance.matrices import interpolation_weights

MASS_FIELDS = (
    *TEMPERATURES,
    near_surface("air_temperature"),
    "geopotential_height",
    "log_surface_pressure",
    *PRESSURES,
)


class Layout:
    """Sorts the rows of a statistics file into wind, mass and other fields.

    In spectral space, the rows of the two wind components hold the rotational and the divergent wind.
    """

    def __init__(self, rows: Sequence[Row]) -> None:
        self.rows = list(rows)
        names = np.array([row.field for row in rows])

        def rows_of(fields: Sequence[str]) -> Indices:
            return np.concatenate([np.empty(0, int), *(np.flatnonzero(names == name) for name in fields)])

        pairs = [pair for pair in WIND_FIELDS if rows_of(pair[:1]).size == rows_of(pair[1:]).size]
        self.rotational, self.divergent = (rows_of([pair[axis] for pair in pairs]) for axis in (0, 1))
        self.mass = rows_of(MASS_FIELDS)
        self.scalars = np.setdiff1d(np.arange(names.size), [*self.rotational, *self.divergent])
        others = [rows_of([name]) for name in np.unique(names[np.setdiff1d(self.scalars, self.mass)])]
        # Once the regressions are taken out, each block of rows is independent of the other blocks.
        self.blocks = [block for block in (self.rotational, self.divergent, self.mass, *others) if block.size]

    def analyse(self, basis: Basis, values: Array) -> Array:
        """Transform gridded values (row, y, x) to spectral coefficients (row, wave)."""
        waves = np.empty((len(values), basis.size))
        if self.rotational.size:
            vectors = values[np.array([self.rotational, self.divergent])]
            waves[self.rotational], waves[self.divergent] = basis.analyse_winds(vectors)
        if self.scalars.size:
            waves[self.scalars] = basis.analyse(values[self.scalars])
        return waves

    def synthesise(self, basis: Basis, waves: Array, shape: tuple[int, int]) -> Array:
        """Transform spectral coefficients (row, wave) to gridded values (row, y, x)."""
        values = np.empty((len(waves), *shape))
        if self.rotational.size:
            vectors = basis.winds(waves[self.rotational], waves[self.divergent])
            values[self.rotational], values[self.divergent] = vectors
        if self.scalars.size:
            values[self.scalars] = basis.scalars(waves[self.scalars])
        return values

    def synthesise_adjoint(self, basis: Basis, values: Array) -> Array:
        """Apply the adjoint of `synthesise`."""
        waves = np.empty((len(values), basis.size))
        if self.rotational.size:
            vectors = values[np.array([self.rotational, self.divergent])]
            waves[self.rotational], waves[self.divergent] = basis.winds_adjoint(vectors)
        if self.scalars.size:
            waves[self.scalars] = basis.scalars_adjoint(values[self.scalars])
        return waves


@dataclass(frozen=True)
class Statistics:
    """The contents of a statistics file.

    `spectrum` is a density over the plane or line of wavenumbers, so that it holds on a domain of any size.
    """

    layout: Layout
    domain: str  # `earth`, or a small model's `ring` or `plane`.
    latitude: Array
    wavenumber: Array  # In radians per m.
    scale: Array  # The central wavenumber of each range of scales, where its Σ alone applies.
    deviation: Array  # (row, latitude): the samples' standard deviation. B does not use it.
    unbalanced: Array  # Σ, as (scale, row, latitude).
    spectrum: Array  # (wavenumber, row): C's diagonal.
    correlation: Array  # (wavenumber, row, row): the rest of C.
    on_geopotential: Array  # (wavenumber, row, wind's row): M and N.
    on_divergent: Array  # (wavenumber, row, wind's row): P.
    explained: Array  # (row): the share of the variance that the regressions give.
    samples: int
    degrees_of_freedom: int


def domain_of(basis: Basis, is_geographic: bool) -> str:
    """Name the kind of domain that a basis covers: `earth`, `ring` or `plane`."""
    return "earth" if is_geographic else "ring" if basis.dimensions == 1 else "plane"


class WaveletBands:
    """Overlapping ranges of horizontal scale, as spectral windows whose squares add up to one."""

    def __init__(self, basis: Basis, scale: Array) -> None:
        self._basis = basis
        log_wavenumber = np.log(np.maximum(basis.wavenumber, scale[0]))
        self.windows = np.sqrt(interpolation_weights(np.log(scale), log_wavenumber))

    def modulate(self, waves: Array, factors: Array) -> Array:
        """Multiply each range of scales by its own function of latitude. The operation is self-adjoint.

        `factors` is (range, row, the basis's latitude).
        """
        parts = zip(self.windows, factors, strict=True)
        return np.sum(
            [window * self._basis.modulate(window * waves, factor) for window, factor in parts], axis=0
        )


def at_latitudes(values: Array, known: Array, wanted: Array) -> Array:
    """Interpolate `values` along their last axis, from the `known` latitudes to the `wanted` ones."""
    return values @ interpolation_weights(known, wanted)
