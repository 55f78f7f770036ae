"""A global, multivariate, balanced background-error covariance, diagonal in spherical harmonics.

The controls have a state's shape, and stand for stream function, velocity potential, unbalanced
temperature, unbalanced ln ps, and humidity as a fraction of the background's saturation. Mass follows the
stream function by linear balance, ∇²Φ = ∇·(f∇ψ), and then by the model's own hydrostatic equation.
"""

import numpy as np

from cycler_da.base.arrays import Array
from cycler_da.base.constants import (
    EARTH_RADIUS,
    EARTH_ROTATION,
    GRAVITY,
    LAPSE_EXPONENT,
    R_DRY,
    STANDARD_PRESSURE,
    STANDARD_TEMPERATURE,
)
from cycler_da.base.thermodynamics import saturation_humidity
from cycler_da.covariance.amplitude import Amplitudes
from cycler_da.covariance.options import BackgroundErrorOptions
from cycler_da.grids.levels import SigmaLevels
from cycler_da.grids.spectral_space import SpectralSpace
from cycler_da.linear.operator import LinearOperator

_CORIOLIS_AT_45 = 2 * EARTH_ROTATION * np.sqrt(0.5)
# Errors against σ, relative to those at 500 hPa. Wind's peak at the jets, temperature's at the ground.
_WIND_PROFILE = ([0.05, 0.15, 0.27, 0.5, 0.8, 1.0], [1.25, 1.2, 1.35, 1.0, 0.85, 0.9])
_TEMPERATURE_PROFILE = ([0.1, 0.25, 0.5, 0.8, 1.0], [1.5, 1.3, 1.0, 1.5, 2.2])
_HUMIDITY_PROFILE = ([0.1, 0.3, 0.7, 1.0], [0.0, 1.0, 1.2, 0.7])
# Unbalanced temperature and humidity vary over shorter distances: fractions of the two scales in the options.
_SHORTER, _SHALLOWER = 0.6, 0.25
# A model drifts warm or cold over whole hemispheres, which no balance with the wind describes. This share of
# the unbalanced temperature's variance has this scale in km.
_DRIFT_SHARE, _DRIFT_LENGTH = 0.3, 8000


class SpectralCovariance:
    """`truncation` is the finest that any inner loop uses; the errors are set at the background's own."""

    def __init__(
        self,
        options: BackgroundErrorOptions,
        space: SpectralSpace,
        background: Array,
        truncation: int,
        amplitudes: Amplitudes,
    ) -> None:
        self.space = space.at_truncation(truncation)
        levels, n = space.levels, self.space.harmonics.n
        self._spectra = np.empty(self.space.shape)
        self._spectra[:] = _spectrum(options.length_km, space.truncation)[n]
        for rows in (space.temperature, space.humidity):
            self._spectra[rows] = _spectrum(_SHORTER * options.length_km, space.truncation)[n]
        drift = _spectrum(_DRIFT_LENGTH, space.truncation)[n]
        self._spectra[space.temperature] = np.sqrt(
            (1 - _DRIFT_SHARE) * self._spectra[space.temperature] ** 2 + _DRIFT_SHARE * drift**2
        )
        self._spectra[space.pressure] *= options.surface_pressure / STANDARD_PRESSURE
        # A zonal harmonic has no imaginary part.
        self._spectra = np.stack([self._spectra, self._spectra * (self.space.harmonics.m > 0)], axis=-1)

        nodes, to_levels, to_mass = _hydrostatics(levels)
        size = options.height * GRAVITY / _CORIOLIS_AT_45
        modes = size * _vertical_modes(nodes, _WIND_PROFILE, options.vertical_scale)[:, : len(levels)]
        self._stream_function, self._balanced_mass = to_levels @ modes, to_mass @ modes
        potential = _vertical_modes(levels.sigma, _WIND_PROFILE, options.vertical_scale / 2)
        # Convergence at one level goes with divergence at another. Any remainder would be a Lamb wave.
        potential -= levels.thickness @ potential
        self._potential = options.divergent_fraction * size * potential
        depth = _SHALLOWER * options.vertical_scale
        temperature = _vertical_modes(levels.sigma, _TEMPERATURE_PROFILE, depth)
        self._temperature = options.temperature * temperature
        humidity = _vertical_modes(levels.sigma, _HUMIDITY_PROFILE, depth)
        self._humidity = amplitudes.humidity * options.humidity * humidity
        self._mass = slice(space.temperature.start, space.pressure.stop)
        self._dynamics = slice(0, space.pressure.stop)
        self._amplitude = amplitudes.at(self.space.transform.grid.latitudes)[:, None]
        self._is_uniform = np.ptp(self._amplitude) == 0
        if self._is_uniform:  # Then no transform is needed.
            self._spectra[self._dynamics] *= self._amplitude[0]

        fields = self.space.geometry.split(
            self.space.to_grid.apply(space.transfer(self.space).apply(background))
        )
        pressure = levels.sigma[:, None] * np.exp(fields["log_surface_pressure"])
        saturation = saturation_humidity(fields["air_temperature"], pressure)
        self._saturation = saturation.reshape(-1, *self.space.transform.grid.shape)

    @property
    def square_root(self) -> LinearOperator:
        return LinearOperator((self.space.size, self.space.size), self._apply, self._adjoint)

    def restriction(self, truncation: int) -> LinearOperator:
        return self.space.transfer(self.space.at_truncation(truncation))

    def _apply(self, control: Array) -> Array:
        space, harmonics, transform = self.space, self.space.harmonics, self.space.transform
        v = space.coefficients(control * self._spectra.ravel())
        if not self._is_uniform:
            v[self._dynamics] = transform.to_spectral(self._amplitude * transform.to_grid(v[self._dynamics]))
        x = np.empty_like(v)
        x[space.vorticity] = harmonics.laplacian * _mix(self._stream_function, v[space.vorticity])
        x[space.divergence] = harmonics.laplacian * _mix(self._potential, v[space.divergence])
        x[self._mass] = _mix(self._balanced_mass, harmonics.linear_balance(v[space.vorticity]))
        x[space.temperature] += _mix(self._temperature, v[space.temperature])
        x[space.pressure] += v[space.pressure]
        fraction = transform.to_grid(_mix(self._humidity, v[space.humidity]))
        x[space.humidity] = transform.to_spectral(self._saturation * fraction)
        return space.flatten(x)

    def _adjoint(self, increment: Array) -> Array:
        space, harmonics, transform = self.space, self.space.harmonics, self.space.transform
        x = space.coefficients(increment)
        v = np.empty_like(x)
        v[space.vorticity] = _mix(self._stream_function.T, harmonics.laplacian * x[space.vorticity])
        v[space.divergence] = _mix(self._potential.T, harmonics.laplacian * x[space.divergence])
        v[space.vorticity] += harmonics.linear_balance_adjoint(_mix(self._balanced_mass.T, x[self._mass]))
        v[space.temperature] = _mix(self._temperature.T, x[space.temperature])
        v[space.pressure] = x[space.pressure]
        fraction = self._saturation * transform.to_spectral_adjoint(x[space.humidity])
        v[space.humidity] = _mix(self._humidity.T, transform.to_grid_adjoint(fraction))
        if not self._is_uniform:
            v[self._dynamics] = transform.to_grid_adjoint(
                self._amplitude * transform.to_spectral_adjoint(v[self._dynamics])
            )
        return space.flatten(v) * self._spectra.ravel()


def _mix(matrix: Array, coefficients: Array) -> Array:
    """A real matrix on the levels of complex coefficients, at half the cost of a complex product."""
    return (matrix @ coefficients.view(float)).view(complex)


def _spectrum(length_km: float, truncation: int) -> Array:
    """Each harmonic's standard deviation, by degree, for a field of unit variance."""
    n = np.arange(truncation + 1)
    variance = (1 + (n * length_km * 1e3 / EARTH_RADIUS) ** 2 / 5) ** -3.5
    return np.sqrt(variance / ((2 * n + 1) @ variance))


def _vertical_modes(sigma: Array, profile: tuple[list[float], list[float]], scale: float) -> Array:
    """A square root (level, mode) of the covariance between levels, with the largest modes first."""
    distance = (np.log(sigma)[:, None] - np.log(sigma)) / scale
    correlation = 0.8 * np.exp(-0.5 * distance**2) + 0.2 * np.exp(-0.5 * (3 * distance) ** 2)
    values, vectors = np.linalg.eigh(correlation)
    return np.interp(sigma, *profile)[:, None] * (vectors * np.sqrt(np.maximum(values, 0)))[:, ::-1]


def _hydrostatics(levels: SigmaLevels) -> tuple[Array, Array, Array]:
    """The σ of some nodes, and matrices from geopotential there to that at the levels, and to T and ln ps.

    The nodes are the top level and every interface under it, so that a layer's temperature is a plain
    difference. Inverting the levels' own geopotentials would give a temperature that zigzags.
    """
    count = len(levels)
    nodes = np.concatenate([levels.sigma[:1], levels.interfaces[1:]])

    def standard_temperature(sigma: Array) -> Array:
        return np.maximum(STANDARD_TEMPERATURE * sigma**LAPSE_EXPONENT, 216.65)

    pressure = np.eye(count + 1)[-1] / (R_DRY * STANDARD_TEMPERATURE)
    # A rise in ps also lowers each sigma surface, by R T δ ln ps.
    on_sigma = np.eye(count + 1) - R_DRY * np.outer(standard_temperature(nodes), pressure)
    temperature = np.diff(on_sigma, axis=0) / (-R_DRY * np.diff(np.log(nodes))[:, None])
    lowering = R_DRY * np.outer(standard_temperature(levels.sigma), pressure)
    return nodes, levels.hydrostatic_matrix() @ temperature + lowering, np.vstack([temperature, pressure])
