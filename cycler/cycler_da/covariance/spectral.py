"""The default B of the global spectral model: multivariate, balanced, and diagonal in spherical harmonics.

The control vector has a state's shape. Its fields are stream function, velocity potential, unbalanced
temperature, unbalanced ln ps, humidity as a fraction of the background's saturation, and any ozone as a
fraction of the background's.

Balance: mass follows the stream function by linear balance, ∇²Φ = ∇·(f∇ψ), and then by the model's own
hydrostatic equation.

Standard deviations: the options' errors, times the profiles in `correlations.shapes`, times fitted
`Amplitudes` by latitude.

Correlations: an isotropic Matérn spectrum horizontally, and sums of Gaussians in ln σ vertically.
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
from cycler_da.covariance.correlations import shapes
from cycler_da.covariance.correlations.functions import StructureFunctions
from cycler_da.covariance.covariance import (
    BackgroundErrorModel,
    FactoredCovariance,
    Hyperparameters,
    InnovationSample,
)
from cycler_da.covariance.matrices import eigen_root
from cycler_da.covariance.options import BackgroundErrorOptions
from cycler_da.covariance.tuning.amplitude import Amplitudes, amplitudes_of, fit_to_sample


class SpectralErrors(BackgroundErrorModel):
    """The `BackgroundErrorModel` of the spectral model. Its hyperparameters are the `Amplitudes`."""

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

    def covariance(self, hyperparameters: Hyperparameters, transformed: bool = False) -> FactoredCovariance:
        root = SpectralCovariance(
            self._options,
            self._space,
            self._background,
            self._finest,
            self._amplitudes(hyperparameters),
            transformed,
        )
        return FactoredCovariance(root.space, root.square_root, root.restriction)

    def structure(self, hyperparameters: Hyperparameters) -> StructureFunctions:
        """Return the structure functions of the gridded B, which approximate the spectral B."""
        geometry, amplitudes = self._space.geometry, self._amplitudes(hyperparameters)
        blocks = Blocks(self._options, geometry, self._space.to_grid.apply(self._background))
        # The structure functions apply the amplitude by latitude. Divide it out, as humidity has its own.
        humidity_factor = amplitudes.humidity / amplitudes.at(geometry.grid.coordinates[0].ravel())
        scaled = []
        for block in blocks:
            terms = [
                term._replace(factor=humidity_factor * term.factor)
                if term.factor is not None and block.name == "humidity"
                else term
                for term in block.terms
            ]
            scaled.append(Block(block.name, block.length * self._options.reference_length_km, tuple(terms)))
        return StructureFunctions(geometry, scaled, amplitudes.at)

    def _amplitudes(self, hyperparameters: Hyperparameters) -> Amplitudes:
        return amplitudes_of(hyperparameters, self._options.scale)

    def fit(self, sample: InnovationSample, previous: Hyperparameters) -> tuple[Hyperparameters, Array]:
        sigma_b = self.covariance(Amplitudes()._asdict()).at_observations(sample, self._seed)
        return fit_to_sample(sample, sigma_b, self._options.scale, previous)


class SpectralCovariance:
    """The square root U of the spectral B, with its adjoint.

    `truncation` is the finest that any inner loop uses. The variances are normalised at the background's own
    truncation, so a lower one only leaves waves out.
    """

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
        # Horizontal correlations: a standard deviation for each row and harmonic.
        self._spectra = np.empty(self.space.shape)
        self._spectra[:] = shapes.spectrum(options.reference_length_km, space.truncation)[n]
        for rows in (space.temperature, space.humidity, space.ozone):
            self._spectra[rows] = shapes.spectrum(
                shapes.SHORTER * options.reference_length_km, space.truncation
            )[n]
        drift = shapes.spectrum(shapes.DRIFT_LENGTH, space.truncation)[n]
        self._spectra[space.temperature] = np.sqrt(
            (1 - shapes.DRIFT_SHARE) * self._spectra[space.temperature] ** 2 + shapes.DRIFT_SHARE * drift**2
        )
        self._spectra[space.pressure] *= options.surface_pressure / STANDARD_PRESSURE
        # A zonal harmonic has no imaginary part.
        self._spectra = np.stack([self._spectra, self._spectra * (self.space.harmonics.m > 0)], axis=-1)

        # Vertical correlations and standard deviations, as matrices (level, mode); and hydrostatic balance.
        nodes, to_levels, to_mass = _hydrostatics(levels)
        size = options.height * GRAVITY / shapes.CORIOLIS_AT_45
        modes = size * _vertical_modes(nodes, shapes.WIND_PROFILE, options.vertical_scale)[:, : len(levels)]
        self._stream_function, self._balanced_mass = to_levels @ modes, to_mass @ modes
        potential = _vertical_modes(levels.sigma, shapes.WIND_PROFILE, options.vertical_scale / 2)
        # Convergence at one level goes with divergence at another. Any remainder would be a Lamb wave.
        potential -= levels.thickness @ potential
        self._potential = options.divergent_fraction * size * potential
        depth = shapes.SHALLOWER * options.vertical_scale
        temperature = _vertical_modes(levels.sigma, shapes.TEMPERATURE_PROFILE, depth)
        self._temperature = options.temperature * temperature
        humidity = _vertical_modes(levels.sigma, shapes.HUMIDITY_PROFILE, depth)
        humidity_modes = amplitudes.humidity * options.humidity * humidity
        ozone_modes = options.ozone * _vertical_modes(levels.sigma, ([0, 1], [1, 1]), depth)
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
        self._tracers = [(space.humidity, humidity_modes, saturation.reshape(shape))]
        if space.has_ozone:
            self._tracers.append((space.ozone, ozone_modes, np.abs(fields[OZONE]).reshape(shape)))

    @property
    def square_root(self) -> LinearOperator:
        return LinearOperator((self.space.size, self.space.size), self._apply, self._adjoint)

    def restriction(self, truncation: int) -> LinearOperator:
        """Return the operator that picks the controls up to an inner loop's truncation."""
        return self.space.transfer(self.space.at_truncation(truncation))

    def _apply(self, control: Array) -> Array:
        """Apply U: horizontal correlations, amplitudes by latitude, and then vertical modes and balance."""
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
        for rows, modes, reference in self._tracers:
            x[rows] = transform.to_spectral(reference * transform.to_grid(_mix(modes, v[rows])))
        return space.flatten(x)

    def _adjoint(self, increment: Array) -> Array:
        """Apply Uᵀ: the adjoints of the steps of `_apply`, in reverse."""
        space, harmonics, transform = self.space, self.space.harmonics, self.space.transform
        x = space.coefficients(increment)
        v = np.empty_like(x)
        v[space.vorticity] = _mix(self._stream_function.T, harmonics.laplacian * x[space.vorticity])
        v[space.divergence] = _mix(self._potential.T, harmonics.laplacian * x[space.divergence])
        v[space.vorticity] += harmonics.linear_balance_adjoint(_mix(self._balanced_mass.T, x[self._mass]))
        v[space.temperature] = _mix(self._temperature.T, x[space.temperature])
        v[space.pressure] = x[space.pressure]
        for rows, modes, reference in self._tracers:
            v[rows] = _mix(
                modes.T, transform.to_grid_adjoint(reference * transform.to_spectral_adjoint(x[rows]))
            )
        if not self._is_uniform:
            v[self._dynamics] = transform.to_grid_adjoint(
                self._amplitude * transform.to_spectral_adjoint(v[self._dynamics])
            )
        return space.flatten(v) * self._spectra.ravel()


def _mix(matrix: Array, coefficients: Array) -> Array:
    """Multiply complex coefficients by a real matrix over levels, at half the cost of a complex product."""
    return (matrix @ coefficients.view(float)).view(complex)


def _vertical_modes(sigma: Array, profile: shapes.Profile, scale: float) -> Array:
    """Return a square root (level, mode) of the vertical covariance, with the largest mode first."""
    distance = (np.log(sigma)[:, None] - np.log(sigma)) / scale
    correlation = sum(
        share * np.exp(-0.5 * (distance / width) ** 2) for share, width in shapes.VERTICAL_GAUSSIANS
    )
    return np.interp(sigma, *profile)[:, None] * eigen_root(np.asarray(correlation))[:, ::-1]


def _hydrostatics(levels: SigmaLevels) -> tuple[Array, Array, Array]:
    """Return the hydrostatic balance, as matrices that act on geopotential at a set of nodes.

    The results are the nodes' σ, the matrix to geopotential at the levels, and the matrix to T and ln ps. The
    nodes are the top level and every interface under it, so that a layer's temperature is a plain difference.
    Inverting the levels' own geopotentials would give a temperature that zigzags.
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
