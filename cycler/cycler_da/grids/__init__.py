"""Grids, states, interpolation, spectral transforms, and fields on disk."""
