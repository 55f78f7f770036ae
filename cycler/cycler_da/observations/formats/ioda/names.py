"""IODA's names for variables and metadata.

The first name in each list is version 3's, which is the one written. The others are older or less common.
"""

# Accumulations whose names give their periods, in seconds.
PERIODS = {f"totalPrecipitationPast{hours}Hour": 3600.0 * hours for hours in (1, 3, 6, 12, 24)}

VARIABLE_NAMES = {
    "eastward_wind": ("windEastward", "eastward_wind", "uwind"),
    "northward_wind": ("windNorthward", "northward_wind", "vwind"),
    "wind_speed": ("windSpeed",),
    "wind_from_direction": ("windDirection", "wind_from_direction"),
    "air_temperature": ("airTemperature", "temperatureAir"),
    "virtual_temperature": ("virtualTemperature",),
    "specific_humidity": ("specificHumidity",),
    "relative_humidity": ("relativeHumidity",),
    "dew_point_temperature": ("dewpointTemperature", "temperatureDewpoint"),
    "dew_point_depression": ("dewpointDepression",),
    "geopotential_height": ("geopotentialHeight",),
    "surface_air_pressure": ("stationPressure", "surface_pressure", "surface_air_pressure"),
    "air_pressure_at_mean_sea_level": (
        "pressureReducedToMeanSeaLevel",
        "sea_level_pressure",
        "mean_sea_level_pressure",
        "air_pressure_at_sea_level",
        "air_pressure_at_mean_sea_level",
    ),
    "altimeter_setting": ("altimeterSetting", "altimeter"),
    "sea_surface_temperature": ("seaSurfaceTemperature",),
    "atmosphere_mass_content_of_water_vapor": ("precipitableWater", "total_precipitable_water"),
    "brightness_temperature": ("brightnessTemperature",),
    "refractivity": ("atmosphericRefractivity", "refractivity"),
    "bending_angle": ("bendingAngle",),
    "atmosphere_mole_content_of_ozone": ("ozoneTotal",),
    "precipitation_flux": ("intensityOfPrecipitation",),
    "precipitation_amount": ("totalPrecipitation", *PERIODS),
    "equivalent_reflectivity_factor": (
        "equivalentReflectivityFactor",
        "reflectivity",
        "horizontalReflectivity",
    ),
    "surface_downwelling_longwave_flux_in_air": ("longwaveRadiation",),
}
# Where IODA's conventions are not SI.
UNITS = {"atmosphere_mole_content_of_ozone": "DU", "precipitation_flux": "mm h-1"}

# The units and IODA names of the table's numeric columns that belong to a location.
LOCATION_NAMES = {
    "latitude": ("degree_north", ("latitude",)),
    "longitude": ("degree_east", ("longitude",)),
    "elevation": ("m", ("stationElevation", "heightOfStation", "heightOfSurface", "surface_altitude")),
    "pressure": ("Pa", ("pressure", "air_pressure")),
    "height": ("m", ("height", "altitude", "geopotentialHeight", "flightLevel")),
    "scan_position": ("1", ("sensorScanPosition", "scan_position", "fieldOfViewNumber")),
    "sensor_zenith_angle": ("degree", ("sensorZenithAngle", "satelliteZenithAngle", "sat_zenith_angle")),
    "sensor_azimuth_angle": ("degree", ("sensorAzimuthAngle", "sat_azimuth_angle")),
    "impact_parameter": ("m", ("impactParameterRO", "impact_parameter")),
    "radius_of_curvature": ("m", ("earthRadiusCurvature", "earth_radius_of_curvature")),
    "geoid_undulation": ("m", ("geoidUndulation", "geoid_height_above_reference_ellipsoid")),
    # cycler's extension, since IODA's conventions allow only five periods.
    "period": ("s", ("accumulationPeriod",)),
}

AIRCRAFT_NAMES = ("aircraftFlightNumber", "aircraftTailNumber", "aircraftIdentifier")
SATELLITE_NAMES = ("satelliteIdentifier", "satellite_id", "occulting_sat_id")
STATION_NAMES = ("stationIdentification", "station_id", "stationWMO", "stationICAO", *AIRCRAFT_NAMES)
# IODA keeps one observation type in a file, and so has no name for the type. cycler writes it under this
# name.
TYPE_NAME = "observationType"

# NCEP's mass and wind report types, which fill ObsType. The first number in each list is the one written.
REPORT_TYPES = {
    "radiosonde": ((120, 122), (220, 222)),
    "dropsonde": ((132, 182, 136, 137), (232, 236, 237)),
    "pilot": ((), (221,)),
    "profiler": ((126,), (223, 224, 227, 228, 229)),
    "aircraft": ((131, 130, 133, 134, 135), (231, 230, 233, 234, 235)),
    "amv": ((), (253, *range(240, 261))),
    "synop": ((181, 183, 188, 192, 195), (281, 284, 288, 292, 295)),
    "metar": ((187, 193), (287, 293)),
    "ship": ((180, 194), (280, 294)),
    "buoy": ((199,), (282, 299)),
    "scatterometer": ((), (290, 285, 286, 289, 291)),
    "ssmi": ((152,), (283,)),
}


def key(name: str) -> str:
    """Normalise a name, so that `airTemperature` and `air_temperature` compare equal."""
    return name.replace("_", "").lower()
