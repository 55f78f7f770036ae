"""The fast clear-sky radiative transfer model."""
