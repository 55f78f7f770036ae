"""Optimal interpolation, successive corrections and function fitting."""
