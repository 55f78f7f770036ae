"""Reading, checking and writing the NetCDF and GRIB formats."""
