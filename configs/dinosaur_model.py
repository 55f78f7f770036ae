"""Dinosaur, the JAX dynamical core of NeuralGCM, as a model for cycler.

The state is a file on a Gaussian grid and sigma levels, as the built-in model writes one. The dynamics are
dry, with Held and Suarez's forcing. Humidity is not returned, so it stays as it was.
"""

import jax.numpy as jnp
import numpy as np
from dinosaur import (
    coordinate_systems,
    held_suarez,
    primitive_equations,
    scales,
    sigma_coordinates,
    spherical_harmonic,
    time_integration,
    units,
)

UNITS = {
    "eastward_wind": scales.units.meter / scales.units.second,
    "northward_wind": scales.units.meter / scales.units.second,
    "air_temperature": scales.units.kelvin,
    "surface_air_pressure": scales.units.pascal,
}


class Dinosaur:
    def __init__(self, step_minutes=30):
        self.longest_step = 60 * step_minutes
        self.constants = units.SimUnits.from_si()
        # Dinosaur's numbers have no dimensions. These are one SI unit of each field, in its terms.
        self.unit = {name: self.constants.nondimensionalize(1 * unit) for name, unit in UNITS.items()}
        self.second = self.constants.nondimensionalize(1 * scales.units.second)

    def setup(self, dataset):
        """Called once, with the first state."""
        truncation = (dataset.sizes["longitude"] - 1) // 3
        self.grid = spherical_harmonic.Grid.construct(truncation, dataset.sizes["latitude"] // 2)
        sigma = dataset["sigma"].values
        layers = sigma_coordinates.SigmaCoordinates(np.concatenate([[0], (sigma[1:] + sigma[:-1]) / 2, [1]]))
        coordinates = coordinate_systems.CoordinateSystem(self.grid, layers)
        height = self.constants.nondimensionalize(dataset["surface_altitude"].values.T * scales.units.meter)
        self.reference = np.full(sigma.size, 288 * self.unit["air_temperature"])
        orography = primitive_equations.truncated_modal_orography(height.astype(float), coordinates)
        self.equations = time_integration.compose_equations(
            [
                primitive_equations.PrimitiveEquationsSigma(
                    self.reference, orography, coordinates, self.constants
                ),
                held_suarez.HeldSuarezForcingSigma(coordinates, self.constants, self.reference),
            ]
        )

    def forecast(self, fields, seconds):
        count = int(np.ceil(seconds / self.longest_step))
        step = seconds / count * self.second
        diffusion = time_integration.horizontal_diffusion_step_filter(
            self.grid, step, tau=4 * 3600 * self.second, order=4
        )
        advance = time_integration.step_with_filters(
            time_integration.imex_rk_sil3(self.equations, step), [diffusion]
        )
        return self.to_fields(time_integration.repeated(advance, count)(self.to_state(fields)))

    def to_state(self, fields):
        # The file has (latitude, longitude), and Dinosaur the other way round.
        u, v, temperature, pressure = (jnp.swapaxes(fields[name], -1, -2) * self.unit[name] for name in UNITS)
        vorticity, divergence = spherical_harmonic.uv_nodal_to_vor_div_modal(self.grid, u, v)
        scalars = temperature - self.reference[:, None, None], jnp.log(pressure)[None]
        temperature, pressure = (self.grid.clip_wavenumbers(self.grid.to_modal(field)) for field in scalars)
        return primitive_equations.State(vorticity, divergence, temperature, pressure)

    def to_fields(self, state):
        u, v = spherical_harmonic.vor_div_to_uv_nodal(
            self.grid, state.vorticity, state.divergence, clip=False
        )
        temperature = self.grid.to_nodal(state.temperature_variation) + self.reference[:, None, None]
        pressure = jnp.exp(self.grid.to_nodal(state.log_surface_pressure)[0])
        fields = zip(UNITS, (u, v, temperature, pressure), strict=True)
        return {name: jnp.swapaxes(values, -1, -2) / self.unit[name] for name, values in fields}
