"""Writers of observation files, with one module for each format."""
