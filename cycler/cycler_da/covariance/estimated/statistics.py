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

MASS_FIELDS = (
    *TEMPERATURES,
    near_surface("air_temperature"),
    "geopotential_height",
    "log_surface_pressure",
    *PRESSURES,
)


class Layout:
    """Which rows are which. As waves, the two components' rows hold the rotational and the divergent wind."""

    def __init__(self, rows: Sequence[Row]) -> None:
        self.rows, names = list(rows), np.array([row.field for row in rows])

        def of(fields: Sequence[str]) -> Indices:
            return np.concatenate([np.empty(0, int), *(np.flatnonzero(names == name) for name in fields)])

        pairs = [pair for pair in WIND_FIELDS if of(pair[:1]).size == of(pair[1:]).size]
        self.rotational, self.divergent = (of([pair[axis] for pair in pairs]) for axis in (0, 1))
        self.mass = of(MASS_FIELDS)
        self.scalars = np.setdiff1d(np.arange(names.size), [*self.rotational, *self.divergent])
        others = [of([name]) for name in np.unique(names[np.setdiff1d(self.scalars, self.mass)])]
        # Once the regressions are taken out, each of these is independent of the rest.
        self.blocks = [own for own in (self.rotational, self.divergent, self.mass, *others) if own.size]

    def analyse(self, basis: Basis, values: Array) -> Array:
        """From (row, y, x) to waves."""
        waves = np.empty((len(values), basis.size))
        if self.rotational.size:
            vectors = values[np.array([self.rotational, self.divergent])]
            waves[self.rotational], waves[self.divergent] = basis.analyse_winds(vectors)
        if self.scalars.size:
            waves[self.scalars] = basis.analyse(values[self.scalars])
        return waves

    def synthesise(self, basis: Basis, waves: Array, shape: tuple[int, int]) -> Array:
        values = np.empty((len(waves), *shape))
        if self.rotational.size:
            vectors = basis.winds(waves[self.rotational], waves[self.divergent])
            values[self.rotational], values[self.divergent] = vectors
        if self.scalars.size:
            values[self.scalars] = basis.scalars(waves[self.scalars])
        return values

    def synthesise_adjoint(self, basis: Basis, values: Array) -> Array:
        waves = np.empty((len(values), basis.size))
        if self.rotational.size:
            vectors = values[np.array([self.rotational, self.divergent])]
            waves[self.rotational], waves[self.divergent] = basis.winds_adjoint(vectors)
        if self.scalars.size:
            waves[self.scalars] = basis.scalars_adjoint(values[self.scalars])
        return waves


@dataclass(frozen=True)
class Statistics:
    """`spectrum` is a density over the wavenumbers' plane or line, so that it holds on any domain."""

    layout: Layout
    domain: str  # `earth`, or a small model's `ring` or `plane`.
    latitude: Array
    wavenumber: Array  # In radians per m.
    scale: Array  # The wavenumbers at which each Σ counts alone.
    deviation: Array  # (row, latitude): of the samples themselves, and only for the reader.
    unbalanced: Array  # Σ, as (scale, row, latitude).
    spectrum: Array  # (wavenumber, row): C's diagonal.
    correlation: Array  # (wavenumber, row, row): the rest of C.
    on_geopotential: Array  # (wavenumber, row, wind's row): M and N.
    on_divergent: Array  # (wavenumber, row, wind's row): P.
    explained: Array  # (row): the share of the variance that the regressions give.
    samples: int
    degrees_of_freedom: int


def domain_of(basis: Basis, is_geographic: bool) -> str:
    return "earth" if is_geographic else "ring" if basis.dimensions == 1 else "plane"


class Ranges:
    """Overlapping ranges of scale. The squares of their windows add up to one."""

    def __init__(self, basis: Basis, scale: Array) -> None:
        self._basis, own = basis, np.log(np.maximum(basis.wavenumber, scale[0]))
        self.windows = np.sqrt([np.interp(own, np.log(scale), unit) for unit in np.eye(scale.size)])

    def modulate(self, waves: Array, factors: Array) -> Array:
        """Each range times its own of (range, row, the basis's latitude). It is its own adjoint."""
        parts = zip(self.windows, factors, strict=True)
        return np.sum([own * self._basis.modulate(own * waves, factor) for own, factor in parts], axis=0)


def at_latitudes(values: Array, known: Array, wanted: Array) -> Array:
    """Along the last axis."""
    return values @ np.array([np.interp(wanted, known, unit) for unit in np.eye(known.size)])
