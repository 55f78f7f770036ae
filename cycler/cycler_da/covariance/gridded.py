"""A multivariate, balanced background-error covariance for whichever fields a user's grid holds."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from cycler_da.core.arrays import Array, Indices
from cycler_da.core.compute.chunks import map_chunks, split
from cycler_da.core.constants import EARTH_RADIUS
from cycler_da.core.geometry.latlon import LatLonGrid
from cycler_da.core.geometry.regional import RegionalGrid
from cycler_da.core.random_streams import stream
from cycler_da.core.state.grid_space import GridSpace
from cycler_da.covariance.block import Block, Term
from cycler_da.covariance.blocks import Blocks
from cycler_da.covariance.correlations import shapes as structure
from cycler_da.covariance.correlations.functions import StructureFunctions
from cycler_da.covariance.correlations.plane import Plane
from cycler_da.covariance.correlations.regional import RegionalCovariance
from cycler_da.covariance.correlations.sphere import SphericalCovariance
from cycler_da.covariance.covariance import FactoredCovariance, Hyperparameters, InnovationSample
from cycler_da.covariance.options import USUAL_LENGTH_KM, BackgroundErrorOptions
from cycler_da.covariance.tuning import likelihood
from cycler_da.covariance.tuning.amplitude import Amplitudes

# The shortest length scale, in the grid's spacings; and the least number of increment points that it spans.
_SHORTEST, _POINTS_PER_LENGTH = 1.5, 5
_WAVES_PER_LENGTH, _FINEST_TRUNCATION = 8, 255  # The default truncation is this many radii over the shortest.
_REGIONAL_LENGTH_KM, _LENGTHS_ACROSS = 600, 5
_SMALL_STATE = 300_000  # One with fewer values is never coarsened.
_OBSERVATIONS_PER_CHUNK = 50_000


class GriddedErrors:
    """Its scales are each block's amplitude, as `humidity`, and its length, as `humidity_length_km`.

    On a global grid `tropics` and `south` are further factors on them all.
    """

    def __init__(
        self,
        options: BackgroundErrorOptions,
        space: GridSpace,
        background: Array,
        truncations: Sequence[int | None],
        seed: int,
    ) -> None:
        self._options, self._space, self._truncations, self._seed = options, space, truncations, seed
        self._grid, self._blocks = space.geometry.grid, list(Blocks(options, space.geometry, background))
        self._shortest_km = _SHORTEST * self._grid.spacing / 1e3
        self._defaults = {"tropics": 1.0, "south": 1.0} if self._grid.is_periodic else {}
        for block in self._blocks:
            length = max(
                block.length * self._default_length(), self._shortest_km * (options.length_km == "auto")
            )
            amplitude = 1.0 if options.scale == "auto" else options.scale
            self._defaults |= {block.name: amplitude, f"{block.name}_length_km": length}

    def _default_length(self) -> float:
        if self._options.length_km != "auto":
            return self._options.length_km
        if self._grid.is_periodic:
            return USUAL_LENGTH_KM
        return min(_REGIONAL_LENGTH_KM, self._grid.spacing / 1e3 * np.sqrt(self._grid.size) / _LENGTHS_ACROSS)

    def fit(self, sample: InnovationSample, previous: Hyperparameters) -> tuple[Hyperparameters, Array]:
        parts, scales = self._parts(sample), dict(self._defaults)
        if self._options.scale == "auto":
            fixed = (
                () if self._options.length_km == "auto" else [name for name in scales if name.endswith("_km")]
            )
            scales |= {
                name: value for name, value in previous.items() if name in scales and name not in fixed
            }
            ranges = {
                name: (min(self._shortest_km, default), 8 * default) if name.endswith("_km") else (0.05, 50.0)
                for name, default in self._defaults.items()
                if name not in fixed
            }
            scales = likelihood.fit(parts, sample, scales, ranges, stream(self._seed, "background errors"))
        return scales, np.sqrt(likelihood.variances(parts, sample.latitude, scales))

    def _parts(self, sample: InnovationSample) -> list[likelihood.Part]:
        """Each block's variances at the observations. A column is taken as one point of a pattern."""
        slopes, rows = sample.jacobian(), self._space.geometry.rows
        latitude, longitude = (
            np.nan_to_num(sample.latitude).clip(-90, 90),
            np.nan_to_num(sample.longitude).clip(-720, 720),
        )
        variances = np.zeros((len(self._blocks), 3, latitude.size))

        def of_chunk(chunk: slice) -> None:
            points, weights, _ = self._grid.stencil(latitude[chunk], longitude[chunk])
            nearest = points[np.arange(len(points)), weights.argmax(axis=1)]
            own = slopes[chunk]
            for block, variance in zip(self._blocks, variances, strict=True):
                variance[:, chunk] = block.variances(own, rows, nearest, latitude[chunk])

        map_chunks(of_chunk, split(latitude.size, _OBSERVATIONS_PER_CHUNK))
        reference = self._options.reference_length_km
        per_slope = structure.SLOPE_VARIANCE / (1e3 * reference) ** 2
        return [
            likelihood.Part(
                block.name,
                value,
                per_slope * (x + y),
                block.name != "divergent",
                reference if block.drives_wind else None,
            )
            for block, (value, x, y) in zip(self._blocks, variances, strict=True)
        ]

    def structure(self, scales: Hyperparameters) -> StructureFunctions:
        scales = self._defaults | dict(scales)
        amplitudes = Amplitudes(1, scales.get("tropics", 1), scales.get("south", 1))
        return StructureFunctions(self._space.geometry, self._scaled(scales, slice(None)), amplitudes.at)

    def _scaled(self, scales: Hyperparameters, points: Indices | slice) -> list[Block]:
        scaled = []
        for block in self._blocks:
            length = scales[f"{block.name}_length_km"]
            size = scales[block.name] * (
                length / self._options.reference_length_km if block.drives_wind else 1
            )
            scaled.append(block.scaled(size, length, points))
        return scaled

    def covariance(self, scales: Hyperparameters, transformed: bool = False) -> FactoredCovariance:
        scales, grid = self._defaults | dict(scales), self._grid
        lengths = [scales[f"{block.name}_length_km"] for block in self._blocks]
        shortest, is_small = 1e3 * min(lengths, default=USUAL_LENGTH_KM), self._space.size < _SMALL_STATE
        if isinstance(grid, LatLonGrid):
            usual = min(_FINEST_TRUNCATION, max(42, round(_WAVES_PER_LENGTH * EARTH_RADIUS / shortest)))
            truncation = min(self._space.truncation, max(given or usual for given in self._truncations))
            space = self._space.coarsened(1 if is_small else grid.shape[1] // (3 * truncation))
        else:
            space = self._space.coarsened(
                1 if is_small else int(shortest / _POINTS_PER_LENGTH / grid.spacing)
            )
        positions = space.positions or tuple(map(np.arange, grid.shape))
        rows, columns = (np.rint(at).astype(int) for at in positions)
        points = (rows[:, None] * grid.shape[1] + columns % grid.shape[1]).ravel()
        blocks = self._scaled(scales, points if space.positions else slice(None))
        if transformed and "specific_humidity" in self._options.transforms:
            blocks = [replace(block, terms=tuple(map(_as_fraction, block.terms))) for block in blocks]
        if isinstance(grid, LatLonGrid):
            by_latitude = Amplitudes(1, scales["tropics"], scales["south"]).at(grid.latitudes[rows])
            sphere = SphericalCovariance(space, blocks, truncation, self._space.truncation, by_latitude)
            return FactoredCovariance(space, sphere.square_root, sphere.restriction)
        assert isinstance(grid, RegionalGrid)
        plane = Plane(grid, *positions)
        region = RegionalCovariance(space, [(block, plane.waves(block.length)) for block in blocks])
        return FactoredCovariance(space, region.square_root)


def _as_fraction(term: Term) -> Term:
    return term._replace(factor=None) if term.field == "specific_humidity" else term
