"""The observation operator of each variable. The variables' units and bounds are in `core.variables`."""

from collections.abc import Iterator
from operator import itemgetter

from cycler_da.core.arrays import Indices
from cycler_da.models.primitive.physics.options import PhysicsOptions
from cycler_da.observations.operators import conventional
from cycler_da.observations.operators.observable import Observable, Operator
from cycler_da.observations.operators.remote import longwave, occultation, radiances, rain, totals
from cycler_da.observations.table import Observations, rows_by_name

OPERATORS: dict[str, Operator] = {
    "eastward_wind": itemgetter("eastward_wind"),
    "northward_wind": itemgetter("northward_wind"),
    "wind_speed": conventional.wind_speed,
    "air_temperature": itemgetter("air_temperature"),
    "virtual_temperature": conventional.virtual_temperature,
    "specific_humidity": conventional.specific_humidity,
    "relative_humidity": conventional.relative_humidity,
    "dew_point_temperature": conventional.dew_point_temperature,
    "dew_point_depression": conventional.dew_point_depression,
    "geopotential_height": conventional.geopotential_height,
    "surface_air_pressure": conventional.surface_air_pressure,
    "air_pressure_at_mean_sea_level": conventional.air_pressure_at_mean_sea_level,
    "altimeter_setting": conventional.altimeter_setting,
    "brightness_temperature": radiances.BRIGHTNESS_TEMPERATURE,
    "refractivity": occultation.REFRACTIVITY,
    "bending_angle": occultation.BENDING_ANGLE,
    "atmosphere_mass_content_of_water_vapor": totals.COLUMN_WATER,
    "atmosphere_mole_content_of_ozone": totals.COLUMN_OZONE,
    "surface_downwelling_longwave_flux_in_air": longwave.DOWNWARD_LONGWAVE,
    **rain.operators(PhysicsOptions()),
}


def observables() -> dict[str, Observable]:
    """Return the operators that bring their own errors and screening, by variable."""
    return {name: operator for name, operator in OPERATORS.items() if isinstance(operator, Observable)}


def rows_by_observable(table: Observations) -> Iterator[tuple[Observable, Indices]]:
    """Yield each `Observable` whose variable is in the table, with that variable's rows."""
    by_name = observables()
    for name, rows in rows_by_name(table.variable, table.of_variable(*by_name)):
        yield by_name[name], rows
