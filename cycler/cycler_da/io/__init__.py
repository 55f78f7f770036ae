"""Gridded files: from users' NetCDF and GRIB to states, and back."""
