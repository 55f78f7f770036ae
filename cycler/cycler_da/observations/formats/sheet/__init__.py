"""Converting labelled columns, in the wide or the long layout, to observations, for CSV and NetCDF."""
