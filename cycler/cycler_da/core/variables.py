"""The variables that the product knows, by CF standard name."""

from typing import NamedTuple


class Variable(NamedTuple):
    """A variable's SI units, and the range of values that the atmosphere stays within."""

    units: str
    lowest: float
    highest: float
    is_difference: bool = False  # Converts without an offset: a depression of 2 °C is 2 K.


VARIABLES = {
    "eastward_wind": Variable("m s-1", -150, 150),
    "northward_wind": Variable("m s-1", -150, 150),
    "wind_speed": Variable("m s-1", 0, 150),
    "wind_from_direction": Variable("degree", 0, 360),
    "air_temperature": Variable("K", 160, 335),
    "specific_humidity": Variable("kg kg-1", 0, 0.045),
    "relative_humidity": Variable("1", 0, 1.1),
    "dew_point_temperature": Variable("K", 150, 312),
    "dew_point_depression": Variable("K", -1, 70, is_difference=True),
    "geopotential_height": Variable("m", -1000, 90000),
    "surface_air_pressure": Variable("Pa", 40000, 110000),
    "air_pressure_at_mean_sea_level": Variable("Pa", 86000, 109000),
    "altimeter_setting": Variable("Pa", 86000, 109000),
    "virtual_temperature": Variable("K", 160, 342),
    "sea_surface_temperature": Variable("K", 268, 312),
    "atmosphere_mass_content_of_water_vapor": Variable("kg m-2", 0, 100),
    "brightness_temperature": Variable("K", 50, 350),
    "refractivity": Variable("1", 0, 550),  # In N units.
    "bending_angle": Variable("rad", -0.001, 0.1),
    "atmosphere_mole_content_of_ozone": Variable("mol m-2", 0.03, 0.33),  # 1 DU is 4.4615e-4.
    "precipitation_flux": Variable("kg m-2 s-1", 0, 0.1),
    "precipitation_amount": Variable("kg m-2", 0, 2000),
    "equivalent_reflectivity_factor": Variable("dBZ", -40, 80),
    "surface_downwelling_longwave_flux_in_air": Variable("W m-2", 40, 700),
}
OZONE = "mass_fraction_of_ozone_in_air"  # The name of a state's ozone field.
RAIN = ("precipitation_flux", "precipitation_amount", "equivalent_reflectivity_factor")
# Variables of a whole column. They have no level, and a station's height does not matter to them.
OF_COLUMN = (
    "brightness_temperature",
    "atmosphere_mass_content_of_water_vapor",
    "atmosphere_mole_content_of_ozone",
    *RAIN[:2],
)

# The fields of the small models, which have no units.
SMALL_VARIABLES = ("x", "vorticity", "large_scale_vorticity", "x_wind", "y_wind")

WIND_COMPONENTS = ("eastward_wind", "northward_wind")
WINDS = (*WIND_COMPONENTS, "wind_speed")
# Each tuple lists variables that carry the same information in a report, with the preferred one first.
HUMIDITIES = ("specific_humidity", "relative_humidity", "dew_point_depression", "dew_point_temperature")
PRESSURES = ("surface_air_pressure", "air_pressure_at_mean_sea_level", "altimeter_setting")
TEMPERATURES = ("air_temperature", "virtual_temperature")


def near_surface(name: str) -> str:
    """Name a state's field at 2 m (10 m for wind), as distinct from the same field on levels."""
    return f"near_surface_{name}"


# A state's winds. On a projected grid they follow the grid's axes, whatever their names say.
WIND_FIELDS = (WIND_COMPONENTS, (near_surface("eastward_wind"), near_surface("northward_wind")))
