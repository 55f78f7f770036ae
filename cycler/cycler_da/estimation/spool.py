"""Keeps samples of error on disk as spectral coefficients, so that memory holds only a few at a time."""

import logging
from collections import Counter
from collections.abc import Callable, Hashable, Iterable
from itertools import islice
from pathlib import Path
from typing import NamedTuple

import numpy as np

from cycler_da.core.arrays import Array
from cycler_da.core.bases import basis_for
from cycler_da.core.compute.chunks import map_chunks, split
from cycler_da.core.errors import InputError
from cycler_da.core.state.rows import rows_of
from cycler_da.core.state.space import Geometry
from cycler_da.covariance.estimated.statistics import Layout
from cycler_da.io.background import require_same_geometry

log = logging.getLogger(__name__)

_MOST_DEFAULT_TRUNCATION = 106
_VALUES_AT_ONCE, _MOST_AT_ONCE = 30_000_000, 8


class ErrorDraw(NamedTuple):
    """A sample as flat gridded values, whose error is its departure from the mean of its `group`.

    `origin` names the sample in messages.
    """

    group: Hashable
    geometry: Geometry
    values: Array
    origin: str


class Spool:
    """The samples of an estimate, stored in `folder` with the sum of each group."""

    def __init__(self, first: ErrorDraw, truncation: int | None, folder: Path) -> None:
        self.grid = grid = first.geometry.grid
        self._first, self._folder = first, folder
        # A model's shortest wave commonly spans three points of its grid.
        default = (
            min(_MOST_DEFAULT_TRUNCATION, (max(grid.shape) - 1) // 3)
            if grid.is_geographic
            else max(grid.shape)
        )
        self.basis = basis_for(grid, truncation or max(default, 2))
        self.layout = Layout(rows_of(first.geometry))
        self._groups: list[int] = []  # The number of each sample's group.
        self._numbers: dict[Hashable, int] = {}
        size = max(first.values.size, len(self.layout.rows) * self.basis.size)
        self._at_once = int(np.clip(_VALUES_AT_ONCE // size, 2, _MOST_AT_ONCE))

    def fill(self, draws: Iterable[ErrorDraw], progress: Callable[[str], None]) -> None:
        """Transform and store the samples. Files are read on this thread, and transformed on the workers."""
        source, first = iter(draws), self._first

        def analyse(draw: ErrorDraw) -> Array:
            # The first sample is subtracted, so that only small differences are tapered and interpolated.
            return self.layout.analyse(self.basis, (draw.values - first.values).reshape(-1, *self.grid.shape))

        while batch := list(islice(source, self._at_once)):
            progress(f"sample {len(self._groups) + 1}")
            for draw in batch:
                if draw.geometry is not first.geometry:
                    require_same_geometry(draw.geometry, first.geometry, draw.origin, first.origin)
            for draw, waves in zip(batch, map_chunks(analyse, batch), strict=True):
                if not np.isfinite(waves).all():
                    raise InputError(f"{draw.origin}: has values that are not finite; leave it out")
                group = self._numbers.setdefault(draw.group, len(self._numbers))
                np.save(self._folder / f"{len(self._groups)}.npy", waves)
                total = self._folder / f"sum-{group}.npy"
                np.save(total, waves + np.load(total) if total.exists() else waves)
                self._groups.append(group)

    @property
    def samples(self) -> int:
        return len(self._groups)

    @property
    def degrees_of_freedom(self) -> int:
        """The number of samples, less one for each group's mean."""
        return len(self._groups) - len(self._numbers)

    def moments(self, function: Callable[[Array], tuple[Array, ...]]) -> list[Array]:
        """Return the unbiased means of a quadratic function of the errors' coefficients, summed in a fixed
        order.
        """
        sizes = Counter(self._groups)
        totals: list[Array] = []

        def of_sample(number: int) -> tuple[Array, ...]:
            group = self._groups[number]
            mean = np.load(self._folder / f"sum-{group}.npy") / sizes[group]
            return function(np.load(self._folder / f"{number}.npy") - mean)

        for part in split(self.samples, self._at_once):
            for terms in map_chunks(of_sample, range(self.samples)[part]):
                totals = list(map(np.add, totals, terms)) if totals else list(terms)
        return [total / self.degrees_of_freedom for total in totals]
