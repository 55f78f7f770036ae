"""Spherical harmonics and their transforms."""
