"""The default B for a user's grid: multivariate and balanced, for whichever fields the grid holds.

Balance: geostrophic and hydrostatic, built into the blocks of `covariance.blocks`.

Standard deviations: each block's own, times a fitted amplitude and, on the globe, a factor by latitude.

Correlations: the blocks' modes vertically, and Matérn's function horizontally with a fitted length for each
block. `correlations.sphere` applies them on a global grid, and `correlations.regional` on any other.
"""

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
from cycler_da.covariance.block import Block, Term, nearest_points
from cycler_da.covariance.blocks import Blocks
from cycler_da.covariance.correlations import shapes
from cycler_da.covariance.correlations.functions import StructureFunctions
from cycler_da.covariance.correlations.plane import Plane, PlaneWaves
from cycler_da.covariance.correlations.regional import RegionalCovariance
from cycler_da.covariance.correlations.sphere import SphericalCovariance
from cycler_da.covariance.covariance import (
    BackgroundErrorModel,
    FactoredCovariance,
    Hyperparameters,
    InnovationSample,
)
from cycler_da.covariance.options import DEFAULT_LENGTH_KM, BackgroundErrorOptions
from cycler_da.covariance.tuning import likelihood
from cycler_da.covariance.tuning.amplitude import Amplitudes

_SHORTEST = 1.5  # The shortest length scale, in grid spacings.
_POINTS_PER_LENGTH = 5  # A coarsened regional increment keeps at least this many points in a length scale.
_WAVES_PER_LENGTH = 8  # The default truncation is this many Earth radii over the shortest length scale.
_FINEST_TRUNCATION = 255
_REGIONAL_LENGTH_KM = 600  # The default length scale in a region, unless the region is small.
_LENGTHS_ACROSS = 5  # A small region is this many default length scales across.
_SMALL_STATE = 300_000  # A state with fewer values is never coarsened.
_OBSERVATIONS_PER_CHUNK = 50_000


class GriddedErrors(BackgroundErrorModel):
    """The `BackgroundErrorModel` of a user's grid.

    The hyperparameters are each block's amplitude, such as `humidity`, and its length scale, such as
    `humidity_length_km`. On a global grid, `tropics` and `south` are further factors on every amplitude.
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
        self._grid = space.geometry.grid
        self._blocks = list(Blocks(options, space.geometry, background))
        self._shortest_km = _SHORTEST * self._grid.spacing / 1e3
        self._defaults = {"tropics": 1.0, "south": 1.0} if self._grid.is_periodic else {}
        for block in self._blocks:
            length = max(
                block.length * self._default_length(), self._shortest_km * (options.length_km == "auto")
            )
            amplitude = 1.0 if options.scale == "auto" else options.scale
            self._defaults |= {block.name: amplitude, f"{block.name}_length_km": length}

    def _default_length(self) -> float:
        """Return the stream function's length scale before any fit, in km."""
        if self._options.length_km != "auto":
            return self._options.length_km
        if self._grid.is_periodic:
            return DEFAULT_LENGTH_KM
        return min(_REGIONAL_LENGTH_KM, self._grid.spacing / 1e3 * np.sqrt(self._grid.size) / _LENGTHS_ACROSS)

    def fit(self, sample: InnovationSample, previous: Hyperparameters) -> tuple[Hyperparameters, Array]:
        """Fit the amplitudes and lengths that are `auto` by maximum likelihood.

        Return all the hyperparameters, and σb at each observation.
        """
        blocks = self._block_variances(sample)
        hyperparameters = dict(self._defaults)
        if self._options.scale == "auto":
            fixed = (
                ()
                if self._options.length_km == "auto"
                else [name for name in hyperparameters if name.endswith("_km")]
            )
            hyperparameters |= {
                name: value
                for name, value in previous.items()
                if name in hyperparameters and name not in fixed
            }
            ranges = {
                name: (min(self._shortest_km, default), 8 * default) if name.endswith("_km") else (0.05, 50.0)
                for name, default in self._defaults.items()
                if name not in fixed
            }
            hyperparameters = likelihood.fit(
                blocks, sample, hyperparameters, ranges, stream(self._seed, "background errors")
            )
        return hyperparameters, np.sqrt(likelihood.variances(blocks, sample.latitude, hyperparameters))

    def _block_variances(self, sample: InnovationSample) -> list[likelihood.BlockVariances]:
        """Return each block's variance at the observations, taking each one's column as a single point."""
        jacobian, rows = sample.jacobian(), self._space.geometry.rows
        latitude = np.nan_to_num(sample.latitude).clip(-90, 90)
        longitude = np.nan_to_num(sample.longitude).clip(-720, 720)
        variances = np.zeros((len(self._blocks), 3, latitude.size))

        def of_chunk(chunk: slice) -> None:
            nearest = nearest_points(self._grid, latitude[chunk], longitude[chunk])
            chunk_jacobian = jacobian[chunk]
            for block, variance in zip(self._blocks, variances, strict=True):
                variance[:, chunk] = block.variances(chunk_jacobian, rows, nearest, latitude[chunk])

        map_chunks(of_chunk, split(latitude.size, _OBSERVATIONS_PER_CHUNK))
        reference = self._options.reference_length_km
        per_slope = shapes.SLOPE_VARIANCE / (1e3 * reference) ** 2
        return [
            likelihood.BlockVariances(
                block.name,
                value,
                per_slope * (x + y),
                block.name != "divergent",
                reference if block.drives_wind else None,
            )
            for block, (value, x, y) in zip(self._blocks, variances, strict=True)
        ]

    def structure(self, hyperparameters: Hyperparameters) -> StructureFunctions:
        hyperparameters = self._defaults | dict(hyperparameters)
        amplitudes = Amplitudes(1, hyperparameters.get("tropics", 1), hyperparameters.get("south", 1))
        return StructureFunctions(
            self._space.geometry, self._scaled(hyperparameters, slice(None)), amplitudes.at
        )

    def _scaled(self, hyperparameters: Hyperparameters, points: Indices | slice) -> list[Block]:
        """Return the blocks with the hyperparameters' amplitudes and lengths, at some grid points."""
        scaled = []
        for block in self._blocks:
            length = hyperparameters[f"{block.name}_length_km"]
            size = hyperparameters[block.name] * (
                length / self._options.reference_length_km if block.drives_wind else 1
            )
            scaled.append(block.scaled(size, length, points))
        return scaled

    def covariance(self, hyperparameters: Hyperparameters, transformed: bool = False) -> FactoredCovariance:
        """Return B. For a large state, U works on a coarser grid that still resolves the shortest length."""
        hyperparameters, grid = self._defaults | dict(hyperparameters), self._grid
        lengths = [hyperparameters[f"{block.name}_length_km"] for block in self._blocks]
        shortest = 1e3 * min(lengths, default=DEFAULT_LENGTH_KM)
        is_small = self._space.size < _SMALL_STATE
        if isinstance(grid, LatLonGrid):
            default = min(_FINEST_TRUNCATION, max(42, round(_WAVES_PER_LENGTH * EARTH_RADIUS / shortest)))
            truncation = min(
                self._space.truncation, max(requested or default for requested in self._truncations)
            )
            space = self._space.coarsened(1 if is_small else grid.shape[1] // (3 * truncation))
        else:
            space = self._space.coarsened(
                1 if is_small else int(shortest / _POINTS_PER_LENGTH / grid.spacing)
            )
        positions = space.positions or tuple(map(np.arange, grid.shape))
        rows, columns = (np.rint(position).astype(int) for position in positions)
        points = (rows[:, None] * grid.shape[1] + columns % grid.shape[1]).ravel()
        blocks = self._scaled(hyperparameters, points if space.positions else slice(None))
        if transformed and "specific_humidity" in self._options.transforms:
            blocks = [replace(block, terms=tuple(map(_as_fraction, block.terms))) for block in blocks]
        if isinstance(grid, LatLonGrid):
            by_latitude = Amplitudes(1, hyperparameters["tropics"], hyperparameters["south"]).at(
                grid.latitudes[rows]
            )
            sphere = SphericalCovariance(space, blocks, truncation, self._space.truncation, by_latitude)
            return FactoredCovariance(space, sphere.square_root, sphere.restriction)
        assert isinstance(grid, RegionalGrid)
        plane = Plane(grid, *positions)
        region = RegionalCovariance(space, [(block, PlaneWaves(plane, block.length)) for block in blocks])
        return FactoredCovariance(space, region.square_root)


def _as_fraction(term: Term) -> Term:
    """Make a term of specific humidity give a fraction of saturation, in place of kg/kg."""
    return term._replace(factor=None) if term.field == "specific_humidity" else term
