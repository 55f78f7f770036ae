"""The state spaces of the small models. Each can sample its model's climate, from which B is made."""

import functools
from collections.abc import Callable, Mapping

import numpy as np
import scipy.fft

from cycler_da.core.arrays import Array
from cycler_da.core.geometry.periodic import PeriodicGrid
from cycler_da.core.linear.operator import LinearOperator, identity, selection
from cycler_da.core.state.space import Geometry

ClimateSampler = Callable[[], Array]  # Gives states (sample, size) of a long run apart from the truth.


class RingSpace:
    """A state of one variable `x` on a ring. If it `is_homogeneous`, every point has the same statistics."""

    truncation = 0

    def __init__(self, size: int, is_homogeneous: bool, climate: ClimateSampler) -> None:
        self.size, self.is_homogeneous, self.climate = size, is_homogeneous, climate
        self.geometry = Geometry(PeriodicGrid(1, size), {}, {"x": slice(0, 1)})
        self.to_grid, self.to_state, self.error_scale = identity(size), identity(size), np.ones(size)

    def at_truncation(self, truncation: int) -> "RingSpace":
        return self

    def transfer(self, other: "RingSpace") -> LinearOperator:
        return identity(self.size)

    def from_grid(self, fields: Mapping[str, Array]) -> Array:
        return fields["x"].ravel()


class Fourier:
    """The Fourier transform on a square of side 2π, for the waves with 0 < |k| ≤ truncation.

    One wave of each conjugate pair is kept. A field is √2 Re Σ c exp(i k·x), so that its mean square is Σ
    |c|². Longer waves come first, so a lower truncation's coefficients are a leading part of a higher one's.
    """

    def __init__(self, truncation: int, points: int) -> None:
        y, x = (axis.ravel() for axis in np.mgrid[-truncation : truncation + 1, : truncation + 1])
        kept = np.flatnonzero((x**2 + y**2 <= truncation**2) & ((x > 0) | (y > 0)))
        kept = kept[np.argsort((x**2 + y**2)[kept], kind="stable")]
        self.x, self.y, self.points = x[kept], y[kept], points
        self.squared, self._columns = self.x**2 + self.y**2, truncation + 1
        self._at = self.y % points * self._columns + self.x
        self._zonal = np.flatnonzero(self.x == 0)
        self._mirrored = -self.y[self._zonal] % points * self._columns

    def to_grid(self, coefficients: Array) -> Array:
        """Transform coefficients (field, wave) to values (field, y, x)."""
        half = np.zeros((len(coefficients), self.points * self._columns), complex)
        half[:, self._at] = coefficients * np.sqrt(0.5)
        half[:, self._mirrored] = half[:, self._at[self._zonal]].conj()
        along_y = scipy.fft.ifft(half.reshape(-1, self.points, self._columns), axis=1, norm="forward")
        return scipy.fft.irfft(along_y, self.points, norm="forward")

    def to_spectral(self, values: Array) -> Array:
        """Invert `to_grid`. This is also the transpose of `to_grid`, divided by the number of points."""
        along_x = scipy.fft.rfft(values, norm="forward")[..., : self._columns]
        half = scipy.fft.fft(along_x, axis=1, norm="forward").reshape(len(values), -1)
        return np.sqrt(2) * np.take(half, self._at, axis=1)


fourier = functools.cache(Fourier)


class PlaneSpace:
    """The barotropic model's state: the flat real view of vorticity's Fourier coefficients.

    Its gridded fields are the vorticity, the wind, and the vorticity of the waves up to `large_scales` alone.
    """

    def __init__(self, truncation: int, points: int, large_scales: int, climate: ClimateSampler) -> None:
        self.truncation, self._large_scales, self.climate = truncation, large_scales, climate
        self.waves = waves = fourier(truncation, points)
        self.size = 2 * waves.x.size
        factors = {
            "vorticity": np.ones(waves.x.size),
            "x_wind": 1j * waves.y / waves.squared,
            "y_wind": -1j * waves.x / waves.squared,
            "large_scale_vorticity": waves.squared <= large_scales**2,
        }
        self._factors = np.array(list(factors.values()))
        rows = {name: slice(row, row + 1) for row, name in enumerate(factors)}
        self.geometry = Geometry(PeriodicGrid(points, points), {}, rows)
        self.error_scale = np.full(self.size, 0.1 / np.sqrt(self.size))

    @staticmethod
    def coefficients(state: Array) -> Array:
        """View a flat state as complex coefficients."""
        return np.ascontiguousarray(state).view(complex)

    @property
    def to_grid(self) -> LinearOperator:
        waves, shape = self.waves, (len(self._factors), *self.geometry.grid.shape)

        def adjoint(gridded: Array) -> Array:
            coefficients = self._factors.conj() * waves.to_spectral(gridded.reshape(shape))
            return waves.points**2 * coefficients.sum(axis=0).view(float)

        return LinearOperator(
            (int(np.prod(shape)), self.size),
            lambda state: waves.to_grid(self._factors * self.coefficients(state)).ravel(),
            adjoint,
        )

    @property
    def to_state(self) -> LinearOperator:
        """The operator from gridded fields to a state, which reads the vorticity alone."""
        waves, grid = self.waves, self.geometry.grid

        def adjoint(state: Array) -> Array:
            vorticity = waves.to_grid(self.coefficients(state)[None]).ravel() / grid.size
            return np.pad(vorticity, (0, (len(self._factors) - 1) * grid.size))

        return LinearOperator(
            self.to_grid.shape[::-1],
            lambda gridded: waves.to_spectral(gridded[: grid.size].reshape(1, *grid.shape))[0].view(float),
            adjoint,
        )

    def from_grid(self, fields: Mapping[str, Array]) -> Array:
        """Return the state in which each wave is the least-squares fit to all the `fields`."""
        factors = self._factors[[self.geometry.rows[name].start for name in fields]]
        values = np.reshape(list(fields.values()), (-1, *self.geometry.grid.shape))
        weight = np.sum(np.abs(factors) ** 2, axis=0)
        total = np.sum(factors.conj() * self.waves.to_spectral(values), axis=0)
        return (total / np.where(weight > 0, weight, 1)).view(float)

    def at_truncation(self, truncation: int) -> "PlaneSpace":
        if truncation == self.truncation:
            return self
        return PlaneSpace(truncation, self.waves.points, self._large_scales, self.climate)

    def on_grid(self, points: int) -> "PlaneSpace":
        """Return the space on a grid of `points` a side, truncated to the waves that the grid can hold."""
        return PlaneSpace(min(self.truncation, (points - 1) // 2), points, self._large_scales, self.climate)

    def transfer(self, other: "PlaneSpace") -> LinearOperator:
        if other.size == self.size:
            return identity(self.size)
        if other.size > self.size:
            return other.transfer(self).T
        return selection(np.arange(other.size), self.size)


SmallSpace = RingSpace | PlaneSpace
