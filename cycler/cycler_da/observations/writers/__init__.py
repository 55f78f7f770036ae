"""Observations written out, with a file for each format."""
