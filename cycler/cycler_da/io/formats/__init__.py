"""The NetCDF and GRIB formats themselves."""
