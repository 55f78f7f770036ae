"""Input and output: users' NetCDF and GRIB files as states and back, and access to files and URLs."""
