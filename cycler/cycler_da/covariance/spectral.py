"""A global, multivariate, balanced background-error covariance, diagonal in spherical harmonics.

The controls have a state's shape, and stand for stream function, velocity potential, unbalanced
temperature, unbalanced ln ps, humidity as a fraction of the background's saturation, and any ozone as a
fraction of the background's. Mass follows the
stream function by linear balance, ∇²Φ = ∇·(f∇ψ), and then by the model's own hydrostatic equation.
"""

from collections.abc import Sequence

import numpy as np

from cycler_da.core.arrays import Array
from cycler_da.core.constants import GRAVITY, LAPSE_EXPONENT, R_DRY, STANDARD_PRESSURE, STANDARD_TEMPERATURE
from cycler_da.core.geometry.levels import SigmaLevels
from cycler_da.core.linear.operator import LinearOperator
from cycler_da.core.state.spectral_space import SpectralSpace
from cycler_da.core.thermodynamics import saturation_humidity
from cycler_da.core.variables import OZONE
from cycler_da.covariance.block import Block
from cycler_da.covariance.blocks import Blocks
from cycler_da.covariance.correlations import shapes as structure
from cycler_da.covariance.correlations.functions import StructureFunctions
from cycler_da.covariance.covariance import (
    FactoredCovariance,
    Hyperparameters,
    InnovationSample,
)
from cycler_da.covariance.options import BackgroundErrorOptions
from cycler_da.covariance.tuning.amplitude import Amplitudes, amplitudes_of, fit_to_sample


class SpectralErrors:
    def __init__(
        self,
        options: BackgroundErrorOptions,
        space: SpectralSpace,
        background: Array,
        truncations: Sequence[int | None],
        seed: int,
    ) -> None:
        self._options, self._space, self._background, self._seed = options, space, background, seed
        self._finest = max(truncation or space.truncation for truncation in truncations)

    def covariance(self, scales: Hyperparameters, transformed: bool = False) -> FactoredCovariance:
        root = SpectralCovariance(
            self._options, self._space, self._background, self._finest, self._amplitudes(scales), transformed
        )
        return FactoredCovariance(root.space, root.square_root, root.restriction)

    def structure(self, scales: Hyperparameters) -> StructureFunctions:
        """Those of a user's grid, which are near to this covariance's."""
        geometry, amplitudes = self._space.geometry, self._amplitudes(scales)
        blocks = Blocks(self._options, geometry, self._space.to_grid.apply(self._background))
        # Humidity has its one amplitude in place of that by latitude.
        own = amplitudes.humidity / amplitudes.at(geometry.grid.coordinates[0].ravel())
        scaled = []
        for block in blocks:
            terms = [
                term._replace(factor=own * term.factor)
                if term.factor is not None and block.name == "humidity"
                else term
                for term in block.terms
            ]
            scaled.append(Block(block.name, block.length * self._options.reference_length_km, tuple(terms)))
        return StructureFunctions(geometry, scaled, amplitudes.at)

    def _amplitudes(self, scales: Hyperparameters) -> Amplitudes:
        return amplitudes_of(scales, self._options.scale)

    def fit(self, sample: InnovationSample, previous: Hyperparameters) -> tuple[Hyperparameters, Array]:
        spreads = self.covariance(Amplitudes()._asdict()).at_observations(sample, self._seed)
        return fit_to_sample(sample, spreads, self._options.scale, previous)


class SpectralCovariance:
    """`truncation` is the finest that any inner loop uses; the errors are set at the background's own."""

    def __init__(
        self,
        options: BackgroundErrorOptions,
        space: SpectralSpace,
        background: Array,
        truncation: int,
        amplitudes: Amplitudes,
        transformed: bool = False,
    ) -> None:
        if options.balance == "strong":
            unbalanced = dict.fromkeys(("divergent_fraction", "temperature", "surface_pressure"), 0)
            options = options.model_copy(update=unbalanced)
        self.space = space.at_truncation(truncation)
        levels, n = space.levels, self.space.harmonics.n
        self._spectra = np.empty(self.space.shape)
        self._spectra[:] = structure.spectrum(options.reference_length_km, space.truncation)[n]
        for rows in (space.temperature, space.humidity, space.ozone):
            self._spectra[rows] = structure.spectrum(
                structure.SHORTER * options.reference_length_km, space.truncation
            )[n]
        drift = structure.spectrum(structure.DRIFT_LENGTH, space.truncation)[n]
        self._spectra[space.temperature] = np.sqrt(
            (1 - structure.DRIFT_SHARE) * self._spectra[space.temperature] ** 2
            + structure.DRIFT_SHARE * drift**2
        )
        self._spectra[space.pressure] *= options.surface_pressure / STANDARD_PRESSURE
        # A zonal harmonic has no imaginary part.
        self._spectra = np.stack([self._spectra, self._spectra * (self.space.harmonics.m > 0)], axis=-1)

        nodes, to_levels, to_mass = _hydrostatics(levels)
        size = options.height * GRAVITY / structure.CORIOLIS_AT_45
        modes = (
            size * _vertical_modes(nodes, structure.WIND_PROFILE, options.vertical_scale)[:, : len(levels)]
        )
        self._stream_function, self._balanced_mass = to_levels @ modes, to_mass @ modes
        potential = _vertical_modes(levels.sigma, structure.WIND_PROFILE, options.vertical_scale / 2)
        # Convergence at one level goes with divergence at another. Any remainder would be a Lamb wave.
        potential -= levels.thickness @ potential
        self._potential = options.divergent_fraction * size * potential
        depth = structure.SHALLOWER * options.vertical_scale
        temperature = _vertical_modes(levels.sigma, structure.TEMPERATURE_PROFILE, depth)
        self._temperature = options.temperature * temperature
        humidity = _vertical_modes(levels.sigma, structure.HUMIDITY_PROFILE, depth)
        self._humidity = amplitudes.humidity * options.humidity * humidity
        self._ozone = options.ozone * _vertical_modes(levels.sigma, ([0, 1], [1, 1]), depth)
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
        if transformed and "specific_humidity" in options.transforms:
            saturation = np.ones_like(saturation)
        # For each tracer: its rows, its vertical modes, and the field that its control is a fraction of.
        shape = len(levels), *self.space.transform.grid.shape
        self._tracers = [(space.humidity, self._humidity, saturation.reshape(shape))]
        if space.has_ozone:
            self._tracers.append((space.ozone, self._ozone, np.abs(fields[OZONE]).reshape(shape)))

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
        for rows, modes, whole in self._tracers:
            x[rows] = transform.to_spectral(whole * transform.to_grid(_mix(modes, v[rows])))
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
        for rows, modes, whole in self._tracers:
            v[rows] = _mix(modes.T, transform.to_grid_adjoint(whole * transform.to_spectral_adjoint(x[rows])))
        if not self._is_uniform:
            v[self._dynamics] = transform.to_grid_adjoint(
                self._amplitude * transform.to_spectral_adjoint(v[self._dynamics])
            )
        return space.flatten(v) * self._spectra.ravel()


def _mix(matrix: Array, coefficients: Array) -> Array:
    """A real matrix on the levels of complex coefficients, at half the cost of a complex product."""
    return (matrix @ coefficients.view(float)).view(complex)


def _vertical_modes(sigma: Array, profile: structure.Profile, scale: float) -> Array:
    """A square root (level, mode) of the covariance between levels, with the largest modes first."""
    distance = (np.log(sigma)[:, None] - np.log(sigma)) / scale
    correlation = sum(
        share * np.exp(-0.5 * (distance / width) ** 2) for share, width in structure.VERTICAL_GAUSSIANS
    )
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
