"""From labelled columns, in the wide layout or the long, to observations. CSV and NetCDF share this."""
