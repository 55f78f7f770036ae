"""What the model has at each observation."""

from typing import NamedTuple

from cycler_da.core.arrays import Array, Indices, Mask


class Surroundings(NamedTuple):
    """What quality control and the error model need of the model at each observation. NaN means unknown."""

    orography: Array
    ground: Array  # The station's elevation; if it is not given, sea level at sea and the orography on land.
    land: Array
    pressure: Array
    surface_pressure: Array
    temperature: Array
    supported: Mask  # The variable has an operator, and the model has the fields that the operator needs.
    covered: Mask  # Inside the grid, within reach of its levels, and not masked.
    above_top: Mask
    has_surface_field: (
        Mask  # A surface value for which the model has a field, so that no level stands in for it.
    )
    equivalents: Array  # H(x).
    limit_status: Indices  # The `Status` with which the operator's limits reject the value, or zero.

    def of(self, rows: Indices | Mask) -> "Surroundings":
        """Select some observations."""
        return Surroundings._make(values[rows] for values in self)
