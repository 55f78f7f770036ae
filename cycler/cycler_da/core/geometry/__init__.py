"""Horizontal grids, vertical levels and the ground."""
