"""What the model has at each observation."""

from typing import NamedTuple

from cycler_da.core.arrays import Array, Indices, Mask


class Surroundings(NamedTuple):
    """For quality control and errors. NaN where the model cannot say."""

    orography: Array
    ground: Array  # The station's; where that is not given, the sea's or else the model's.
    land: Array
    pressure: Array
    surface_pressure: Array
    temperature: Array
    supported: Mask  # The variable has an operator, and the model the fields that this needs.
    covered: Mask  # Inside the grid, within reach of its levels, and not masked.
    above_top: Mask
    own_field: Mask  # A surface value of which the model has a field, so that no level stands in for it.
    equivalents: Array
    unfit: Indices  # The `Status` that an operator's own limits give, or zero.

    def of(self, rows: Indices | Mask) -> "Surroundings":
        return Surroundings._make(values[rows] for values in self)
