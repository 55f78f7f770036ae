"""The fields that a gridded file may hold, with their common aliases in lower case."""

from typing import NamedTuple

from cycler_da.core.variables import OZONE, near_surface


class FieldSpec(NamedTuple):
    """A field's units, its plausible range, a typical forecast `error`, and its aliases in `names`.

    Nearly every value lies from `lowest` to `highest`.
    """

    units: str
    other_units: tuple[str, ...]  # Tried where the file gives none.
    lowest: float
    highest: float
    error: float
    names: str


def _thredds(*stems: str) -> str:
    """Spell out the names that THREDDS gives to GRIB fields on each kind of level."""
    return " ".join(f"{stem}_{levels}" for stem in stems for levels in ("isobaric", "hybrid", "sigma"))


_WIND = FieldSpec("m s-1", (), -300, 300, 2.0, "")
_TEMPERATURE = FieldSpec("K", ("degC", "degF"), 100, 400, 1.0, "")
_SPECIFIC = FieldSpec("kg kg-1", ("g/kg",), -0.005, 0.08, 2e-4, "")
_RELATIVE = FieldSpec("1", ("%",), -0.2, 2.5, 0.05, "")
_SCREEN = _TEMPERATURE._replace(lowest=170, highest=345)
_U, _V = "u_component_of_wind", "v_component_of_wind"

# Fields that can be on levels. One that has no levels is taken to be near the surface.
ALOFT = {
    "eastward_wind": _WIND._replace(names=f"u ua uwnd ugrd uwind zonal_wind {_U} {_thredds(_U)}"),
    "northward_wind": _WIND._replace(names=f"v va vwnd vgrd vwind meridional_wind {_V} {_thredds(_V)}"),
    "air_temperature": _TEMPERATURE._replace(
        names=f"t ta air temp tmp temperature {_thredds('temperature')}"
    ),
    "geopotential_height": FieldSpec(
        "m", ("m2 s-2",), -2000, 1.2e5, 15.0,
        f"gh zg hgt z3 z geopotential {_thredds('geopotential_height', 'geopotential')} edge_heights "
        "mid_layer_heights",
    ),
    "specific_humidity": _SPECIFIC._replace(names=f"q hus shum spfh qv {_thredds('specific_humidity')}"),
    "relative_humidity": _RELATIVE._replace(names=f"r rh hur rhum relhum {_thredds('relative_humidity')}"),
    "dew_point_temperature": _TEMPERATURE._replace(names=f"dpt td {_thredds('dewpoint_temperature')}"),
    OZONE: FieldSpec(
        "kg kg-1", ("ppmv",), -1e-6, 5e-5, 2e-7,
        "o3 o3mr go3 tro3 ozone o3_vmr vmro3 ozone_mixing_ratio ozone_mass_mixing_ratio "
        f"{_thredds('ozone_mixing_ratio')}",
    ),
}  # fmt: skip
_NEAR_SURFACE = {
    "eastward_wind": _WIND._replace(names=f"u10 10u u10m uas u_10m 10m_{_U} {_U}_height_above_ground"),
    "northward_wind": _WIND._replace(names=f"v10 10v v10m vas v_10m 10m_{_V} {_V}_height_above_ground"),
    "air_temperature": _SCREEN._replace(
        names="t2m 2t t2 tas t_2m tmp2m trefht 2m_temperature temperature_2m temperature_height_above_ground"
    ),
    "specific_humidity": _SPECIFIC._replace(
        names="sh2 2sh q2 q2m qv2m huss specific_humidity_height_above_ground"
    ),
    "relative_humidity": _RELATIVE._replace(
        names="r2 2r rh2 rh2m hurs relative_humidity_height_above_ground"
    ),
    "dew_point_temperature": _SCREEN._replace(
        names="d2m 2d td2m td_2m tdps 2m_dewpoint_temperature dewpoint_temperature_height_above_ground"
    ),
}
_SINGLE = {
    "surface_air_pressure": FieldSpec(
        "Pa", ("hPa",), 3e4, 1.2e5, 150.0, "sp ps psfc aps pressfc surface_pressure pressure_surface"
    ),
    "log_surface_pressure": FieldSpec("1", (), 10.3, 11.7, 1.5e-3, "lnsp lsp"),
    "air_pressure_at_mean_sea_level": FieldSpec(
        "Pa", ("hPa",), 8e4, 1.2e5, 150.0,
        "msl psl slp mslp pmsl prmsl mean_sea_level_pressure air_pressure_at_sea_level "
        "pressure_reduced_to_msl_msl mslet mslma",
    ),
    "sea_surface_temperature": _TEMPERATURE._replace(
        lowest=240, highest=320, error=0.5, names="sst tos analysed_sst sea_surface_foundation_temperature"
    ),
    "atmosphere_mass_content_of_water_vapor": FieldSpec(
        "kg m-2", (), -1, 150, 3.0,
        "tcwv pwat prw total_column_water_vapour precipitable_water_entire_atmosphere_single_layer "
        "tqv pr_wtr lwe_thickness_of_atmosphere_mass_content_of_water_vapor",
    ),
}  # fmt: skip
# Fields that are read, and never analysed.
FIXED = {
    "surface_altitude": FieldSpec(
        "m", ("m2 s-2",), -1000, 9000, 0,
        "orog orography zs hgtsfc hsurf topo geopotential_height_surface surface_geopotential phis "
        "geopotential_at_surface",
    ),
    "land_area_fraction": FieldSpec(
        "1", ("%",), -0.1, 1.1, 0, "lsm land landfrac landmask sftlf land_sea_mask land_binary_mask"
    ),
}  # fmt: skip
FIELDS = ALOFT | {near_surface(name): spec for name, spec in _NEAR_SURFACE.items()} | _SINGLE | FIXED

# Standard names of winds that follow the grid's axes.
GRID_WINDS = {
    **dict.fromkeys(["x_wind", "grid_eastward_wind"], "eastward_wind"),
    **dict.fromkeys(["y_wind", "grid_northward_wind"], "northward_wind"),
}
# Each alias's field, and its rank among the field's aliases. Ozone is looked for only when it is wanted.
FIELD_BY_COMMON_NAME = {
    alias: (name, rank)
    for name, spec in FIELDS.items()
    if name != OZONE
    for rank, alias in enumerate([name, *spec.names.split()])
}
