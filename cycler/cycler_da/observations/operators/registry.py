"""The operator for each observed variable. Its units and bounds are in `base.variables`."""

from cycler_da.models.primitive.physics.options import PhysicsOptions
from cycler_da.observations.operators import conventional
from cycler_da.observations.operators.observable import Observable, Operator
from cycler_da.observations.operators.remote import longwave, occultation, radiances, rain, totals

OPERATORS: dict[str, Operator] = {
    "eastward_wind": conventional.eastward_wind,
    "northward_wind": conventional.northward_wind,
    "wind_speed": conventional.wind_speed,
    "air_temperature": conventional.air_temperature,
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
    return {name: own for name, own in OPERATORS.items() if isinstance(own, Observable)}
